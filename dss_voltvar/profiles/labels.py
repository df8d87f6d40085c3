"""What a column's label says: which element or class it is for, and in what unit."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import ascii_spelling, excerpt

LOAD, PV = "load", "pvsystem"
#: The nominal kW of each element, by class and lower-case name.
Ratings = Mapping[str, Mapping[str, float]]

_SPELLINGS = {
    "pu": "pu p.u. p.u perunit per_unit per-unit mult multiplier factor normalized normalised kw/kwp kw/m2",
    "%": "% percent pct",
    "W/m2": "w/m2 w/m^2 wm2 w_m2 wm-2 w/sqm w_per_m2",
    "W": "w watt watts",
    "kW": "kw kwac kilowatts",
    "MW": "mw",
    "Wh/m2": "wh/m2 wh/m^2",
    "Wh": "wh",
    "kWh": "kwh kilowatt-hours",
    "MWh": "mwh",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
#: Current and apparent power only give the shape of a load.
_SHAPE_UNITS = {"a": "A", "amp": "A", "amps": "A", "amperes": "A", "kva": "kVA", "mva": "kVA", "kvah": "kVA"}
IRRADIANCE = {"irradiance", "irradiation", "irrad", "ghi", "poa", "gti", "insolation", "radiation"}
CLASS_WORDS = {
    LOAD: {"load", "loads", "demand", "consumption", "usage", "last", "verbrauch", "carga", "loadshape"},
    PV: {"pv", "pvs", "pvsystem", "pvsystems", "solar", "sun", "generation", "gen", "production", "erzeugung"}
    | IRRADIANCE,
}
_VALUE_WORDS = {
    *("power", "p", "active", "real", "ac", "output", "energy", "value", "reading", "wert"),
    *(
        "total",
        "all",
        "feeder",
        "system",
        "global",
        "horizontal",
        "profile",
        "shape",
        "mean",
        "average",
        "avg",
    ),
}
_PREFIX = re.compile(r"(load|pvsystem|pv)[._: ]\s*(.+)")


#: How sure a label is: it says so in our own words, it has a word that tells its class, or neither.
NAMED, HINTED, UNNAMED = range(3)


class Label(NamedTuple):
    #: `load` or `pvsystem`, if the label tells.
    kind: str = ""
    #: The element's name. Empty for a whole class.
    name: str = ""
    unit: str = ""
    irradiance: bool = False
    rank: int = NAMED
    #: `import`, `export` or `net`, for what passes a customer's meter.
    flow: str = ""

    @property
    def key(self) -> str:
        return f"{self.kind}.{self.name}" if self.name else self.kind


def unit_named(text: str) -> str:
    return _UNITS.get(text[:40].lower().replace(" ", "").strip("[]()"), "")


def any_unit_named(text: str) -> str:
    return unit_named(text) or _SHAPE_UNITS.get(text[:40].lower().strip("[]() "), "")


def read_label(text: str, ratings: Ratings, kind: str = "") -> Label | None:
    """The meaning of a label, or None if it has none. `kind` narrows it to one class."""
    text = " ".join(text[:300].lower().split())
    for stem, unit in [(text, ""), *_without_unit(text)]:
        general = _general(stem, unit)
        # `pv` is the class even if an element has that name; `PVSystem.pv` is the element.
        if general and general.kind:
            return general
        if element := _element(stem, unit, ratings, kind) or general:
            return element
    return Label(unit=unit) if (unit := unit_named(text)) else None


def _without_unit(text: str) -> list[tuple[str, str]]:
    """Each way to read the text as a stem and a unit, the longest unit first."""
    cuts = [match.start() for match in re.finditer(r"[ _\[(/,:%-]", text)]
    after = [(text[:cut], unit_named(text[cut:].lstrip(" _/,:-"))) for cut in cuts]
    before = [(text[cut + 1 :], unit_named(text[:cut])) for cut in cuts]
    return [(stem.strip(" _,").removesuffix(" in"), unit) for stem, unit in after + before if unit]


def _general(stem: str, unit: str) -> Label | None:
    words = set(re.split(r"[ _()\[\]-]+", stem)) - {""}
    kinds = [kind for kind, known in CLASS_WORDS.items() if words & known]
    if not words or len(kinds) > 1 or words - _VALUE_WORDS - (CLASS_WORDS[kinds[0]] if kinds else set()):
        return None
    return Label(kinds[0] if kinds else "", "", unit, bool(words & IRRADIANCE))


def _element(stem: str, unit: str, ratings: Ratings, kind: str) -> Label | None:
    name = ascii_spelling(stem)
    kinds = [each for each in ratings if name in ratings[each] and kind in ("", each)]
    if len(kinds) > 1:
        raise InputError(f"{excerpt(stem)} is both a load and a PV. Write Load.{name} or PVSystem.{name}.")
    if kinds:
        return Label(kinds[0], name, unit)
    if match := _PREFIX.fullmatch(name):
        kind = LOAD if match[1] == LOAD else PV
        return Label(kind, match[2], unit) if match[2] in ratings[kind] else None
    return None
