"""capacity.json, and the file that lets an interrupted search go on."""

import hashlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import msgspec

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.version import __version__
from dss_voltvar.results.capacity import Capacity, Placement

from .versions import json_bytes, read_json, typed

CAPACITY, UNFINISHED = "capacity.json", "capacity-unfinished.json"
#: In format 1, `gained_kw` was by voltage alone, and the design's figure could be of one that failed.
CAPACITY_FORMAT = 2
_REMEDY = "Run `dss-voltvar capacity` again."


def _facts(placement: Placement) -> dict[str, Any]:
    runs = {name: {"hosted_kw": run.hosted_kw, **asdict(run)} for name, run in placement.runs.items()}
    facts = asdict(placement) | {"runs": runs}
    del facts["baseline_scale"]  # only a search that goes on has use for it
    return facts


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
        "what_ifs": found.what_ifs,
        "window": str(found.timeline.window),
        "step_min": found.timeline.step_min,
        "settings": asdict(found.settings),
        **asdict(found.bounds),
        "gained_kw": found.gained_kw,
        **_facts(first),
        "hosted_spread": {name: asdict(each) for name, each in found.hosted_spread.items()},
        "spread": {name: asdict(each) for name, each in found.spread.items()},
        "thermal_spread": {name: asdict(each) for name, each in found.thermal_spread.items()},
        "placements": [_facts(each) for each in found.placements] * several,
    }


def read_capacity(path: Path) -> dict[str, Any]:
    return read_json(path, _REMEDY, CAPACITY_FORMAT)


def _checksum(placements: dict[str, Placement]) -> str:
    return hashlib.sha256(json_bytes(placements)).hexdigest()


def unfinished_bytes(placements: dict[str, Placement]) -> bytes:
    """With the checksum of what a reader makes of it, for whom 1 is 1.0."""
    read = msgspec.json.decode(json_bytes(placements), type=dict[str, Placement])
    return json_bytes({"format": CAPACITY_FORMAT, "checksum": _checksum(read), "placements": read})


def read_unfinished(path: Path) -> dict[str, Placement]:
    """By the key of their search. Nothing of a file that was damaged or edited: searching again mends it."""
    try:
        content = read_capacity(path)
        placements = typed(content.get("placements"), dict[str, Placement], path, _REMEDY)
    except InputError:
        return {}
    return placements if content.get("checksum") == _checksum(placements) else {}
