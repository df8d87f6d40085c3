"""Totals for a year, from the days that were solved."""

from collections.abc import Mapping, Sequence

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.days import days_in_data
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.results.runs import Run
from dss_voltvar.results.study import YearlyTotals

_YEAR_DAYS = 365
#: Days stand for a year if no longer stretch of it than this is without one.
_LONGEST_GAP_DAYS = 16

#: Runs on some steps, and how many of the steps that were asked for each of those stands for.
Weighted = tuple[Mapping[str, Run], Array | None]


def _stand_for_a_year(feeder: Feeder, timeline: Timeline) -> bool:
    days = np.unique((np.array(timeline.days) - 1) % days_in_data(feeder) % _YEAR_DAYS)
    return bool(np.diff(days, append=days[0] + _YEAR_DAYS).max() <= _LONGEST_GAP_DAYS)


def yearly_totals(feeder: Feeder, asked: Timeline, parts: Sequence[Weighted]) -> dict[str, YearlyTotals]:
    """Of each run that all the parts have. It is empty unless the days asked for stand for a year."""
    if not _stand_for_a_year(feeder, asked):
        return {}

    def total(name: str, field: str) -> float:
        values = [getattr(runs[name].series, field) for runs, _ in parts]
        weights = [np.ones(len(v)) if w is None else w for v, (_, w) in zip(values, parts, strict=True)]
        figure = np.concatenate(values)
        figure = figure > 0 if field == "points_outside_limits" else figure.real
        mean = float(np.average(figure, weights=np.concatenate(weights)))
        return mean * _YEAR_DAYS * asked.window.length_min / 60

    return {
        name: YearlyTotals(
            total(name, "loss_kw"),
            total("none", "inverter_kw") - total(name, "inverter_kw")
            if any(runs[name].metrics.curtailed_kwh for runs, _ in parts)
            else 0.0,
            total(name, "source_kva"),
            total(name, "inverter_kvar"),
            total(name, "points_outside_limits"),
        )
        for name in parts[0][0]
        if all(name in runs for runs, _ in parts)
    }
