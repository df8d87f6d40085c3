"""The paper's benchmark: the design problem as a mixed-integer nonlinear program, solved by SCIP.

The KKT conditions of the inner program are (X + diag(1/α))q + ṽ − v̄ − λ⁻ + λ⁺ − μ⁻ + μ⁺ = 0 and
λ⁻ + λ⁺ = δ. Write q = α·(t⁻ − t⁺), with t the voltage covered on each ramp, and d = 2λ⁺. They become

    v = v̄ − δ − μ⁻ − t⁻ + d + t⁺ + μ⁺,    0 ≤ d ≤ 2δ,    0 ≤ t ≤ σ − δ,    μ ≥ 0,

and complementary slackness says that each of these five stretches is used up before the next one out
begins: four binaries, with big-M. The polytope is then linear, and every product has α as a factor.

Big-M alone relaxes badly, because it lets each scenario follow a different curve. So the program also
says what any one curve implies for two scenarios: the higher voltage gets fewer vars, by at most α times
the difference. That removes no feasible point.

Inside the program, voltages are in percent above the target and vars in shares of each var rating.
"""

import time
from typing import Any

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError, SolverError
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import Curves, symmetric_curves
from dss_voltvar.grid.model import GridModel

from .minlp_problem import BAND, RAMP, REACH, Problem, first_design, scaled_problem

#: A relative gap this small counts as proof of optimality.
OPTIMALITY_GAP = 1e-4

# Each scenario is compared with those so many places away in the order of an inverter's voltage.
_NEIGHBOURS = (1, 2, 4, 8)

_SCIP_OPTIONS = {
    "limits/gap": OPTIMALITY_GAP,
    # Tightening bounds down the tree closes the last few percent, and a local solver finds the curves.
    "propagating/obbt/freq": 3,
    "heuristics/subnlp/freq": 1,
    # The rest turn off what took most of the time on these programs and gained little.
    "branching/pscost/priority": 100_000,
    "constraints/components/maxprerounds": 0,
    "presolving/maxrestarts": 0,
    "propagating/probing/maxprerounds": 0,
    "separating/aggregation/freq": -1,
    "separating/gomory/freq": -1,
    "separating/rlt/freq": -1,
    "separating/maxrounds": 1,
    "separating/maxroundsroot": 10,
}


def solve_minlp(model: GridModel, settings: Settings) -> tuple[Curves, float]:
    """The best symmetric curves inside the paper's polytope, and SCIP's relative gap.

    The gap is (found − bound)/bound: 0 once it is under `OPTIMALITY_GAP`, and infinite while there is no
    positive bound. At the time limit the best curves so far are returned; on large problems they are often
    those of the local search that gave SCIP its start. Taps and capacitors are held.
    """
    if not model.single_phase:
        raise InputError(
            "The method 'minlp' needs a single-phase feeder: it rests on a convex program for the "
            "equilibrium, which exists only when X is symmetric. Use the method 'fast' or 'paper'."
        )
    try:
        import pyscipopt
    except ImportError as error:
        raise InputError(
            "The method 'minlp' needs SCIP, the `minlp` extra. Install it with: pip install pyscipopt"
        ) from error
    rating_pu = np.minimum(model.ratings.inject_pu, model.ratings.absorb_pu)
    problem = scaled_problem(model, settings, rating_pu * model.ratings.kva)
    began_s, limit_s = time.monotonic(), settings.time_limit_s
    program = _Program(pyscipopt.Model(), problem, first_design(problem, began_s + limit_s / 2))
    (vref, delta, width, slope), gap = program.solve(max(began_s + limit_s - time.monotonic(), 0))
    delta = delta.clip(0, BAND)
    vref, slope, width = problem.feasible(vref, slope, width, delta)
    points = settings.target_pu + vref / 100, delta / 100, (delta + width) / 100
    return symmetric_curves(*points, slope * width * rating_pu), gap


class _Program:
    """The program in SCIP. Each variable is made together with its value in a feasible start."""

    def __init__(self, scip: Any, problem: Problem, design: Array) -> None:
        self.scip, self.start = scip, list[tuple[Any, float]]()
        scip.hideOutput()
        vref, slope, width = design
        q = problem.settled(vref, slope, width)
        self.vref = self._variables(*problem.vref_range, vref)
        self.delta = self._variables(0, BAND, np.zeros_like(vref))
        self.width = self._variables(RAMP, REACH, width)
        self.slope = self._variables(0, problem.steepest, slope)
        self.q_bar = self._variables(0, 1, slope * width)
        for n, column in enumerate(problem.columns):
            scip.addCons(self.delta[n] + self.width[n] <= REACH)
            scip.addCons(self.q_bar[n] == self.slope[n] * self.width[n])
            scip.addCons(column @ self.slope <= 1)
        self.q = self._variables(-1, 1, q)
        v = problem.sensed + q @ problem.loop.T
        for n in range(len(vref)):
            states = [
                self._add_curve(problem, s, n, v[s, n] - vref[n], width[n], slope[n]) for s in range(len(v))
            ]
            self._add_order(problem, n, states, v[:, n])
        self._add_objective(problem, q)

    def _variables(self, low: Any, high: Any, start: Any, kind: str = "C") -> np.ndarray:
        low, high, start = np.broadcast_arrays(low, high, start)
        made = np.empty(start.shape, dtype=object)
        for k in np.ndindex(start.shape):
            made[k] = self.scip.addVar(vtype=kind, lb=float(low[k]), ub=float(high[k]))
            self.start.append((made[k], float(start[k])))
        return made

    def _add_curve(
        self, problem: Problem, s: int, n: int, offset: float, start_width: float, start_slope: float
    ) -> list[Any]:
        """The KKT conditions of inverter n in scenario s. At the start, its v − v̄ is `offset`.

        Returns four expressions that turn from 0 to 1 as the voltage rises past the curve's corners.
        """
        add, q = self.scip.addCons, self.q[s, n]
        delta, width, q_bar = self.delta[n], self.width[n], self.q_bar[n]
        # The furthest that the voltage can lie below and above v̄ gives each side's big-M.
        swing, (low, high) = np.abs(problem.loop[n]).sum(), problem.vref_range
        far = np.maximum(swing + np.array([high - problem.sensed[s, n], problem.sensed[s, n] - low]), 0)
        longest, out = np.minimum(far, REACH), np.maximum([-offset, offset], 0)
        most = np.maximum(far - RAMP, 0)

        # Each pair is (injecting, absorbing).
        ramp = self._variables(0, longest, np.minimum(out, start_width))
        beyond = self._variables(0, most, np.maximum(out - start_width, 0))
        size = self._variables(0, 1, np.minimum(out, start_width) * start_slope)
        active = self._variables(0, 1, out > 0, "B")
        saturated = self._variables(0, 1, out > start_width, "B")
        (band,) = self._variables(0, 2 * BAND, [0])

        v = problem.sensed[s, n] + problem.loop[n] @ self.q[s]
        add(v == self.vref[n] - delta - beyond[0] - ramp[0] + band + ramp[1] + beyond[1])
        add(q == size[0] - size[1])
        add(active.sum() <= 1)
        add(ramp.sum() <= width)
        add(size.sum() <= q_bar)
        add(band <= 2 * delta)
        add(band <= 2 * BAND * (1 - active[0]))
        add(band >= 2 * delta - 2 * BAND * (1 - active[1]))
        for k in range(2):
            add(size[k] == self.slope[n] * ramp[k])
            add(saturated[k] <= active[k])
            add(ramp[k] <= longest[k] * active[k])
            add(beyond[k] <= most[k] * saturated[k])
            add(ramp[k] >= width - REACH * (1 - saturated[k]))
            # These two follow from the rest, but tighten the relaxation.
            add(size[k] <= active[k])
            add(size[k] >= q_bar - (1 - saturated[k]))
        return [1 - saturated[0], 1 - active[0], active[1], saturated[1]]

    def _add_order(self, problem: Problem, n: int, states: list[list[Any]], start_v: Array) -> None:
        """What one curve implies for inverter n in pairs of scenarios."""
        add, order = self.scip.addCons, np.argsort(problem.sensed[:, n])
        for distance in _NEIGHBOURS:
            lower, upper = order[:-distance], order[distance:]
            rises = problem.sensed[upper] - problem.sensed[lower]
            lows, highs = problem.rise_bounds(rises)
            for a, b, free, low, high in zip(lower, upper, rises[:, n], lows[:, n], highs[:, n], strict=True):
                (rise,) = self._variables(low, high, [start_v[b] - start_v[a]])
                add(rise == free + problem.loop[n] @ (self.q[b] - self.q[a]))
                fall = self.q[a, n] - self.q[b, n]
                if low > 0:
                    add(fall >= 0)
                    add(fall <= self.slope[n] * rise)
                    for before, after in zip(states[a], states[b], strict=True):
                        add(before <= after)
                elif high > low:
                    # Either voltage may be the higher one, so use the convex hull of both cases.
                    chord = problem.steepest[n] / (high - low)
                    add(fall <= chord * high * (rise - low))
                    add(fall >= chord * low * (high - rise))

    def _add_objective(self, problem: Problem, q: Array) -> None:
        """The deviation, as at most N squares a scenario plus what no inverter can change."""
        from pyscipopt import quicksum

        basis, triangle = np.linalg.qr(problem.service)
        errors, steps = problem.errors @ basis, len(q)
        fixed = np.square(problem.errors - errors @ basis.T).sum()
        # The start costs about 100 per square, so that the solver's tolerances are small beside each.
        scale = np.sqrt(100 * errors.size / max(2 * steps * problem.deviation(q), 1e-6))
        self.cost_per_deviation = 2 * steps * scale**2
        errors, triangle = errors * scale, triangle * scale
        start, swing = errors + q @ triangle.T, np.abs(triangle).sum(axis=1)
        terms = self._variables(errors - swing, errors + swing, start)
        squares = self._variables(0, np.square(np.abs(errors) + swing), np.square(start))
        for s, k in np.ndindex(terms.shape):
            self.scip.addCons(terms[s, k] == errors[s, k] + triangle[k] @ self.q[s])
            self.scip.addCons(terms[s, k] * terms[s, k] <= squares[s, k])
        self.scip.setObjective(quicksum(squares.flat) + fixed * scale**2)

    def solve(self, time_limit_s: float) -> tuple[Array, float]:
        """v̄, δ, ramp width and slope as (4, N), and the gap."""
        from pyscipopt import SCIP_PARAMSETTING

        scip, start = self.scip, self.scip.createSol()
        for variable, value in self.start:
            scip.setSolVal(start, variable, value)
        scip.addSol(start)
        scip.setHeuristics(SCIP_PARAMSETTING.OFF)
        scip.setParams(_SCIP_OPTIONS | {"limits/time": min(time_limit_s, 1e20)})
        scip.optimize()
        status = scip.getStatus()
        if status == "userinterrupt":
            raise KeyboardInterrupt
        if not scip.getNSols():
            raise SolverError(f"SCIP found no curves ({status}). Use the method 'fast' or 'paper'.")
        rows = self.vref, self.delta, self.width, self.slope
        values = np.array([[scip.getVal(variable) for variable in row] for row in rows])
        if status in ("optimal", "gaplimit"):
            return values, 0.0
        return values, np.inf if scip.isInfinity(scip.getGap()) else scip.getGap()
