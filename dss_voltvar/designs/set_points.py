"""Settings of regulators and capacitor controls, old beside new."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Literal

import numpy as np

from dss_voltvar.basics.arrays import Array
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
class BankState:
    #: A Capacitor.
    name: str
    steps: int
    closed_steps: int


@dataclass(frozen=True)
class SetPoint:
    #: A RegControl or CapControl.
    device: str
    setting: Setting
    old: float
    new: float
    #: `V` on the relay's side of the PT, `kvar` or `A`.
    unit: str = "V"
    #: What a technician finds at the control, and checks before entering the value. None if it is not known,
    #: or does not apply. A regulator's band, and the delay, are those that go with this setting.
    bus: str | None = None
    nominal_v: float | None = None
    pt_ratio: float | None = None
    ct_primary_a: float | None = None
    ct_ratio: float | None = None
    band_v: float | None = None
    delay_s: float | None = None
    #: The bank of a CapControl, as the study started it.
    bank: BankState | None = None
    #: The model's value, if the field has another, which is then `old`.
    modelled: float | None = None

    @property
    def changed(self) -> bool:
        """Whether the device needs a visit."""
        return self.new != self.old

    @property
    def is_scripted(self) -> bool:
        """Whether a script that follows the model must set it."""
        return self.changed or self.modelled is not None


def _regulator_points(regulator: Regulator, changes: Sequence[float]) -> Iterator[SetPoint]:
    r = regulator
    own: dict[Setting, float] = {"Vreg": r.set_point_v, "R": r.r_v, "X": r.x_v}
    own |= {"revVreg": r.reverse_set_point_v, "revR": r.reverse_r_v, "revX": r.reverse_x_v}
    for (setting, old), change in zip(own.items(), changes, strict=True):
        forward = not setting.startswith("rev")
        if setting == "Vreg" or change or (old and (forward or r.on_reverse)):
            yield replace(
                _point(r, r.name, setting, old, change),
                ct_primary_a=r.ct_primary_a or None,
                band_v=r.band_v if forward else r.reverse_band_v,
            )


def _capacitor_points(bank: Capacitor, shift: float, low_v: float, high_v: float) -> Iterator[SetPoint]:
    def pair(closes: SetPoint, opens: SetPoint, unit: str) -> Iterator[SetPoint]:
        opens = opens if bank.delay_off_s is None else replace(opens, delay_s=bank.delay_off_s)
        ct_ratio = (unit != "V" and bank.ct_ratio) or None
        return (replace(point, unit=unit, ct_ratio=ct_ratio, bank=state) for point in (closes, opens))

    state = None if bank.closed_steps is None else BankState(bank.name, bank.steps, bank.closed_steps)
    point = partial(_point, bank, bank.control)
    if unit := {"voltage": "V", "kvar": "kvar", "current": "A"}.get(bank.kind):
        yield from pair(point("ONsetting", bank.on, shift), point("OFFsetting", bank.off, shift), unit)
    if override := bank.override_v:
        yield from pair(point("Vmin", override[0], low_v), point("Vmax", override[1], high_v), "V")


def _point(device: Regulator | Capacitor, name: str, setting: Setting, old: float, change: float) -> SetPoint:
    return SetPoint(
        name,
        setting,
        old,
        round(old + change, 6) + 0.0 if change else old,
        bus=device.bus or None,
        nominal_v=device.nominal_v,
        pt_ratio=device.pt_ratio or None,
        delay_s=device.delay_s,
    )


def set_points_for(
    regulators: Sequence[Regulator],
    regulator_changes: Array,
    capacitors: Sequence[Capacitor],
    capacitor_changes: Array,
) -> tuple[SetPoint, ...]:
    """Old beside new for every device: its main settings, and any other that is set or changes.

    A regulator's six changes are those of Vreg, R and X, forwards and then in reverse. A capacitor's three
    are that of both thresholds, and those of Vmin and Vmax.
    """
    points: list[SetPoint] = []
    for regulator, changes in zip(regulators, regulator_changes.tolist(), strict=True):
        points += _regulator_points(regulator, changes)
    for bank, changes in zip(capacitors, capacitor_changes.tolist(), strict=True):
        points += _capacitor_points(bank, *changes)
    return tuple(points)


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
