"""Lets the engine check our rewrite: it solves the model as written beside the one that is studied."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from dss_voltvar.basics.errors import ControlError, EngineError
from dss_voltvar.basics.text import with_places
from dss_voltvar.grid.clock import clock_text
from dss_voltvar.grid.feeder import STUDY_SCRIPT, Command, Feeder

from .circuit import stage
from .engine import Engine
from .heap import pad_heap
from .invcontrol import limits_command
from .loading.build import is_sane
from .loading.solution import is_positive_sequence
from .loading.start import play, regulated
from .switches import enabled

#: A large feeder is solved at the first alone.
_HOURS = (12, 19, 23)
_LARGE_COMMANDS = 3000
#: The same model gives the same figures, so anything above this is looked into, device by device.
_SAME = 1e-5
#: And a gap is named from these: in voltage, and in a device's power.
_GAP_PU, _GAP_SHARE, _GAP_KVA = 5e-4, 0.01, 0.01
_DEVICES = ("Load", "PVSystem", "Storage", "Generator", "Isource")
_SWITCHED = ("Line", "Transformer", "AutoTrans", "Reactor", "Capacitor")


@dataclass(frozen=True)
class _State:
    """One solved step. The devices are read only when the rest has shown a gap."""

    v_pu: np.ndarray
    source_kva: complex
    switches: dict[str, str] = field(default_factory=dict)
    positions: dict[str, str] = field(default_factory=dict)
    output_kva: dict[str, complex] = field(default_factory=dict)


@dataclass(frozen=True)
class Evidence:
    #: The model as written, then the changes that are listed or were asked for.
    original: tuple[Command, ...]
    #: What the study gives, by the hour.
    studied: dict[int, _State]


def gather(engine: Engine, feeder: Feeder, original: Sequence[Command]) -> Evidence:
    """From the engine that holds the feeder, which saves loading it again."""
    return Evidence(tuple(original), _steps(engine, feeder, _study_mode(feeder), in_detail=False))


def find_gap(engine: Engine, feeder: Feeder, evidence: Evidence) -> str | None:
    """A warning if the study differs from the model. Raises if the engine does not take that as written."""
    stage(feeder.script)
    written, studied = _as_written(engine, feeder, evidence.original, in_detail=False), evidence.studied
    if all(hour in studied and _agree(state, studied[hour]) for hour, state in written.items()):
        return None
    written = _as_written(engine, feeder, evidence.original, in_detail=True)
    engine.reset()
    engine.command(f"Redirect {STUDY_SCRIPT}")
    studied = _steps(engine, feeder, _study_mode(feeder), in_detail=True)
    for hour, state in written.items():
        places = _gaps(feeder, state, studied[hour]) if hour in studied else ["only the model solves"]
        if places:
            kind = (
                f"At {clock_text(60 * hour)} the study differs from the model, and no listed repair says why"
            )
            return (
                f"{with_places(kind, places)} Hold study.dss against the master before trusting the results."
            )
    return None


def _gaps(feeder: Feeder, theirs: _State, ours: _State) -> list[str]:
    gaps_pu = np.nan_to_num(np.abs(theirs.v_pu - ours.v_pu), nan=1.0)
    worst, places = int(gaps_pu.argmax()), list(_differences(theirs, ours, gaps_pu.max()))
    if gaps_pu[worst] > max(_GAP_PU, 20 * feeder.tolerance_pu):
        places.append(
            _differs(feeder.services[worst].name, *(f"{s.v_pu[worst]:.4f} pu" for s in (theirs, ours)))
        )
    return places


def _study_mode(feeder: Feeder) -> str:
    return "yearly" if feeder.needs_yearly else "daily"


def _as_written(
    engine: Engine, feeder: Feeder, original: Sequence[Command], in_detail: bool
) -> dict[int, _State]:
    play(engine, original, len(feeder.script.commands))
    mode = engine.command("Get Mode").strip().lower()
    if states := _steps(
        engine, feeder, mode if mode in ("daily", "yearly") else _study_mode(feeder), in_detail
    ):
        return states
    raise EngineError("The model has no solution as it is written.")


def _steps(engine: Engine, feeder: Feeder, mode: str, in_detail: bool) -> dict[int, _State]:
    engine.command(limits_command(feeder.tolerance_pu))
    engine.command(f"Set Mode={mode} StepSize=1h Number=1")
    pad_heap(len(engine.names("InvControl")))
    states = {}
    for hour in _HOURS if len(feeder.script.commands) < _LARGE_COMMANDS else _HOURS[:1]:
        engine.set_hour(hour - 1)
        try:
            if engine.solve_step() and is_sane(engine.node_volts()):
                states[hour] = _read(engine, feeder, in_detail)
        except (ControlError, EngineError):
            break  # either may leave an engine stuck
    return states


def _read(engine: Engine, feeder: Feeder, in_detail: bool) -> _State:
    volts = dict(zip(engine.node_names(), engine.node_volts().tolist(), strict=True))
    v_pu = np.empty(len(feeder.services))
    for m, point in enumerate(feeder.services):
        high, low = (volts.get(f"{point.bus}.{node}", np.nan) if node else 0 for node in point.leg.nodes)
        v_pu[m] = abs(high - low) / point.leg.base_v
    phases = 3 if is_positive_sequence(engine) else 1
    if not in_detail:
        return _State(v_pu, engine.source_kva() / phases)
    devices = enabled(engine, *_DEVICES)
    taps = {
        name: " ".join(f"{float(t):.5g}" for t in engine.items(name, "taps")) for name in regulated(engine)
    }
    return _State(
        v_pu,
        engine.source_kva() / phases,
        {name: "open" if engine.open_conductors(name) else "closed" for name in enabled(engine, *_SWITCHED)},
        {name: f"at taps {each}" for name, each in taps.items()}
        | {name: f"at step {engine.closed_steps(name)}" for name in enabled(engine, "Capacitor")},
        dict(zip(devices, (engine.output_kva(devices) / phases).tolist(), strict=True)),
    )


def _agree(theirs: _State, ours: _State) -> bool:
    same_power = abs(theirs.source_kva - ours.source_kva) <= _SAME * abs(theirs.source_kva) + _GAP_KVA
    return same_power and bool((np.abs(theirs.v_pu - ours.v_pu) <= _SAME).all())


def _differs(name: str, theirs: str, ours: str) -> str:
    return f"{name} is {theirs} in the model and {ours} in the study"


def _differences(theirs: _State, ours: _State, gap_pu: float) -> Iterator[str]:
    """Likely causes first. A gap in voltage moves the power of loads too, by up to twice as much."""
    yield from _changed(theirs.switches, ours.switches)
    powers = [
        (name, theirs.output_kva.get(name, 0j), ours.output_kva.get(name, 0j))
        for name in theirs.output_kva | ours.output_kva
    ]
    for name, a, b in sorted(powers, key=lambda entry: -abs(entry[1] - entry[2])):
        if abs(a - b) > (_GAP_SHARE + 3 * gap_pu) * max(abs(a), abs(b)) + _GAP_KVA:
            sign = -1 if name.startswith("Load.") else 1
            yield _differs(name, *(f"at {sign * s.real:.4g} kW, {sign * s.imag:.4g} kvar" for s in (a, b)))
    yield from _changed(theirs.positions, ours.positions)


def _changed(theirs: dict[str, str], ours: dict[str, str]) -> Iterator[str]:
    for name in theirs | ours:
        if theirs.get(name) != ours.get(name):
            yield _differs(name, theirs.get(name, "absent"), ours.get(name, "absent"))
