"""Chooses the steps of a study from the options and the feeder's shapes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

from dss_voltvar.values.clock import (
    DAY_MIN,
    Mode,
    Timeline,
    Window,
    default_step_min,
    moment_text,
    parse_days,
)
from dss_voltvar.values.errors import InputError
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.limits import MAX_DESIGN_STEPS
from dss_voltvar.values.text import with_places

F = TypeVar("F", bound=Feeder)
Days = int | str | Iterable[int]


def choose_timeline(feeder: Feeder, window: str | None, step_min: float | None, days: Days) -> Timeline:
    span, chosen = Window.parse(window), parse_days(days)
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
        raise InputError(
            f"The profiles cover {moment_text(start / 60)} to {moment_text(end / 60)}, but the study runs "
            f"from {moment_text(first / 60)} to {moment_text(last / 60)}. Choose a --window and --day "
            "within them; day 1 is the file's first date."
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


def check_design_size(timeline: Timeline) -> None:
    if timeline.steps > MAX_DESIGN_STEPS:
        raise InputError(
            f"A design on {timeline.steps:,} steps is past the limit of {MAX_DESIGN_STEPS:,}. Design on "
            "fewer days or with a longer step, and validate on all the days."
        )
