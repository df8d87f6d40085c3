"""What plant.json and map.json have in common."""

import math
from dataclasses import asdict
from typing import Any

from dss_voltvar.basics.version import __version__
from dss_voltvar.grid.clock import DAY_MIN, clock_text
from dss_voltvar.results.sites import Basis


def day_and_time(hour: float | None) -> dict[str, Any]:
    """The day, from 1, and the time at which a step ends."""
    if hour is None:
        return {"day": None, "time": None}
    day = max(math.ceil(hour / 24 - 1e-9), 1)
    return {"day": day, "time": clock_text(60 * hour - DAY_MIN * (day - 1))}


def basis_facts(basis: Basis, command: str) -> dict[str, Any]:
    feeder, timeline = basis.feeder, basis.timeline
    return {
        "version": __version__,
        "feeder": feeder.name,
        "command": command,
        "what_if": basis.what_if,
        "shape": basis.shape,
        "shape_source": basis.output_source,
        "window": str(timeline.window),
        "step_min": timeline.step_min,
        "days_asked": basis.days_asked,
        "days_solved": timeline.days,
        "first_date": feeder.first_date and feeder.first_date.isoformat(),
        "screens": asdict(basis.screens),
        "repairs": feeder.repairs,
        "warnings": feeder.warnings,
    }
