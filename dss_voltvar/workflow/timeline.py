"""Chooses the steps of a study from the options and the feeder's shapes."""

from collections.abc import Iterable

from dss_voltvar.values.clock import Timeline, Window, default_step_min, parse_days
from dss_voltvar.values.errors import InputError
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.limits import MAX_DESIGN_STEPS

Days = int | str | Iterable[int]


def choose_timeline(feeder: Feeder, window: str | None, step_min: float | None, days: Days) -> Timeline:
    span, chosen = Window.parse(window), parse_days(days)
    if step_min is None:
        step_min = default_step_min(min((shape.interval_min for shape in feeder.shapes), default=60), span)
    # Yearly mode falls back on daily shapes, but daily mode never reads yearly ones.
    return Timeline(span, step_min, chosen, "yearly" if feeder.needs_yearly or chosen != (1,) else "daily")


def check_design_size(timeline: Timeline) -> None:
    if timeline.steps > MAX_DESIGN_STEPS:
        raise InputError(
            f"A design on {timeline.steps:,} steps is past the limit of {MAX_DESIGN_STEPS:,}. Design on "
            "fewer days or with a longer step, and validate on all the days."
        )
