"""Chooses the steps of a study from the options and the feeder's shapes."""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from typing import TypeVar

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.limits import MAX_DAY
from dss_voltvar.basics.text import with_places
from dss_voltvar.grid.clock import (
    DAY_MIN,
    Mode,
    Timeline,
    Window,
    default_step_min,
    moment_text,
    parse_days,
)
from dss_voltvar.grid.days import days_in_data
from dss_voltvar.grid.feeder import Feeder

F = TypeVar("F", bound=Feeder)
Days = int | str | date | Iterable[int | date]


def _all_days(feeder: Feeder, window: Window) -> tuple[int, ...]:
    """Every day on which the data hold the whole window."""
    start_min, end_min = feeder.covered_min or (0, DAY_MIN * days_in_data(feeder))
    first = max(math.ceil((start_min - window.start_min) / DAY_MIN - 1e-6), 0)
    last = math.floor((end_min - window.end_min) / DAY_MIN + 1e-6)
    return tuple(range(first + 1, min(max(last, first) + 2, MAX_DAY + 1)))


def choose_timeline(
    feeder: Feeder, window: str | None, step_min: float | None, days: Days | None
) -> Timeline:
    """With no days given, day 1."""
    span = Window.parse(window)
    if isinstance(days, str) and days.strip().lower() == "all":
        chosen = _all_days(feeder, span)
    else:
        chosen = parse_days(1 if days is None else days, feeder.first_date, feeder.typical_year)
    # Yearly mode falls back on daily shapes, but daily mode never reads yearly ones.
    mode: Mode = "yearly" if feeder.needs_yearly or chosen != (1,) else "daily"
    if step_min is None:
        intervals = (
            shape.interval_min for shape in feeder.shapes if mode in shape.modes and shape.points > 1
        )
        step_min = default_step_min(min(intervals, default=60), span)
    timeline = Timeline(span, step_min, chosen, mode)
    _check_coverage(feeder, timeline)
    return timeline


def _span_min(timeline: Timeline) -> tuple[float, float]:
    """The first and last step, from the start of day 1."""
    window, days = timeline.window, timeline.days
    first_min = DAY_MIN * (days[0] - 1) + window.start_min + timeline.step_min
    return first_min, DAY_MIN * (days[-1] - 1) + window.end_min


def _check_coverage(feeder: Feeder, timeline: Timeline) -> None:
    if feeder.covered_min is None:
        return
    (start, end), (first, last) = feeder.covered_min, _span_min(timeline)
    if first < start - 1e-6 or last > end + 1e-6:
        moments = [moment_text(minutes / 60, feeder.calendar) for minutes in (start, end, first, last)]
        raise InputError(
            "The profiles cover {} to {}, but the study runs from {} to {}. Choose a --window and --day "
            "within them; day 1 is the file's first date.".format(*moments)
        )


def with_time_warnings(feeder: F, *timelines: Timeline) -> F:
    """OpenDSS starts a shape again at its end, so a day past that is not the day that was asked for."""
    day = max(timeline.days[-1] for timeline in timelines)
    short = [
        f"{shape.name} spans {hours:.4g} h"
        for shape in feeder.shapes
        if "yearly" in shape.modes and (hours := shape.points * shape.interval_min / 60) < 24 * (day - 0.5)
    ]
    if not short or day == 1:
        return feeder
    warning = with_places(f"Shapes end before day {day}, and start again", short)
    return replace(feeder, warnings=tuple(dict.fromkeys([*feeder.warnings, warning])))


def with_days_note(feeder: F, *timelines: Timeline) -> F:
    """Say so if the data have more days than were asked for."""
    span, asked = len(_all_days(feeder, timelines[0].window)), len({day for t in timelines for day in t.days})
    if asked >= span:
        return feeder
    note = (
        f"The data have {span} days, and this study covers {asked}. Settings stay for years: --day all "
        "takes them all."
    )
    if timelines[0].mode == "daily" and any(shape.modes == ("yearly",) for shape in feeder.shapes):
        note += " Day 1 alone follows the daily shapes, not the yearly ones."
    return replace(feeder, warnings=(*feeder.warnings, note))
