"""One inverter of a mixed fleet: how far its vars can stray from a constant times its voltage.

Whatever its curve, response time and delay, ‖w − c·y‖ ≤ r·‖y‖ over all time, for a centre c and the radius r
that is worked out here. These are steps 1 and 2 of the proof of `fleet` in docs/stability.md.
"""

import math
from functools import lru_cache

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.designs.settings import Settings

#: Any centre keeps the proof. Small ones suit strongly coupled phases, and large ones a symmetric X.
CENTRES = np.append(0, np.geomspace(0.125, 32, 33)).round(3)
#: More steps only tighten the bound: with these it is about 0.1 % too high.
_STEPS, _ROUGH_STEPS = 4000, 500
_SEARCHES = 24


def delay_updates(settings: Settings) -> int:
    """The longest delay in whole updates. Any shorter one reads one of those, or a blend of them."""
    return math.ceil(settings.max_delay_s / settings.update_period_s - 1e-9)


def _staircase(gamma: float, delay: int, steps: int) -> tuple[Array, Array]:
    """Pairs of |g| and the cosine of a lag. No allowed filter, at any frequency, is worse than all of them.

    At a given |g| the fastest and latest filter lags most. Its |g| falls and its lag grows with frequency, so
    each step pairs the |g| at its start with the lag at its end. Past a lag of π only |g| matters.
    """
    top = math.pi / (delay + 1)
    angle = np.append(0, np.geomspace(min(gamma, top) / 100, top, steps))
    pole = np.expm1(1j * angle) + gamma
    lag = np.append((delay * angle + np.abs(np.angle(pole)))[1:], math.pi)
    return gamma / np.abs(pole), np.cos(np.minimum(lag, math.pi))


def radii(centres: Array, gamma: float, delay: int) -> Array:
    """r for each c, from above, for shares up to `gamma` and delays up to `delay` updates."""
    centre = centres[:, None]

    def spread(log_excess: Array, size: Array, cosine: Array) -> Array:
        """r² − c², for the multiplier λ = 1 + exp(log_excess)."""
        multiplier = 1 + np.exp(log_excess)[:, None]
        distance = multiplier**2 / 4 - multiplier * centre * size * cosine + (centre * size) ** 2
        return (distance / (multiplier - size**2)).max(axis=1)

    # Any λ above 1 keeps the proof, and the spread is convex in it.
    rough = _staircase(gamma, delay, _ROUGH_STEPS)
    low, high = np.full(len(centres), -5.0), np.log(4 * centres + 4)
    for _ in range(_SEARCHES):
        middle = (low + high) / 2
        rises = spread(middle + 1e-7, *rough) > spread(middle, *rough)
        low, high = np.where(rises, low, middle), np.where(rises, middle, high)
    return np.sqrt(centres**2 + spread(high, *_staircase(gamma, delay, _STEPS)))


@lru_cache(maxsize=16)
def ladder(gamma: float, delay: int) -> Array:
    """The radii of `CENTRES`."""
    found = radii(CENTRES, gamma, delay)
    found.flags.writeable = False
    return found
