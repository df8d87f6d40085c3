"""The state in which every run starts: taps and controls that the author holds, and the switches."""

from collections.abc import Iterable

from dss_voltvar.basics.errors import ControlError, EngineError
from dss_voltvar.grid.devices import Controller
from dss_voltvar.grid.feeder import Command, Script

from ..engine import Engine
from ..script import quote, tokenize
from ..switches import enabled, switched
from .build import is_sane
from .draft import Draft

_CONTROLS = (
    *("RegControl", "CapControl", "InvControl", "ExpControl"),
    *("StorageController", "GenDispatcher", "UPFCControl", "ESPVLControl"),
)
_SWITCH_CONTROLS = ("SwtControl", "Fuse", "Relay", "Recloser")
#: Steps of a model's own time series times its commands. A small feeder's whole year is within it.
_SERIES_BUDGET = 1_000_000
_LEAST_STEPS = 24


def play(engine: Engine, commands: Iterable[Command], size: int) -> None:
    """Build a model anew, time series included. Of a long one only the end is solved, which sets the taps."""
    engine.reset()
    for command in commands:
        if command.text == "Solve" and not engine.command("Get Mode").lower().startswith("s"):
            _solve_series(engine, max(_SERIES_BUDGET // size, _LEAST_STEPS))
        else:
            engine.command(command.text)


def _solve_series(engine: Engine, most_steps: int) -> None:
    steps, step_s, hour, second = (
        float(engine.command(f"Get {o}")) for o in ("Number", "StepSize", "Hour", "Sec")
    )
    # A study starts storage as it is defined, whatever the model's own runs left in it.
    charges = [
        f"Edit {quote(name)} %Stored={engine.get(name, '%stored')} State={engine.get(name, 'state')}"
        for name in enabled(engine, "Storage")
    ]
    engine.set_hour(hour + (second + max(steps - most_steps, 0) * step_s) / 3600)
    for command in (f"Set Number={min(steps, most_steps):.0f}", "Solve", f"Set Number={steps:.0f}", *charges):
        engine.command(command)


def regulated(engine: Engine) -> list[str]:
    """The transformers that have a RegControl, enabled or not."""
    names = {engine.get(control, "transformer").lower() for control in engine.names("RegControl")}
    found = engine.names("Transformer") + engine.names("AutoTrans")
    return [name for name in found if name.partition(".")[2] in names]


def _positions(engine: Engine) -> dict[str, list[str]]:
    """The commands that put each tap changer and switched capacitor where it is."""
    found = {
        name: [f"Edit {quote(name)} taps=[{' '.join(engine.items(name, 'taps'))}]"]
        for name in regulated(engine)
    }
    for control in engine.names("CapControl"):
        name = f"Capacitor.{engine.get(control, 'capacitor').lower()}"
        closed, steps = engine.closed_steps(name), int(engine.number(name, "numsteps"))
        states = " ".join("1" if step < closed else "0" for step in range(steps))
        found[name] = [
            f"Edit {quote(name)} States=[{states}]",
            f"{'Close' if closed else 'Open'} {quote(name)} 1",
        ]
    return found


def keep_rehearsed_taps(draft: Draft, script: Script) -> None:
    """Runs the time series after which the model holds its taps, once, and keeps only where it left them."""
    if not script.rehearsal:
        return
    engine, size, left = draft.engine, len(script.commands), {}
    try:
        play(engine, script.rehearsal, size)
        left = _positions(engine) if is_sane(engine.node_volts()) else {}
    except (ControlError, EngineError):
        pass
    play(engine, script.commands, size)
    with draft.faithful():
        for name, commands in _positions(engine).items():
            if name not in left:
                draft.findings.warn("The model's own time series fails, so it leaves these as defined", name)
            elif left[name] != commands:
                for command in left[name]:
                    draft.add(command)
                draft.findings.repair(
                    "Put taps and capacitors where the model's own time series left them", name
                )


def hold_controls(draft: Draft) -> tuple[Controller, ...]:
    """Curves need controls on. If the model turns them off, each of its own is disabled instead."""
    engine, warn = draft.engine, draft.findings.warn
    mode = engine.command("Get ControlMode").strip()
    is_off = mode.lower() == "off"
    held = enabled(engine, *_CONTROLS, *_SWITCH_CONTROLS) if is_off else []
    with draft.faithful():
        for name in held:
            warn(
                "The model sets ControlMode=off, so the study holds these; remove that to let them act", name
            )
            if not name.startswith(_SWITCH_CONTROLS):
                draft.edit(name, "enabled=no")
        reset_switches(draft)
        for name in held:
            if name.startswith(_SWITCH_CONTROLS):
                draft.edit(name, "enabled=no")
        if is_off:
            draft.add("Set ControlMode=static")
    if mode.lower() != "static":
        if not is_off:
            draft.add("Set ControlMode=static")
        draft.findings.repair("Set ControlMode=static, in which curves act", f"it was {mode}")
    return tuple(Controller(name, holds=True) for name in held)


def reset_switches(draft: Draft) -> None:
    """Every time series starts with `Set Mode`, which puts controlled switches in their normal state."""
    engine = draft.engine
    controls = switched(engine)
    before = {element: engine.open_conductors(element) for element in controls}
    engine.command("Set Mode=snapshot")
    moved = {
        element: now for element in controls if (now := engine.open_conductors(element)) != before[element]
    }
    if moved:
        draft.add("Set Mode=snapshot")
    for element, now in moved.items():
        draft.findings.warn(
            "OpenDSS starts a time series with switches in their normal state, and so does the study; "
            "to keep one as it is, set its control's Normal or disable that control",
            f"{controls[element][0]} {'opens' if now else 'closes'} {element}",
        )


def check_switching(draft: Draft, base: Script) -> None:
    """Each Open and Close of a what-if must hold when runs start. The engines pass those that do nothing."""
    engine, controls = draft.engine, switched(draft.engine)
    earlier = {command.origin for command in base.commands}
    last: dict[str, Command] = {}
    for command in draft.script.commands:
        if command.text.startswith(("Open ", "Close ")) and command.origin not in earlier:
            last[tokenize(command.text)[1].value] = command
    for element, command in last.items():
        verb, _, *places = tokenize(command.text)
        if not command.origin or element.endswith(".*"):
            continue
        is_enabled, opened = engine.flag(element, "enabled"), engine.open_conductors(element)
        in_part = len(places) > 1 and places[1].value != "0"
        if verb.value == "Close" and not is_enabled:
            fault = "is disabled, so closing it does nothing. Write Enable."
        elif (is_enabled and not opened) if verb.value == "Open" else (opened and not in_part):
            state = f"open at terminal {opened[0][0]}" if opened else "closed"
            fault = f"stays {state}. Check the terminal and conductor that this names."
            if own := controls.get(element.lower()):
                fault = f"stays {state}, as {own[0]} has it when a run starts. Disable that control too."
        else:
            continue
        draft.findings.problem(command.origin, f"{element} {fault}")
