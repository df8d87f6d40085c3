"""From a column's readings to even ones: in order, as power, and in the middle of their intervals."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.basics.errors import InputError

from .labels import NAMED, UNITS
from .layout import Column
from .lengths import LONGEST_STEP_S, grow_with_length, lasting_steps, lengths_of, metered_steps
from .notes import Log
from .series import UNDATED_S, Series
from .zones import DAY_S, HOUR_S

_DIVISORS_OF_60 = np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30])
USUAL_STEPS_S = np.r_[_DIVISORS_OF_60, 60 * _DIVISORS_OF_60, HOUR_S * np.array([1, 2, 3, 4, 6])]
#: Half of a shorter interval is less than a study can tell.
_SHORTEST_CENTRED_S = 600


def in_order(column: Column, log: Log) -> tuple[Array, Array, float] | None:
    """The distinct times that have a reading, their readings and the usual step. None for under two."""
    (seconds, values, rows), place = column.read(), column.layout.table.place
    seconds = seconds if column.layout.times.has_days else _across_midnights(seconds)
    order = np.argsort(seconds, kind="stable")
    order = order[~np.isnan(values[order])]
    seconds, rows, values = seconds[order], rows[order], values[order]
    repeats = np.flatnonzero(np.diff(seconds) == 0)
    if len(seconds) - len(repeats) < 2:
        return None
    if len(clashes := repeats[values[repeats] != values[repeats + 1]]):
        if not _is_clock_change(seconds, clashes, repeats):
            raise InputError(
                f"{place(rows[clashes[0] + 1])}: {column.title} has another reading for the same time at "
                f"{place(rows[clashes[0]])}. Remove one, or tell them apart by a date, AM/PM or a name."
            )
        log.repairs.add("Averaged the hour that a clock change repeats", place(rows[clashes[0]]))
    elif len(repeats):
        log.repairs.add("Dropped repeated rows", place(rows[repeats[0] + 1]))
    for gap in np.flatnonzero(np.diff(seconds) > 366 * DAY_S)[:1]:
        raise InputError(f"{place(rows[gap + 1])} is over a year after {place(rows[gap])}. Correct its date.")
    seconds, values = averaged(seconds, values) if len(repeats) else (seconds, values)
    step_s = float(np.quantile(np.diff(seconds), 0.5, method="lower"))
    if step_s > LONGEST_STEP_S:
        raise InputError(f"{column.title} has a reading every {step_s / HOUR_S:g} h. It needs one every 6 h.")
    # Beside finer readings, those of whole days have no time of day. The last may touch a finer one.
    is_far = np.r_[False, np.diff(seconds) >= DAY_S - HOUR_S, False]
    if (is_daily := is_far[:-1] & is_far[1:]).any():
        is_daily = np.convolve(is_daily, np.ones(3), "same") > 0
        log.warnings.add("Readings a day or more apart are gaps", f"{is_daily.sum():,} of {column.title}")
        seconds, values = seconds[~is_daily], values[~is_daily]
    usual = float(USUAL_STEPS_S[np.argmin(np.abs(USUAL_STEPS_S - step_s))])
    step_s = usual if abs(usual - step_s) <= 0.05 * usual else step_s
    # A logger's clock jitters, and a spreadsheet rounds.
    nearest = UNDATED_S + np.round((seconds - UNDATED_S) / step_s) * step_s
    is_close = np.abs(nearest - seconds).max() <= 0.05 * step_s and np.all(np.diff(nearest) > 0)
    return nearest if is_close else seconds, values, step_s


def averaged(seconds: Array, values: Array) -> tuple[Array, Array]:
    """In order, with the mean of the readings that share a time."""
    means = pd.Series(values).groupby(seconds).mean()
    return means.index.to_numpy(), means.to_numpy()


def _across_midnights(seconds: Array) -> Array:
    """Starts a new day wherever times with no date run on through midnight."""
    steps = np.diff(seconds)
    back, forward = steps < 0, steps[steps >= 0]
    if not back.any() or seconds.max() > UNDATED_S + DAY_S:
        return seconds
    days_alike = np.ptp(seconds[np.r_[True, back]]) == 0 and back.sum() < len(forward)
    runs_on = days_alike or (steps[back] + DAY_S).max() <= min(forward.max(initial=0), LONGEST_STEP_S)
    return seconds + DAY_S * np.r_[0, np.cumsum(back)] * runs_on


def _is_clock_change(seconds: Array, clashes: Indices, repeats: Indices) -> bool:
    """Whether the repeats are pairs in whole single hours, at night, and at most one hour a year."""
    step_s = np.median(np.diff(np.unique(seconds)))
    for block in np.split(seconds[clashes], np.flatnonzero(np.diff(seconds[clashes]) > 300 * DAY_S) + 1):
        near = np.sum(np.abs(seconds[repeats] - block[0]) <= HOUR_S)
        if np.ptp(block) > HOUR_S or (block[0] + HOUR_S) % DAY_S > 5 * HOUR_S or near * step_s < HOUR_S / 2:
            return False
    return not np.isin(clashes + 1, repeats).any()


def as_power(series: Series, likely_edge: str, interval_min: float | None, log: Log) -> Series:
    """In kW, pu or W/m², if it names a unit; and each reading at the time that it stands for."""
    label, midnight_s = series.label, series.midnight_s
    is_energy = label.unit in UNITS and UNITS[label.unit][2].endswith(" h")
    # As in OpenDSS, multipliers hold at their times.
    is_small = not label.unit and label.rank == NAMED and series.values.max() <= 2
    is_multiplier = (label.unit in ("pu", "%") or is_small) and not label.irradiance
    may_be_energy = is_energy or not (label.unit or is_multiplier)
    if (is_energy or not label.unit) and (gains := _gains(series)) is not None:
        log.repairs.add("Took the differences of a meter's running total", series.place)
        series = replace(series, seconds=series.seconds[1:], values=gains * HOUR_S / np.diff(series.seconds))
        series = replace(series, edge="end", is_site=series.is_site or not label.unit)
        is_energy = may_be_energy = False
    # Energy from one step past a midnight up to another is dated by its end.
    elif is_energy and series.seconds[0] % DAY_S == series.step_s and series.seconds[-1] % DAY_S == 0:
        likely_edge = "end"
    series = replace(series, edge=series.edge or ("instant" if is_multiplier else likely_edge))
    edge, (holds, finest_s) = series.edge, lasting_steps(series)
    holds = metered_steps(series, holds, interval_min, log) if may_be_energy else holds
    lengths_s = lengths_of(series, holds)
    if may_be_energy and (is_energy or grow_with_length(series, lengths_s, log)):
        series = replace(series, values=series.values * (HOUR_S if is_energy else series.step_s) / lengths_s)
    shift = {"start": 0.5, "end": -0.5}.get(edge, 0) * (np.nanmax(lengths_s) >= _SHORTEST_CENTRED_S)
    if shift or (not edge and series.step_s >= _SHORTEST_CENTRED_S):
        where = f"in the middle of the intervals that their times {edge}" if shift else "at the times written"
        log.repairs.add(f"Placed readings {where}; --stamps says otherwise", series.file)
    seconds = series.seconds + series.offset_s + shift * lengths_s
    is_inside = seconds >= midnight_s
    kept = ~np.isnan(series.values + seconds) & (is_inside | (is_inside.sum() < 2))
    if np.ptp(lengths_s[kept]):
        log.repairs.add("Read each stretch of a file at its own step", series.place)
    series = replace(series, seconds=seconds, step_s=finest_s).only(kept)
    return in_base_unit(evened(series, lengths_s[kept]), label.unit)


def in_base_unit(series: Series, unit: str) -> Series:
    _, size, base = UNITS.get(unit, ("", 1.0, unit))
    return replace(series.labelled(unit=base.removesuffix(" h")), values=series.values * size)


def _gains(series: Series) -> Array | None:
    """What a running total gains from one reading to the next, if it is one. It may start anew each day."""
    steps, after = np.diff(series.values), series.values[1:]
    is_reset = (after <= steps.max()) & bool(re.search("(?i)today|daily|yield|cum|total", series.title))
    rises, falls, slips = map(int, np.sum([steps > 0, steps < 0, (steps < 0) & ~is_reset], axis=1))
    is_multiplier = not series.label.unit and after.max() <= 10
    if rises < max(5, 5 * falls, 100 * slips) or falls > series.days or is_multiplier:
        return None
    if not series.spans_a_day and series.label.unit:
        raise InputError(f"{series.title} only rises, like a register. Give the energy of each interval.")
    return np.where(steps >= 0, steps, np.where(is_reset, after, np.nan)) if series.spans_a_day else None


def sampled(series: Series, seconds: Array, lengths_s: Array | float) -> Array:
    """Its values at other times, and NaN at those that lie in no reading's interval."""
    nearest = pd.Index(series.seconds).get_indexer(seconds, method="nearest")
    reach_s = np.broadcast_to(lengths_s, series.seconds.shape)[nearest] / 2
    is_near = np.abs(series.seconds[nearest] - seconds) <= reach_s
    return np.where(is_near, np.interp(seconds, series.seconds, series.values), np.nan)


def steps_through(moment_s: float, step_s: float, first_s: float, last_s: float) -> Array:
    return np.arange(first_s + (moment_s - first_s) % step_s, last_s + 1, step_s)


def evened(series: Series, lengths_s: Array) -> Series:
    """At its own step throughout."""
    if not np.ptp(lengths_s):
        return series
    is_next = series.seconds > np.maximum.accumulate(np.r_[-np.inf, series.seconds[:-1]])
    series, lengths_s = series.only(is_next), lengths_s[is_next]
    finest_s = series.seconds[np.argmin(np.abs(lengths_s - series.step_s))]
    seconds = steps_through(finest_s, series.step_s, *series.seconds[[0, -1]])
    values = sampled(series, seconds, np.maximum(lengths_s, series.step_s))
    return replace(series, seconds=seconds, values=values).only(~np.isnan(values))
