"""Finds the largest scale that holds, with few trials, where a smaller one may fail too.

The end of the search only cuts the result, and has no say in which sizes are tried below it. Otherwise a
wider search could take another way, meet other luck, and come to a smaller figure.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

from dss_voltvar.results.capacity import LEAST_SCALE, MOST_SCALE

Holds = Callable[[float], bool]

_A_DECADE = 80
#: The scales that are tried, 3 % apart. Strides are counted in these.
SIZES = tuple(
    float(f"{LEAST_SCALE * 10 ** (k / _A_DECADE):.3g}")
    for k in range(round(_A_DECADE * math.log10(MOST_SCALE / LEAST_SCALE)) + 1)
)
#: The stride of a search that has no good guess, which is 41 %, and the longest.
WIDE, _LONGEST = 12, 48
#: The shares of a scale that must hold too, since taps and capacitors can make less PV worse than more.
SMALLER = (0.25, 0.5, 0.75)


class Largest(NamedTuple):
    #: 0 if even the smallest fails.
    scale: float
    #: The size just above it that failed; None if the search ended first.
    failed: float | None
    #: What held before the end of the search cut it.
    uncut: float


def above(scale: float, stride: int) -> float:
    return SIZES[min(bisect_left(SIZES, scale) + stride, len(SIZES) - 1)]


def shares_of(scale: float, shares: Sequence[float]) -> list[float]:
    return [SIZES[bisect_left(SIZES, share * scale)] for share in shares if share * scale >= LEAST_SCALE]


def bracket(
    holds: Holds, guess: float, enough: float, stride: int, close: int = 1, failed: float = math.inf
) -> tuple[float, float]:
    """A size that holds, or 0, and one at most `close` above it that fails; or else one that is `enough`.

    Strides from the guess double until they cross the edge, and bisection closes in on it.
    """
    held, low, high = 0.0, -1, bisect_left(SIZES, failed)
    k = max(min(bisect_left(SIZES, guess), high - close), 0)
    while held < enough and high - low > (close if held and failed < math.inf else 1):
        if holds(SIZES[k]):
            low, held = k, SIZES[k]
        else:
            high, failed = k, SIZES[k]
        if not held:
            k = max(high - stride, 0)
        else:
            k = (low + high) // 2 if failed < math.inf else min(low + stride, high - 1)
        stride = min(2 * stride, _LONGEST)
    return held, failed


def largest(
    quick: Holds,
    guess: float,
    most: float,
    confirmed: Holds = lambda _: True,
    smaller: Sequence[float] = (),
    stride: int = 1,
    close: int = 1,
    misses: int = 3,
) -> Largest:
    """The largest scale that passes both tests. Neither should do its work twice for one size.

    `confirmed` is slow, and is asked only at the edge that `quick` has found. Where it fails, it should teach
    `quick` what that has missed. After so many `misses` it is asked at every size that `quick` lets through.
    """
    # From here up, not even the smaller sizes would bear on the result.
    far = most / min(smaller, default=0.5)

    def both(scale: float) -> bool:
        return quick(scale) and confirmed(scale)

    def search(guess: float, stride: int, failed: float) -> tuple[float, float]:
        left = misses
        while True:
            held, failed = bracket(quick if left > 0 else both, guess, far, stride, close, failed)
            if not held or held >= far:
                return held, failed
            if dip := next((each for each in shares_of(held, smaller) if not quick(each)), None):
                guess, failed, stride = dip, dip, 4 * close
            elif confirmed(held):
                return held, failed
            else:
                guess, failed, stride, left = held, held, close, left - 1

    held, failed = search(guess, stride, math.inf)
    if held >= most:
        if held == most or both(most):
            return Largest(most, None, held)
        held, failed = search(most, close, most)
    return Largest(held, failed, held)
