"""The time of each row, in seconds after midnight of the file's first date, by the clock on the wall."""

from dataclasses import dataclass
from datetime import date
from itertools import islice

import numpy as np

from dss_voltvar.values.arrays import Array
from dss_voltvar.values.errors import InputError
from dss_voltvar.values.text import excerpt

from .notes import Log
from .stamps import Stamp, clock_role, parse_stamp, stamp_kind
from .table import Table

DAY_S = 86400
_SECONDS_IN = {"hour": 3600, "minute": 60, "second": 1}
_ISO = "Write times like 2024-06-21 13:15."
_UTC = "Times are in UTC, so windows are too; convert the file if you mean local time"


@dataclass(frozen=True)
class Times:
    seconds: Array
    #: Without dates, only the order of the rows tells one day from the next.
    dated: bool
    columns: frozenset[int]


def read_times(table: Table, log: Log) -> Times:
    found: dict[str, int] = {}
    used = set()
    for index, (label, cells) in enumerate(zip(table.header, table.columns, strict=True)):
        first = next(filter(None, cells), "")
        role = clock_role(label)
        if role == "stamp" and first.isdigit() and (stamp := parse_stamp(first)):
            role = "date" if stamp.seconds is None else "both"
        kinds = [kind for cell in islice(dict.fromkeys(cells), 5) if (kind := stamp_kind(cell))]
        role = "both" if "both" in kinds else next(iter(kinds), role)
        if role and first:
            found.setdefault(role, index)
            used.add(index)
    if not found:
        raise InputError(f"{table.name} has no times. {_ISO}")

    dated = True
    if "both" in found and "time" not in found:
        seconds = _stamped(table, found["both"], log)
    elif found.keys() & {"date", "both"}:
        days = _stamped(table, found.get("date", found.get("both", 0)), log) // DAY_S
        seconds = days * DAY_S + _time_of_day(table, found, log)
    elif found.keys() & {"time", *_SECONDS_IN} and not _is_epoch(table, found):
        dated = "day" in found or "stamp" in found
        seconds = _days(table, found, log) * DAY_S + _time_of_day(table, found, log)
    else:
        seconds = _counted(table, found.get("stamp", found.get("second", min(used))), log)
    return Times(np.round(seconds), dated, frozenset(used))


def _is_epoch(table: Table, found: dict[str, int]) -> bool:
    return found.keys() == {"second"} and _numbers(table, found["second"]).min() > 1e8


def _time_of_day(table: Table, found: dict[str, int], log: Log) -> Array:
    if "time" in found:
        return _stamped(table, found["time"], log)
    parts = [_numbers(table, found[role]) * size for role, size in _SECONDS_IN.items() if role in found]
    if not parts:
        raise InputError(f"{table.name} has dates but no times of day, and needs a row for each time. {_ISO}")
    return np.sum(parts, axis=0)


def _days(table: Table, found: dict[str, int], log: Log) -> Array:
    """The day of each row, from 0, where dates are given as numbers or not at all."""
    if "stamp" in found:
        return _counted(table, found["stamp"], log) // DAY_S
    if "day" not in found:
        return np.zeros(len(table.lines))
    if "month" not in found:
        days = _numbers(table, found["day"])
        return days - days.min()
    roles = [role for role in ("year", "month", "day") if role in found]
    order = "".join(role[0] for role in roles)
    rows = zip(*(_numbers(table, found[role]).astype(int).tolist() for role in roles), strict=True)
    return _day_numbers(table, found["day"], [Stamp(fields, (order,), None, None) for fields in rows], log)


def _numbers(table: Table, column: int) -> Array:
    values = np.empty(len(table.lines))
    for row, cell in enumerate(table.columns[column]):
        try:
            values[row] = float(cell.replace(",", "."))
        except ValueError:
            values[row] = np.nan
        if not 0 <= values[row] < 1e15:
            raise _unreadable(table, column, row)
    return values


def _unreadable(table: Table, column: int, row: int) -> InputError:
    cell = table.columns[column][row]
    fault = f"{excerpt(cell)} is not a date or time like the others" if cell else "the row has no time"
    return InputError(f"{table.place(row)}: {fault}. {_ISO}")


def _counted(table: Table, column: int, log: Log) -> Array:
    """Times given as one number: Unix seconds or milliseconds, or a spreadsheet's days."""
    values = _numbers(table, column)
    if values.min() > 1e8:
        log.warnings.add(_UTC, table.name)
        seconds = values / 1000 if values.min() > 1e11 else values
    elif values.min() > 20_000 and values.max() < 80_000:
        seconds = np.round(values * DAY_S)
    else:
        raise InputError(
            f"{table.name}: the numbers under {excerpt(table.header[column])} could be hours, minutes or "
            "steps. Name the column `hour` or `minute`, or write times like 13:15."
        )
    return seconds - seconds.min() // DAY_S * DAY_S


def _stamped(table: Table, column: int, log: Log) -> Array:
    cells = table.columns[column]
    parsed = {cell: parse_stamp(cell) for cell in set(cells)}
    stamps: list[Stamp] = []
    for row, cell in enumerate(cells):
        stamp = parsed[cell]
        if stamp is None or (stamps and bool(stamp.fields) != bool(stamps[0].fields)):
            raise _unreadable(table, column, row)
        stamps.append(stamp)
    # Spreadsheets write midnight as the date alone.
    seconds = np.array([stamp.seconds or 0.0 for stamp in stamps])
    offsets = {stamp.offset_s for stamp in stamps if stamp.offset_s is not None}
    if offsets == {0} or "utc" in table.header[column].lower():
        log.warnings.add(_UTC, table.name)
    elif offsets and max(offsets) - min(offsets) > 3600:
        raise InputError(f"{table.name} mixes time zones. Write every time in the feeder's local time.")
    return seconds + DAY_S * _day_numbers(table, column, stamps, log) if stamps[0].fields else seconds


def _day_numbers(table: Table, column: int, stamps: list[Stamp], log: Log) -> Array:
    """The day of each stamp, from 0. The order of day and month is the one that all dates allow."""
    dates = list(dict.fromkeys((stamp.fields, stamp.orders) for stamp in stamps))
    leap = any(sorted(fields) == [2, 29] for fields, _ in dates)
    readings: dict[tuple[int, ...], str] = {}
    bad_at = 0
    for order in dict.fromkeys(order for _, orders in dates for order in orders):
        # A date that can be read in one way only is read so, whatever the others are.
        days = [_ordinal(fields, orders, order, leap) for fields, orders in dates]
        if all(days):
            first = min(days)
            readings.setdefault(tuple(day - first for day in days), order)
        else:
            bad_at = max(bad_at, days.index(0))
    if not readings:
        rows = (row for row, stamp in enumerate(stamps) if (stamp.fields, stamp.orders) == dates[bad_at])
        raise _unreadable(table, column, next(rows))
    if len(readings) > 1:
        readings = {days: order for days, order in readings.items() if max(days) + 1 == len(set(days))}
        if len(readings) != 1:
            example = excerpt(table.columns[column][0])
            raise InputError(f"{table.place(0)}: {example} could have the day or the month first. {_ISO}")
        (order,) = readings.values()
        names = "/".join({"d": "day", "m": "month", "y": "year"}[letter] for letter in order)
        log.repairs.add(f"Read dates as {names}, which makes the days follow one another", table.name)
    number = dict(zip(dates, next(iter(readings)), strict=True))
    return np.array([number[stamp.fields, stamp.orders] for stamp in stamps], dtype=float)


def _ordinal(fields: tuple[int, ...], orders: tuple[str, ...], order: str, leap: bool) -> int:
    """The date's number in the calendar, or 0 if it is no date in this order."""
    order = orders[0] if len(orders) == 1 else order
    if order not in orders:
        return 0
    part = dict(zip(order, fields, strict=True))
    year = part.get("y", 2000 if leap else 2001)
    try:
        return date(year + 2000 if year < 100 else year, part["m"], part["d"]).toordinal()
    except (ValueError, OverflowError):
        return 0
