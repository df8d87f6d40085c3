"""Built-in shapes for a model that has none. They are formulas, not measurements, and peak at 1."""

import numpy as np

from dss_voltvar.basics.arrays import Array

STEP_MIN = 5
#: OpenDSS puts the first point one step after midnight.
_HOURS = np.arange(STEP_MIN, 1441, STEP_MIN) / 60


def _peak(hour: float, width_h: float) -> Array:
    return np.exp(-0.5 * (((_HOURS - hour + 12) % 24 - 12) / width_h) ** 2)


def _ripple(*periods_min: float) -> Array:
    """From -1 to 1. Periods with no common measure keep it from repeating."""
    return np.mean([np.sin(2 * np.pi * 60 * _HOURS / period) for period in periods_min], axis=0)


def load_shape() -> Array:
    """Homes: a base load, a morning peak and a higher evening peak."""
    day = 0.3 + 0.3 * _peak(7.5, 1.2) + 0.12 * _peak(13, 3) + 0.65 * _peak(19.3, 2)
    day = day * (1 + 0.06 * _ripple(23, 59, 137))
    return np.round(day / day.max(), 3)


def solar_shape() -> Array:
    """Sunshine from 06:00 to 19:00, with passing clouds."""
    clear = np.sin(np.pi * np.clip((_HOURS - 6) / 13, 0, 1)).clip(0) ** 1.3
    day = clear * (1 - 0.6 / (1 + np.exp(-14 * (_ripple(29, 47, 113) - 0.35))))
    return np.round(day / day.max(), 3)
