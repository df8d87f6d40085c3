"""capacity.json, and the file that lets an interrupted search go on."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.version import __version__
from dss_voltvar.results.capacity import Capacity, Placement

from .versions import json_bytes, read_json, typed

CAPACITY, UNFINISHED = "capacity.json", "capacity-unfinished.json"
CAPACITY_FORMAT = 1
_REMEDY = "Run `dss-voltvar capacity` again."


def summarise_capacity(found: Capacity) -> dict[str, Any]:
    first, several = found.placements[0], len(found.placements) > 1
    return {
        "format": CAPACITY_FORMAT,
        "version": __version__,
        "feeder": found.feeder.name,
        "command": found.command,
        "passed": found.passed,
        "failures": found.failures,
        "notes": found.notes,
        "repairs": found.feeder.repairs,
        "warnings": found.feeder.warnings,
        "window": str(found.timeline.window),
        "step_min": found.timeline.step_min,
        "settings": asdict(found.settings),
        **asdict(found.bounds),
        "gained_kw": found.gained_kw,
        **asdict(first),
        "spread": {name: asdict(each) for name, each in found.spread.items()},
        "thermal_spread": {name: asdict(each) for name, each in found.thermal_spread.items()},
        "placements": [asdict(each) for each in found.placements] * several,
    }


def read_capacity(path: Path) -> dict[str, Any]:
    return read_json(path, _REMEDY, CAPACITY_FORMAT)


def unfinished_bytes(placements: dict[str, Placement]) -> bytes:
    return json_bytes({"format": CAPACITY_FORMAT, "placements": placements})


def read_unfinished(path: Path) -> dict[str, Placement]:
    """By the key of their search. Whatever is wrong with the file, searching again mends it."""
    try:
        return typed(read_capacity(path).get("placements"), dict[str, Placement], path, _REMEDY)
    except InputError:
        return {}
