"""From a master file to one flat script."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from dss_voltvar.grid.feeder import Command, Script

from .builder import Builder
from .census import check_command_count
from .controls import mend_controls
from .data import DataFiles
from .findings import Findings
from .flatten import ASSIGN, CONTINUATIONS, Flattener, Line
from .names import AsciiNames
from .options import LASTING_DEFAULTS, asked_mode, lasting_options, rehearsal
from .original import as_written
from .paths import Locator
from .statements import Statement
from .tables import mend_point_counts
from .tokens import Param, is_yes, number
from .unread import LEFT_OUT, METER_COMMANDS, WATCHERS, without_broken
from .vocabulary import LIBRARY, classes

_NAMES_OF_DEFINITIONS = ("Daily", "Yearly", "Duty", "Spectrum")
_HAVE_POWER_FACTOR = ("Load", "Generator", "PVSystem", "Storage")


def read_script(master: Path) -> Script:
    """Flattens a model into one-line ASCII commands that build the same circuit on either engine.

    Nothing is run and nothing is written. Raises InputError with every problem that the text shows.
    """
    master = Path(os.path.normpath(master.absolute()))
    check_command_count(master)
    findings = Findings()
    locator = Locator(master.parent, findings)
    data = DataFiles(locator, findings)
    flattener = Flattener(master, locator, findings)

    lines = flattener.lines()
    model = [line for line in lines if line.verb != "Var"]
    if not any(new_class(line) == "Circuit" for line in model):
        if not flattener.incomplete:
            findings.problem(master.name, "there is no `New Circuit` in it. Name the model's master file.")
        findings.raise_problems()
    statements, own = _last_circuit(model, data, findings)
    statements = without_repeats(statements, findings)
    mend_point_counts(statements, data, findings)
    check_power_factors(statements, findings)
    if not flattener.incomplete:
        statements = mend_controls(statements, findings)
    findings.raise_problems()

    timed = rehearsal(statements)
    as_run = {id(line) for line in own}
    written = [line for line in lines if line.verb == "Var" or id(line) in as_run]
    commands = [statement.command() for statement in statements if not statement.timed]
    clear, frequency, _, earth_model = commands[:4]
    lasting = clear, frequency, Command("New Circuit.blank"), earth_model, clear
    original = [*lasting, *as_written(written, timed, findings)]
    names = AsciiNames([*(command.text for command in commands), *data.coordinates.values()], findings)

    def spelled(commands: Iterable[Command]) -> tuple[Command, ...]:
        return tuple(c if c.text.isascii() else Command(names.respell(c.text), c.origin) for c in commands)

    flat = spelled(commands)
    coordinates = {name: names.respell(text).encode("ascii") for name, text in data.coordinates.items()}
    repairs = findings.repairs  # before the words of comments are spelled too
    solves = any(statement.timed and statement.verb == "Solve" for statement in timed)
    return Script(
        commands=flat,
        files=data.contents | coordinates,
        sources=tuple(dict.fromkeys([*flattener.texts, *data.sources])),
        repairs=repairs,
        warnings=findings.warnings,
        mode=asked_mode(model),
        rehearsal=spelled(statement.command() for statement in timed if solves),
        original=spelled(original),
    )


def _last_circuit(
    lines: list[Line], data: DataFiles, findings: Findings
) -> tuple[list[Statement], list[Line]]:
    """The statements that build the last circuit in an engine that may have held another; their lines."""
    circuits = [index for index, line in enumerate(lines) if new_class(line) == "Circuit"]
    start = circuits[-1]
    clears = [index for index, line in enumerate(lines) if line.verb in ("Clear", "ClearAll")]
    begin = max((index + 1 for index in clears if index < start), default=0)
    end = min((index for index in clears if index > start), default=len(lines))
    if end < len(lines):
        findings.repair("Stopped at a Clear that would have left no circuit", lines[end].origin)
    if len(circuits) > 1:
        findings.warn("The model builds several circuits, and the last is studied", lines[start].origin)

    # Engines take only some commands before there is a circuit, so earlier ones move after it.
    earlier = _definitions(lines[begin:start], library_only=any(begin <= i < start for i in circuits))
    rest = start + 1
    while rest < end and lines[rest].verb in CONTINUATIONS:
        rest += 1
    reads_meters = any(line.verb in METER_COMMANDS for line in lines[begin:end])
    builder = Builder(data, findings, reads_meters)
    for line in earlier:
        builder.add(line)
    before = len(builder.statements)
    for line in lines[start:rest]:
        builder.add(line)
    library, head = builder.statements[:before], builder.statements[before:]
    after = len(builder.statements)
    for line in lines[rest:end]:
        builder.add(line)

    frequency, earth_model = _lasting(lines[:start], lines[start:end], findings)
    statements = [
        *(Statement("Clear"), frequency, head[0], earth_model, *head[1:]),
        *library,
        *(_postponed(head) if library else ()),
        *builder.statements[after:],
    ]
    own = [*earlier, *lines[start:end]]
    return without_broken(statements, builder.broken, findings), own


def _lasting(before: list[Line], after: list[Line], findings: Findings) -> tuple[Statement, ...]:
    """The base frequency and earth model with which the circuit starts."""
    options, late = lasting_options(before), lasting_options(after).get("DefaultBaseFrequency")
    # It outlives Clear, so its author sees such a model work from the second time that it is compiled.
    if late and "DefaultBaseFrequency" not in options and number(late[0].value) != 60:
        options["DefaultBaseFrequency"] = late
        findings.repair("Set the base frequency before New Circuit", late[1])
    return tuple(
        Statement("Set", [options[name][0] if name in options else Param(name, default)])
        for name, default in LASTING_DEFAULTS.items()
    )


def _postponed(head: list[Statement]) -> Iterator[Statement]:
    """Takes from the circuit's source the names of what is now defined after it."""
    for statement in head:
        if named := [param for param in statement.params if param.name in _NAMES_OF_DEFINITIONS]:
            statement.params = [param for param in statement.params if param not in named]
            yield Statement("Edit", named, statement.origin, "Vsource", "source")


def check_power_factors(statements: list[Statement], findings: Findings) -> None:
    """Engines take any power factor, and then give NaN. A later pf or kvar takes the place of an earlier."""
    faulty: dict[str, tuple[Statement, str]] = {}
    for statement in statements:
        for param in statement.params if statement.kind in _HAVE_POWER_FACTOR else ():
            if param.name == "PF" and abs(number(param.value) or 0) > 1:
                faulty[statement.key] = statement, param.value
            elif param.name in ("PF", "kvar"):
                faulty.pop(statement.key, None)
    for statement, value in faulty.values():
        message = f"pf={value} is outside -1 to 1. Give it in per unit, such as 0.95."
        findings.problem(f"{statement.origin}: {statement.element}", message)


def new_class(line: Line) -> str | None:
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
        if line.verb not in CONTINUATIONS:
            target = line.params[0] if line.params and line.verb in ("New", "Edit", ASSIGN) else None
            word = (target.name if line.verb == ASSIGN else target.value) if target else ""
            keeping = classes().get(word.partition(".")[0].lower()) in LIBRARY
        if keeping:
            kept.append(line)
    return kept


def without_repeats(statements: list[Statement], findings: Findings) -> list[Statement]:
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
        elif head.kind in WATCHERS:
            findings.repair(LEFT_OUT, head.place)
        else:
            place = f"at {first[0].origin}" if first[0].origin else "by the study"
            message = f"{head.element} is already defined {place}. Rename one, or use Edit."
            findings.problem(head.origin, message)
    return kept


def _settings(group: list[Statement]) -> list[tuple[str, str]]:
    return [(param.name, param.value.lower()) for statement in group for param in statement.params]
