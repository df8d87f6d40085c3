"""Puts the series of several files on one calendar, by month and day."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import groupby

import numpy as np

from dss_voltvar.basics import limits
from dss_voltvar.basics.errors import InputError

from .dates import Calendar
from .notes import Log
from .series import Series
from .zones import DAY_S, TYPICAL_LEAP_YEAR, TYPICAL_YEAR


def on_one_calendar(found: Sequence[Series], log: Log) -> list[Series]:
    """The dates are those of the load, or else of the first file that has real ones."""
    found = [_last_years(series, log) for series in found]
    if len({(series.file, series.calendar) for series in found}) == 1:
        return found
    if any(series.calendar.first for series in found):
        found = [_as_a_year(series) for series in found]
    lead = min(found, key=lambda s: (not s.calendar.first, s.calendar.typical, s.days == 1, s.is_pv))
    count = max(series.days for series in found if series.file == lead.file)
    sources = {series: _source_days(series, lead, count) for series in found}
    shared = np.all([days >= 0 for days in sources.values()], axis=0)
    runs = [list(days) for is_shared, days in groupby(range(count), shared.__getitem__) if is_shared]
    if not runs:
        spans = "; ".join(dict.fromkeys(f"{series.file} has {_span(series)}" for series in found))
        raise InputError(f"The profiles share no day of the calendar: {spans}. Give them for the same days.")
    kept = max(runs, key=len)
    matched = [
        _gathered(series, days[kept], lead.from_day(kept[0]).calendar) for series, days in sources.items()
    ]
    for series, days in sources.items():
        if series.calendar.first and series.calendar.first + days[kept[0]] != matched[0].calendar.first:
            log.repairs.add(f"Matched other years to the dates of {lead.file} by month and day", series.file)
        elif not series.calendar.first and series.file != lead.file:
            how = "on every day" if series.days == 1 else f"from the first day of {lead.file}"
            log.warnings.add(f"Files with no dates hold {how}", series.file)
    if len(kept) < count:
        log.warnings.add(
            "Only the days that all files have are used", f"{len(kept)} of the {count} in {lead.file}"
        )
    return matched


def _last_years(series: Series, log: Log) -> Series:
    """Solar services give decades at once."""
    if not (series.format and series.calendar.first and series.days > limits.MAX_DAY):
        return series
    last = date.fromordinal(series.calendar.first + series.days - 1)
    start = date(last.year - limits.MAX_DAY // 366 + 1, 1, 1)
    log.warnings.add(f"Only the years from {start.year} are used", series.file)
    series = series.from_day(start.toordinal() - series.calendar.first)
    return series.only(series.seconds >= 0)


def _as_a_year(series: Series) -> Series:
    """A year with no dates starts on 1 January."""
    year = {365: TYPICAL_YEAR, 366: TYPICAL_LEAP_YEAR}.get(series.days)
    if series.calendar.first or not year:
        return series
    return replace(series, calendar=Calendar(date(year, 1, 1).toordinal(), typical=True))


def _source_days(series: Series, lead: Series, count: int) -> np.ndarray:
    """For each of the lead's days, the series' own day that stands for it, or -1."""
    first, own = lead.calendar.first, series.calendar.first
    if series.file == lead.file and own == first:
        return np.arange(count)
    if not (first and own):
        days = np.zeros(count, dtype=int) if series.days == 1 else np.arange(count)
        return np.where(days < series.days, days, -1)
    by_date: dict[tuple[int, int], list[int]] = {}
    for day in range(int(series.seconds[0] // DAY_S), series.days):
        each = date.fromordinal(own + day)
        by_date.setdefault((each.month, each.day), []).append(day)
    by_date.setdefault((2, 29), by_date.get((2, 28), []))
    # Of several years, one that has the whole day goes first, and then the nearest.
    start_s, end_s = series.seconds[0] - series.step_s, series.seconds[-1] + series.step_s
    found = []
    for ordinal in range(first, first + count):
        each = date.fromordinal(ordinal)
        ranked = [
            (not start_s <= day * DAY_S <= end_s - DAY_S, abs(own + day - ordinal), day)
            for day in by_date.get((each.month, each.day), [])
        ]
        found.append(min(ranked)[-1] if ranked else -1)
    return np.array(found)


def _gathered(series: Series, days: np.ndarray, calendar: Calendar) -> Series:
    starts, ends = (np.searchsorted(series.seconds, DAY_S * (days + more)) for more in (0, 1))
    # The midnight that ends a day belongs to it, unless the next day's source has one of its own.
    has_own = np.r_[series.seconds[starts.clip(max=len(series.seconds) - 1)] == DAY_S * days, False][1:]
    ends = np.where(has_own, ends, np.searchsorted(series.seconds, DAY_S * (days + 1), "right"))
    taken = np.concatenate([np.arange(start, end) for start, end in zip(starts, ends, strict=True)])
    if len(taken) < 2:
        raise InputError(
            f"{series.place} has no readings on the days of the other files. Give the same days."
        )
    shifts_s = np.repeat(DAY_S * (np.arange(len(days)) - days), ends - starts)
    return replace(
        series, seconds=series.seconds[taken] + shifts_s, values=series.values[taken], calendar=calendar
    )


def _span(series: Series) -> str:
    if not series.calendar.first:
        return f"{series.days} days with no dates"
    first, last = (date.fromordinal(series.calendar.first + day) for day in (0, series.days - 1))
    return f"{first:%m-%d} to {last:%m-%d}" if series.calendar.typical else f"{first} to {last}"
