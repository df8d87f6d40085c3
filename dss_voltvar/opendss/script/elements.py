"""What the text sets on each element."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from dss_voltvar.grid.feeder import Script

from .properties import full_names
from .statements import Statement
from .tokens import Param, array, is_yes, split_array, tokenize
from .vocabulary import classes, properties

_DEFINITION = re.compile(r"""(new|edit|batchedit)\s+(?:object=)?["'\[({]?(\w+)\.""", re.IGNORECASE)
#: Values by `class.name` in lower case, and by the property's full name.
Given = Mapping[str, Mapping[str, str]]


class Elements:
    """Follows statements, and knows the properties that they have set so far."""

    def __init__(self) -> None:
        #: Values by class, lower-case name and property.
        self.values: dict[str, dict[str, dict[str, str]]] = defaultdict(dict)

    def apply(self, statement: Statement) -> None:
        known = self.values[statement.kind]
        if statement.verb == "New":
            known.setdefault(statement.name.lower(), {})
        for name in self.targets(statement):
            if statement.verb in ("Enable", "Disable"):
                known[name]["Enabled"] = "yes" if statement.verb == "Enable" else "no"
            elif statement.verb in ("New", "Edit", "BatchEdit"):
                for param in statement.params:
                    if param.name == "Like":
                        # A copy is enabled, whatever its original is.
                        known[name].update(known.get(param.value.lower(), {}))
                        known[name].pop("Enabled", None)
                    else:
                        known[name][param.name] = param.value

    def targets(self, statement: Statement) -> list[str]:
        known, name = self.values[statement.kind], statement.name.lower()
        if statement.verb == "BatchEdit":
            return matching(statement.name, known) or []
        return list(known) if name == "*" else [name] if name in known else []

    def is_enabled(self, kind: str, name: str) -> bool:
        return is_yes(self.values[kind].get(name.lower(), {}).get("Enabled", "yes"))


def matching(pattern: str, names: Iterable[str]) -> list[str] | None:
    """The names that a BatchEdit pattern picks, or None if it is not a regular expression."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            expression = re.compile(pattern, re.IGNORECASE)
    except (re.error, OverflowError, RecursionError):
        return None
    return [name for name in names if expression.search(name)]


def given_values(script: Script, *kinds: str) -> Given:
    """What the script sets on the elements of some classes.

    Engines report some of this wrongly, or not at all. So a control's `DERList` is filled in where it takes
    every inverter before it, and a load's `FirstDaily` is the shape that yearly mode falls back on.
    """
    elements = Elements()
    for command in script.commands:
        if (match := _DEFINITION.match(command.text)) and classes().get(match[2].lower()) in kinds:
            _, target, *params = tokenize(command.text)
            word, _, name = target.value.partition(".")
            kind = classes()[word.lower()]
            named = [p._replace(name=full) for full, p in full_names(properties()[kind], params) if full]
            verb = {"new": "New", "edit": "Edit", "batchedit": "BatchEdit"}[match[1].lower()]
            statement = Statement(verb, named, kind=kind, name=name)
            if kind.endswith("Control"):
                statement.params = list(_control_params(statement, elements))
            elements.apply(statement)
            if kind == "Load" and (daily := statement.get("Daily")):
                for load in elements.targets(statement):
                    elements.values[kind][load].setdefault("FirstDaily", daily.value)
    return {
        f"{kind.lower()}.{name}": values
        for kind, known in elements.values.items()
        for name, values in known.items()
    }


def _control_params(statement: Statement, elements: Elements) -> Iterator[Param]:
    if statement.verb == "New" and not (statement.get("DERList") or statement.get("PVSystemList")):
        kinds = ["PVSystem", "Storage"] if statement.kind == "InvControl" else ["PVSystem"]
        yield array("DERList", (f"{kind}.{name}" for kind in kinds for name in elements.values[kind]))
    for param in statement.params:
        if param.name == "PVSystemList":
            yield array("DERList", (f"PVSystem.{name}" for name in split_array(param.value)))
            continue
        if param.name == "Mode":
            yield Param("CombiMode", "")  # a mode cancels it
        yield param


def given_properties(script: Script) -> Mapping[str, frozenset[str]]:
    """For each `pvsystem.name` and `storage.name`, the properties that the script sets, all in lower case."""
    given = given_values(script, "PVSystem", "Storage")
    return {name: frozenset(map(str.lower, values)) for name, values in given.items()}
