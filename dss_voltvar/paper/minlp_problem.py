"""The paper's design problem in the MINLP's units, and a feasible design to start from.

Voltages are in percent above the target, and vars in shares of each inverter's var rating.
"""

import time
import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from dss_voltvar.basics.arrays import Array
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import MAX_DEADBAND_PU, MAX_REACH_PU, MIN_RAMP_PU, VREF_RANGE_PU
from dss_voltvar.grid.model import GridModel
from dss_voltvar.simulation.equilibrium import settle

BAND, RAMP, REACH = (100 * limit for limit in (MAX_DEADBAND_PU, MIN_RAMP_PU, MAX_REACH_PU))


@dataclass(frozen=True)
class Problem:
    """A model in the program's units."""

    loop: Array  # (N, N)
    sensed: Array  # (S, N)
    service: Array  # (M, N)
    errors: Array  # (S, M)
    columns: Array  # (N, N): the polytope's column constraints are columns @ slope <= 1
    steepest: Array  # (N,): its row constraints, and the var ratings
    vref_range: tuple[float, float]

    def deviation(self, q: Array) -> float:
        return float(np.square(self.errors + q @ self.service.T).sum(axis=1).mean() / 2)

    def settled(self, vref: Array, slope: Array, width: Array) -> Array:
        """The vars (S, N) of curves that have no deadband."""

        def layer(q: Array) -> Array:
            return -slope * np.clip(self.sensed + q @ self.loop.T - vref, -width, width)

        # The local search also tries slopes outside the polytope, which only damped steps settle.
        gain = float((slope * np.abs(self.loop).sum(axis=1)).max())
        return layer(settle(layer, np.zeros_like(self.sensed), gain, 1e-12).value)

    def rise_bounds(self, rise: Array) -> tuple[Array, Array]:
        """The least and most that voltages (..., N) can rise at equilibrium, when ṽ rises by `rise`."""
        pull = self.loop * self.steepest
        own = np.diag(pull).clip(0)
        others = pull - np.diag(own)
        against, along = others.clip(0).T, -others.clip(None, 0).T
        # No inverter's vars change by more than twice its rating. Each round narrows that first bound.
        swing = 2 * np.abs(self.loop).sum(axis=1)
        low, high = rise - swing, rise + swing
        for _ in range(30):
            up, down = high.clip(0), -low.clip(None, 0)
            least, most = rise - up @ against - down @ along, rise + down @ against + up @ along
            low = np.maximum(low, np.minimum(least, least / (1 + own)))
            high = np.minimum(high, np.maximum(most, most / (1 + own)))
        return low, high

    def feasible(self, vref: Array, slope: Array, width: Array, delta: Array | float = 0.0) -> Array:
        """v̄, slope and ramp width as (3, N), meeting exactly the constraints that a solver nearly met."""
        width = width.clip(RAMP, REACH - delta)
        slope = slope.clip(0, np.minimum(self.steepest, 1 / width))
        return np.array([vref.clip(*self.vref_range), slope / max(1, (self.columns @ slope).max()), width])


def scaled_problem(model: GridModel, settings: Settings, rating_kvar: Array) -> Problem:
    unit = 100 * rating_kvar
    worst = np.abs(model.x_sensed_pu_per_kvar).max(axis=0) / (1 - settings.margin)
    low, high = (100 * (limit - settings.target_pu) for limit in VREF_RANGE_PU)
    return Problem(
        loop=model.x_sensed_pu_per_kvar.mean(axis=0) * unit,
        sensed=100 * (model.scenarios.v_sensed_pu - settings.target_pu),
        service=model.x_pu_per_kvar * unit,
        errors=100 * (model.scenarios.v_service_pu - settings.target_pu),
        columns=worst.T * unit,
        steepest=1 / np.maximum(unit * worst.sum(axis=1), RAMP),
        vref_range=(low, high),
    )


def first_design(problem: Problem, deadline_s: float) -> Array:
    """v̄, slope and ramp width as (3, N): the best of a few simple designs, improved by a local search.

    The curves have no deadband. The search stops when `time.monotonic` passes the deadline.
    """
    count = len(problem.steepest)
    steep = problem.steepest / max(1, (problem.columns @ problem.steepest).max())
    designs = [
        np.array([np.full(count, vref), share * steep, 1 / np.maximum(share * steep, 1 / REACH)])
        for vref in np.linspace(*problem.vref_range, 11)
        for share in (1, 0.5, 0)
    ]

    def cost(design: Array) -> float:
        return problem.deviation(problem.settled(*design))

    best = min(designs, key=cost)
    designs, scale = [best], max(cost(best), 1e-9) / 10
    unit = np.array([np.ones(count), problem.steepest, np.ones(count)])

    def search_cost(z: Array) -> float:
        if time.monotonic() > deadline_s:
            raise TimeoutError
        return cost(z.reshape(3, -1) * unit) / scale

    def room(z: Array) -> Array:
        _, slope, width = z.reshape(3, -1) * unit
        return 1 - np.concatenate([problem.columns @ slope, slope * width])

    with suppress(TimeoutError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        minimize(
            search_cost,
            (best / unit).ravel(),
            method="SLSQP",
            bounds=np.repeat([problem.vref_range, (0, 1), (RAMP, REACH)], count, axis=0),
            constraints={"type": "ineq", "fun": room},
            callback=lambda z: designs.append(problem.feasible(*z.reshape(3, -1) * unit)),
        )
    return min(designs, key=cost)
