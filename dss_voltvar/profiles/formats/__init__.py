"""The table of formats. Each turns its text into tables, and says what its files leave unsaid."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import chain, pairwise

from dss_voltvar.basics.documents import Document
from dss_voltvar.basics.errors import InputError

from ..labels import unit_named
from ..notes import Log
from ..series import Stated
from ..table import Table, read_tables
from ..zones import Zone, zone_in, zone_named
from . import meters, solar
from .green_button import green_button

_PORTALS = r"^TYPE,DATE,START TIME|^Meter Number,Date,Start Time|^ESIID,|Energy +\w+ time period"
#: The name of each; its mark in `Document.head`, in any case; and its reader, or all that it leaves unsaid.
FORMATS: tuple[tuple[str, str, Callable[[Document, Log], tuple[list[Table], Stated]] | Stated], ...] = (
    ("NSRDB", r"^(?=.*Location ID).*Time Zone", Stated(columns=solar.GHI)),
    ("Open-Meteo", r"^(?=.*utc.offset.seconds).*timezone.abbreviation", solar.open_meteo),
    ("SAM", r"^(?=.*\blat)(?=.*\blon).*\b(time ?zone|tz)\b", Stated(columns=solar.GHI)),
    ("NASA POWER", r"^(?=.*\bHR\b).*ALLSKY.SFC.SW.DWN", solar.nasa_power),
    ("CAMS", r"^(?=.*# Observation period).*\bTOA\b", solar.cams),
    ("TMY3", rf"{solar.TMY3_STATION}.*\n.*\bGHI\b|ETR \(W/m\^2\),.*GHI source", solar.tmy3),
    ("TMY2", r"\A\d{5} .{25} +-?\d+ [NS] [ \d]{5} [EW] ", solar.tmy2),
    ("SURFRAD", r"\A.{1,80}\n[\d.]+ +-?[\d.]+ +\d+ m version \d", solar.surfrad),
    ("EPW", r"\ALOCATION,.*\nDESIGN CONDITIONS", solar.epw),
    (
        "PVGIS",
        r"^Latitude \(decimal degrees\)|\A\{\s*(inputs|outputs|meta):|^time.*,G.?\([ih]\)",
        solar.pvgis,
    ),
    ("PVWatts", r"\APVWatts|\bAC System Output \(W\)", solar.pvwatts),
    ("renewables.ninja", r"# Renewables\.ninja (Solar|Weather)|^time,local_time,electricity", solar.ninja),
    ("Green Button", r"\A<[\s\S]*(espi|IntervalBlock)", green_button),
    ("NEM12", r"^100,NEM12|^200,.*\n300,\d{8},", meters.nem12),
    ("ResStock", meters.STOCK_TOTAL, meters.building_stock),
    ("Ausgrid", r"^(?=.*Generator Capacity).*Consumption Category", meters.ausgrid),
    ("Enedis", r"Identifiant PRM[\s\S]*^(?=.*Horodate).*Valeur", Stated(edge="end", is_site=True)),
    ("utility download", _PORTALS, Stated(unit="kWh", is_site=True)),
)
_ALIASES = {"uom": "unit", "units": "unit", "unite": "unit", "tz": "timezone", "longitude": "lon"}
_SPAN, _SIDE = "(?:interval|period|hour)", "(end|begin|start)"
_ZONE_REMARK = re.compile(r"(?i:\btimes?(?:tamps?| ?zone)?\b)(?: are| is| given| shown| in|:)+ ([A-Z]{3}.*)")
_EDGE = re.compile(rf"(?i){_SPAN}[ -]{_SIDE}|\b{_SIDE}\w* of (?:the |each )?{_SPAN}")


def read_format(document: Document, log: Log) -> tuple[list[Table], Stated]:
    head = document.head
    known = (each for each in FORMATS if re.search(each[1], head, re.IGNORECASE | re.MULTILINE))
    name, _, read = next(known, ("", "", Stated()))
    if not name and re.match(r"\s*(<[?!a-z]|\{\s*\"|\[\s*[{\[])", document.text):
        raise InputError(f"{document.name} is a web page, or XML or JSON of unknown form. Get it as CSV.")
    tables, stated = (read_tables(document, log), read) if isinstance(read, Stated) else read(document, log)
    return tables, _with_preamble(replace(stated, format=name), tables[0], head)


def _with_preamble(stated: Stated, table: Table, head: str) -> Stated:
    """Lines above the header such as `Units: kWh` and `Time zone, UTC`, or names over a row of values."""
    lines = [",".join(filter(None, cells)).lstrip("# ") for cells in table.preamble]
    rows = [zip(a, b, strict=False) for a, b in pairwise(table.preamble) if sum(map(bool, a)) > 2]
    pairs = chain(*rows, re.findall(r"(?m)^([\w ]+?) *[:=,]+ *(\S+)$", "\n".join(lines)))
    facts = {_ALIASES.get(key := re.sub("[ _]", "", name.lower()), key): value for name, value in pairs}
    # Open-Meteo's one offset holds for all rows, even where the zone that it names keeps summer time.
    offset_s = solar.number_after("", facts.get("utcoffsetseconds", ""))
    own = _zone(facts.get("timezone", "") if offset_s is None else f"{offset_s / 3600:g}")
    # `Period start: 1 June 2024` says nothing of the stamps.
    undated = "\n".join(line for line in lines if not re.search(r"\d{4}", line))
    own = own or zone_in(" ".join(_ZONE_REMARK.findall(undated)))
    home = _zone(facts.get("localtimezone", "")) or (own if own and own.name != "UTC" else None)
    degrees = solar.number_after(r"\blon(?:gitude)?(?: \(.*?\))?", f"lon {facts.get('lon')} {head[:4000]}")
    sides = set(map("".join, _EDGE.findall(undated.lower())))
    return replace(
        stated,
        unit=unit_named(facts.get("unit", "")) or stated.unit,
        zone=stated.zone or own,
        home=stated.home or home,
        likely_home=stated.likely_home or (solar.by_longitude(degrees) if stated.zone or own else None),
        edge=stated.edge or (sides.pop().replace("begin", "start") if len(sides) == 1 else ""),
    )


def _zone(text: str) -> Zone | None:
    with suppress(InputError):
        return zone_named(text)
    return None
