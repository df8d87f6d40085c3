"""Shares the days that were asked for out between the design and the verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.limits import MAX_DESIGN_STEPS
from dss_voltvar.cases.days import HOLD_OUT_FROM, choose_days, exchanged, hardest_days, step_weights
from dss_voltvar.grid.clock import DAY_MIN, Timeline, Window
from dss_voltvar.grid.days import DayPlan, days_in_data
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.opendss.demand import read_demand
from dss_voltvar.opendss.process import Jobs

#: A design solves at most so many steps, and fewer on a large feeder: their number times its size.
_MOST_STEPS, _BUDGET = 3100, 1_300_000
#: An inverter under control costs the engine about as much as this many service points.
_POINTS_PER_INVERTER = 3
#: Fewer days than this would not cover the seasons, whatever they cost.
_FEWEST_DAYS = 8
#: Days are compared at no more steps than this.
_STEPS_COMPARED = 48
#: The hours outside the window are solved on at most so many days, in the first of these steps that fits.
_OTHER_DAYS, _OTHER_STEPS_MIN = 4, (60, 30)


@dataclass(frozen=True, eq=False)
class Split:
    plan: DayPlan
    design: Timeline
    #: (S,): how many steps each of the design's stands for; one each if None.
    weights: Array | None = None
    held_out: Timeline | None = None


def _most_days(feeder: Feeder, timeline: Timeline) -> int:
    steps = min(_MOST_STEPS, _BUDGET / (len(feeder.services) + _POINTS_PER_INVERTER * len(feeder.inverters)))
    days = min(
        max(round(steps / timeline.steps_per_day), _FEWEST_DAYS), MAX_DESIGN_STEPS // timeline.steps_per_day
    )
    if days < min(len(timeline.days), 2):
        raise InputError(
            f"A design on {timeline.steps_per_day:,} steps a day is past the limit of {MAX_DESIGN_STEPS:,} "
            "in all. Design with a longer step, and validate with the short one."
        )
    return days


def _different(feeder: Feeder, days: Sequence[int]) -> tuple[int, ...]:
    """Shapes start again at their end, and a day that repeats another can be neither new nor unseen."""
    span = days_in_data(feeder)
    return tuple(sorted({(day - 1) % span: day for day in reversed(days)}.values()))


def _has_data(feeder: Feeder, window: Window, day: int) -> bool:
    """Data of whole days start again at their end, as shapes do."""
    if feeder.covered_min is None:
        return True
    (start, end), midnight = feeder.covered_min, DAY_MIN * (day - 1)
    wraps = start == 0 and end % DAY_MIN == 0
    return wraps or (start - 1e-6 <= midnight + window.start_min and midnight + window.end_min <= end + 1e-6)


def other_hours(jobs: Jobs, feeder: Feeder, timeline: Timeline) -> Timeline | None:
    """From the end of the window to its next start, in coarse steps, on the days that are hardest then.

    None if the window is the whole day, or if the data hold no other hours.
    """
    start_min, length_min = timeline.window.end_min % DAY_MIN, DAY_MIN - timeline.window.length_min
    window = Window(start_min, start_min + length_min)
    days = [day for day in _different(feeder, timeline.days) if _has_data(feeder, window, day)]
    days = days or [day - 1 for day in timeline.days[:1] if day > 1 and _has_data(feeder, window, day - 1)]
    if not (length_min and days):
        return None
    fitting = (step for step in _OTHER_STEPS_MIN if length_min % step == 0)
    others = Timeline(window, next(fitting, length_min / -(-length_min // 60)), tuple(days), timeline.mode)
    return hardest(jobs, feeder, others, _OTHER_DAYS)


def _compared_hours(timeline: Timeline) -> tuple[Array, int]:
    """(days, steps), and how many of the timeline's steps each of those stands for."""
    stride = -(-timeline.steps_per_day // _STEPS_COMPARED)
    return np.array([each[::stride] for each in timeline.each_day()]), stride


def hardest(jobs: Jobs, feeder: Feeder, timeline: Timeline, count: int) -> Timeline:
    """On at most so many of its days."""
    if len(timeline.days) <= count:
        return timeline
    demand = jobs.submit(read_demand, feeder, timeline, _compared_hours(timeline)[0]).result()
    return replace(timeline, days=tuple(timeline.days[place] for place in hardest_days(demand, count)))


def split_days(jobs: Jobs, feeder: Feeder, timeline: Timeline, hold_out: bool, again: bool = False) -> Split:
    """`again` is for a second design, after the held-out days have failed the first."""
    span, most = days_in_data(feeder), _most_days(feeder, timeline)
    different = _different(feeder, timeline.days)
    if len(timeline.days) <= most and not (hold_out and len(different) >= HOLD_OUT_FROM):
        return Split(DayPlan(len(timeline.days), span, timeline.days), timeline)
    timeline, days = replace(timeline, days=different), np.array(different)
    hours, stride = _compared_hours(timeline)
    demand = jobs.submit(read_demand, feeder, timeline, hours).result()
    design, held, hard = choose_days(demand, most, hold_out)
    if again:
        design, held, hard = exchanged(demand, design, held, hard)
    weights = step_weights(demand, design, held).repeat(stride, axis=1)[:, : timeline.steps_per_day]
    plan = DayPlan(len(days), span, *(tuple(days[places].tolist()) for places in (design, held, hard)))
    held_out = replace(timeline, days=plan.held_out) if plan.held_out else None
    return Split(plan, replace(timeline, days=plan.design), weights.ravel(), held_out)
