"""Taps that nothing moves."""

from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array, ReadOnlyArrays

STEP_PU = 0.025


@dataclass(frozen=True, eq=False)
class FixedTap(ReadOnlyArrays):
    element: str
    #: From 1; 0 for a source, whose tap is its `pu`.
    winding: int
    tap_pu: float
    range_pu: tuple[float, float]
    #: (M,): each service voltage goes with this power of the tap: about ±1 behind it, and 0 elsewhere.
    exponents: Array

    @property
    def feeds(self) -> np.ndarray:
        return np.abs(self.exponents) > 0.5

    def choices_pu(self) -> list[float]:
        """Whole steps from the nominal ratio, or from where a source is."""
        centre, (low, high) = 1.0 if self.winding else self.tap_pu, self.range_pu
        steps = (round(centre + STEP_PU * k, 6) for k in range(-8, 9))
        return [tap for tap in steps if low - 1e-9 <= tap <= high + 1e-9 and abs(tap - self.tap_pu) > 1e-4]
