"""From dates as they are written to days: the order of their fields, and typical years."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError

from .notes import Log
from .stamps import Stamp
from .zones import TYPICAL_LEAP_YEAR, TYPICAL_YEAR

ISO = "Write times like 2024-06-21 13:15."


class Calendar(NamedTuple):
    #: The ordinal number of the first date, if that is known.
    first: int | None = None
    #: Whether the year is only nominal.
    typical: bool = False


def day_numbers(
    stamps: Sequence[Stamp], hint: str, fault: Callable[[int, str], InputError], name: str, log: Log
) -> tuple[Array, Calendar]:
    """The day of each stamp, from 0. The order of day and month is the one that all dates allow.

    `hint` is the order that the file states, and `fault` makes the error for a row.
    """
    dates = list(dict.fromkeys((stamp.fields, stamp.orders) for stamp in stamps))
    leap = any(sorted(fields) == [2, 29] for fields, _ in dates)
    orders = list(dict.fromkeys(order for _, orders in dates for order in orders))
    readings: dict[tuple[int, ...], dict[Calendar, str]] = {}
    bad_at = 0
    for order in [hint] if hint in orders else orders:
        # A date that can be read in one way only is read so, whatever the others are.
        days = [_ordinal(fields, allowed, order, leap) for fields, allowed in dates]
        if all(days):
            one_year = _in_one_year(days)
            days, first = one_year or days, min(one_year or days)
            calendar = Calendar(first, bool(one_year) or "y" not in order)
            readings.setdefault(tuple(day - first for day in days), {}).setdefault(calendar, order)
        else:
            bad_at = max(bad_at, days.index(0))
    if not readings:
        rows = (row for row, stamp in enumerate(stamps) if (stamp.fields, stamp.orders) == dates[bad_at])
        raise fault(next(rows), "is not a date or time like the others")
    if len(readings) > 1:
        readings = {days: order for days, order in readings.items() if max(days) + 1 == len(set(days))}
        if len(readings) != 1:
            raise fault(0, "could have the day or the month first")
        order = next(order for calendars in readings.values() for order in calendars.values())
        names = "/".join({"d": "day", "m": "month", "y": "year"}[letter] for letter in order)
        log.repairs.add(f"Read dates as {names}, which makes the days follow one another", name)
    ((numbers, calendars),) = readings.items()
    # Hardly anyone puts a year of two digits first. One day such as 03/04/2024 still has no certain date.
    likely = [each for each, order in calendars.items() if order != "ymd"] or list(calendars)
    number = dict(zip(dates, numbers, strict=True))
    found = np.array([number[stamp.fields, stamp.orders] for stamp in stamps], dtype=float)
    return found, likely[0] if len(likely) == 1 else Calendar()


def _ordinal(fields: tuple[int, ...], orders: tuple[str, ...], order: str, leap: bool) -> int:
    """The date's number in the calendar, or 0 if it is no date in this order."""
    order = orders[0] if len(orders) == 1 else order
    if order not in orders:
        return 0
    part = dict(zip(order, fields, strict=True))
    year = part.get("y", TYPICAL_LEAP_YEAR if leap else TYPICAL_YEAR)
    try:
        return date(year + 2000 if year < 100 else year, part["m"], part["d"]).toordinal()
    except (ValueError, OverflowError):
        return 0


def _in_one_year(days: list[int]) -> list[int] | None:
    """The dates in one year, if they are a typical year's, whose months come from different years."""
    if len(days) > 400 or max(days) - min(days) < len(days) + 300:
        return None
    dates = [date.fromordinal(day) for day in days]
    # The midnight that ends a month may be written as the next month's first day.
    later = [(each.month, each.day) for each in set(dates) if each.day > 1]
    year = TYPICAL_LEAP_YEAR if (2, 29) in later else TYPICAL_YEAR
    moved = [each.replace(year=year).toordinal() for each in dates]
    runs_on = max(moved) - min(moved) < 1.05 * len(set(moved))
    return moved if runs_on and len(set(later)) == len(later) and len(set(moved)) > 1 else None
