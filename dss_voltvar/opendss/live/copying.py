"""Copies a live circuit as it stands now, and holds the copy against its voltages. It is only read."""

import math
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from dss_voltvar.values.errors import InputError
from dss_voltvar.values.feeder import Script

from ..engine import Engine
from ..loading.build import Trail, build, is_sane
from ..loading.draft import Draft
from ..process import run_job
from ..script import Findings, quote, read_script, split_array
from ..script.tokens import number
from .saved_text import write_master

#: What controls and programs change while a circuit lives, and Save may miss. A group is set together.
_STATE = {
    "Transformer": [("taps",)],
    "AutoTrans": [("taps",)],
    "Capacitor": [("states",)],
    "Vsource": [("pu",), ("angle",)],
    "Load": [("daily",), ("yearly",), ("kW", "kvar"), ("kV",), ("model",)],
    "Generator": [("kW", "kvar")],
    "PVSystem": [("daily",), ("yearly",), ("Pmpp",), ("kVA",), ("irradiance",)],
    "Storage": [("%stored",), ("state",)],
    "RegControl": [("vreg",), ("band",), ("maxtapchange",)],
}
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

Settings = Mapping[str, str]


@dataclass(frozen=True)
class _Solution:
    """The live circuit's last power flow, and the commands that set a copy up for the same."""

    commands: tuple[str, ...]
    volts: Mapping[str, float]


def copy_circuit(engine: Engine) -> tuple[Script, str]:
    """The script of the circuit, and its name."""
    try:
        with tempfile.TemporaryDirectory(prefix="dss-voltvar-", ignore_cleanup_errors=True) as folder:
            script = read_script(write_master(engine, Path(folder)))
        # What was mended in the text is Save's doing, and no concern of the user's.
        script = replace(script, sources=(), repairs=(), warnings=())
        script = run_job(engine.name, _complete, script, _state(engine), _switches(engine), _solution(engine))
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
    return " ".join(engine.items(element, prop)) if prop == "taps" else engine.get(element, prop)


def _state(engine: Engine) -> list[tuple[str, Settings]]:
    return [
        (element, {prop: _value(engine, element, prop) for prop in group})
        for kind, groups in _STATE.items()
        for element in engine.names(kind)
        if engine.flag(element, "enabled")
        for group in groups
    ]


def _switches(engine: Engine) -> list[str]:
    return [
        f"Open {quote(element)} Term={terminal} Cond={conductor}"
        for kind in _SWITCHED
        for element in engine.names(kind)
        for terminal, conductor in engine.open_conductors(element)
    ]


def _solution(engine: Engine) -> _Solution | None:
    mode = engine.command("Get Mode").strip().lower()
    if not (mode.startswith(("sn", "da", "y", "du")) and engine.node_names() and engine.converged()):
        return None
    if not is_sane(volts := engine.node_volts()):
        return None
    commands = [f"Set Mode={mode} Hour={engine.command('Get Hour')} Sec={engine.command('Get Sec')}"]
    if engine.names("InvControl") or engine.names("ExpControl"):
        inverters = engine.names("PVSystem") + engine.names("Storage")
        commands += (f"Edit {quote(name)} kvar={engine.number(name, 'kvar')}" for name in inverters)
    return _Solution(tuple(commands), dict(zip(engine.node_names(), abs(volts).tolist(), strict=True)))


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
    switches: list[str],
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
    for command in switches:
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
    copied = dict(zip(engine.node_names(), abs(engine.node_volts()).tolist(), strict=True))
    # Neutrals and dead nodes are judged against their bus's phases.
    highest: dict[str, float] = {}
    for node, volts in solution.volts.items():
        bus = node.rpartition(".")[0]
        highest[bus] = max(highest.get(bus, 50.0), volts)
    gap_pu, node = max(
        (abs(copied.get(node, 0) - volts) / highest[node.rpartition(".")[0]], node)
        for node, volts in solution.volts.items()
    )
    if not gap_pu <= _AGREES_PU:
        findings.warn(
            "The copy differs from the live circuit's last solution; unless the circuit was edited since, or "
            "volt-watt or storage was acting, give the path of its master file instead",
            f"by {gap_pu:.2g} pu at {node}",
        )
