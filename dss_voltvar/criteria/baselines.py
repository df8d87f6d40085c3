"""What a design is held against: the same steps with no control and with the default curves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dss_voltvar.designs.settings import Settings

from .steps import Figures

#: Two runs of the same state differ by about this share.
NOISE = 2e-4
#: InvControl leaves an inverter this share of its kVA off its curve, and so a voltage this far off.
_VAR_NOISE_PU, _VOLTAGE_NOISE_PU = 5e-4, 1e-4


@dataclass(frozen=True, eq=False)
class Baselines:
    settings: Settings
    none: Figures
    default: Figures
    #: The length of a step and of all that they stand for, and the studied inverters' kVA.
    step_min: float
    hours: float
    kva: float
    capacitors: int = 0
    has_volt_watt: bool = False

    def worse(self, figure: str) -> Any:
        return np.maximum(getattr(self.none, figure), getattr(self.default, figure))

    @property
    def noise_kvarh(self) -> float:
        return _VAR_NOISE_PU * self.kva * self.hours

    @property
    def noise_pu_minutes(self) -> float:
        return max(_VOLTAGE_NOISE_PU * self.step_min, 1e-3)
