"""The numbers that a design is made of, in named blocks, and the descent on any choice of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, minimize
from torch import Tensor

from dss_voltvar.basics.arrays import Array

from .twin import UnsettledError

#: By the name of each block. `CurveSpace` and `SetPointSpace` say what the blocks mean.
Variables = Mapping[str, Array]
Cost = Callable[[Mapping[str, Tensor]], Tensor]

_MAX_ITERATIONS = 300
#: The first step of L-BFGS-B has unit length, which would throw every curve to its bounds.
_FIRST_STEP = 0.1


@dataclass(frozen=True, eq=False)
class Range:
    """Where a block may go. Equal bounds hold a single number fixed."""

    lower: Array
    upper: Array
    #: A change that matters about as much as 1 does in other blocks.
    unit: Array | float = 1.0
    #: A descent that moves it further than this may have lost its way.
    reach: float = np.inf
    #: Whether it is entered in steps that matter; see `whole_steps`.
    is_coarse: bool = False

    def near(self, block: Array) -> "Range":
        lower, upper = np.maximum(self.lower, block - self.reach), np.minimum(self.upper, block + self.reach)
        return replace(self, lower=lower, upper=upper)


#: The blocks that are trained. Any other is held fixed.
Box = Mapping[str, Range]


def tensor(values: ArrayLike) -> Tensor:
    return torch.from_numpy(np.array(values, dtype=float, order="C"))


def as_tensors(variables: Variables) -> dict[str, Tensor]:
    return {name: tensor(block) for name, block in variables.items()}


def clipped(variables: Variables, box: Box) -> dict[str, Array]:
    inside = {name: variables[name].clip(limits.lower, limits.upper) for name, limits in box.items()}
    return {**variables, **inside}


def descend(
    cost: Cost,
    start: Variables,
    box: Box,
    tolerance: float,
    patience: int = 10,
) -> tuple[Variables, float]:
    """The variables that L-BFGS-B reaches, and their cost.

    It stops when `patience` iterations have gained less than `tolerance`. If it ends out of a block's reach,
    it is made again within that, and the better is kept.
    """
    if not box:
        return start, cost(as_tensors(start)).item()
    start = clipped(start, box)
    found = _descended(cost, start, box, tolerance, patience)
    if all((np.abs(found[0][name] - start[name]) <= limits.reach).all() for name, limits in box.items()):
        return found
    near = {name: limits.near(start[name]) for name, limits in box.items()}
    return min(found, _descended(cost, start, near, tolerance, patience), key=lambda pair: pair[1])


def _descended(
    cost: Cost, start: Variables, box: Box, tolerance: float, patience: int
) -> tuple[Variables, float]:
    names = list(box)
    splits = np.cumsum([start[name].size for name in names])[:-1]

    def flat(part: Callable[[str], Array | float]) -> Array:
        return np.concatenate([np.broadcast_to(part(name), start[name].shape).ravel() for name in names])

    unit = _FIRST_STEP * flat(lambda name: box[name].unit)
    best, history = (start, np.inf), []

    def value_and_gradient(point: Array) -> tuple[float, Array]:
        nonlocal best
        blocks = zip(names, np.split(point * unit, splits), strict=True)
        variables = {**start, **{name: block.reshape(start[name].shape) for name, block in blocks}}
        tensors = as_tensors(variables)
        free = [tensors[name].requires_grad_() for name in names]
        try:
            value = cost(tensors)
            gradients = torch.autograd.grad(value, free, materialize_grads=True)
        except UnsettledError:  # a wall, from which the line search steps back
            return float(np.nan_to_num(best[1])) + 1, 0 * point
        if value.item() < best[1]:
            best = variables, value.item()
        return value.item(), unit * np.concatenate([gradient.numpy().ravel() for gradient in gradients])

    def stop_when_slow(intermediate_result: object) -> None:
        history.append(best[1])
        if len(history) > patience and history[-patience - 1] - best[1] < tolerance:
            raise StopIteration

    minimize(
        value_and_gradient,
        flat(start.__getitem__) / unit,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(flat(lambda name: box[name].lower) / unit, flat(lambda name: box[name].upper) / unit),
        callback=stop_when_slow,
        options={
            "maxiter": _MAX_ITERATIONS,
            "maxfun": 2 * _MAX_ITERATIONS,
            "ftol": 0,
            "gtol": 1e-12,
            "maxcor": 20,
        },
    )
    return best
