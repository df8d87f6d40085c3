"""`Set` and `Solve`: keeps the options of the model, and the snapshots that set its starting taps."""

from dataclasses import replace
from typing import Literal

from dss_voltvar.basics.text import excerpt

from .data import DataFiles
from .findings import Findings, spelling_hint
from .flatten import Line
from .properties import full_names
from .statements import Statement
from .tokens import Param, is_yes, number
from .vocabulary import MODEL_OPTIONS, OPTIONS, TIME_OPTIONS

#: The options that we keep and that outlive Clear, as a fresh engine has them.
LASTING_DEFAULTS = {"DefaultBaseFrequency": "60", "EarthModel": "Deri"}

_LEAST_ITERATIONS = {"MaxIterations": 100, "MaxControlIter": 1000}
ShapeClass = Literal["daily", "yearly", "duty"]
_SHAPES_OF_MODE: dict[str, ShapeClass] = {"da": "daily", "p": "daily", "y": "yearly", "du": "duty"}
_SELECTORS = ("Object", "Element")
_POWER_FREQUENCY_MAX_HZ = 60


class Options:
    def __init__(self, data: DataFiles, findings: Findings) -> None:
        self._data = data
        self._findings = findings
        self._iterations = dict(_LEAST_ITERATIONS)
        self._mode = "snap"
        self._fundamental = True
        self.allows_duplicates = False

    def statements(self, line: Line) -> list[Statement]:
        named = self._named(line)
        kept = [param for param in named if self._keeps(param, line.origin)]
        kept = self._data.localise("", kept, line, self._findings)
        clock = [p for p in named if p.name in TIME_OPTIONS and (p.name != "Mode" or self._is_power_flow)]
        result = [Statement("Set", clock, line.origin, timed=True)] if clock else []
        result += [Statement("Set", kept, line.origin)] if kept else []
        if line.verb != "Solve":
            return result
        timed = not self._mode.startswith("s")
        if timed or not self._fundamental:
            self._findings.repair("Left out solves that are not snapshot power flows", line.origin)
        if self._fundamental and self._is_power_flow:
            solve = [least_iterations(self._iterations), Statement("Solve", origin=line.origin)]
            result += [replace(statement, timed=timed) for statement in solve]
        return result

    @property
    def _is_power_flow(self) -> bool:
        return self._mode.startswith(("s", "t", *_SHAPES_OF_MODE))

    def _named(self, line: Line) -> list[Param]:
        named: list[Param] = []
        for name, param in full_names(OPTIONS, line.params):
            last = named[-1] if named else Param("", "")
            if not param.name and last.name == "VoltageBases" and number(param.value) is not None:
                self._findings.repair("Put brackets around lists of voltage bases", line.origin)
                named[-1] = Param(last.name, f"{last.value} {param.value}", "[")
            elif name:
                named.append(param._replace(name=name))
            else:
                word = param.name or param.value
                hint = spelling_hint(word, OPTIONS.names)
                self._findings.problem(line.origin, f"{excerpt(word)} is not an OpenDSS option. {hint}")
        return named

    def _keeps(self, option: Param, origin: str) -> bool:
        name, value = option.name, option.value
        if name == "Mode":
            self._mode, self._fundamental = value.strip().lower(), True
        elif name == "Frequency":
            self._fundamental = (number(value) or 0) <= _POWER_FREQUENCY_MAX_HZ
        elif name == "AllowDuplicates":
            self.allows_duplicates = is_yes(value)
        elif name in self._iterations:
            self._iterations[name] = max(self._iterations[name], int(number(value) or 0))
        if name in MODEL_OPTIONS and (name != "Frequency" or self._fundamental):
            return True
        if name not in _SELECTORS:
            self._findings.repair("Left out options for time, reports, plots and files", origin)
        return False


def least_iterations(counts: dict[str, int] = _LEAST_ITERATIONS) -> Statement:
    return Statement("Set", [Param(name, str(count)) for name, count in counts.items()])


def rehearsal(statements: list[Statement]) -> list[Statement]:
    """The statements with those time series after which the model holds its taps or capacitors."""
    last = max((index for index, statement in enumerate(statements) if _holds(statement)), default=0)
    return [s for index, s in enumerate(statements) if index < last or not (s.timed and s.verb == "Solve")]


def _holds(statement: Statement) -> bool:
    if statement.kind not in ("RegControl", "CapControl"):
        mode = statement.get("ControlMode") if statement.verb == "Set" else None
        return mode is not None and mode.value.lower().startswith("o")
    # A band too wide to leave, or a delay too long to pass, holds them as well as disabling does.
    return statement.verb != "New"


def selected(line: Line) -> str | None:
    """The element that `Set Object=` makes the active one."""
    return next((p.value for name, p in full_names(OPTIONS, line.params) if name in _SELECTORS), None)


def asked_mode(lines: list[Line]) -> ShapeClass | None:
    """The shapes of the last time series that these lines set up."""
    asked, mode, shape_class = None, "", ""
    for line in lines:
        for name, param in full_names(OPTIONS, line.params) if line.verb in ("Set", "Solve") else ():
            value = param.value.strip().lower()
            mode = value if name == "Mode" else mode
            shape_class = value if name == "LoadShapeClass" else shape_class
            word = shape_class if mode.startswith("t") else mode
            asked = next((kind for start, kind in _SHAPES_OF_MODE.items() if word.startswith(start)), asked)
    return asked


def lasting_options(lines: list[Line]) -> dict[str, tuple[Param, str]]:
    """The last value that these lines give to each option that outlives Clear, and its origin."""
    return {
        name: (param._replace(name=name), line.origin)
        for line in lines
        if line.verb in ("Set", "Solve")
        for name, param in full_names(OPTIONS, line.params)
        if name in LASTING_DEFAULTS
    }
