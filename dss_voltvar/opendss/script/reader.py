"""From a master file to one flat script."""

import os
from pathlib import Path

from dss_voltvar.values.feeder import Command, Script

from .builder import Builder
from .controls import mend_controls
from .data import DataFiles
from .findings import Findings
from .flatten import ASSIGN, Flattener, Line
from .names import AsciiNames
from .options import asked_mode, lasting_options
from .paths import Locator
from .statements import Statement
from .tables import mend_point_counts
from .tokens import is_yes
from .vocabulary import LIBRARY, classes

_CONTINUATIONS = ("~", "More", "M")


def read_script(master: Path) -> Script:
    """Flattens a model into one-line ASCII commands that build the same circuit on either engine.

    Nothing is run and nothing is written. Raises InputError with every problem that the text shows.
    """
    master = Path(os.path.normpath(master.absolute()))
    findings = Findings()
    locator = Locator(master.parent, findings)
    data = DataFiles(locator, findings)
    flattener = Flattener(master, locator, findings)

    lines = flattener.lines()
    statements = _last_circuit(lines, master, data, findings)
    statements = _without_repeats(statements, findings)
    mend_point_counts(statements, data, findings)
    statements = mend_controls(statements, findings)
    findings.raise_problems()

    commands = [statement.command() for statement in statements]
    names = AsciiNames([*(command.text for command in commands), *data.coordinates.values()], findings)
    commands = [Command(names.respell(command.text), command.origin) for command in commands]
    coordinates = {name: names.respell(text).encode("ascii") for name, text in data.coordinates.items()}
    return Script(
        commands=tuple(commands),
        files=data.contents | coordinates,
        sources=tuple(dict.fromkeys([*flattener.texts, *data.sources])),
        repairs=findings.repairs,
        warnings=findings.warnings,
        mode=asked_mode(lines),
    )


def _last_circuit(lines: list[Line], master: Path, data: DataFiles, findings: Findings) -> list[Statement]:
    """The statements that build the last circuit, in an engine that may have held another."""
    circuits = [index for index, line in enumerate(lines) if _new_class(line) == "Circuit"]
    if not circuits:
        findings.problem(master.name, "there is no `New Circuit` in it. Name the model's master file.")
        findings.raise_problems()
    start = circuits[-1]
    clears = [index for index, line in enumerate(lines) if line.verb in ("Clear", "ClearAll")]
    begin = max((index + 1 for index in clears if index < start), default=0)
    end = min((index for index in clears if index > start), default=len(lines))
    if end < len(lines):
        findings.repair("Stopped at a Clear that would have left no circuit", lines[end].origin)
    if len(circuits) > 1:
        findings.warn("The model builds several circuits, and the last is studied", lines[start].origin)

    # Engines take next to nothing before there is a circuit, so earlier definitions move after it.
    earlier = _definitions(lines[begin:start], library_only=any(begin <= i < start for i in circuits))
    rest = start + 1
    while rest < end and lines[rest].verb in _CONTINUATIONS:
        rest += 1
    builder = Builder(data, findings)
    for line in [*lines[start:rest], *earlier, *lines[rest:end]]:
        builder.add(line)
    lasting = lasting_options(lines[:start])
    return [
        Statement("Clear"),
        Statement("Set", [lasting.pop("DefaultBaseFrequency")]),
        *builder.statements[:1],
        Statement("Set", list(lasting.values())),
        *builder.statements[1:],
    ]


def _new_class(line: Line) -> str | None:
    if line.verb != "New" or not line.params:
        return None
    word, _, name = line.params[0].value.strip().partition(".")
    return classes().get(word.lower()) if name and "object".startswith(line.params[0].name.lower()) else None


def _definitions(lines: list[Line], library_only: bool) -> list[Line]:
    """The lines that still count after `New Circuit`. Of an earlier circuit, that is its codes and shapes."""
    if not library_only:
        return [line for line in lines if line.verb != "Solve"]
    kept, keeping = [], False
    for line in lines:
        if line.verb not in _CONTINUATIONS:
            target = line.params[0] if line.params and line.verb in ("New", "Edit", ASSIGN) else None
            word = (target.name if line.verb == ASSIGN else target.value) if target else ""
            keeping = classes().get(word.partition(".")[0].lower()) in LIBRARY
        if keeping:
            kept.append(line)
    return kept


def _without_repeats(statements: list[Statement], findings: Findings) -> list[Statement]:
    """Leaves out an element's second definition if it says the same as the first. Engines refuse it."""
    groups: list[list[Statement]] = []
    for statement in statements:
        if statement.continues:
            groups[-1].append(statement)
        else:
            groups.append([statement])
    kept: list[Statement] = []
    defined: dict[str, list[Statement]] = {}
    allowed = False
    for group in groups:
        head = group[0]
        if head.verb == "Set" and (option := head.get("AllowDuplicates")):
            allowed = is_yes(option.value)
        if head.verb == "New" and head.key == "vsource.source":
            findings.repair("Wrote New Vsource.source as an Edit of the circuit's source", head.origin)
            head.verb = "Edit"
        counts = head.verb == "New" and head.kind not in LIBRARY and not allowed
        first = defined.setdefault(head.key, group) if counts else group
        if first is group:
            kept += group
        elif _settings(first) == _settings(group):
            findings.repair("Left out repeated definitions that say the same as the first", head.place)
        else:
            message = f"{head.element} is already defined at {first[0].origin}. Rename one, or use Edit."
            findings.problem(head.origin, message)
    return kept


def _settings(group: list[Statement]) -> list[tuple[str, str]]:
    return [(param.name, param.value.lower()) for statement in group for param in statement.params]
