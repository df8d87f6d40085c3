"""The paper's trainer: Adam on mini-batches through the unrolled twin, projected by a cone program.

Three details are ours, and docs/paper.md gives the reasons: the start, a step size that falls to zero over
the epochs, and a projection that measures distance in Adam's own scaling.
"""

import warnings
from collections.abc import Callable

import cvxpy as cp
import numpy as np
import torch
from torch import Tensor

from dss_voltvar.basics.arrays import Array, plain
from dss_voltvar.basics.errors import SolverError
from dss_voltvar.grid.curves import MAX_DEADBAND_PU, MAX_REACH_PU, MIN_RAMP_PU, VREF_RANGE_PU, Curves
from dss_voltvar.simulation.inverters import curves_of
from dss_voltvar.simulation.linear import State
from dss_voltvar.training.twin import Twin
from dss_voltvar.training.variables import tensor

#: The paper's 0.003 for voltages. A slope's share has ten times their range.
_STEP_SIZES = (0.003, 0.03, 0.003, 0.003)
_BATCHES = 10
_LAYER_TOLERANCE = 1e-5
#: v̄, slope share, δ and σ. With no deadband and v̄ in the middle, every parameter has a gradient.
_START = (1.0, 1.0, 0.0, MIN_RAMP_PU)
_MIN_SLOPE_SHARE = 1e-2
#: A parameter with no gradient still weighs this share of the heaviest, which keeps the program well posed.
_MIN_WEIGHT_SHARE = 1e-4


class Projection:
    """The nearest feasible (v̄, c, δ, σ), with c = 1/α; compiled once and solved after every step.

    Slopes are shares of `steepest_pu`, so that all four parameters are of a size. `columns`, if given, is
    the matrix of the polytope's coupled constraints: `shares @ columns` may not pass 1.
    """

    def __init__(self, steepest_pu: Array, rating_pu: Array, columns: Array | None) -> None:
        count = len(steepest_pu)
        self._scale, self._scaled_target = cp.Parameter((4, count)), cp.Parameter((4, count))
        self._point = cp.Variable((4, count))
        # An inverter with no vars has no slope either, so any width will do.
        self._width_per_c = np.maximum(rating_pu / np.maximum(steepest_pu, 1e-12), MIN_RAMP_PU)
        vref, c, delta, sigma = (self._point[row] for row in range(4))
        constraints = [
            vref >= VREF_RANGE_PU[0],
            vref <= VREF_RANGE_PU[1],
            delta >= 0,
            delta <= MAX_DEADBAND_PU,
            sigma >= delta + MIN_RAMP_PU,
            sigma <= MAX_REACH_PU,
            sigma - delta <= cp.multiply(c, self._width_per_c),
            c >= 1,
        ]
        if columns is not None:
            share = cp.Variable(count)
            constraints += [share >= cp.inv_pos(c), columns.T @ share <= 1]
        distance = cp.sum_squares(cp.multiply(self._scale, self._point) - self._scaled_target)
        self._problem = cp.Problem(cp.Minimize(distance), constraints)

    def __call__(self, parameters: Array, weights: Array | float = 1.0) -> Array:
        """Project rows (v̄, α, δ, σ), by way of c. `weights` multiply their squared distances."""
        target = _invert_slopes(parameters)
        scale = np.sqrt(np.broadcast_to(weights, target.shape))
        scale[1] /= target[1] ** 2  # |dα/dc|
        self._scale.value, self._scaled_target.value = scale, scale * target
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                self._problem.solve(solver=cp.CLARABEL)
        except cp.SolverError as error:
            raise SolverError(f"The projection failed ({error}). Use the method 'fast'.") from error
        if self._point.value is None:
            raise SolverError(f"The projection is {self._problem.status}. Use the method 'fast'.")
        # The ranges must hold exactly, whatever the solver's tolerance. `certify` sees to the gain.
        vref, c, delta, sigma = np.asarray(self._point.value)
        c, delta = c.clip(1), delta.clip(0, MAX_DEADBAND_PU)
        width = (sigma - delta).clip(MIN_RAMP_PU, np.minimum(c * self._width_per_c, MAX_REACH_PU - delta))
        return _invert_slopes(np.stack([vref.clip(*VREF_RANGE_PU), c, delta, delta + width]))


def _invert_slopes(parameters: Array) -> Array:
    vref, slope, delta, sigma = parameters
    return np.stack([vref, 1 / np.maximum(slope, _MIN_SLOPE_SHARE), delta, sigma])


def _adam_weights(optimiser: torch.optim.Adam, rows: list[Tensor]) -> Array:
    """The inverse of each parameter's step per unit of gradient, scaled to suit the solver."""
    spread = np.sqrt([optimiser.state[row]["exp_avg_sq"].numpy() for row in rows])
    weights = spread / np.array(_STEP_SIZES)[:, None] + 1e-30
    return 1e4 * np.maximum(weights / weights.max(), _MIN_WEIGHT_SHARE)


def train_paper(
    twin: Twin,
    target_pu: float,
    steepest_pu: Array,
    rating_pu: Array,
    columns: Array | None,
    epochs: int,
    on_epoch: Callable[[float, Curves], None] | None = None,
) -> Curves:
    """The curves of the best epoch."""
    project, steepest = Projection(steepest_pu, rating_pu, columns), tensor(steepest_pu)
    start = project(np.outer(_START, np.ones(len(steepest_pu))))
    rows = [tensor(row).requires_grad_() for row in start]
    groups = [{"params": [row], "lr": size} for row, size in zip(rows, _STEP_SIZES, strict=True)]
    optimiser = torch.optim.Adam(groups, eps=1e-14)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, epochs)
    shuffle, step_weights = torch.Generator().manual_seed(0), twin.linear.model.step_weights
    shares, steps = tensor(step_weights / step_weights.mean()), len(step_weights)

    def deviation(state: State, steps: Tensor | slice) -> Tensor:
        return 0.5 * (shares[steps] * ((state.service_u - (target_pu - 1)).double() ** 2).sum(dim=1)).mean()

    def weights() -> Tensor:
        centre, share, delta, sigma = rows[0] - 1, *rows[1:]
        knees = centre - sigma, centre - delta, centre + delta, centre + sigma
        return torch.stack([*knees, share * steepest, 0 * centre, share * steepest, 0 * centre])

    best = np.inf, curves_of(plain(weights()))
    for _ in range(epochs):
        for batch in torch.randperm(steps, generator=shuffle).split(max(steps // _BATCHES, 1)):
            optimiser.zero_grad()
            deviation(twin.at(batch.numpy()).unrolled(weights(), None, _LAYER_TOLERANCE)[0], batch).backward()
            optimiser.step()
            with torch.no_grad():
                feasible = project(torch.stack(rows).numpy(), _adam_weights(optimiser, rows))
                for row, values in zip(rows, feasible, strict=True):
                    row.copy_(tensor(values))
        schedule.step()
        with torch.no_grad():
            value, curves = (
                deviation(twin.settled(weights())[0], slice(None)).item(),
                curves_of(plain(weights())),
            )
        best = min(best, (value, curves), key=lambda pair: pair[0])
        if on_epoch:
            on_epoch(value, curves)
    return best[1]
