"""What the text sets on each element."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping

from dss_voltvar.values.feeder import Script

from .properties import full_names
from .statements import Statement
from .tokens import is_yes, tokenize
from .vocabulary import classes, properties

_INVERTER_COMMAND = re.compile(
    r"""(new|edit|batchedit)\s+(?:object=)?["'\[({]?(?:pvsystem|storage)\.""", re.IGNORECASE
)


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


def given_properties(script: Script) -> Mapping[str, frozenset[str]]:
    """For each `pvsystem.name` and `storage.name`, the properties that the script sets, all in lower case."""
    elements = Elements()
    for command in script.commands:
        if match := _INVERTER_COMMAND.match(command.text):
            _, target, *params = tokenize(command.text)
            word, _, name = target.value.partition(".")
            kind = classes()[word.lower()]
            named = [p._replace(name=full) for full, p in full_names(properties()[kind], params) if full]
            verb = {"new": "New", "edit": "Edit", "batchedit": "BatchEdit"}[match[1].lower()]
            elements.apply(Statement(verb, named, kind=kind, name=name))
    return {
        f"{kind.lower()}.{name}": frozenset(map(str.lower, values))
        for kind, known in elements.values.items()
        for name, values in known.items()
    }
