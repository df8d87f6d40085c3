"""Puts the series of several files on one calendar, by month and day."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from dss_voltvar.basics import limits
from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError

from .notes import Log
from .series import UNDATED_S, Series
from .zones import DAY_S, TYPICAL_LEAP_YEAR, as_times, new_year_s


def on_one_calendar(found: Sequence[Series], log: Log) -> tuple[list[Series], date | None, bool]:
    """The series in seconds from one midnight; its date; and whether the year of that is only nominal.

    The dates are those of the load, or else of the first file that has real ones.
    """
    found = [_last_years(series, log) for series in found]
    if any(series.calendar for series in found):
        found = [_as_a_year(series) for series in found]
    lead = min(found, key=lambda s: (not s.calendar, s.calendar == "typical", s.days == 1, s.is_pv))
    own = [series for series in found if (series.file, series.calendar) == (lead.file, lead.calendar)]
    days = np.arange(min(s.midnight_s for s in own), max(s.midnight_s + DAY_S * s.days for s in own), DAY_S)
    sources = {series: days if series in own else _source_days(series, days, lead) for series in found}
    shared = ~np.isnan(list(sources.values())).any(axis=0)
    if not shared.any():
        spans = "; ".join(dict.fromkeys(f"{series.file} has {_span(series)}" for series in found))
        raise InputError(f"The profiles share no day of the calendar: {spans}. Give them for the same days.")
    runs = np.cumsum(~shared)
    kept = shared & (runs == np.bincount(runs, shared).argmax())
    for series in found:
        if series.calendar and sources[series][kept][0] != days[kept][0]:
            log.repairs.add(f"Matched other years to the dates of {lead.file} by month and day", series.file)
        elif not series.calendar and series.file != lead.file:
            how = "on every day" if series.days == 1 else f"from the first day of {lead.file}"
            log.warnings.add(f"Files with no dates hold {how}", series.file)
    if not kept.all():
        used = f"{kept.sum()} of the {len(days)} in {lead.file}"
        log.warnings.add("Only the days that all files have are used", used)
    first = as_times(days[kept])[0].date() if lead.calendar else None
    return [_gathered(series, sources[series][kept]) for series in found], first, lead.calendar == "typical"


def _last_years(series: Series, log: Log) -> Series:
    """Solar services give decades at once."""
    if not (series.format and series.calendar and series.days > limits.MAX_DAY):
        return series
    year = as_times(series.seconds[-1:] - 1)[0].year - limits.MAX_DAY // 366 + 1
    log.warnings.add(f"Only the years from {year} are used", series.file)
    return series.only(series.seconds >= new_year_s(year))


def _as_a_year(series: Series) -> Series:
    """A year with no dates starts on 1 January."""
    if series.calendar or series.days not in (365, 366):
        return series
    shift_s = (new_year_s(TYPICAL_LEAP_YEAR) - UNDATED_S) * (series.days == 366)
    return replace(series, seconds=series.seconds + shift_s, calendar="typical")


def _source_days(series: Series, days: Array, lead: Series) -> Array:
    """For each of the lead's days, the series' own day that stands for it, or NaN."""
    own = series.midnight_s + DAY_S * np.arange(series.days)
    if not (series.calendar and lead.calendar):
        return pd.Series(own).reindex(np.arange(len(days)) * (series.days > 1)).to_numpy()
    theirs, ours = (pd.DataFrame({"day": s, "date": as_times(s).strftime("%m%d")}) for s in (days, own))
    if "0229" not in set(ours.date):
        theirs["date"] = theirs.date.replace("0229", "0228")
    pairs = theirs.merge(ours, on="date", suffixes=("", "_own"))
    # Of several years, one that has the whole day goes first, and then the nearest.
    start_s, end_s = series.seconds[0] - series.step_s, series.seconds[-1] + series.step_s
    is_whole = pairs.day_own.between(start_s, end_s - DAY_S)
    pairs = pairs.iloc[np.lexsort((pairs.day_own, (pairs.day_own - pairs.day).abs(), ~is_whole))]
    return pairs.groupby("day").day_own.first().reindex(days).to_numpy()


def _gathered(series: Series, days: Array) -> Series:
    starts, ends = (np.searchsorted(series.seconds, days + more) for more in (0, DAY_S))
    # The midnight that ends a day belongs to it, unless the next day's source has one of its own.
    has_own = np.r_[np.isin(days[1:], series.seconds), False]
    ends = np.where(has_own, ends, np.searchsorted(series.seconds, days + DAY_S, "right"))
    taken = np.concatenate([np.arange(start, end) for start, end in zip(starts, ends, strict=True)])
    if len(taken) < 2:
        raise InputError(f"{series.place} has no readings on the other files' days. Give the same days.")
    shifts_s = np.repeat(DAY_S * np.arange(len(days)) - days, ends - starts)
    return replace(series, seconds=series.seconds[taken] + shifts_s, values=series.values[taken])


def _span(series: Series) -> str:
    first, last = as_times(series.midnight_s + DAY_S * np.array([0, series.days - 1]))
    form = "%m-%d" if series.calendar == "typical" else "%Y-%m-%d"
    return f"{first:{form}} to {last:{form}}" if series.calendar else f"{series.days} days with no dates"
