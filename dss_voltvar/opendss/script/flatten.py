"""Follows Redirect and Compile, and gives the lines of a model in the order that they run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dss_voltvar.basics import limits
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import decode, excerpt, read_bytes

from .census import too_many_commands
from .findings import Findings, spelling_hint
from .paths import Locator
from .tokens import CLOSERS, Param, scan
from .variables import Variables, defined, substituted
from .vocabulary import COMMANDS, OPTIONS

#: The verb of a line that is only `Class.name.property=value` or `property=value`.
ASSIGN = "="
CONTINUATIONS = ("~", "More", "M")

_INLINE_COMMENT = re.compile(r"(?<=\s)/\*[^*]*(?:\*(?!/)[^*]*)*(?:\*/|$)")
_ODD_SPACES = re.compile(r"[^\S \t\n]|[\x1a\x1b\x7f\u200b]")


class Line(NamedTuple):
    verb: str
    params: list[Param]
    origin: str
    #: Where its relative paths start.
    folder: Path
    #: As it was written.
    text: str = ""


@dataclass
class _Run:
    """One reading of one file. Files read twice share a run, so a huge fan-out is counted, not made."""

    folder: Path
    items: "list[Line | _Run]" = field(default_factory=list)
    commands: int = 0
    depth: int = 1
    variables: Variables = field(default_factory=dict)

    def lines(self) -> Iterator[Line]:
        for item in self.items:
            if isinstance(item, _Run):
                yield from item.lines()
            else:
                yield item


class Flattener:
    def __init__(self, master: Path, locator: Locator, findings: Findings) -> None:
        self._master = master
        self._locator = locator
        self._findings = findings
        self._variables: Variables = {}
        self._open: list[Path] = []
        self._runs: dict[tuple[Path, frozenset[tuple[str, Param]]], _Run] = {}
        self._commands = 0
        self._labels: dict[str, Path] = {}
        self.texts = {master: read_text(master, findings)}
        #: Whether a file is missing, which makes much else look wrong.
        self.incomplete = False

    def lines(self) -> list[Line]:
        """Each is an object of its own, also where a file is read twice."""
        return [Line(*line) for line in self._run(self._master, self._master.name).lines()]

    def _run(self, path: Path, origin: str) -> _Run:
        real = path.resolve()
        if real in self._open:
            chain = " -> ".join(file.name for file in [*self._open[self._open.index(real) :], real])
            raise InputError(f"{origin}: the files redirect in a cycle, {chain}. Remove one Redirect.")
        key = (path, frozenset(self._variables.items()))
        run = self._runs.get(key)
        if len(self._open) + (run.depth if run else 1) > limits.MAX_REDIRECT_DEPTH:
            raise InputError(
                f"{origin}: Redirects nest deeper than the limit of {limits.MAX_REDIRECT_DEPTH} files. "
                "Redirect to them from the master instead."
            )
        if run:
            self._count(run.commands, origin)
            self._variables = run.variables
            return run
        run, before = _Run(path.parent), self._commands
        self._open.append(real)
        for place, text in self._code(path):
            self._count(1, place)
            self._take(text, place, run)
        self._open.pop()
        run.commands, run.variables = self._commands - before, self._variables
        self._runs[key] = run
        return run

    def _count(self, commands: int, origin: str) -> None:
        self._commands += commands
        if self._commands > limits.MAX_COMMANDS:
            raise too_many_commands(origin)

    def _code(self, path: Path) -> Iterator[tuple[str, str]]:
        """The origin and text of each line that is not blank or a comment."""
        label = path.name
        if self._labels.setdefault(label, path) != path:
            label = f"{path.parent.name}/{label}"
        comment_from = 0
        for count, row in enumerate(_ODD_SPACES.sub(" ", self.texts[path]).split("\n"), start=1):
            text = row.strip()
            if comment_from or text.startswith("/*"):
                # OpenDSS skips the whole of the line that closes the comment.
                comment_from = 0 if "*/" in text else comment_from or count
            elif text and not text.startswith(("!", "/")):
                yield f"{label}:{count}", text
        if comment_from:
            self._findings.warn("A /* comment is never closed, and hides the rest", f"{label}:{comment_from}")

    def _take(self, text: str, origin: str, run: _Run) -> None:
        written, unread = self._scan(text, origin)
        if not written:
            return
        params = written
        if self._variables and "@" in text and COMMANDS.find(written[0].value) != "Var":
            params = [substituted(self._variables, param, origin) for param in written]
        head = params[0]
        if head.name and head.name.lower() != "command":
            verb: str | None = ASSIGN
        else:
            verb, params = COMMANDS.find(head.value), params[1:]
            verb = "Solve" if verb == "SolveAll" else verb
        if verb is None:
            hint = spelling_hint(head.value, COMMANDS.names)
            self._findings.problem(origin, f"{excerpt(head.value)} is not an OpenDSS command. {hint}")
        elif verb in ("Redirect", "Compile"):
            self._include(verb, spellings(params), origin, run)
        elif verb == "Var":
            self._variables = defined(self._variables, params, origin)
            run.items.append(Line(verb, params, origin, run.folder, text))
        elif verb == "CD":
            self._change_folder(spellings(params), origin, run)
        else:
            if unread and verb in (ASSIGN, "New", "Edit", "BatchEdit", "More", "M", "~", "Set"):
                kind = "OpenDSS ignores the rest of a line after an empty value or a stray comma"
                self._findings.warn(kind, f"{excerpt(unread)} at {origin}")
            if verb in ("Set", "Solve"):
                for param in params:
                    if OPTIONS.find(param.name) == "DataPath":
                        self._change_folder([param.value], origin, run)
            run.items.append(Line(verb, params, origin, run.folder, text))

    def _scan(self, text: str, origin: str) -> tuple[list[Param], str]:
        if text[0] == "~" and text[1:2] not in ("", " ", "\t", ",", "!"):
            self._findings.repair("Put the missing space after ~", origin)
            text = "~ " + text[1:]
        params, unread = scan(text)
        if "/*" in text and any((p.name or p.value).startswith("/*") and not p.opener for p in params):
            self._findings.repair("Removed /* */ comments from the middle of lines", origin)
            params, unread = scan(_INLINE_COMMENT.sub(" ", text))
        return params, unread

    def _include(self, verb: str, names: list[str], origin: str, run: _Run) -> None:
        if not names:
            return
        try:
            path = self._locator.file([*names, *(f"{name}.dss" for name in names)], run.folder, origin)
            if path is None:
                raise InputError(
                    f"there is no file {excerpt(names[-1])}, seen from {run.folder}. Add it or mend the path."
                )
            if path not in self.texts:
                self.texts[path] = read_text(path, self._findings)
        except InputError as error:
            self.incomplete = True
            self._findings.problem(origin, str(error))
            return
        inner = self._run(path, origin)
        run.items.append(inner)
        run.depth = max(run.depth, inner.depth + 1)
        if verb == "Compile":
            run.folder = path.parent

    def _change_folder(self, names: list[str], origin: str, run: _Run) -> None:
        try:
            found = (self._locator.folder(name, run.folder, origin) for name in names)
            folder = next(filter(None, found), None)
        except InputError as error:
            self._findings.problem(origin, str(error))
            return
        if folder:
            run.folder = folder
        else:
            self._findings.repair("Ignored changes to folders that do not exist here", origin)


def read_text(path: Path, findings: Findings) -> str:
    def stray(line: int) -> None:
        findings.repair("Dropped stray control characters", f"{path.name}:{line}")

    return decode(read_bytes(path), path.name, stray)


def spellings(params: list[Param]) -> list[str]:
    """The path that OpenDSS reads, then the whole of one that its spaces or brackets split."""
    if len(params) < 2:
        return [param.value for param in params]
    whole = " ".join(map(str, params))
    if params[0].opener:
        # In `(a (b) c)` and `(a (b)/c)`, the inner bracket ends the first parameter.
        rest = " ".join(map(str, params[1:])).removesuffix(CLOSERS[params[0].opener])
        start = str(params[0])[1:]
        return [params[0].value, start + rest, f"{start} {rest}"]
    return [params[0].value, whole.replace(") .", ").").replace(") /", ")/").replace(") \\", ")\\")]
