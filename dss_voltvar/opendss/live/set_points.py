"""Puts set points in force in a live circuit, and takes back those of rules that were applied before."""

import math
from collections.abc import Iterator, Sequence
from typing import get_args

from dss_voltvar.designs.set_points import SetPoint, Setting

from ..engine import Engine
from ..loading.slow_controls import bank_state
from ..set_points import set_point_commands


def _controls(engine: Engine) -> dict[str, str]:
    return {name.lower(): name for name in engine.names("RegControl") + engine.names("CapControl")}


def misfits(engine: Engine, set_points: Sequence[SetPoint]) -> Iterator[str]:
    present = _controls(engine)
    for device in dict.fromkeys(point.device for point in set_points if point.is_scripted):
        if device.lower() not in present:
            yield f"{device} is missing"
        elif not engine.flag(present[device.lower()], "enabled"):
            yield f"{device} is disabled"


def _record(device: str, setting: str) -> str:
    """An XYCurve whose y are the value that we found and the one that we set. It goes with the circuit."""
    return f"XYCurve.voltvar_was_{setting.lower()}_{device.lower().encode().hex()}"


def commands(engine: Engine, set_points: Sequence[SetPoint]) -> list[str]:
    wanted = {(point.device.lower(), point.setting): point.new for point in set_points if point.is_scripted}
    records, changes, lines = set(engine.names("XYCurve")), [], []
    for key, device in _controls(engine).items():
        for setting in get_args(Setting):
            record = _record(device, setting)
            if record not in records and (key, setting) not in wanted:
                continue
            found = now = engine.number(device, setting)
            if record in records:
                before, ours = map(float, engine.items(record, "yarray"))
                # A value that the user has set since is theirs.
                found = before if math.isclose(now, ours, rel_tol=1e-5) else now
            new = wanted.get((key, setting), found)
            bank = bank_state(engine, device) if key.startswith("capcontrol.") else None
            changes.append(SetPoint(device, setting, now, new, bank=bank))
            verb = "Edit" if record in records else "New"
            lines.append(f"{verb} {record} npts=2 xarray=[0 1] yarray=[{found:.10g} {new:.10g}]")
    return [*lines, *set_point_commands(changes)]
