"""Makes some curves gentler, as far as a gain needs it and little further."""

import logging
from collections.abc import Callable

import numpy as np

from dss_voltvar.designs.rules import DIGITS
from dss_voltvar.grid.curves import Curves

_LOG = logging.getLogger(__name__)

#: The search ends with this share of the gain's room unused, or with the factor known to this share.
_UNUSED, _RESOLUTION = 0.02, 1e-3
_MAX_TRIES = 40


def scaled(curves: Curves, free: np.ndarray, factor: float) -> Curves:
    """The free curves with their vars scaled, and rounded as they will be exported. The others as given."""
    new, mask = Curves(curves.v_pu, curves.q_pu * factor).rounded(DIGITS, 10.0**-DIGITS), free[:, None]
    return Curves(np.where(mask, new.v_pu, curves.v_pu), np.where(mask, new.q_pu, curves.q_pu))


def within(
    curves: Curves, free: np.ndarray, gain: Callable[[Curves], float], allowed: float, floor: float
) -> Curves:
    """Curves whose gain is at most `allowed`, which lies above the `floor` that flat free curves have."""
    if (too_high := gain(curves)) <= allowed:
        return curves
    best, low, high, low_gain, room = scaled(curves, free, 0), 0.0, 1.0, floor, allowed - floor
    for attempt in range(_MAX_TRIES):
        # The first chord meets a gain that is proportional to the slopes. Halving bounds the work on others.
        aim = allowed - room * (_UNUSED / 4 if attempt else 1e-6)
        share = 0.5 if attempt > 1 and attempt % 2 == 0 else (aim - low_gain) / (too_high - low_gain)
        factor = low + share * (high - low)
        if (found := gain(tried := scaled(curves, free, factor))) > allowed:
            high, too_high = factor, found
        else:
            best, low, low_gain = tried, factor, found
        if low_gain >= allowed - _UNUSED * room or high - low <= _RESOLUTION * high + 10.0**-DIGITS:
            return best
    _LOG.warning("The search for certified curves ran out, so they may be gentler than need be.")
    return best
