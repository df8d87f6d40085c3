"""Weather files, and the output of solar calculators."""

import json
import re
import tempfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from dss_voltvar.basics.errors import InputError

from ..documents import Document, from_extra
from ..labels import PV, Label
from ..notes import Log
from ..table import Table, read_rows, read_table
from ..zones import HOUR_S, UTC, Zone, by_longitude, fixed
from .stated import Stated, number_after

#: Its number, name, state, zone, latitude and longitude.
TMY3_STATION = r"^\d+,.*?,[a-z]*,(-?\d\d?(?:\.\d+)?)(?:,-?\d+\.\d+){2}"

_SUNLIGHT, _WATTS = Label(PV, unit="W/m2", irradiance=True), Label(PV, unit="W")
_GHI = ((r"ghi( \(.*)?|global horizontal irradiance.*", _SUNLIGHT),)
_EPW_HEADER_ROWS, _EPW_GHI, _EPW_MISSING = 8, 13, 9999
_PVGIS_PARTS = ("Gb(i)", "Gd(i)", "Gr(i)")


def _zone(hours: str, name: str) -> Zone:
    try:
        if abs(float(hours)) <= 14:
            return fixed(float(hours))
    except ValueError:
        pass
    raise InputError(f"{name} states no time zone where its format has one. Download it again.")


def _by_longitude(text: str) -> Zone | None:
    degrees = number_after(r"\blon(?:gitude)?(?: \(decimal degrees\))?", text)
    return None if degrees is None or abs(degrees) > 180 else by_longitude(degrees)


def nsrdb(document: Document, log: Log) -> tuple[Table, Stated]:
    table = read_table(document, log)
    above = [[cell.lower().replace("−", "-") for cell in cells] for cells in table.preamble]
    facts = next((dict(zip(a, b, strict=False)) for a, b in pairwise(above) if "time zone" in a), {})
    zone = _zone(facts.get("time zone", ""), table.name)
    local = facts.get("local time zone")
    if local or zone.standard_s:
        return table, Stated(zone=zone, home=_zone(local, table.name) if local else zone, columns=_GHI)
    return table, Stated(zone=zone, likely_home=_by_longitude(f"lon {facts.get('longitude')}"), columns=_GHI)


def tmy3(document: Document, log: Log) -> tuple[Table, Stated]:
    table = read_table(document, log)
    station = re.search(TMY3_STATION, document.head, re.IGNORECASE | re.MULTILINE)
    zone = _zone(station[1], table.name) if station else None
    method = re.search(r"Averaging Method: (Middle|Beginning|Start)", document.head)
    edge = "end" if not method else "" if method[1] == "Middle" else "start"
    return table, Stated(zone=zone, home=zone, standard=not zone, edge=edge, columns=_GHI)


def epw(document: Document, log: Log) -> tuple[Table, Stated]:
    rows, name = read_rows(document), document.name
    head = [cells for _, cells in rows[:_EPW_HEADER_ROWS] if not cells[0].isdigit()]
    home = _zone("".join(head[0][8:9]), name)
    is_hourly = not any(cells[0].upper() == "DATA PERIODS" and cells[2:3] > ["1"] for cells in head)
    body = []
    for line, cells in rows[len(head) :]:
        if len(cells) <= _EPW_GHI or not all(re.fullmatch(r"[0-9]{1,4}", cell) for cell in cells[:5]):
            raise InputError(f"{name}:{line} is not a row of an EPW file. Download it again.")
        # Hour 1 runs from midnight, and the minute is the end of an interval within it.
        minutes = 60 * (int(cells[3]) - 1) + (60 if is_hourly else int(cells[4]) or 60)
        ghi = "" if cells[_EPW_GHI].startswith(str(_EPW_MISSING)) else cells[_EPW_GHI]
        body.append((line, [*cells[:3], str(minutes), ghi]))
    table = Table.of(name, ["year", "month", "day", "minute", "GHI"], body)
    stated = Stated(zone=home, home=home, edge="end", columns=_GHI)
    # PVGIS names the local zone in its EPW files, but writes UTC.
    if (offset_h := number_after(r"Irradiance Time Offset \(h\)", document.head)) is not None:
        return table, replace(stated, zone=UTC, edge="", offset_s=60 * round(60 * offset_h))
    return table, replace(stated, zone=UTC) if "ECMWF/ERA" in head[0] else stated


def pvgis(document: Document, log: Log) -> tuple[Table, Stated]:
    text = document.text
    if text.lstrip().startswith("{"):
        table = _pvgis_json(document)
    else:
        # A legend follows the last row with a time.
        rows = list(re.finditer(r"(?m)^.*\b\d{8}:\d{4}.*", text))
        table = read_table(document._replace(text=text[: rows[-1].end()] if rows else text), log)
    head = document.head
    capacity_kw = number_after(r"(?:\(kWp\)|peak_power)", head)
    offset_h = number_after(r"irradiance.time.offset(?: \(h\))?", head) or 0
    sunlight = (r"G\(i\)|G\(h\)|poa", _SUNLIGHT)
    if set(_PVGIS_PARTS) <= set(table.header):
        table = _with_sum_of_parts(table)
    return table, Stated(
        zone=UTC,
        likely_home=_by_longitude(head),
        offset_s=60 * round(offset_h * HOUR_S / 60),
        columns=(("P", _WATTS), sunlight) if capacity_kw else (sunlight, ("P", _WATTS)),
        capacity_kw=capacity_kw,
    )


def _with_sum_of_parts(table: Table) -> Table:
    parts = zip(*(table.columns[table.header.index(part)] for part in _PVGIS_PARTS), strict=True)
    try:
        total = tuple(f"{sum(map(float, cells)):.2f}" if all(cells) else "" for cells in parts)
    except ValueError as error:
        raise InputError(
            f"{table.name} has an irradiance that is not a number. Download it again."
        ) from error
    return replace(table, header=[*table.header, "G(i)"], columns=[*table.columns, total])


def _pvgis_json(document: Document) -> Table:
    try:
        outputs = json.loads(document.text)["outputs"]
        records = outputs.get("hourly") or outputs["tmy_hourly"]
        rows = [(count, [str(record[key]) for key in records[0]]) for count, record in enumerate(records, 1)]
        return Table.of(document.name, list(records[0]), rows)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{document.name} holds no hourly data. Download PVGIS's hourly or TMY file."
        ) from error


def pvwatts(document: Document, log: Log) -> tuple[Table, Stated]:
    capacity_kw = number_after(r"DC System Size \(kW\)", document.head)
    output, sunlight = (r"AC System Output \(W\)", _WATTS), (r"Plane of Array Irradiance.*", _SUNLIGHT)
    columns = (output, sunlight) if capacity_kw else (sunlight, output)
    stated = Stated(standard=True, edge="start", columns=columns, capacity_kw=capacity_kw, is_site=True)
    return read_table(document, log), stated


def ninja(document: Document, log: Log) -> tuple[Table, Stated]:
    head = document.head
    # Its comments hold JSON, whose quotes are not those of a CSV file.
    table = read_table(document._replace(text=re.sub(r'(?m)^"?#.*', "", document.text)), log)
    return table, Stated(
        zone=UTC,
        likely_home=_by_longitude(head),
        edge="start",
        columns=(("electricity", Label(PV, unit="kW")), ("irradiance_surface|swgdn", _SUNLIGHT)),
        capacity_kw=number_after(r"\bcapacity", head),
        is_site=True,
    )


def _with_pvlib(reader: str, document: Document, kind: str) -> tuple[Any, dict[str, Any]]:
    """For the formats of fixed width, which have no header."""
    iotools = from_extra("pvlib.iotools", "pvlib", "weather", f"{document.name} is a {kind} file, and")
    with tempfile.TemporaryDirectory(prefix="dss-voltvar-") as folder:
        path = Path(folder) / "weather.dat"
        path.write_text(document.text, encoding="ascii", errors="replace")
        try:
            data, facts = getattr(iotools, reader)(str(path))
        except (ValueError, LookupError, TypeError, UnboundLocalError) as error:
            raise InputError(f"{document.name} is a damaged {kind} file. Download it again.") from error
    return data, facts


def tmy2(document: Document, log: Log) -> tuple[Table, Stated]:
    data, facts = _with_pvlib("read_tmy2", document, "TMY2")
    stamps = (f"{each:%b %d %H:%M}" for each in data.index)
    rows = enumerate(zip(stamps, map(str, data["GHI"]), strict=True), start=2)
    zone = _zone(str(facts["TZ"]), document.name)
    # pvlib moves the times to the start of each hour.
    return Table.of(document.name, ["time", "GHI"], rows), Stated(
        zone=zone, home=zone, edge="start", columns=_GHI
    )


def surfrad(document: Document, log: Log) -> tuple[Table, Stated]:
    data, facts = _with_pvlib("read_surfrad", document, "SURFRAD")
    rows = enumerate(zip(data.index.strftime("%Y-%m-%d %H:%M"), map(str, data["ghi"]), strict=True), start=3)
    # Its stations all lie west of Greenwich, whichever sign their files give.
    stated = Stated(zone=UTC, likely_home=by_longitude(-abs(facts["longitude"])), columns=_GHI)
    return Table.of(document.name, ["time", "GHI"], rows), stated
