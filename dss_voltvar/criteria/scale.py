"""Puts figures of any unit and size on one footing."""

from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Values


@dataclass(frozen=True)
class Scale:
    """A figure's level is asinh((figure − origin)/unit).

    Far from the origin that is its logarithm, so 0.01 is one per cent. Within a unit of it, it is linear.
    """

    unit: float
    origin: float = 0.0

    def units(self, figure: Values) -> Values:
        return (figure - self.origin) / self.unit

    def __call__(self, figure: Values) -> Values:
        return level(self.units(figure))

    def figure(self, at_level: float) -> float:
        return float(self.origin + self.unit * np.sinh(at_level))


def level(units: Values) -> Values:
    return units.asinh() if hasattr(units, "asinh") else np.arcsinh(units)
