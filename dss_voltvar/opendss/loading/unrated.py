"""Finds the lines and transformers that the model gives no rating."""

from collections.abc import Iterator, Mapping

from dss_voltvar.grid.feeder import Script

from ..engine import Engine
from ..script import Given, given_values, split_array
from ..script.tokens import number
from ..switches import enabled
from .network import TRANSFORMERS

DEFAULT_AMPS, _DEFAULT_KVA = 400.0, 1000.0
_CONDUCTORS = ("WireData", "CNData", "TSData")
#: The classes that each property may name, and that hand their rating on.
_SOURCES = {
    "LineCode": ("LineCode",),
    "Geometry": ("LineGeometry",),
    **dict.fromkeys(("Wire", "Wires", "CNCable", "CNCables", "TSCable", "TSCables"), _CONDUCTORS),
    "XfmrCode": ("XfmrCode",),
}
_TRANSFORMER_RATINGS = {"kVA", "kVAs", "NormHkVA", "NormAmps"}


def find_unrated(engine: Engine, script: Script) -> frozenset[str]:
    """The engine has the last word, since a code that is named after a rating overwrites it."""
    lines = [name for name in enabled(engine, "Line") if engine.norm_amps(name) == DEFAULT_AMPS]
    if lines and any("Amps=" in command.text for command in script.commands):
        given = given_values(script, "Line", "LineCode", "LineGeometry", *_CONDUCTORS)
        lines = [line for line in lines if not any(_states_default(*each) for each in _chain(given, line))]
    transformers = [
        name
        for name in enabled(engine, *TRANSFORMERS)
        if float(engine.items(name, "kVAs")[0]) == _DEFAULT_KVA
    ]
    if transformers:
        given = given_values(script, *TRANSFORMERS, "XfmrCode")
        transformers = [
            name
            for name in transformers
            if all(_TRANSFORMER_RATINGS.isdisjoint(values) for _, values in _chain(given, name))
        ]
    return frozenset(map(str.lower, lines + transformers))


def _chain(given: Given, element: str) -> Iterator[tuple[str, Mapping[str, str]]]:
    """The class and the given values of an element, and of the codes, geometries and wires that it names."""
    values = given.get(element.lower(), {})
    yield element.partition(".")[0], values
    for prop in _SOURCES.keys() & values.keys():
        names = split_array(values[prop]) if prop.endswith("s") else [values[prop]]
        for source in (f"{kind}.{name}" for kind in _SOURCES[prop] for name in names):
            yield from _chain(given, source)


def _states_default(kind: str, values: Mapping[str, str]) -> bool:
    """Whether its author chose the same figure. A conductor's may follow from its emergency rating."""
    if "NormAmps" in values:
        return number(values["NormAmps"]) in (DEFAULT_AMPS, None)
    return kind in _CONDUCTORS and "EmergAmps" in values
