"""Turns lines into statements that stand alone: none relies on which element is the active one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from dss_voltvar.basics.text import ascii_spelling, excerpt

from .data import DataFiles
from .elements import matching
from .findings import Findings, spelling_hint
from .flatten import ASSIGN, CONTINUATIONS, Line
from .options import Options, selected
from .properties import clean_properties
from .statements import Statement
from .tokens import Param
from .unread import WATCHERS
from .vocabulary import PLAIN_COMMANDS, TABLES, classes

# After every command, an engine derives values that the next one builds on (a load's power factor, a
# line's matrices). So `~` is joined only to classes that derive nothing; elsewhere it becomes an Edit.
_JOINED = TABLES | {
    *("InvControl", "ExpControl", "RegControl", "CapControl", "StorageController"),
    *WATCHERS,
}
#: OpenDSS 8 had these beside the classes that they later replaced.
_OLD_CLASSES = {
    f"{kind.lower()}2": kind for kind in ("PVSystem", "Storage", "InvControl", "StorageController")
}
_BUILT_IN = {
    "Vsource": "source",
    "LoadShape": "default",
    "GrowthShape": "default",
    "Spectrum": "default defaultload defaultgen defaultvsource linear pwm6 dc6",
    "TCC_Curve": "a d tlink klink uv1547 ov1547 mod_inv very_inv ext_inv definite",
}


class Builder:
    def __init__(
        self,
        data: DataFiles,
        findings: Findings,
        reads_meters: bool,
        earlier: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        """A what-if has the `earlier` names of each class. In it, a command that does nothing is an error."""
        self._is_what_if = earlier is not None
        self._data = data
        self._unread = ("Monitor",) if reads_meters else WATCHERS
        #: The first fault of each element that the study can do without, by its key.
        self.broken: dict[str, str] = {}
        self._findings = findings
        self._options = Options(data, findings)
        self._names: dict[str, dict[str, str]] = defaultdict(dict)
        for kind, names in _BUILT_IN.items():
            self._names[kind] = {name: name for name in names.split()}
        for kind, known in (earlier or {}).items():
            self._names[kind] |= {name: name for name in known}
        #: The class and name that `~` edits. The name is empty after a command that was refused.
        self._active: tuple[str, str] | None = None
        self.statements: list[Statement] = []

    def add(self, line: Line) -> None:
        count = len(self.statements)
        self._add(line)
        for statement in self.statements[count:]:
            statement.lines = [line]

    def _add(self, line: Line) -> None:
        verb = line.verb
        if verb in ("New", "Edit", "BatchEdit"):
            self._define(line)
        elif verb in CONTINUATIONS:
            self._continue(line)
        elif verb == ASSIGN:
            self._assign(line)
        elif verb in ("Enable", "Disable", "Open", "Close", "Select"):
            self._switch(line)
        elif verb in ("Set", "Solve"):
            self.statements += self._options.statements(line)
            if element := selected(line):
                self._activate(element, line.origin)
        elif verb in ("BusCoords", "LatLongCoords"):
            if path := self._data.add_coordinates(line):
                self.statements.append(Statement(verb, [Param("", path)], line.origin))
        elif verb in PLAIN_COMMANDS:
            self.statements.append(Statement(verb, line.params, line.origin))
        elif verb == "Estimate":
            self._findings.repair("Wrote Estimate as AllocateLoads, which exports nothing", line.origin)
            self.statements.append(Statement("AllocateLoads", origin=line.origin))
        elif verb == "DOScmd":
            self._findings.warn("DOScmd is never run, so what it would have made is missing", line.origin)
        else:
            self._findings.repair("Left out commands that do not build the model", f"{verb} at {line.origin}")
            if verb == "?" and line.params:
                kind, _, name = line.params[0].value.rpartition(".")[0].partition(".")
                if name.lower() in self._names[kind := classes().get(kind.lower(), "")]:
                    self._active = kind, name

    def _activate(self, element: str, origin: str) -> tuple[str, str]:
        """Makes `Class.name` active. With no class, the last one is meant."""
        word, dot, name = element.strip().partition(".")
        if not dot and self._active:
            word, name = self._active[0], word
        kind = classes().get(word.lower(), "")
        if not kind and (kind := _OLD_CLASSES.get(word.lower(), "")):
            self._findings.repair(f"Wrote the old class {kind}2 as {kind}", origin)
        if not name or not word:
            self._findings.problem(origin, f"{excerpt(element)} names no element. Write Class.name.")
        elif not kind:
            hint = spelling_hint(word, classes().values())
            self._findings.problem(origin, f"{excerpt(word)} is not an OpenDSS class. {hint}")
        self._active = kind, name if kind else ""
        return self._active

    def _target(self, line: Line) -> tuple[str, str]:
        first = line.params[0] if line.params else Param("", "")
        label = first.name.lower()
        named = "object".startswith(label) or (line.verb == "Select" and "element".startswith(label))
        return self._activate(first.value if named else "", line.origin)

    def _exists(self, kind: str, name: str, origin: str) -> bool:
        if name.lower() in self._names[kind]:
            return True
        if not self._is_what_if:
            place = f"{kind}.{name} at {origin}"
            self._findings.warn("Commands on elements that do not exist do nothing", place)
        elif ascii_spelling(name) in self._names[kind]:
            return True
        else:
            hint = spelling_hint(name, self._names[kind].values())
            self._findings.problem(origin, f"the model has no {kind} {excerpt(name)}. {hint}")
        self._active = kind, ""
        return False

    def _define(self, line: Line) -> None:
        kind, name = self._target(line)
        if not name:
            return
        if kind == "Circuit" and line.verb == "New":
            self._active = "Vsource", "source"
            # The engine gives the source its bus first, so a value with no name is the one after that.
            params = self._properties("Vsource", [Param("Bus1", "sourcebus"), *line.params[1:]], line)[1:]
            self.statements.append(Statement("New", params, line.origin, kind, name))
        elif line.verb == "BatchEdit":
            self._batch(kind, name, line)
        elif line.verb == "New" or self._exists(kind, name, line.origin):
            self._names[kind].setdefault(name.lower(), name)
            params = self._properties(kind, line.params[1:], line)
            self.statements.append(Statement(line.verb, params, line.origin, kind, name))

    def _batch(self, kind: str, pattern: str, line: Line) -> None:
        params = self._properties(kind, line.params[1:], line)
        everyone = list(self._names[kind].values())
        self._active = kind, ""
        names = matching(pattern, everyone)
        if names is None:
            self._findings.problem(line.origin, f"{excerpt(pattern)} is not a regular expression. Mend it.")
        elif self._is_what_if and not names:
            if everyone:
                self._findings.problem(line.origin, f"{excerpt(pattern)} matches no {kind}. Mend it.")
            else:  # one script may serve several feeders
                self._findings.warn("The model has nothing of the class to edit", f"{kind} at {line.origin}")
        elif not "".join([pattern, *everyone]).isascii():
            # The names are about to change, and the pattern would no longer pick the same ones.
            self.statements += [Statement("Edit", list(params), line.origin, kind, name) for name in names]
        elif params:
            self.statements.append(Statement("BatchEdit", params, line.origin, kind, pattern))

    def _continue(self, line: Line) -> None:
        if self._active is None:
            self._findings.problem(line.origin, "the line continues no element. Put it after a New or Edit.")
            return
        kind, name = self._active
        if not name:
            self._findings.warn("Lines that continue no existing element do nothing", line.origin)
            return
        params = self._properties(kind, line.params, line)
        last = self.statements[-1]
        follows = last.verb in ("New", "Edit") and (last.kind, last.name) == self._active
        if follows and (kind in _JOINED or self._options.allows_duplicates):
            last.params += params
            last.lines.append(line)
        elif params:
            self.statements.append(Statement("Edit", params, line.origin, kind, name, continues=follows))

    def _assign(self, line: Line) -> None:
        element, _, prop = line.params[0].name.rpartition(".")
        params = [line.params[0]._replace(name=prop), *line.params[1:]]
        if not element:
            self._continue(line)
        else:
            self._define(line._replace(verb="Edit", params=[Param("", element), *params]))

    def _switch(self, line: Line) -> None:
        kind, name = self._target(line)
        if name == "*":
            self._active = kind, ""
        elif not name or kind == "Circuit" or not self._exists(kind, name, line.origin):
            return
        if line.verb != "Select":
            self.statements.append(Statement(line.verb, line.params[1:], line.origin, kind, name))

    def _properties(self, kind: str, params: list[Param], line: Line) -> list[Param]:
        is_read = kind not in (*self._unread, "Spectrum")
        faults = self._findings if is_read else Findings()
        cleaned = self._data.localise(kind, clean_properties(kind, params, line.origin, faults), line, faults)
        if not is_read and faults.problems and kind in WATCHERS and self._active and self._active[1]:
            element = ".".join(self._active)
            self.broken.setdefault(element.lower(), f"{element} at {line.origin}")
        elif not is_read and (faults.problems or faults.repairs):
            self._findings.repair("Left out faults and file actions of spectra and monitors", line.origin)
        known = self._names["Spectrum"]
        kept = [param for param in cleaned if param.name != "Spectrum" or param.value.lower() in known]
        if len(kept) < len(cleaned):
            self._findings.repair("Left out undefined spectra, which only harmonics need", line.origin)
        return kept
