"""The paper's trainer: Adam on mini-batches through the unrolled twin, projected by a cone program."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
import torch
from torch import Tensor

from dss_voltvar.values.arrays import Array
from dss_voltvar.values.curves import MAX_DEADBAND_PU, MAX_REACH_PU, MIN_RAMP_PU, VREF_RANGE_PU, Curves
from dss_voltvar.values.errors import SolverError

from .twin import Objective, Twin, Weights, tensor

_LEARNING_RATE = 0.003
_BATCHES = 10
_LAYER_TOLERANCE = 1e-5
#: The paper's starting v̄, δ and σ lie outside its feasible set, so they are projected first.
_START_PU = (0.95, 0.01, 0.3)
_MIN_SLOPE_SHARE = 1e-3


class Projection:
    """The nearest feasible (v̄, c, δ, σ), with c = 1/α; compiled once and solved after every step.

    Slopes are shares of `steepest_pu`, so that all four parameters are of a size. `columns`, if given, is
    the matrix of the polytope's coupled constraints: `shares @ columns` may not pass 1.
    """

    def __init__(self, steepest_pu: Array, rating_pu: Array, columns: Array | None) -> None:
        count = len(steepest_pu)
        self._target, self._point = cp.Parameter((4, count)), cp.Variable((4, count))
        vref, c, delta, sigma = (self._point[row] for row in range(4))
        constraints = [
            vref >= VREF_RANGE_PU[0],
            vref <= VREF_RANGE_PU[1],
            delta >= 0,
            delta <= MAX_DEADBAND_PU,
            sigma >= delta + MIN_RAMP_PU,
            sigma <= MAX_REACH_PU,
            sigma - delta <= cp.multiply(c, np.maximum(rating_pu, 1e-6) / steepest_pu),
            c >= 1,
        ]
        if columns is not None:
            share = cp.Variable(count)
            constraints += [share >= cp.inv_pos(c), columns.T @ share <= 1]
        self._problem = cp.Problem(cp.Minimize(cp.sum_squares(self._point - self._target)), constraints)

    def __call__(self, parameters: Array) -> Array:
        """Project rows (v̄, α, δ, σ), by way of c."""
        self._target.value = _invert_slopes(parameters)
        try:
            self._problem.solve(solver=cp.CLARABEL)
        except cp.SolverError as error:
            raise SolverError(f"The projection failed ({error}). Use the method 'fast'.") from error
        if self._point.value is None:
            raise SolverError(f"The projection is {self._problem.status}. Use the method 'fast'.")
        return _invert_slopes(self._point.value)


def _invert_slopes(parameters: Array) -> Array:
    vref, slope, delta, sigma = parameters
    return np.stack([vref, 1 / np.maximum(slope, _MIN_SLOPE_SHARE), delta, sigma])


def train_paper(
    twin: Twin,
    objective_of: Callable[[Tensor | slice], Objective],
    steepest_pu: Array,
    rating_pu: Array,
    columns: Array | None,
    epochs: int,
    on_epoch: Callable[[float, Curves], None] | None = None,
) -> Curves:
    """The curves of the best epoch. `objective_of` gives the objective on some steps."""
    project, steepest = Projection(steepest_pu, rating_pu, columns), tensor(steepest_pu)
    start = np.array([_START_PU[0], 1.0, *_START_PU[1:]])[:, None] * np.ones(len(steepest_pu))
    parameters = tensor(project(start)).requires_grad_()
    optimiser = torch.optim.Adam([parameters], lr=_LEARNING_RATE)
    shuffle, steps, whole = torch.Generator().manual_seed(0), len(twin.q), objective_of(slice(None))

    def weights() -> Weights:
        centre, share, delta, sigma = parameters[0] - 1, *parameters[1:]
        knees = centre - sigma, centre - delta, centre + delta, centre + sigma
        return Weights(*knees, share * steepest, share * steepest, torch.zeros_like(centre))

    best = np.inf, weights().curves()
    for _ in range(epochs):
        for batch in torch.randperm(steps, generator=shuffle).split(max(steps // _BATCHES, 1)):
            optimiser.zero_grad()
            q = twin.unroll(weights(), batch, _LAYER_TOLERANCE)
            objective_of(batch)(q, twin.taps(q, batch)).backward()
            optimiser.step()
            with torch.no_grad():
                parameters.copy_(tensor(project(parameters.numpy())))
        q = twin.settle(weights())
        value, curves = whole(q, twin.taps(q)).item(), weights().curves()
        best = min(best, (value, curves), key=lambda pair: pair[0])
        if on_epoch:
            on_epoch(value, curves)
    return best[1]
