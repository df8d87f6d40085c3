"""Weather files, and the output of solar calculators.

pvlib reads only the formats of fixed width. It is an extra, and refuses the others once a spreadsheet has
saved them.
"""

import json
import re
from dataclasses import replace
from typing import Any

from dss_voltvar.basics.documents import Document, from_extra
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.scratch import scratch_folder

from ..labels import PV, Label
from ..notes import Log
from ..series import Stated
from ..table import Table, read_rows, read_tables
from ..zones import UTC, Zone, fixed, zone_named

Read = tuple[list[Table], Stated]

#: Its number, name, state, zone, latitude and longitude.
TMY3_STATION = r"^\d+,.*?,[a-z]*,(-?\d\d?(?:\.\d+)?)(?:,-?\d+\.\d+){2}"

_SUNLIGHT, _WATTS = Label(PV, unit="W/m2", irradiance=True), Label(PV, unit="W")
GHI = ((r"(ghi?|global)( \(.*)?|global horizontal.*", _SUNLIGHT),)
_EPW_HEADER_ROWS, _EPW_GHI, _EPW_MISSING = 8, 13, 9999
_PVGIS = Stated(zone=UTC, edge="instant", columns=GHI)
_PVGIS_PARTS = ("Gb(i)", "Gd(i)", "Gr(i)")


def number_after(pattern: str, text: str) -> float | None:
    match = re.search(rf"(?i){pattern}[ \t\":,;]*(-?\d+(?:\.\d+)?)", text)
    return float(match[1]) if match else None


def by_longitude(degrees: float | None) -> Zone | None:
    return None if degrees is None or abs(degrees) > 180 else fixed(round(degrees / 15))


def nasa_power(document: Document, log: Log) -> Read:
    """Its local solar time is that of the longitude's zone, and its units depend on who asked."""
    head = document.head
    zone = UTC if re.search(r"\bUTC\b", head) else by_longitude(number_after("longitude", head))
    unit = re.search(r"(?m)^ALLSKY_SFC_SW_DWN .*\((MJ|kW)", head)
    label = _SUNLIGHT._replace(unit={"MJ": "MJ/m2", "kW": "pu"}[unit[1]]) if unit else _SUNLIGHT
    stated = Stated(zone=zone, standard=not zone, edge="start", columns=(("ALLSKY.SFC.SW.DWN.*", label),))
    return read_tables(document, log), stated


def cams(document: Document, log: Log) -> Read:
    zone = None if "Time reference: True solar time" in document.head else UTC
    columns = (("GHI", _SUNLIGHT._replace(unit="Wh/m2")),)
    return read_tables(document, log), Stated(zone=zone, standard=not zone, columns=columns, unit="Wh/m2")


def open_meteo(document: Document, log: Log) -> Read:
    names = ("global.tilted.irradiance", "shortwave.radiation")
    edge = "end" if any(re.search(rf"(?i){name} \(", document.head) for name in names) else "instant"
    columns = tuple((rf"{name}{'.instant' * (edge != 'end')} \(.*", _SUNLIGHT) for name in names)
    return read_tables(document, log), Stated(edge=edge, columns=columns)


def tmy3(document: Document, log: Log) -> Read:
    station = re.search(TMY3_STATION, document.head, re.IGNORECASE | re.MULTILINE)
    zone = zone_named(station[1]) if station else None
    method = re.search(r"Averaging Method: (Middle|Beginning|Start)", document.head)
    edge = "end" if not method else "instant" if method[1] == "Middle" else "start"
    return read_tables(document, log), Stated(zone=zone, home=zone, standard=not zone, edge=edge, columns=GHI)


def epw(document: Document, log: Log) -> Read:
    rows, name = read_rows(document), document.name
    head = [cells for _, cells in rows[:_EPW_HEADER_ROWS] if not cells[0].isdigit()]
    home = zone_named("".join(head[0][8:9]))
    is_hourly = not any(cells[0].upper() == "DATA PERIODS" and cells[2:3] > ["1"] for cells in head)
    body = []
    for line, cells in rows[len(head) :]:
        if len(cells) <= _EPW_GHI or not all(re.fullmatch(r"[0-9]{1,4}", cell) for cell in cells[:5]):
            raise InputError(f"{name}:{line} is not a row of an EPW file. Download it again.")
        # Hour 1 runs from midnight, and the minute is the end of an interval within it.
        minutes = 60 * (int(cells[3]) - 1) + (60 if is_hourly else int(cells[4]) or 60)
        ghi = "" if cells[_EPW_GHI].startswith(str(_EPW_MISSING)) else cells[_EPW_GHI]
        body.append((line, [*cells[:3], str(minutes), ghi]))
    tables = [Table.of(name, ["year", "month", "day", "minute", "GHI"], body)]
    # PVGIS names the local zone in its EPW files, but writes UTC.
    if (offset_h := number_after(r"Irradiance Time Offset \(h\)", document.head)) is not None:
        return tables, replace(_PVGIS, home=home, offset_s=60 * round(60 * offset_h))
    return tables, Stated(zone=UTC if "ECMWF/ERA" in head[0] else home, home=home, edge="end", columns=GHI)


def pvgis(document: Document, log: Log) -> Read:
    text, head = document.text, document.head
    try:
        if text.lstrip().startswith("{"):
            outputs = json.loads(text)["outputs"]
            records = outputs.get("hourly") or outputs["tmy_hourly"]
            rows = [(at, [str(record[key]) for key in records[0]]) for at, record in enumerate(records, 1)]
            table = Table.of(document.name, list(records[0]), rows)
        else:  # a legend follows the last row with a time
            ends = [match.end() for match in re.finditer(r"\b\d{8}:\d{4}.*", text)]
            table = read_tables(document._replace(text=text[: max(ends, default=len(text))]), log)[0]
        if set(_PVGIS_PARTS) <= set(table.header):
            parts = zip(*(table.columns[table.header.index(part)] for part in _PVGIS_PARTS), strict=True)
            total = tuple(f"{sum(map(float, cells)):.2f}" if all(cells) else "" for cells in parts)
            table = replace(table, header=[*table.header, "G(i)"], columns=[*table.columns, total])
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{document.name} is no sound hourly or TMY file. Download one of those.") from error
    capacity_kw = number_after(r"(?:\(kWp\)|peak_power)", head)
    offset_s = 60 * round(60 * (number_after(r"irradiance.time.offset(?: \(h\))?", head) or 0))
    columns = (("P", _WATTS), (r"G\(i\)|G\(h\)|poa", _SUNLIGHT))[:: 1 if capacity_kw else -1]
    return [table], replace(_PVGIS, offset_s=offset_s, columns=columns, capacity_kw=capacity_kw)


def pvwatts(document: Document, log: Log) -> Read:
    capacity_kw = number_after(r"DC System Size \(kW\)", document.head)
    output, sunlight = (r"AC System Output.*", _WATTS), (r"Plane of Array Irradiance.*", _SUNLIGHT)
    columns = (output, sunlight) if capacity_kw else (sunlight, output)
    stated = Stated(standard=True, edge="start", columns=columns, capacity_kw=capacity_kw, is_site=True)
    return read_tables(document, log), stated


def ninja(document: Document, log: Log) -> Read:
    # Its comments hold JSON, whose quotes are not those of a CSV file.
    tables = read_tables(document._replace(text=re.sub(r'(?m)^"?#.*', "", document.text)), log)
    columns = (("electricity", Label(PV, unit="kW")), ("irradiance_surface|swgdn", _SUNLIGHT))
    capacity_kw = number_after(r"\bcapacity", document.head)
    return tables, Stated(zone=UTC, edge="start", columns=columns, capacity_kw=capacity_kw, is_site=True)


def _with_pvlib(kind: str, document: Document, form: str) -> tuple[list[Table], dict[str, Any]]:
    iotools = from_extra("pvlib.iotools", "pvlib", "weather", f"{document.name} is a {kind} file, and")
    with scratch_folder() as folder:
        path = folder / "weather.dat"
        path.write_text(document.text, encoding="ascii", errors="replace")
        try:
            data, facts = getattr(iotools, f"read_{kind.lower()}")(str(path))
        except (ValueError, LookupError, TypeError, UnboundLocalError) as error:
            raise InputError(f"{document.name} is a damaged {kind} file. Download it again.") from error
    rows = zip(data.index.strftime(form), map(str, data.rename(columns=str.upper)["GHI"]), strict=True)
    return [Table.of(document.name, ["time", "GHI"], enumerate(rows, start=2))], facts


def tmy2(document: Document, log: Log) -> Read:
    tables, facts = _with_pvlib("TMY2", document, "%b %d %H:%M")
    zone = zone_named(str(facts["TZ"]))
    # pvlib moves the times to the start of each hour.
    return tables, Stated(zone=zone, home=zone, edge="start", columns=GHI)


def surfrad(document: Document, log: Log) -> Read:
    tables, facts = _with_pvlib("SURFRAD", document, "%Y-%m-%d %H:%M")
    # Its stations all lie west of Greenwich, whichever sign their files give.
    return tables, Stated(zone=UTC, likely_home=by_longitude(-abs(facts["longitude"])), columns=GHI)
