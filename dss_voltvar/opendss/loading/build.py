"""Sends a model to the engine one command at a time, since EPRI's engine loses the errors within a file."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dss_voltvar.values.errors import ControlError, EngineError, InputError
from dss_voltvar.values.feeder import Command, Script
from dss_voltvar.values.text import excerpt, with_places

from ..circuit import stage
from ..engine import Engine
from ..script import Findings, tokenize

#: Other commands work on the whole circuit, and after an error would only repeat it.
_DEFINITIONS = ("New ", "Edit ", "BatchEdit ", "Set ")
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
    """Build the circuit, and give the script less any Solve that fails. Raises with all errors at once."""
    stage(script)
    skipped: set[int] = set()
    with trail.path.open("wb", buffering=0) as log:
        while (failed := _send(engine, script, skipped, trail.fatal, log)) is not None:
            skipped.add(failed)
            findings.repair(
                "Left out a Solve that diverges or whose controls do not settle, so taps start as defined",
                script.commands[failed].origin,
            )
        log.truncate(0)
    return replace(script, commands=tuple(c for n, c in enumerate(script.commands) if n not in skipped))


def _send(
    engine: Engine, script: Script, skipped: Collection[int], fatal: Collection[int], log: BinaryIO
) -> int | None:
    """Gives the first Solve that fails: it leaves an engine stuck, or with voltages that it cannot use."""
    engine.reset()
    errors = _Errors()
    for index, command in enumerate(script.commands):
        if index in skipped or (errors.found and not command.text.startswith(_DEFINITIONS)):
            continue
        if index in fatal:
            errors.add(command, _CRASH)
            continue
        log.seek(0)
        log.write(b"%10d" % index)
        try:
            engine.command(command.text)
        except ControlError:
            return index
        except EngineError as error:
            errors.add(command, str(error))
        if command.text == "Solve" and not errors.found and not is_sane(engine.node_volts()):
            return index
    if errors.found:
        raise InputError(*errors.problems())
    return None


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
            problems.append(f"{origin}: {what}: {message}. Mend that line.{again}")
        return problems
