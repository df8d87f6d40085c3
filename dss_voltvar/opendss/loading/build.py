"""Sends a model to the engine one command at a time, since EPRI's engine loses the errors within a file."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dss_voltvar.basics.errors import ControlError, EngineError, InputError
from dss_voltvar.basics.text import excerpt, with_places
from dss_voltvar.grid.feeder import Command, Script

from ..circuit import stage
from ..engine import Engine
from ..script import Findings, tokenize
from ..script.unread import LEFT_OUT, METER_COMMANDS, WATCHERS

#: Other commands work on the whole circuit, and after an error would only repeat it.
_DEFINITIONS = ("New ", "Edit ", "BatchEdit ", "Set ")
_DRAWING = ("BusCoords ", "LatLongCoords ", "SetBusXY ", "Interpolate")
_BOILERPLATE = re.compile(r"Error \d+ Reported From OpenDSS Intrinsic Function ?: |Error Description ?: ")
_CRASH = "The engine crashed on this command"
_MAX_VOLTS = 1e8


@dataclass(frozen=True)
class Trail:
    """A file that names the command under way, so that the parent learns which one killed a worker."""

    path: Path
    #: The commands that killed earlier workers.
    fatal: Collection[int] = ()

    def last(self) -> int | None:
        text = self.path.read_bytes().strip() if self.path.exists() else b""
        return int(text) if text else None


def build(engine: Engine, script: Script, findings: Findings, trail: Trail) -> Script:
    """Build the circuit, and give the script less what fails and can be spared. Raises with all errors."""
    stage(script)
    skipped: set[int] = set()
    with trail.path.open("wb", buffering=0) as log:
        while spared := _send(engine, script.commands, skipped, trail.fatal, log, findings):
            skipped |= spared
        log.truncate(0)
    lost = {script.commands[index].origin for index in skipped}
    return replace(
        script,
        commands=tuple(command for index, command in enumerate(script.commands) if index not in skipped),
        rehearsal=tuple(command for command in script.rehearsal if command.origin not in lost),
        original=tuple(command for command in script.original if command.origin not in lost),
    )


def _send(
    engine: Engine,
    commands: Sequence[Command],
    skipped: Collection[int],
    fatal: Collection[int],
    log: BinaryIO,
    findings: Findings,
) -> set[int]:
    """Gives commands to leave out of another try. An error may leave an engine stuck."""
    engine.reset()
    errors, unread = _Errors(), _Unread(commands, findings)
    for index, command in enumerate(commands):
        whole = not command.text.startswith(_DEFINITIONS)
        if index in skipped or (whole and (errors.found or unread.faulty)):
            continue
        log.seek(0)
        log.write(b"%10d" % index)
        try:
            if index in fatal:
                raise EngineError(_CRASH)
            engine.command(command.text)
            fails = command.text == "Solve" and not is_sane(engine.node_volts())
        except ControlError:
            fails = True
        except EngineError as error:
            fails = False
            if not unread.takes(index, str(error)):
                errors.add(_culprit(commands, index, str(error)) if whole else command, str(error))
        if fails and not errors.found:
            findings.repair(
                "Left out a Solve that diverges or whose controls do not settle, so taps start as defined",
                command.origin,
            )
            return {index}
    if spared := unread.faulty.difference(skipped):
        return spared
    if errors.found:
        raise InputError(*errors.problems())
    return set()


def _culprit(commands: Sequence[Command], index: int, message: str) -> Command:
    """A command on the whole circuit fails for some element, whose definition is then what to mend."""
    named = (f"new {kind}.{name} ".lower() for kind, name in re.findall(r'(\w+):? "([^"]+)"', message))
    starts = tuple(named)
    return next((c for c in commands[:index] if c.text.lower().startswith(starts)), commands[index])


class _Unread:
    """Gathers the commands that fail and that only watch or draw the circuit."""

    def __init__(self, commands: Sequence[Command], findings: Findings) -> None:
        self._commands, self._findings = commands, findings
        self.faulty: set[int] = set()

    @cached_property
    def _watchers(self) -> dict[str, list[int]]:
        """The commands on each, by its name in lower case."""
        reads_meters = any(command.text.startswith(METER_COMMANDS) for command in self._commands)
        pattern = re.compile(rf"\w+ \W?(?:{'Monitor' if reads_meters else '|'.join(WATCHERS)})\.")
        found = defaultdict(list)
        for index, command in enumerate(self._commands):
            if pattern.match(command.text):
                found[tokenize(command.text)[1].value.lower()].append(index)
        return found

    def takes(self, index: int, message: str) -> bool:
        command = self._commands[index]
        if command.text.startswith(_DRAWING):
            self._findings.repair("Left out faulty commands that only place buses on the map", command.origin)
            self.faulty.add(index)
            return True
        names = [name for name, indices in self._watchers.items() if index in indices]
        if not (names or command.text.startswith(_DEFINITIONS)):
            # A meter may fail only when the circuit is solved, and is then named.
            words = set(re.findall(r"""[^\s.":]+""", message.lower()))
            names = [name for name in self._watchers if words.issuperset(name.split("."))]
        for name in names:
            first = self._commands[self._watchers[name][0]]
            self._findings.repair(LEFT_OUT, f"{tokenize(first.text)[1].value} at {first.origin}")
            self.faulty.update(self._watchers[name])
        return bool(names)


def is_sane(volts: np.ndarray) -> bool:
    """A singular or diverging power flow leaves zeros, NaN or huge numbers, and may report no error."""
    return bool(0 < np.abs(volts).max() < _MAX_VOLTS)


class _Errors:
    """Engine errors by message, without those that follow from an earlier one."""

    def __init__(self) -> None:
        self.found: dict[str, list[tuple[str, str]]] = defaultdict(list)
        self._broken: set[str] = set()

    def add(self, command: Command, message: str) -> None:
        words = tokenize(command.text)
        defines = words[0].value in ("New", "Edit")
        element = words[1].value if defines else ""
        # Elements are named as `Line.a`, or by a property that is their class: `LineCode=a`.
        named = {name.lower() for p in words[1:] for name in (p.value, f"{p.name}.{p.value}")}
        if self._broken.isdisjoint(named):
            message = _BOILERPLATE.sub("", message).partition(" Probable Cause")[0]
            general = re.sub(re.escape(element) + r"\b", element.partition(".")[0], message, flags=re.I)
            what = excerpt(command.text) if message == _CRASH or not element else element
            self.found[general.rstrip(".")].append((command.origin, what))
        if element:
            self._broken.add(element.lower())

    def problems(self) -> list[str]:
        problems = []
        for message, ((origin, what), *others) in self.found.items():
            again = f" {with_places('It recurs', [place for place, _ in others])}" if others else ""
            unknown = message == _CRASH and not what[1:].startswith(_DEFINITIONS)
            remedy = "The other engine may name the cause" if unknown else "Mend that line"
            problems.append(f"{origin}: {what}: {message}. {remedy}.{again}")
        return problems
