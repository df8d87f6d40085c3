"""Copies a live circuit as it stands now, and holds the copy against its voltages. It is only read."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.scratch import scratch_folder
from dss_voltvar.grid.feeder import Script

from ..engine import Engine
from ..invcontrol import constant_power
from ..loading.build import Trail, build, is_sane
from ..loading.draft import Draft
from ..process import run_job
from ..script import Findings, quote, read_script, split_array
from ..script.tokens import number
from .saved_text import write_master

#: What Save may miss: what controls and programs change, and what is set after a `Like`.
#: Properties that `+` joins are set together.
_STATE = {
    "Vsource": "pu angle",
    "Line": "bus1 bus2",
    "Transformer": "buses conns kVs kVAs xhl taps",
    "AutoTrans": "taps",
    "Capacitor": "bus1 states",
    "Load": "bus1 kV model daily yearly kW+kvar",
    "Generator": "bus1 kW+kvar",
    "PVSystem": "bus1 kV Pmpp kVA irradiance daily yearly",
    "Storage": "bus1 %stored state",
    "RegControl": "transformer vreg band ptratio ctprim r x ptphase maxtapchange",
    "CapControl": "element capacitor onsetting offsetting ptratio ctratio ptphase",
}
_ARRAYS = ("buses", "conns", "kVs", "kVAs", "taps")
_SWITCHED = (
    "Line",
    "Transformer",
    "AutoTrans",
    "Reactor",
    "Capacitor",
    "Load",
    "Generator",
    "PVSystem",
    "Storage",
)
_AGREES_PU = 1e-3
_DEAD_V = 100.0

Settings = Mapping[str, str]


@dataclass(frozen=True)
class _Solution:
    """The live circuit's last power flow, and the commands that set a copy up for the same."""

    commands: tuple[str, ...]
    volts: Mapping[str, float]


def copy_circuit(engine: Engine) -> tuple[Script, str]:
    """The script of the circuit, and its name."""
    try:
        with scratch_folder() as folder:
            script = read_script(write_master(engine, folder))
        # What was mended in the text is Save's doing, and no concern of the user's.
        script = replace(script, sources=(), repairs=(), warnings=(), original=())
        script = run_job(
            engine.name,
            _complete,
            script,
            _state(engine),
            [*_switches(engine), *_bases(engine)],
            _solution(engine),
        )
    except InputError as error:
        raise InputError(
            "The live circuit does not survive Save Circuit. Give the path of its master file instead.",
            *error.problems,
        ) from None
    return script, engine.command("Get Circuit").strip()


def _value(engine: Engine, element: str, prop: str) -> str:
    if prop == "states":  # EPRI's engine misreports an open bank
        closed, steps = engine.closed_steps(element), int(engine.number(element, "numsteps"))
        return " ".join("1" if step < closed else "0" for step in range(steps))
    return " ".join(engine.items(element, prop)) if prop in _ARRAYS else engine.get(element, prop)


def _state(engine: Engine) -> list[tuple[str, Settings]]:
    return [
        (element, {prop: _value(engine, element, prop) for prop in group.split("+")})
        for kind, groups in _STATE.items()
        for element in engine.names(kind)
        if engine.flag(element, "enabled")
        for group in groups.split()
    ]


def _switches(engine: Engine) -> list[str]:
    return [
        f"Open {quote(element)} Term={terminal} Cond={conductor}"
        for kind in _SWITCHED
        for element in engine.names(kind)
        for terminal, conductor in engine.open_conductors(element)
    ]


def _bases(engine: Engine) -> Iterator[str]:
    yield "MakeBusList"
    for bus in dict.fromkeys(name.rpartition(".")[0] for name in engine.node_names()):
        if base_v := engine.base_v(bus):
            yield f"SetkVBase bus={quote(bus)} kVLN={base_v / 1e3:.12g}"


def _solution(engine: Engine) -> _Solution | None:
    mode = engine.command("Get Mode").strip().lower()
    if not (mode.startswith(("sn", "da", "y", "du")) and engine.node_names() and engine.converged()):
        return None
    if not is_sane(engine.node_volts()):
        return None
    commands = [f"Set Mode={mode} Hour={engine.command('Get Hour')} Sec={engine.command('Get Sec')}"]
    if engine.names("InvControl") or engine.names("ExpControl"):
        commands += _held_inverters(engine)
    return _Solution(tuple(commands), _bus_volts(engine))


def _held_inverters(engine: Engine) -> Iterator[str]:
    """Commands that make inverters give what their controls have led them to."""
    yield from (f"BatchEdit {kind}..* enabled=no" for kind in ("InvControl", "ExpControl"))
    names = [
        name for name in engine.names("PVSystem") + engine.names("Storage") if engine.flag(name, "enabled")
    ]
    for name, kva in zip(names, engine.output_kva(names).tolist(), strict=True):
        pmpp = engine.number(name, "Pmpp") if name.startswith("PVSystem.") else 0
        cap = f" irradiance=10 %Pmpp={100 * max(kva.real, 0) / pmpp}" if pmpp else ""
        yield f"Edit {quote(name)} kvar={kva.imag}{cap} {constant_power()}"


def _bus_volts(engine: Engine) -> dict[str, float]:
    """The largest voltage between two nodes of each bus, or to ground. Those of a floating delta drift."""
    nodes = defaultdict(list)
    for name, volts in zip(engine.node_names(), engine.node_volts().tolist(), strict=True):
        nodes[name.rpartition(".")[0]].append(volts)
    return {
        bus: max((abs(a - b) for a, b in combinations(volts, 2)), default=abs(volts[0]))
        for bus, volts in nodes.items()
    }


def _same(one: str, other: str) -> bool:
    first, second = split_array(one.lower()), split_array(other.lower())
    return len(first) == len(second) and all(
        a == b
        or (None not in (x := number(a), y := number(b)) and math.isclose(x or 0, y or 0, rel_tol=1e-6))
        for a, b in zip(first, second, strict=True)
    )


def _complete(
    engine: Engine,
    script: Script,
    state: list[tuple[str, Settings]],
    commands: list[str],
    solution: _Solution | None,
) -> Script:
    """A job that builds the copy, and edits whatever differs from the live circuit."""
    findings = Findings()
    draft = Draft(engine, build(engine, script, findings, Trail(Path("trail"))), findings)
    for element, settings in state:
        if all(settings.values()) and not all(
            _same(v, _value(engine, element, p)) for p, v in settings.items()
        ):
            draft.edit(element, " ".join(f"{prop}={quote(value)}" for prop, value in settings.items()))
    for command in commands:
        draft.add(command)
    if solution:
        _compare(engine, solution, findings)
    else:
        findings.warn("The copy of the live circuit could not be checked", "it has no power-flow solution")
    return draft.script


def _compare(engine: Engine, solution: _Solution, findings: Findings) -> None:
    for command in (*solution.commands, "Set MaxIterations=100 Tolerance=1e-5"):
        engine.command(command)
    engine.solve_held()
    copied = _bus_volts(engine)
    gap_pu, bus = max(
        (abs(copied.get(bus, 0) - v) / max(v, _DEAD_V), bus) for bus, v in solution.volts.items()
    )
    if not gap_pu <= _AGREES_PU:
        findings.warn(
            "The copy differs from the live circuit's last solution; unless the circuit was edited since, "
            "give the path of its master file instead",
            f"by {gap_pu:.2g} pu at {bus}",
        )
