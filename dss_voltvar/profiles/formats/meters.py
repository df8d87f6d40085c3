"""Customers' meter data, and simulated buildings."""

import re
from dataclasses import replace

from dss_voltvar.basics.errors import InputError

from ..documents import Document
from ..labels import LOAD, Label
from ..notes import Log
from ..table import Table, read_rows, read_table
from ..zones import fixed
from .stated import Stated

METER_HEADER = ("start time", "meter", "channel", "direction", "value", "unit")

STOCK_TOTAL = r"\bout[. _]electricity[. _]total[. _]energy[ _]consumption([. _]+kwh)?"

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


def utility_portal(document: Document, log: Log) -> tuple[Table, Stated]:
    return read_table(document, log), Stated(unit="kWh", is_site=True)


def ausgrid(document: Document, log: Log) -> tuple[Table, Stated]:
    table = read_table(document, log)
    columns = [
        tuple(_AUSGRID.get(cell.upper(), cell) for cell in cells) if "category" in header.lower() else cells
        for header, cells in zip(table.header, table.columns, strict=True)
    ]
    header = ["date (dd/mm/yyyy)" if label.lower() == "date" else label for label in table.header]
    return replace(table, header=header, columns=columns), Stated(unit="kWh", is_site=True)


def building_stock(document: Document, log: Log) -> tuple[Table, Stated]:
    """ResStock and ComStock write Eastern Standard Time for every place."""
    table = read_table(document, log)
    states = (
        cells[0]
        for h, cells in zip(table.header, table.columns, strict=True)
        if re.fullmatch(r"(?i)(in\W)?state", h)
    )
    state = next(states, "").upper()
    home = next((fixed(hours) for hours, states in _STATES_H.items() if state in states.split()), None)
    total = (STOCK_TOTAL, Label(LOAD, unit="kWh"))
    return table, Stated(
        zone=fixed(-5), likely_home=home, edge="end", columns=(total,), unit="kWh", is_site=True
    )


def nem12(document: Document, log: Log) -> tuple[Table, Stated]:
    """A 200 record opens a channel, each 300 record is a day of it, and 400 records grade its intervals."""
    rows: list[tuple[int, list[str]]] = []
    channel: list[str] = []
    day: list[list[str]] = []
    step_min = 0
    for line, cells in read_rows(document):
        if cells[0] == "200" and len(cells) > 8 and cells[8] in ("1", "5", "10", "15", "30", "60"):
            direction = _NEM_DIRECTIONS.get(cells[4][:1].upper(), "reactive")
            channel, step_min = [cells[1], cells[4], direction, cells[7]], int(cells[8])
        elif cells[0] == "300" and channel and _is_day(cells, count := 1440 // step_min):
            is_null = "".join(cells[2 + count : 3 + count]).startswith("N")
            day = [
                [
                    f"{cells[1]}{k * step_min // 60:02}{k * step_min % 60:02}",
                    *channel[:3],
                    "" if is_null else value,
                    channel[3],
                ]
                for k, value in enumerate(cells[2 : 2 + count])
            ]
            rows += [(line, reading) for reading in day]
        elif (
            cells[0] == "400"
            and len(cells) > 3
            and re.fullmatch(r"[0-9]{1,4},[0-9]{1,4}", ",".join(cells[1:3]))
        ):
            for reading in day[int(cells[1]) - 1 : int(cells[2])] if cells[3].startswith("N") else ():
                reading[4] = ""
        elif cells[0].isdigit() and cells[0] not in ("100", "500", "900"):
            raise InputError(
                f"{document.name}:{line} is not a NEM12 record, or has the wrong number of readings for its "
                "interval. Download the file again."
            )
    market_time = fixed(10)
    table = Table.of(document.name, METER_HEADER, rows)
    return table, Stated(zone=market_time, home=market_time, is_site=True)


def _is_day(cells: list[str], count: int) -> bool:
    """Its readings are followed by a letter for their quality, if by anything."""
    quality = "".join(cells[2 + count : 3 + count])
    return len(cells) >= 2 + count and not cells[1 + count][:1].isalpha() and not quality[:1].isdigit()
