"""From dates as they are written to days: the order of their fields, and typical years."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError

from .notes import Log
from .series import UNDATED_S, Calendar
from .stamps import Stamp
from .zones import DAY_S, TYPICAL_LEAP_YEAR, TYPICAL_YEAR, YEAR_S, as_moments, as_times, new_year_s

_PARTS = {"y": "year", "m": "month", "d": "day"}


def midnights(
    stamps: Sequence[Stamp], hint: str, fault: Callable[..., InputError], name: str, log: Log
) -> tuple[Array, Calendar]:
    """The start of each stamp's day. The order of day and month is the one that all dates allow.

    `hint` is the order that the file states, and `fault` makes the error for a row.
    """
    codes, dates = pd.factorize(pd.Series([stamp[:2] for stamp in stamps]))
    orders = list(dict.fromkeys(order for _, orders in dates for order in orders))
    tried = {order: _read(dates, order) for order in ([hint] if hint in orders else orders)}
    readings = {order: days for order, days in tried.items() if not np.isnan(days).any()}
    if not readings:
        raise fault(max(np.isnan(days[codes]).argmax() for days in tried.values()))
    if len({tuple(days - days.min()) for days in readings.values()}) > 1:
        readings = {o: days for o, days in readings.items() if np.ptp(days) < DAY_S * len(set(days))}
        if len({tuple(days - days.min()) for days in readings.values()}) != 1:
            raise fault(0, "could have the day or the month first")
        names = "/".join(_PARTS[letter] for letter in next(iter(readings)))
        how = "which makes the days follow one another; a header such as `date (dd/mm/yyyy)` says otherwise"
        log.repairs.add(f"Read dates as {names}, {how}", name)
    # Hardly anyone puts a year of two digits first. One day such as 03/04/2024 still has no certain date.
    (order, days), *others = [each for each in readings.items() if each[0] != "ymd"] or readings.items()
    if any(other.min() != days.min() for _, other in others):
        return days[codes] - days.min() + UNDATED_S, ""
    return days[codes], "real" if "y" in order else "typical"


def _read(dates: Sequence[tuple[tuple[int, ...], tuple[str, ...]]], order: str) -> Array:
    """NaN for what is no date in this order. One that can be read in one way only is read so."""
    own = [allowed[0] if len(allowed) == 1 else order * (order in allowed) for _, allowed in dates]
    parts = pd.DataFrame(
        [dict(zip(o, f, strict=False)) for o, (f, _) in zip(own, dates, strict=True)], columns=[*_PARTS]
    ).astype(float)
    is_leap = ((parts.m == 2) & (parts.d == 29)).any()
    years = parts.y.fillna(TYPICAL_LEAP_YEAR if is_leap else TYPICAL_YEAR)
    parts = parts.assign(y=years + 2000 * (years < 100))
    parts = parts.where(parts.y.between(1700, 2250) & (parts.m <= 12) & (parts.d <= 31), 0)
    return as_moments(pd.to_datetime(parts.rename(columns=_PARTS), errors="coerce"))


def in_one_year(seconds: Array) -> Array | None:
    """The times in one year, if they are a typical year's, whose stretches come from different years."""
    days = np.unique(seconds // DAY_S)
    if len(days) > 400 or np.ptp(days) < len(days) + 300:
        return None
    times = as_times(seconds)
    leap_day_s = seconds[(times.month == 2) & (times.day == 29)] % DAY_S
    is_leap = len(leap_day_s) and leap_day_s.min() < DAY_S / 4 and leap_day_s.max() > 0.6 * DAY_S
    year = TYPICAL_LEAP_YEAR if is_leap else TYPICAL_YEAR
    # A change of zone leaves some hours on 29 February: the first of 1 March, or the last of the 28th.
    is_late = not is_leap and len(leap_day_s) and leap_day_s.min() >= DAY_S / 4
    day = np.where((times.month == 2) & is_late, np.minimum(times.day, 28), times.day)
    firsts = as_moments(pd.date_range(f"{year}-01-01", periods=12, freq="MS"))
    moved = firsts[times.month - 1] + DAY_S * (day - 1) + seconds % DAY_S
    if np.ptp(moved) > 0.9 * YEAR_S:  # the midnight that ends December
        moved[(moved == firsts[0]) & (np.arange(len(moved)) > len(moved) / 2)] = new_year_s(year + 1)
    runs_on = np.ptp(moved // DAY_S) < 1.05 * len(set(moved // DAY_S))
    return moved if runs_on and len(set(moved)) == len(set(seconds)) else None
