"""Shares the days that were asked for out between the design and the verdict."""

from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.limits import MAX_DESIGN_STEPS
from dss_voltvar.cases.days import HOLD_OUT_FROM, choose_days, step_weights
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.days import DayPlan, days_in_data
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.opendss.demand import read_demand
from dss_voltvar.opendss.process import Jobs

#: A design solves at most so many steps, and fewer on a large feeder: their number times its size.
_MOST_STEPS, _BUDGET = 7000, 1_900_000
#: An inverter under control costs the engine about as much as this many service points.
_POINTS_PER_INVERTER = 3
#: Fewer days than this would not cover the seasons, whatever they cost.
_FEWEST_DAYS = 8
#: Days are compared at no more steps than this.
_STEPS_COMPARED = 48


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


def split_days(jobs: Jobs, feeder: Feeder, timeline: Timeline, hold_out: bool) -> Split:
    span, most = days_in_data(feeder), _most_days(feeder, timeline)
    # Shapes start again at their end, and a day that repeats another can be neither new nor unseen.
    different = sorted({(day - 1) % span: day for day in reversed(timeline.days)}.values())
    if len(timeline.days) <= most and not (hold_out and len(different) >= HOLD_OUT_FROM):
        return Split(DayPlan(len(timeline.days), span, timeline.days), timeline)
    timeline, days = replace(timeline, days=tuple(different)), np.array(different)
    stride = -(-timeline.steps_per_day // _STEPS_COMPARED)
    hours = np.array([each[::stride] for each in timeline.each_day()])
    demand = jobs.submit(read_demand, feeder, timeline, hours).result()
    design, held, hard = choose_days(demand, most, hold_out)
    weights = step_weights(demand, design, held).repeat(stride, axis=1)[:, : timeline.steps_per_day]
    plan = DayPlan(len(days), span, *(tuple(days[places].tolist()) for places in (design, held, hard)))
    held_out = replace(timeline, days=plan.held_out) if plan.held_out else None
    return Split(plan, replace(timeline, days=plan.design), weights.ravel(), held_out)
