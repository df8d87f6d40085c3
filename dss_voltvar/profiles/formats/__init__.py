"""The table of formats. Each turns its text into a table, and says what its files leave unsaid."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from dss_voltvar.basics.errors import InputError

from ..documents import Document
from ..labels import unit_named
from ..notes import Log
from ..table import Table, read_table
from ..zones import zone_named
from . import meters, solar
from .green_button import green_button
from .stated import Stated

__all__ = ["Stated", "read_format"]


class Format(NamedTuple):
    name: str
    #: Found in `Document.head`, in any case.
    mark: str
    read: Callable[[Document, Log], tuple[Table, Stated]]


_PORTALS = "^TYPE,DATE,START TIME|^Meter Number,Date,Start Time|^ESIID,|Energy consumption time period"
FORMATS = (
    Format("NSRDB", r"^(?=.*Location ID).*Time Zone", solar.nsrdb),
    Format("TMY3", rf"{solar.TMY3_STATION}.*\n.*\bGHI\b|ETR \(W/m\^2\),.*GHI source", solar.tmy3),
    Format("TMY2", r"\A\d{5} .{25} +-?\d+ [NS] [ \d]{5} [EW] ", solar.tmy2),
    Format("SURFRAD", r"\A.{1,80}\n[\d.]+ +-?[\d.]+ +\d+ m version \d", solar.surfrad),
    Format("EPW", r"\ALOCATION,.*\nDESIGN CONDITIONS", solar.epw),
    Format("PVGIS", r"^Latitude \(decimal degrees\)|\A\{\s*inputs:|^time.*,G.?\([ih]\)", solar.pvgis),
    Format("PVWatts", r"\APVWatts|\bAC System Output \(W\)", solar.pvwatts),
    Format(
        "renewables.ninja", r"^# Renewables\.ninja (Solar|Weather)|^time,local_time,electricity", solar.ninja
    ),
    Format("Green Button", r"\A<[\s\S]*(espi|IntervalBlock)", green_button),
    Format("NEM12", r"^100,NEM12|^200,.*\n300,\d{8},", meters.nem12),
    Format("ResStock", meters.STOCK_TOTAL, meters.building_stock),
    Format("Ausgrid", r"Generator Capacity,.*Consumption Category", meters.ausgrid),
    Format("utility download", _PORTALS, meters.utility_portal),
)


def read_format(document: Document, log: Log) -> tuple[str, Table, Stated]:
    """The format's name, which is empty for a plain table, and what the file holds."""
    head = document.head
    known = next((each for each in FORMATS if re.search(each.mark, head, re.IGNORECASE | re.MULTILINE)), None)
    if not known and re.match(r"\s*(<[?!a-z]|\{\s*\"|\[\s*[{\[])", document.text):
        raise InputError(
            f"{document.name} is XML, a web page or JSON, but neither Green Button nor PVGIS. "
            "Download it as CSV."
        )
    table, stated = known.read(document, log) if known else (read_table(document, log), Stated())
    return known.name if known else "", table, _with_preamble(stated, table)


def _with_preamble(stated: Stated, table: Table) -> Stated:
    """Lines above the header such as `Units: kWh` and `Time zone, UTC`."""
    for cells in table.preamble:
        if match := re.fullmatch(
            r"(?i)\W*(uom|units?|time ?zone)\s*[:=,]\s*(\S+)",
            ",".join(filter(None, cells)).replace(":,", ":"),
        ):
            if not match[1].lower().startswith("time"):
                stated = replace(stated, unit=unit_named(match[2]) or stated.unit)
            elif not stated.zone:
                with suppress(InputError):
                    zone = zone_named(match[2])
                    stated = replace(stated, zone=zone, home=None if zone.name == "UTC" else zone)
    return stated
