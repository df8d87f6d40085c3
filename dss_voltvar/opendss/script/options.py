"""`Set` and `Solve`: keeps the options of the model, and the snapshots that set its starting taps."""

from typing import Literal

from dss_voltvar.values.text import excerpt

from .data import DataFiles
from .findings import Findings, spelling_hint
from .flatten import Line
from .properties import full_names
from .statements import Statement
from .tokens import Param, is_yes, number
from .vocabulary import MODEL_OPTIONS, OPTIONS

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
        self._snapshot_mode = True
        self._fundamental = True
        self.allows_duplicates = False

    def statements(self, line: Line) -> list[Statement]:
        kept = [param for param in self._named(line) if self._keeps(param, line.origin)]
        kept = self._data.localise("", kept, line)
        result = [Statement("Set", kept, line.origin)] if kept else []
        if line.verb == "Solve" and self._snapshot_mode and self._fundamental:
            limits = [Param(name, str(count)) for name, count in self._iterations.items()]
            result += [Statement("Set", limits), Statement("Solve", origin=line.origin)]
        elif line.verb == "Solve":
            self._findings.repair("Left out solves that are not snapshot power flows", line.origin)
        return result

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
            self._snapshot_mode, self._fundamental = value.lstrip().lower().startswith("s"), True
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


def lasting_options(lines: list[Line]) -> dict[str, Param]:
    """The options that outlive Clear, as they stand after these lines."""
    options = {name: Param(name, value) for name, value in LASTING_DEFAULTS.items()}
    for line in lines:
        if line.verb in ("Set", "Solve"):
            for name, param in full_names(OPTIONS, line.params):
                if name in options:
                    options[name] = param._replace(name=name)
    return options
