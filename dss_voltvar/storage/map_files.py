"""map.csv, map.json and map.geojson, and the file that lets an interrupted map go on."""

import csv
import io
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

import msgspec

from dss_voltvar.basics.errors import InputError
from dss_voltvar.grid.geography import on_earth
from dss_voltvar.results.sites import DEAD, MAP_CONTROLS, MAP_LIMITS, Bound, BusCapacity, Check, HostingMap

from .site_facts import basis_facts, day_and_time
from .versions import json_bytes, read_json, typed

TABLE, SUMMARY, GEOJSON, PAGE, UNFINISHED = (
    "map.csv",
    "map.json",
    "map.geojson",
    "map.html",
    "map-unfinished.json",
)
#: Of all these files.
MAP_FORMAT = 1
_REMEDY = "Run `dss-voltvar map` again."


def _cells(bound: Bound, prefix: str) -> dict[str, Any]:
    cells = {"kw": bound.kw, "limit": bound.limit, "element": bound.element, **day_and_time(bound.hour)}
    return {prefix + name: value for name, value in cells.items()}


def table_rows(found: HostingMap) -> list[dict[str, Any]]:
    rows = []
    for row in found.rows:
        rows.append({"bus": row.bus, "control": row.control, **_cells(row.binding, "")})
        for limit, bound in zip(MAP_LIMITS, row.by_limit, strict=True):
            rows[-1] |= _cells(bound, f"{limit}_")
    return rows


def _csv_cell(value: object) -> str:
    """Names stay as a GIS must match them, unless a spreadsheet would run them."""
    if isinstance(value, str):
        return f"'{value}" if value.startswith(tuple("=+-@")) else value
    return "" if value is None else f"{value:.10g}"


def _csv_bytes(rows: list[dict[str, Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(
        [[*rows[0], "format"], *([*map(_csv_cell, row.values()), MAP_FORMAT] for row in rows)]
    )
    return text.getvalue().encode("utf-8-sig")


def summarise_map(found: HostingMap) -> dict[str, Any]:
    def spread(control: str) -> dict[str, Any]:
        bounds = [row.binding for row in found.rows if row.control == control and row.binding.limit != DEAD]
        kw, limits = [bound.kw for bound in bounds], [bound.limit for bound in bounds]
        counts = {limit: limits.count(limit) for limit in dict.fromkeys([*MAP_LIMITS, *limits])}
        return {"least_kw": min(kw), "median_kw": median(kw), "most_kw": max(kw), "buses_by_limit": counts}

    return {
        "format": MAP_FORMAT,
        "passed": found.passed,
        "failures": found.failures,
        "buses": len(found.rows) // len(MAP_CONTROLS),
        "max_kw": found.max_kw,
        "controls": {control: spread(control) for control in MAP_CONTROLS},
        "checks": [asdict(check) for check in found.checks],
        "lowered_to": found.lowered_to,
        "notes": found.notes,
        **basis_facts(found.basis, found.command),
    }


def read_map(path: Path) -> dict[str, Any]:
    return read_json(path, _REMEDY, MAP_FORMAT)


def map_files(found: HostingMap) -> dict[str, bytes]:
    rows, places = table_rows(found), on_earth(found.basis.feeder.layout.xy)
    files = {TABLE: _csv_bytes(rows), SUMMARY: json_bytes(summarise_map(found))}
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": places[row["bus"]]},
            "properties": row,
        }
        for row in rows
        if row["bus"] in places
    ]
    if features:
        files[GEOJSON] = msgspec.json.encode(
            {"type": "FeatureCollection", "format": MAP_FORMAT, "features": features}
        )
    return files


@dataclass(frozen=True)
class Unfinished:
    #: A digest of the feeder and the options.
    inputs: str
    rows: list[BusCapacity] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)


def unfinished_files(done: Unfinished) -> dict[str, bytes]:
    return {UNFINISHED: msgspec.json.encode({"format": MAP_FORMAT, **vars(done)})}


def read_unfinished(folder: Path, fresh: Unfinished) -> Unfinished:
    """What was done for the same inputs. Whatever is wrong with the file, searching again mends it."""
    try:
        done = typed(read_map(folder / UNFINISHED), Unfinished, folder / UNFINISHED, _REMEDY)
    except InputError:
        return fresh
    return done if done.inputs == fresh.inputs else fresh
