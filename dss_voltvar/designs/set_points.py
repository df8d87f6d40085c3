"""Settings of regulators and capacitor controls, old beside new."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.grid.devices import Capacitor, Regulator

#: OpenDSS's names. A regulator's set point and line-drop compensation, forwards and in reverse; then a
#: capacitor control's thresholds and its voltage override.
Setting = Literal["Vreg", "R", "X", "revVreg", "revR", "revX", "ONsetting", "OFFsetting", "Vmin", "Vmax"]

SETTING_TITLES: dict[Setting, str] = {
    "Vreg": "set point",
    "R": "line-drop R",
    "X": "line-drop X",
    "revVreg": "reverse set point",
    "revR": "reverse line-drop R",
    "revX": "reverse line-drop X",
    "ONsetting": "closes at",
    "OFFsetting": "opens at",
    "Vmin": "closes below",
    "Vmax": "opens above",
}


@dataclass(frozen=True)
class SetPoint:
    #: A RegControl or CapControl.
    device: str
    setting: Setting
    old: float
    new: float
    #: `V` on the relay's side of the PT, `kvar` or `A`.
    unit: str = "V"

    @property
    def changed(self) -> bool:
        return self.new != self.old


def kept_devices(
    regulators: Sequence[Regulator], capacitors: Sequence[Capacitor], patterns: tuple[str, ...]
) -> np.ndarray:
    """(K,): the devices that the user has named, with or without their class."""
    names = [[r.name] for r in regulators] + [[c.control, c.name] for c in capacitors]
    forms = [[form.lower() for name in each for form in (name, name.partition(".")[2])] for each in names]
    matches = [[any(fnmatchcase(f, p.lower()) for f in each) for each in forms] for p in patterns]
    if unknown := [pattern for pattern, found in zip(patterns, matches, strict=True) if not any(found)]:
        known = ", ".join(each[0] for each in names[:12]) or "none"
        raise InputError(
            f"--keep {unknown[0]!r} names no regulator or capacitor control. There are: {known}."
        )
    return np.array([any(found[k] for found in matches) for k in range(len(names))], dtype=bool)
