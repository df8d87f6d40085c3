"""The fast trainer: the settled twin, its adjoint gradient, and L-BFGS-B."""

import numpy as np
import torch
from scipy.optimize import Bounds, minimize

from dss_voltvar.values.arrays import Array

from .parameters import DEADBAND, SLOPE, VREF, CurveSpace
from .twin import Objective, Twin, tensor

#: Training stops when this many iterations have gained less than `tolerance` of the objective.
_PATIENCE = 10
_MAX_ITERATIONS = 400
#: Restarts are made for up to this many curves: at most so many, and at most so many steps in all.
_FEW_CURVES, _MAX_KICKS, _KICK_STEPS = 6, 30, 600
_KICK_PATIENCE = 5


def descend(
    twin: Twin,
    space: CurveSpace,
    objective: Objective,
    start: Array,
    tolerance: float,
    patience: int = _PATIENCE,
) -> tuple[Array, float]:
    """The variables that L-BFGS-B reaches from `start`, and their objective."""
    with torch.no_grad():
        q = twin.settle(space(tensor(start))[0])
        scale = max(objective(q, twin.taps(q)).item(), 1e-12)
    # The first step of L-BFGS-B has unit length, which would throw every curve to its bounds.
    stretch = 10.0
    best, history = (np.inf, start), []

    def value_and_gradient(flat: Array) -> tuple[float, Array]:
        nonlocal best
        variables = tensor(flat.reshape(start.shape) / stretch).requires_grad_()
        weights, penalty = space(variables)
        value = twin.settled_objective(weights, objective) / scale + penalty
        (gradient,) = torch.autograd.grad(value, variables)
        if value.item() < best[0]:
            best = value.item(), variables.detach().numpy()
        return value.item(), gradient.numpy().ravel() / stretch

    def stop_when_slow(intermediate_result: object) -> None:
        history.append(best[0])
        if len(history) > patience and history[-patience - 1] - best[0] < tolerance * abs(best[0]):
            raise StopIteration

    minimize(
        value_and_gradient,
        stretch * start.ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(stretch * space.lower.ravel(), stretch * space.upper.ravel()),
        callback=stop_when_slow,
        options={"maxiter": _MAX_ITERATIONS, "maxfun": 2 * _MAX_ITERATIONS, "ftol": 0, "gtol": 1e-12},
    )
    return best[1], best[0] * scale


def revived(twin: Twin, space: CurveSpace, variables: Array) -> Array | None:
    """The variables with stuck curves put back on a ramp, or None if none is stuck.

    A curve whose inverters are always in the deadband or saturated has no gradient for its knees.
    """
    weights = space(tensor(variables))[0]
    q = twin.settle(weights)
    u = twin.voltages(q).double().requires_grad_()
    (slope,) = torch.autograd.grad(weights(u).sum(), u)
    stuck = space.per_curve((slope.abs() > 1e-6).double().mean(dim=0).numpy()) < 0.02
    fresh = space.through(1 + u.detach().mean(dim=0).numpy(), q.double().mean(dim=0).numpy())
    fresh[SLOPE] = variables[SLOPE]
    return np.where(stuck, fresh, variables) if stuck.any() else None


def _kicked(twin: Twin, space: CurveSpace, variables: Array, random: np.random.Generator) -> Array:
    """The variables with a few curves drawn afresh, each with one of its knees among its own voltages."""
    u = twin.voltages(twin.settle(space(tensor(variables))[0])).double().numpy()
    fresh, count = space.through(np.ones(u.shape[1]), np.zeros(u.shape[1])), variables.shape[1]
    fresh[DEADBAND] = random.uniform(-1, 1, (2, count)).clip(min=0)
    knee = np.asarray(random.integers(4, size=len(space.group)))
    knee_u = np.choose(knee, [part.numpy() for part in space(tensor(fresh))[0][:4]])
    fresh[VREF] = space.through(1 + u[int(random.integers(len(u)))] - knee_u, 0 * knee_u)[VREF]
    return np.where(random.permutation(count) < random.geometric(0.5), fresh, variables)


def train(twin: Twin, space: CurveSpace, objective: Objective, start: Array, tolerance: float) -> Array:
    """Descend, then again with stuck curves revived and from other starts, and keep the best result."""
    results = [descend(twin, space, objective, start, tolerance)]

    def best() -> Array:
        return min(results, key=lambda result: result[1])[0]

    if (fresh := revived(twin, space, best())) is not None:
        results.append(descend(twin, space, objective, fresh, tolerance))
    # A symmetric curve biases q only by sliding its knees past the scenarios. With few curves and few
    # scenarios that leaves local minima which matter, and restarts are cheap.
    if space.form == "symmetric" and start.shape[1] <= _FEW_CURVES:
        random = np.random.default_rng(0)
        for _ in range(min(_KICK_STEPS // len(twin.q), _MAX_KICKS)):
            kicked = _kicked(twin, space, best(), random)
            results.append(descend(twin, space, objective, kicked, tolerance, _KICK_PATIENCE))
    return best()
