"""The model as its author wrote it, less its side effects, for the engine to hold against our rewrite.

The engine parses these lines itself. Only one that a listed repair names, or that reads a file, is ours.
"""

from collections.abc import Iterator, Sequence

from dss_voltvar.grid.feeder import STUDY_DATA, Command

from .findings import Findings
from .flatten import ASSIGN, CONTINUATIONS, Line
from .options import least_iterations
from .properties import full_names, may_reach_outside
from .statements import Statement
from .vocabulary import MODEL_OPTIONS, OPTIONS, PLAIN_COMMANDS, TIME_OPTIONS

_HARMLESS_COMMANDS = PLAIN_COMMANDS | {
    *(ASSIGN, *CONTINUATIONS, "New", "Edit", "BatchEdit", "Select", "Enable", "Disable", "Open", "Close"),
    *("Var", "?", "Reset", "_InitSnap", "_SolveNoControl", "_SampleControls", "_DoControlActions"),
}
_HARMLESS_OPTIONS = MODEL_OPTIONS | TIME_OPTIONS | {"Object", "Element", "Class", "Type", "Terminal"}


def as_written(lines: Sequence[Line], statements: Sequence[Statement], findings: Findings) -> list[Command]:
    """`statements` are what became of the lines, with the solves that the study needs."""
    made: dict[int, list[Statement]] = {}
    for statement in statements:
        for line in statement.lines:
            made.setdefault(id(line), []).append(statement)
    commands: list[Command] = []
    left_out = False
    for line in lines:
        own = made.get(id(line), [])
        left_out = not own and (findings.names(line.origin) or (left_out and line.verb in CONTINUATIONS))
        if line.verb in ("Set", "Solve"):
            commands += _options(line, own)
        elif any(_is_ours(statement, findings) for statement in own):
            commands += [statement.command() for statement in own if statement.lines[0] is line]
        elif line.verb in _HARMLESS_COMMANDS and not (left_out or may_reach_outside(line.params)):
            commands.append(Command(line.text, line.origin))
    return commands


def _is_ours(statement: Statement, findings: Findings) -> bool:
    return any(STUDY_DATA in param.value for param in statement.params) or any(
        findings.names(line.origin) or may_reach_outside(line.params) for line in statement.lines
    )


def _options(line: Line, own: Sequence[Statement]) -> Iterator[Command]:
    ours = {param.name: param for statement in own for param in statement.params}
    kept = [
        ours.get(name, param._replace(name=name))
        for name, param in full_names(OPTIONS, line.params)
        # We keep only the modes and frequencies of a power flow.
        if param.name and name in _HARMLESS_OPTIONS and (name in ours or name not in ("Mode", "Frequency"))
    ]
    if kept:
        yield Statement("Set", kept, line.origin).command()
    if any(statement.verb == "Solve" for statement in own):
        yield least_iterations().command()
        yield Command("Solve", line.origin)
