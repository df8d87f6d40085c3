"""Customers' meter data, and simulated buildings."""

import re
from dataclasses import replace

from dss_voltvar.basics.documents import Document
from dss_voltvar.basics.errors import InputError

from ..labels import LOAD, Label
from ..notes import Log
from ..series import Stated
from ..table import Row, Table, read_rows, read_tables
from ..zones import fixed

METER_HEADER = ("start time", "meter", "channel", "direction", "value", "unit")

STOCK_TOTAL = r"\bout[. _]electricity[. _]total[. _]energy[ _]consumption([. _]+kwh)?"

_MARKET = fixed(10)
_NEM_DIRECTIONS = {"E": "import", "B": "export", "N": "net"}
_AUSGRID = {"GC": "GC consumption", "CL": "CL consumption", "GG": "GG generation"}
#: The standard time of most of each state's people.
_STATES_H = {
    -5: "CT DC DE FL GA IN KY MA MD ME MI NC NH NJ NY OH PA RI SC VA VT WV",
    -6: "AL AR IA IL KS LA MN MO MS ND NE OK SD TN TX WI",
    -7: "AZ CO ID MT NM UT WY",
    -8: "CA NV OR WA",
    -9: "AK",
    -10: "HI",
}


def ausgrid(document: Document, log: Log) -> tuple[list[Table], Stated]:
    table = read_tables(document, log)[0]
    columns = [
        tuple(_AUSGRID.get(cell.upper(), cell) for cell in cells) if "category" in header.lower() else cells
        for header, cells in zip(table.header, table.columns, strict=True)
    ]
    header = ["date (dd/mm/yyyy)" if label.lower() == "date" else label for label in table.header]
    return [replace(table, header=header, columns=columns)], Stated(unit="kWh", is_site=True)


def building_stock(document: Document, log: Log) -> tuple[list[Table], Stated]:
    """ResStock and ComStock write Eastern Standard Time for every place."""
    table = read_tables(document, log)[0]
    state = table.first_under(r"(in\W)?state")[:2].upper()
    home = next((fixed(hours) for hours, states in _STATES_H.items() if state in states.split()), None)
    total = ((STOCK_TOTAL, Label(LOAD, unit="kWh")),)
    return [table], Stated(zone=fixed(-5), likely_home=home, edge="end", columns=total, is_site=True)


def nem12(document: Document, log: Log) -> tuple[list[Table], Stated]:
    """A 200 record opens a channel, each 300 record is a day of it, and 400 records grade its intervals."""
    rows, day, channel, step_min = list[Row](), list[list[str]](), list[str](), 0
    for line, cells in read_rows(document):
        numbers = [int(cell) if re.fullmatch(r"[0-9]{1,4}", cell) else 0 for cell in [*cells[:9], *[""] * 9]]
        if cells[0] == "200" and numbers[8] and 60 % numbers[8] == 0:
            direction, step_min = _NEM_DIRECTIONS.get(cells[4][:1].upper(), "reactive"), numbers[8]
            channel = [cells[1], cells[4], direction, cells[7]]
        elif cells[0] == "300" and channel and _is_day(cells, count := 1440 // step_min):
            values = [""] * count if "".join(cells[2 + count : 3 + count]).startswith("N") else cells[2:]
            clock = (f"{minute // 60:02}{minute % 60:02}" for minute in range(0, 1440, step_min))
            day = [[cells[1] + t, *channel[:3], v, channel[3]] for t, v in zip(clock, values, strict=False)]
            rows += [(line, reading) for reading in day]
        elif cells[0] == "400" and len(cells) > 3 and numbers[1] and numbers[2]:
            for reading in day[numbers[1] - 1 : numbers[2]] if cells[3].startswith("N") else ():
                reading[4] = ""
        elif cells[0].isdigit() and cells[0] not in ("100", "500", "900"):
            raise InputError(
                f"{document.name}:{line} is not a NEM12 record, or has the wrong number of readings for its "
                "interval. Download the file again."
            )
    return [Table.of(document.name, METER_HEADER, rows)], Stated(zone=_MARKET, home=_MARKET, is_site=True)


def _is_day(cells: list[str], count: int) -> bool:
    """Its readings are followed by a letter for their quality, if by anything."""
    quality = "".join(cells[2 + count : 3 + count])
    return len(cells) >= 2 + count and not cells[1 + count][:1].isalpha() and not quality[:1].isdigit()
