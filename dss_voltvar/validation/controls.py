"""What is put in force for a run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from dss_voltvar.cases.case import Case
from dss_voltvar.designs.set_points import SetPoint
from dss_voltvar.grid.clock import DAY_MIN, Window
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.devices import Capacitor, Regulator
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.opendss.invcontrol import control_script, unity_script
from dss_voltvar.opendss.set_points import set_point_commands

Schedule = tuple[tuple[Window, Curves], ...]

_FIELDS = {
    "Vreg": "set_point_v",
    "R": "r_v",
    "X": "x_v",
    "revVreg": "reverse_set_point_v",
    "revR": "reverse_r_v",
    "revX": "reverse_x_v",
    "ONsetting": "on",
    "OFFsetting": "off",
}


@dataclass(frozen=True)
class Controls:
    """By default the model as it was found."""

    #: Unity power factor.
    unity: bool = False
    schedule: Schedule = ()
    #: InvControl's deltaQ_factor.
    damping: float = 1.0
    set_points: tuple[SetPoint, ...] = ()
    #: Whether inverters give no vars at low output.
    asleep: bool = False
    #: A fleet that misbehaves, in another way each day.
    faults: Case | None = None

    def script(self, feeder: Feeder) -> str:
        """With curves, the script that is exported. Later periods edit it, as the schedule does."""
        if not self.schedule:
            return unity_script(feeder.studied, feeder.controllers) if self.unity else ""
        inverters, curves = self.feeder_under(feeder).studied, self.schedule[0][1]
        script = control_script(inverters, feeder.controllers, curves, self.damping, feeder.tolerance_pu)
        return "\n".join([script, *set_point_commands(self.set_points)])

    def feeder_under(self, feeder: Feeder) -> Feeder:
        """The feeder's devices as that script leaves them."""
        return replace(
            feeder,
            inverters=tuple(i.asleep() if self.asleep else i for i in feeder.inverters),
            regulators=tuple(_retuned(r, r.name, self.set_points) for r in feeder.regulators),
            capacitors=tuple(_retuned(c, c.control, self.set_points) for c in feeder.capacitors),
        )

    def curves_at(self, hour: float) -> Curves:
        """A set stays in force until the next one starts."""
        curves = min(self.schedule, key=lambda entry: (60 * hour - entry[0].start_min - 1e-6) % DAY_MIN)[1]
        return _followed(self.faults, curves, int((hour - 1e-6) // 24)) if self.faults else curves


@lru_cache(1)
def _followed(case: Case, curves: Curves, day: int) -> Curves:
    """The same object all day, so that a run sees no change."""
    return case.followed(curves, day)


def _retuned(device: Regulator | Capacitor, name: str, set_points: Sequence[SetPoint]) -> Any:
    new = {p.setting: p.new for p in set_points if p.is_scripted and p.device.lower() == name.lower()}
    changes: dict[str, Any] = {
        _FIELDS[setting]: value for setting, value in new.items() if setting in _FIELDS
    }
    if isinstance(device, Capacitor) and device.override_v:
        changes["override_v"] = new.get("Vmin", device.override_v[0]), new.get("Vmax", device.override_v[1])
    return replace(device, **changes)
