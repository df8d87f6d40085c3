"""What a column's label says: which element or class it is for, and in what unit."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import ascii_spelling, excerpt

#: Only the first two can follow one column as a class. `FIXED` holds the elements that no shape moves.
LOAD, PV, GENERATOR, STORAGE, FIXED = "load", "pvsystem", "generator", "storage", "fixed"
#: What flows through these is no load of its own.
BRANCHES = ("line.", "transformer.")
#: The nominal kW of each element, by class and lower-case name.
Ratings = Mapping[str, Mapping[str, float]]
#: How sure a label is: it says so in our own words; it has a word that tells its class; it says no more than
#: `power` or `kWh`; or none of these.
NAMED, HINTED, PLAIN, UNNAMED = range(4)

_PER_UNIT = "p.u. p.u perunit per_unit per-unit mult multiplier factor capacityfactor normalized normalised"
#: Each unit's other spellings, and what it is in kW, per unit or W/m². A base that ends in h is an energy.
UNITS = {
    "pu": (f"{_PER_UNIT} kw/kwp kw/m2", 1, "pu"),
    "%": ("percent pct", 1e-2, "pu"),
    "W/kWp": ("", 1e-3, "pu"),
    "kWh/kWp": ("", 1, "pu h"),
    "W": ("watt watts", 1e-3, "kW"),
    "kW": ("kwac kilowatts kwh/h", 1, "kW"),
    "MW": ("mwh/h", 1e3, "kW"),
    "Wh": ("", 1e-3, "kW h"),
    "kWh": ("kilowatt-hours", 1, "kW h"),
    "MWh": ("", 1e3, "kW h"),
    "W/m2": ("wm2 w_m2 wm-2 w/sqm w_per_m2", 1, "W/m2"),
    "Wh/m2": ("", 1, "W/m2 h"),
    "kWh/m2": ("", 1e3, "W/m2 h"),
    "J/m2": ("", 1 / 3600, "W/m2 h"),
    "kJ/m2": ("", 1e3 / 3600, "W/m2 h"),
    "J/cm2": ("", 1e4 / 3600, "W/m2 h"),
    "MJ/m2": ("", 1e6 / 3600, "W/m2 h"),
}
_UNITS = {name: unit for unit, (others, *_) in UNITS.items() for name in (unit.lower(), *others.split())}
#: Current and apparent power only give the shape of a load.
_SHAPE_UNITS = {"a": "A", "amp": "A", "amps": "A", "amperes": "A", "kva": "kVA", "mva": "kVA", "kvah": "kVA"}
IRRADIANCE = {"irradiance", "irradiation", "irrad", "ghi", "poa", "gti", "insolation", "radiation"}
_PV = "pv pvs pvsystem pvsystems solar sun generation generated gen production produced erzeugung"
_LOAD = "load loads demand consumption consumed usage last verbrauch verbruik carga loadshape"
CLASS_WORDS = {PV: {*_PV.split(), *IRRADIANCE}, LOAD: set(_LOAD.split())}
_VALUE_WORD = re.compile(
    "power|p|active|real|ac|output|energy|value|reading|read|volume|wert|valeur|total|all|feeder|system|site|"
    "home|gross|electricity|global|horizontal|profile|shape|mean|average|avg"
)
_PREFIX = re.compile(r"(load|pvsystem|pv|generator|storage)[._: ]\s*(.+)")


class Label(NamedTuple):
    #: The class, if the label tells.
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


def header_words(label: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label[:120])
    return re.findall(r"[a-z]+|\d+", ascii_spelling(spaced))


def unit_named(text: str) -> str:
    return _UNITS.get(text[:40].lower().replace(" ", "").replace("^", "").strip("[]()."), "")


def any_unit_named(text: str) -> str:
    return unit_named(text) or _SHAPE_UNITS.get(text[:40].lower().strip("[]() "), "")


def read_label(text: str, ratings: Ratings, kind: str = "") -> Label | None:
    """The meaning of a label in our own words, or None if it has none. `kind` narrows it to one class."""
    text = " ".join(text[:300].lower().split())
    for stem, unit in [(text, ""), *_without_unit(text)]:
        general = _general(stem, unit)
        # `pv` is the class even if an element has that name; `PVSystem.pv` is the element.
        if general and general.kind:
            return general
        if label := _element(stem, unit, ratings, kind) or general or _with_words(stem, unit, ratings, kind):
            return label
    return Label(unit=unit, rank=PLAIN) if (unit := unit_named(text)) else None


def _without_unit(text: str) -> list[tuple[str, str]]:
    """Each way to read the text as a stem and a unit, the longest unit first."""
    cuts = [match.start() for match in re.finditer(r"[ _\[(/,:%.-]", text)]
    after = [(text[:cut], unit_named(text[cut:].lstrip(" _/,:.-"))) for cut in cuts]
    before = [(text[cut + 1 :], unit_named(text[:cut])) for cut in cuts]
    return [(stem.strip(" _,").removesuffix(" in"), unit) for stem, unit in after + before if unit]


def _general(stem: str, unit: str) -> Label | None:
    words = set(re.split(r"[ _()\[\]-]+", stem)) - {""}
    kind = next((kind for kind, known in CLASS_WORDS.items() if words & known), "")
    if not words or not all(map(_VALUE_WORD.fullmatch, words - CLASS_WORDS.get(kind, set()))):
        return None
    return Label(kind, "", unit, bool(words & IRRADIANCE), NAMED if kind else PLAIN)


def _element(stem: str, unit: str, ratings: Ratings, kind: str) -> Label | None:
    name = ascii_spelling(stem)
    kinds = [each for each in ratings if name in ratings[each] and kind in ("", each)]
    if LOAD in kinds and PV in kinds:
        raise InputError(f"{excerpt(stem)} is both a load and a PV. Write Load.{name} or PVSystem.{name}.")
    if match := not kinds and _PREFIX.fullmatch(name):
        kind, name = PV if match[1] == "pv" else match[1], match[2]
        # A generator that is studied as an inverter has become a PVSystem.
        stand_ins = [(PV, f"{name}_generator"), (PV, name)] * (kind == GENERATOR)
        known = (each for each in [(kind, name), (FIXED, name), *stand_ins] if each[1] in ratings[each[0]])
        return next((Label(*each, unit=unit) for each in known), None)
    return Label(kinds[0], name, unit) if kinds else None


def _with_words(stem: str, unit: str, ratings: Ratings, kind: str) -> Label | None:
    """An element beside general words, as in `house1 load` or `P_roof`. A last number is no name."""
    for cut in re.finditer(r"[ _.:-]", stem):
        head, tail = stem[: cut.start()], stem[cut.end() :].strip(" _")
        for name, words in ((head, tail), *[(tail, head)] * (not tail.isdigit())):
            said = None if _general(name, "") else _general(words, unit)
            for own in (said.kind or kind, *[GENERATOR] * (said.kind == PV)) if said else ():
                if said and (label := _element(name, unit, ratings, own)):
                    return label._replace(irradiance=said.irradiance)
    return None


def in_tag(label: Label, text: str, ratings: Ratings) -> Label:
    """A tag of power that has an element's name among its words, as `SUB1.house.kW`, is for that element."""
    words = {*re.findall(r"[\w-]+", text := text[:300].lower()), *re.findall(r"[^\W_]+", text)}
    names = [word for word in words if len(word) > 2 and not (word.isdigit() or _general(word, ""))]
    kinds = [label.kind] if label.kind else ratings if label.unit else ()
    found = [
        Label(kind, n, label.unit, label.irradiance) for kind in kinds for n in names if n in ratings[kind]
    ]
    return found[0] if len(found) == 1 and not (label.flow or text.startswith(BRANCHES)) else label
