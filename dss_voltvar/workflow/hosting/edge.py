"""Finds the largest scale that holds, with few trials, where a smaller one may fail too."""

import math
from collections.abc import Callable, Sequence

from dss_voltvar.results.capacity import LEAST_SCALE

Holds = Callable[[float], bool]

#: A search ends when a scale fails within this ratio above one that holds.
CLOSE = 1.04
#: The shares of a scale that must hold too, since taps and capacitors can make less PV worse than more.
SMALLER = (0.25, 0.5, 0.75)
_NEAR = 1.028
#: After so many scales that only the quick test let through, it is no longer trusted alone.
_MISSES = 3


def rounded(scale: float) -> float:
    return float(f"{scale:.3g}")


def largest(
    quick: Holds,
    guess: float,
    most: float,
    confirmed: Holds = lambda _: True,
    smaller: Sequence[float] = (),
    stride: float = _NEAR,
    known: float = 0.0,
) -> tuple[float, float | None]:
    """The largest scale that passes both tests, or 0, and the least that was seen to fail, if any did.

    Strides from the guess double until they bracket the edge, and bisection closes in on it. Only then is
    `confirmed` asked, which is slow. Where it fails, it should teach `quick` what that has missed. A
    `known` scale, below the guess, is taken to hold.
    """
    held, failed, misses = [known], math.inf, 0
    scale = min(max(rounded(guess), LEAST_SCALE), most)
    while True:
        if quick(scale) and (misses < _MISSES or confirmed(scale)):
            held.append(scale)
        else:
            failed = scale
        while (low := max(s for s in held if s < failed)) and (low >= most or failed <= CLOSE * low):
            below = (rounded(share * low) for share in smaller if share * low >= LEAST_SCALE)
            if (dip := next((each for each in below if not quick(each)), None)) is not None:
                held, failed, stride = [known], dip, _NEAR**4
            elif low == known or confirmed(low):
                return low, None if math.isinf(failed) else failed
            else:
                held, failed, stride, misses = [known], low, _NEAR, misses + 1
        if failed <= LEAST_SCALE:
            return 0.0, failed
        if math.isinf(failed):
            scale = min(rounded(low * stride), most)
        else:
            scale = max(rounded(math.sqrt(low * failed) if low else failed / stride), LEAST_SCALE)
        stride = min(stride**2, 4)
