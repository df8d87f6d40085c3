"""A user's script that runs after a model which was read before: a switching state, growth, an outage."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from dss_voltvar.grid.feeder import Command, Script

from .builder import Builder
from .census import check_command_count
from .controls import mend_controls
from .data import DataFiles
from .elements import matching
from .findings import Findings
from .flatten import Flattener
from .names import AsciiNames
from .paths import Locator
from .properties import full_names
from .reader import check_power_factors, new_class, without_repeats
from .statements import Statement
from .tables import mend_point_counts
from .tokens import Param, tokenize
from .unread import METER_COMMANDS, without_broken
from .vocabulary import OPTIONS, classes, properties

_USERS = ("Load", "PVSystem", "Storage", "Generator")
_ON_ELEMENTS = ("New", "Edit", "BatchEdit", "Enable", "Disable", "Open", "Close")

#: The names of each class's elements, in lower case.
_Names = Mapping[str, Sequence[str]]


def with_what_if(script: Script, path: Path, stand_ins: Mapping[str, str]) -> Script:
    """The script, and then the file's commands. Raises InputError with every problem that the text shows.

    `stand_ins` has the PVSystem of each Generator that one replaces.
    """
    path = Path(os.path.normpath(path.absolute()))
    check_command_count(path)
    findings = Findings()
    locator = Locator(path.parent, findings)
    data = DataFiles(locator, findings, taken=script.files)
    flattener = Flattener(path, locator, findings)
    lines = [line for line in flattener.lines() if line.verb != "Var"]
    for line in lines:
        if line.verb in ("Clear", "ClearAll") or new_class(line) == "Circuit":
            findings.problem(
                line.origin,
                "a what-if runs after the master, so it cannot have Clear or New Circuit. "
                "Keep only the changes.",
            )
    findings.raise_problems()

    earlier = [_statement(command) for command in script.commands]
    builder = Builder(data, findings, any(line.verb in METER_COMMANDS for line in lines), _names(earlier))
    for line in lines:
        builder.add(line)
    own = [each for each in without_broken(builder.statements, builder.broken, findings) if not each.timed]
    mend_point_counts(own, data, findings)
    check_power_factors(own, findings)
    spelling = AsciiNames([*(each.command().text for each in own), *data.coordinates.values()], findings)
    own = [_spelled(statement, spelling) for statement in own]
    _disable_opened(own, findings)
    _keep_switched(own, findings)
    if not own:
        findings.warn("The what-if changes nothing", path.name)
    _check_stand_ins(own, stand_ins, findings)
    statements = without_repeats(_joined(earlier, own), findings)
    statements = mend_controls(statements, findings)
    findings.raise_problems()

    coordinates = {name: spelling.respell(text).encode("ascii") for name, text in data.coordinates.items()}
    return replace(
        script,
        commands=tuple(statement.command() for statement in statements),
        files={**script.files, **data.contents, **coordinates},
        sources=tuple(dict.fromkeys([*script.sources, *flattener.texts, *data.sources])),
        repairs=(*script.repairs, *findings.repairs),
        warnings=(*script.warnings, *findings.warnings),
    )


def _statement(command: Command) -> Statement:
    """A command of a flat script, understood again."""
    verb, *params = tokenize(command.text)
    kind, name, words = "", "", OPTIONS if verb.value == "Set" else None
    if verb.value in _ON_ELEMENTS:
        word, _, name = params.pop(0).value.partition(".")
        kind = classes()[word.lower()]
        words = properties().get(kind) if verb.value.endswith(("New", "Edit")) else None
    if words:
        params = [param._replace(name=full or param.name) for full, param in full_names(words, params)]
    return Statement(verb.value, params, command.origin, kind, name)


def _spelled(statement: Statement, spelling: AsciiNames) -> Statement:
    params = [param._replace(value=spelling.respell(param.value)) for param in statement.params]
    return replace(statement, name=spelling.respell(statement.name), params=params)


def _names(statements: Sequence[Statement]) -> _Names:
    names = defaultdict(list)
    for statement in statements:
        if statement.verb == "New":
            names[statement.kind].append(statement.name.lower())
    return names


def _targets(statement: Statement, names: Sequence[str]) -> list[str]:
    """Those of these names, which are of its class, that it changes."""
    if statement.verb == "BatchEdit":
        return matching(statement.name, names) or []
    return [name for name in names if statement.name.lower() in (name, "*")]


def _disable_opened(own: Sequence[Statement], findings: Findings) -> None:
    """With an open load or inverter, DSS C-API's power flow can diverge."""
    last = {each.key: each for each in own if each.verb in ("Open", "Close") and each.kind in _USERS}
    for statement in last.values():
        if statement.verb == "Open" and all(param.value == "0" for param in statement.params[1:]):
            statement.verb, statement.params = "Disable", []
            findings.repair("Wrote Open as Disable for loads and generation", statement.place)


def _keep_switched(own: Sequence[Statement], findings: Findings) -> None:
    """Every run starts with switch controls in their normal state."""
    for statement in own:
        state = statement.get("State") or statement.get("Action")
        if statement.kind == "SwtControl" and state and not statement.get("Normal"):
            statement.params += [Param("Normal", state.value), Param("State", state.value)]
            findings.repair("Made the what-if's state of switch controls their normal one", statement.place)


def _check_stand_ins(own: Sequence[Statement], stand_ins: Mapping[str, str], findings: Findings) -> None:
    """The study has disabled those generators, so a change to one would pass unfelt."""
    pv_of = {generator.partition(".")[2]: pv for generator, pv in stand_ins.items()}
    for statement in own:
        names = _targets(statement, list(pv_of)) if statement.kind == "Generator" else []
        for name in pv_of if statement.get("GenMult") else names:
            findings.problem(
                statement.origin, f"Generator.{name} is studied as {pv_of[name]}. Change that instead."
            )
            break


def _joined(earlier: list[Statement], own: list[Statement]) -> list[Statement]:
    """Both, without letting what the study added to the model undo the what-if."""
    if any(statement.get("LoadMult") for statement in own):
        # The study made these exempt from the old multiplier, and will from the new.
        earlier = [
            each for each in earlier if each.origin or not (each.verb == "Edit" and each.get("Status"))
        ]
    tied = defaultdict(list)
    for statement in earlier:
        if not statement.origin and statement.verb == "Edit" and statement.get("Yearly"):
            tied[statement.kind].append(statement.name.lower())
    return [*earlier, *(each for statement in own for each in _in_both_modes(statement, tied))]


def _in_both_modes(statement: Statement, tied: _Names) -> Iterator[Statement]:
    """Where the study made one shape hold on every day, a new daily shape must replace it on all."""
    yield statement
    if (daily := statement.get("Daily")) and not statement.get("Yearly"):
        for name in _targets(statement, tied.get(statement.kind, ())):
            yield Statement("Edit", [Param("Yearly", daily.value)], kind=statement.kind, name=name)
