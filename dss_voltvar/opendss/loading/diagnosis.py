"""Names the elements that leave a network without a solution."""

import contextlib

import numpy as np

from dss_voltvar.basics.errors import EngineError, InputError, PowerFlowError, VoltVarError
from dss_voltvar.basics.text import with_places
from dss_voltvar.grid.feeder import Script

from ..engine import Engine
from ..script import quote
from ..switches import enabled

#: For each class, the properties that the engine divides by.
_DIVISORS = {
    "Vsource": ("BasekV", "pu"),
    **dict.fromkeys(("Load", "Generator", "PVSystem", "Storage"), ("kV", "PF")),
    **dict.fromkeys(("Capacitor", "Reactor"), ("kV",)),
    **dict.fromkeys(("Transformer", "AutoTrans"), ("kVs", "kVAs", "taps")),
    "Line": ("Length",),
}


def no_solution(engine: Engine, script: Script) -> VoltVarError:
    """The error for a network that does not solve even with no load."""
    faults: dict[str, list[str]] = {}
    for name in enabled(engine, *_DIVISORS):
        with contextlib.suppress(EngineError, ValueError):
            if fault := _fault(engine, name):
                faults.setdefault(fault, []).append(name)
    problems = []
    for fault, (first, *others) in faults.items():
        again = f" {with_places('It recurs', others)}" if others else ""
        problems.append(
            f"{_origin(script, first)}{first}: {fault}, so the network has no solution. Mend it.{again}"
        )
    if problems:
        return InputError(*problems)
    return PowerFlowError(
        "The network has no solution even with no load. Look for a part that nothing grounds, a line "
        "with no impedance, or an InvControl whose first inverter has fewer phases than its last."
    )


def _fault(engine: Engine, name: str) -> str | None:
    kind = name.partition(".")[0]
    if kind != "Vsource" and np.isfinite(engine.admittance(name)).all():
        return None
    for prop in _DIVISORS[kind]:
        for value in map(float, engine.items(name, prop)):
            if value == 0 or (prop == "PF" and abs(value) > 1):
                return f"its {prop} is {value:g}"
    return None if kind == "Vsource" else "its ratings or impedances give no finite admittance"


def _origin(script: Script, name: str) -> str:
    start = f"new {quote(name.lower())} "
    origin = next((c.origin for c in script.commands if c.text[: len(start)].lower() == start), "")
    return f"{origin}: " if origin else ""
