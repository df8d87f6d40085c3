"""A run's steps as days and hours: what the charts and the tables of detail share."""

from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.results.runs import Run, Series
from dss_voltvar.results.study import Validation


def series_of(run: Run) -> Series:
    assert run.series, "every run of the engine has one"
    return run.series


def device_names(feeder: Feeder) -> list[str]:
    """In the order of `Series.position`."""
    return [regulator.name for regulator in feeder.regulators] + [bank.name for bank in feeder.capacitors]


def by_day(timeline: Timeline, values: np.ndarray) -> np.ndarray:
    """(S, ...) as (days, steps of a day, ...)."""
    return values.reshape(len(timeline.days), timeline.steps_per_day, *values.shape[1:])


def load_kw(series: Series) -> Array:
    """What all but the studied inverters draw."""
    return series.source_kva.real + series.inverter_kw - series.loss_kw


def nearest_to_a_limit(low_pu: Array, high_pu: Array, limits_pu: tuple[float, float]) -> Array:
    """Of each pair of voltages, the one that is further past its limit, or nearer to it."""
    return np.where(high_pu - limits_pu[1] >= limits_pu[0] - low_pu, high_pu, low_pu)


def worst_days(validation: Validation, run: str) -> Indices:
    """The places of the days, by their excess and then by how near they come to a limit."""
    series, (low, high) = series_of(validation.runs[run]), validation.settings.limits_pu
    past_pu = np.maximum(series.v_max_pu - high, low - series.v_min_pu)
    excess, nearest = by_day(validation.timeline, series.excess_pu), by_day(validation.timeline, past_pu)
    return np.lexsort((-nearest.max(axis=1), -excess.sum(axis=1)))


@dataclass(frozen=True, eq=False)
class Bins:
    """Some of a timeline's days, each cut into bins of whole steps."""

    timeline: Timeline
    places: Indices
    firsts: Indices

    @classmethod
    def of(cls, timeline: Timeline, most_a_day: int, place: int | None = None) -> "Bins":
        """Of every day, or of the one at `place`."""
        places = np.arange(len(timeline.days)) if place is None else np.array([place])
        steps = timeline.steps_per_day
        return cls(timeline, places, np.arange(0, steps, -(-steps // most_a_day)))

    @property
    def days(self) -> list[int]:
        return [self.timeline.days[place] for place in self.places]

    @property
    def _ends(self) -> Indices:
        return np.append(self.firsts[1:], self.timeline.steps_per_day)

    @property
    def end_min(self) -> Array:
        """(bins,): after midnight."""
        return self.timeline.window.start_min + self.timeline.step_min * self._ends

    def _grid(self, values: np.ndarray) -> np.ndarray:
        return by_day(self.timeline, values)[self.places]

    def lowest(self, values: np.ndarray) -> Array:
        """(S,) as (days, bins), like the three below."""
        return np.minimum.reduceat(self._grid(values), self.firsts, axis=1)

    def highest(self, values: np.ndarray) -> Array:
        return np.maximum.reduceat(self._grid(values), self.firsts, axis=1)

    def mean(self, values: np.ndarray) -> Array:
        return np.add.reduceat(self._grid(values), self.firsts, axis=1) / (self._ends - self.firsts)

    def last(self, values: np.ndarray) -> Array:
        return self._grid(values)[:, self._ends - 1]
