"""Checks on the plain arrays and numbers that callers hand to the functions of `dss_voltvar.theory`."""

import numpy as np
from numpy.typing import ArrayLike

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError


def numbers(name: str, values: ArrayLike) -> Array:
    """Finite floats, at least one."""
    problem = f"{name} must be finite real numbers, in rows of equal length."
    try:
        array = np.asarray(values).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(problem) from error
    if not (array.size and np.isfinite(array).all()):
        raise InputError(problem)
    return array


def between(name: str, value: float, low: float, high: float = np.inf) -> float:
    """One number strictly between two bounds."""
    number = numbers(name, value)
    if number.ndim or not low < number < high:
        limit = f" and below {high}" if high < np.inf else ""
        raise InputError(f"{name} must be one number above {low}{limit}, not {value}.")
    return float(number)


def share_per_update(gamma: float) -> float:
    share = numbers("Gamma", gamma)
    if share.ndim or not 0 < share <= 1:
        raise InputError(f"Gamma must be one number above 0 and at most 1, not {gamma}.")
    return float(share)


def whole_updates(delay: int) -> int:
    count = numbers("The delay", delay)
    if count.ndim or count < 0 or count % 1:
        raise InputError(f"The delay must be a whole number of updates, 0 or more, not {delay}. Round it up.")
    return int(count)


def loop_arrays(alpha: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
    """Slopes (N,) that are not negative, and a sensitivity matrix (N, N)."""
    alpha, x = numbers("The slopes", alpha), numbers("X", x)
    if alpha.ndim != 1 or x.shape != alpha.shape * 2:
        raise InputError(f"The slopes are {alpha.shape} and X is {x.shape}. Give N slopes and X as (N, N).")
    if alpha.min() < 0:
        raise InputError("A slope is negative. Give the fall in q per unit rise in voltage.")
    return alpha, x


def require_symmetric(x: Array, remedy: str) -> None:
    if np.abs(x - x.T).max() > 1e-9 * np.abs(x).max():
        raise InputError(f"X is not symmetric, as that of a single-phase feeder is. {remedy}")
