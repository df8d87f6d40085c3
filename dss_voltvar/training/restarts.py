"""Gets curves out of places where they have no gradient."""

from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.basics.arrays import Array

from .curve_space import CurveSpace
from .set_point_space import SetPointSpace
from .twin import Design, Twin
from .variables import Box, Variables, as_tensors, descend

#: A curve is stuck if its inverters are on a ramp for less than this share of the steps.
_STUCK = 0.02
#: Restarts are made for up to this many curves: at most so many, and at most so many steps in all.
_FEW_CURVES, _MAX_KICKS, _KICK_STEPS = 6, 30, 600
_KICK_PATIENCE = 5


def _mixed(chosen: np.ndarray, fresh: Variables, old: Variables) -> Variables:
    return {**old, **{name: np.where(chosen, block, old[name]) for name, block in fresh.items()}}


def _revived(space: CurveSpace, variables: Variables, u: Array, q_pu: Array) -> Variables | None:
    """With stuck curves put back on a ramp, or None if none is stuck.

    A curve whose inverters are always in the deadband or saturated has no gradient for its knees.
    """
    sensed = torch.tensor(u, requires_grad=True)
    (slope,) = torch.autograd.grad(space(as_tensors(variables))[0](sensed).sum(), sensed)
    stuck = space.per_curve((slope.abs().numpy() > 1e-6).mean(axis=0)) < _STUCK
    fresh = space.through(1 + u.mean(axis=0), q_pu.mean(axis=0)) | {"slope": variables["slope"]}
    return _mixed(stuck, fresh, variables) if stuck.any() else None


def _kicked(space: CurveSpace, variables: Variables, u: Array, random: np.random.Generator) -> Variables:
    """With a few curves drawn afresh, each with one of its knees among its own voltages."""
    fresh = space.through(np.ones(u.shape[1]), np.zeros(u.shape[1]))
    fresh["deadband"] = random.uniform(-1, 1, fresh["deadband"].shape).clip(min=0)
    knee = np.asarray(random.integers(4, size=len(space.group)))
    knee_u = np.choose(knee, [part.numpy() for part in space(as_tensors(fresh))[0][:4]])
    fresh["centre"] = space.through(1 + u[int(random.integers(len(u)))] - knee_u, 0 * knee_u)["centre"]
    return _mixed(random.permutation(len(fresh["centre"])) < random.geometric(0.5), fresh, variables)


def restarted(
    space: CurveSpace,
    twin: Twin,
    set_points: SetPointSpace,
    cost: Callable[[Mapping[str, Tensor]], Tensor],
    variables: Variables,
    value: float,
    box: Box,
    tolerance: float,
) -> Variables:
    """The best of these variables, whose cost is `value`, and of descents from other starts."""
    results = [(variables, value)]

    def best() -> tuple[Variables, Array, Array]:
        """With the voltages and vars that they settle at."""
        variables = min(results, key=lambda result: result[1])[0]
        design = Design(space(as_tensors(variables))[0], set_points(as_tensors(variables))).to(
            twin.linear.dtype
        )
        z, law, *_ = twin.rest(design)
        return (
            variables,
            twin.sensed_u(z, design, law).double().numpy(),
            z[:, : len(space.group)].double().numpy(),
        )

    if (fresh := _revived(space, *best())) is not None:
        results.append(descend(cost, fresh, box, tolerance))
    # A symmetric curve biases q only by sliding its knees past the scenarios. With few curves and few
    # scenarios that leaves local minima which matter, and restarts are cheap.
    if space.form == "symmetric" and len(variables["centre"]) <= _FEW_CURVES:
        random = np.random.default_rng(0)
        for _ in range(min(_KICK_STEPS // len(twin.start.z), _MAX_KICKS)):
            results.append(descend(cost, _kicked(space, *best()[:2], random), box, tolerance, _KICK_PATIENCE))
    return best()[0]
