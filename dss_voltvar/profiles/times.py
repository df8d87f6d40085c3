"""The time of each row, in seconds after midnight of the file's first date, as it is written."""

import re
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import islice

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import excerpt

from .dates import ISO, Calendar, day_numbers
from .day_rows import Slots, find_slots
from .notes import Log
from .stamps import Stamp, clock_role, edge_named, header_words, parse_stamp, stamp_kind
from .table import Table
from .zones import ABBREVIATIONS_H, DAY_S, HOUR_S, UNIX_S, UTC, Zone, as_stated, fixed

_SECONDS_IN = {"hour": 3600, "minute": 60, "second": 1}
_SPREADSHEET_DAY_0 = date(1899, 12, 30).toordinal()
#: The interval that makes so many plain numbers a day, a week or a year.
_INTERVAL_MIN = {
    **{1440 * days // step: step for step in (1, 5, 10, 15, 30, 60) for days in (1, 7, 365, 366)},
    86400: 1 / 60,
}


@dataclass(frozen=True)
class Times:
    seconds: Array
    calendar: Calendar = field(default_factory=Calendar)
    #: Without days, only the order of the rows tells one day from the next.
    has_days: bool = True
    #: The zone that the times are in, and that of the place, where the times themselves say.
    zone: Zone | None = None
    home: Zone | None = None
    #: `start` or `end`, if they are that edge of an interval.
    edge: str = ""
    columns: frozenset[int] = frozenset()
    #: If each row is a day, its times within the day.
    slots: Slots | None = None


def read_times(table: Table, interval_min: float | None, log: Log) -> Times:
    if not table.timed:
        return _evenly(table, interval_min, log)
    found, used = _roles(table)
    if not found:
        raise InputError(f"{table.name} has no times. {ISO}")
    if "both" in found and "time" not in found:
        times, deciding = _stamped(table, found["both"], log), found["both"]
        times = _with_local_time(table, deciding, used, times, log)
    elif _is_in_parts(table, found):
        deciding = next(found[role] for role in ("time", "hour", "hhmm", *found) if role in found)
        times = _in_parts(table, found, log)
    else:
        deciding = found.get("stamp", found.get("second", min(used)))
        times = _counted(table, deciding)
    header = table.header[deciding]
    if times.zone is None and (words := ABBREVIATIONS_H.keys() & header_words(header)):
        offset = re.search(r"(?i)(?:utc|gmt) ?([-+]\d\d?)(?::?(30))?", header)
        hours = float(offset[1] + ".5" * bool(offset[2])) if offset else ABBREVIATIONS_H[min(words)]
        times = replace(times, zone=fixed(hours), home=fixed(hours) if hours else None)
    edge = times.edge or edge_named(header)
    return replace(times, seconds=np.round(times.seconds), edge=edge, columns=frozenset(used))


def _roles(table: Table) -> tuple[dict[str, int], set[int]]:
    """The first column of each kind of time, and all that hold times."""
    found: dict[str, int] = {}
    used = set()
    slots = find_slots(table.header)
    for index, (label, cells) in enumerate(zip(table.header, table.columns, strict=True)):
        if slots and index in slots.columns:
            continue
        first = next(filter(None, cells), "")
        sample = list(islice(dict.fromkeys(cells[:5000]), 5))
        # A `Tag` may hold a German day, or the name of a point.
        role = clock_role(label) if any(cell[:1].isdigit() for cell in sample) else None
        if first.isdigit() and label.lower() in ABBREVIATIONS_H and len(first) <= 4:
            role = "hhmm"
        if role == "stamp" and first.isdigit() and (stamp := parse_stamp(first)):
            role = "date" if stamp.seconds is None else "both"
        kinds = [kind for cell in sample if (kind := stamp_kind(cell))]
        role = "both" if "both" in kinds else next(iter(kinds), role)
        if role and first:
            found.setdefault(role, index)
            used.add(index)
    return found, used


def _evenly(table: Table, interval_min: float | None, log: Log) -> Times:
    """As in OpenDSS, the first number is one interval after midnight. A column that counts is no reading."""
    count, cells = len(table.lines), table.columns[0]
    counts = len(table.columns) > 1 and count > 2 and cells[:3] in (("0", "1", "2"), ("1", "2", "3"))
    # One number more than a day or a year holds means that both midnights are there.
    first = int(cells[0]) if counts else int(count in _INTERVAL_MIN or count - 1 not in _INTERVAL_MIN)
    if interval_min is None:
        if not (interval_min := _INTERVAL_MIN.get(count) or _INTERVAL_MIN.get(count - 1)):
            raise InputError(
                f"{table.name} has no header with a column of times, and its {count:,} rows make no usual "
                "day, week or year. Give the minutes from one row to the next with --interval."
            )
        log.repairs.add(
            "Took the step of numbers with no times from their count; --interval sets another",
            f"{table.name}, {count:,} of {interval_min:.3g} min",
        )
    steps = np.arange(count) + first
    return Times(np.round(60.0 * interval_min * steps), columns=frozenset([0] * counts))


def _with_local_time(table: Table, first: int, used: set[int], times: Times, log: Log) -> Times:
    """A second column of local times tells the place's zone, and that the first is in UTC."""
    for column in sorted(used - {first}):
        is_local = "local" in header_words(table.header[column])
        if is_local and times.calendar.first and stamp_kind(table.columns[column][0]) == "both":
            local, utc = _stamped(table, column, log), times.seconds + DAY_S * times.calendar.first
            offsets_s = local.seconds + DAY_S * (local.calendar.first or 0) - utc
            if np.abs(offsets_s).max() <= 14 * HOUR_S and offsets_s.any():
                return replace(times, zone=UTC, home=as_stated(utc, offsets_s))
    return times


def _is_in_parts(table: Table, found: dict[str, int]) -> bool:
    if found.keys() == {"second"}:  # or else Unix time
        return bool(_numbers(table, found["second"]).min() <= 1e8)
    if found.keys() == {"stamp"} and find_slots(table.header):
        days = _numbers(table, found["stamp"])
        return bool(days.max() < 1e8 and not np.any(days % 1))
    return bool(found.keys() & {"date", "both", "time", "month", "day of year", *_SECONDS_IN})


def _in_parts(table: Table, found: dict[str, int], log: Log) -> Times:
    days = _days(table, found, log)
    times = replace(days, seconds=days.seconds // DAY_S * DAY_S)
    if "time" in found:
        within = _stamped(table, found["time"], log)
        edge = within.edge or edge_named(table.header[found["time"]])
        seconds = times.seconds + within.seconds
        if edge == "end":  # a day's last interval may end at 00:00 under the same date
            seconds += (
                DAY_S
                * np.r_[False, (within.seconds[1:] == 0) & (np.diff(seconds) < -DAY_S / 2)]
                * times.has_days
            )
        return replace(times, seconds=seconds, edge=edge)
    if parts := [_numbers(table, found[role]) * size for role, size in _SECONDS_IN.items() if role in found]:
        return replace(times, seconds=times.seconds + np.sum(parts, axis=0))
    if "hhmm" in found:
        hours, minutes = np.divmod(_numbers(table, found["hhmm"]), 100)
        return replace(times, seconds=times.seconds + HOUR_S * hours + 60 * minutes)
    if "period" in found and (periods := _numbers(table, found["period"])).min() == 1:
        step_s = DAY_S / (24 * max(1, round(periods.max() / 24)))
        return replace(times, seconds=times.seconds + step_s * periods, edge="end")
    if slots := find_slots(table.header):
        return replace(times, slots=slots, edge=slots.edge)
    raise InputError(
        f"{table.name} has dates but no times of day. It needs a row for each time, or a column for each "
        f"hour, half hour or quarter. {ISO}"
    )


def _days(table: Table, found: dict[str, int], log: Log) -> Times:
    """Times of which only the day counts."""
    if found.keys() & {"date", "both"}:
        return _stamped(table, found.get("date", found.get("both", 0)), log)
    if "stamp" in found:
        return _counted(table, found["stamp"])
    if {"month", "day"} <= found.keys():
        roles = [role for role in ("year", "month", "day") if role in found]
        order = "".join(role[0] for role in roles)
        rows = zip(*(_numbers(table, found[role]).astype(int).tolist() for role in roles), strict=True)
        return _dated(table, found["day"], [Stamp(fields, (order,), None, None) for fields in rows], log)
    if {"year", "day of year"} <= found.keys():
        years = _numbers(table, found["year"]).clip(1, 9999).astype(int).tolist()
        days = np.array([date(y, 1, 1).toordinal() - 1 for y in years]) + _numbers(
            table, found["day of year"]
        )
        return Times(DAY_S * (days - days.min()), Calendar(int(days.min())))
    if (column := found.get("day", found.get("day of year"))) is not None:
        days = _numbers(table, column)
        return Times(DAY_S * (days - days.min()))
    return Times(np.zeros(len(table.lines)), has_days=False)


def _numbers(table: Table, column: int) -> Array:
    values = np.empty(len(table.lines))
    for row, cell in enumerate(table.columns[column]):
        try:
            values[row] = float(cell.replace(",", "."))
        except ValueError:
            values[row] = np.nan
        if not 0 <= values[row] < 1e15:
            raise _fault(table, column, row)
    return values


def _fault(
    table: Table, column: int, row: int, what: str = "is not a date or time like the others"
) -> InputError:
    cell = table.columns[column][row]
    return InputError(
        f"{table.place(row)}: {f'{excerpt(cell)} {what}' if cell else 'the row has no time'}. {ISO}"
    )


def _counted(table: Table, column: int) -> Times:
    """Times given as one number: Unix seconds or milliseconds, or a spreadsheet's days."""
    values, zone = _numbers(table, column), None
    if values.min() > 1e8 and (unix_s := values / 1000 if values.min() > 1e11 else values).max() < 1e10:
        seconds, zone = UNIX_S + unix_s, UTC
    elif values.min() > 20_000 and values.max() < 80_000:
        seconds = np.round(values * DAY_S) + _SPREADSHEET_DAY_0 * DAY_S
    else:
        raise InputError(
            f"{table.name}: the numbers under {excerpt(table.header[column])} could be hours, minutes or "
            "steps. Name the column `hour` or `minute`, or write times like 13:15."
        )
    first = int(seconds.min() // DAY_S)
    return Times(seconds - first * DAY_S, Calendar(first), zone=zone)


def _stamped(table: Table, column: int, log: Log) -> Times:
    cells = table.columns[column]
    parsed = {cell: parse_stamp(cell) for cell in set(cells)}
    stamps: list[Stamp] = []
    for row, cell in enumerate(cells):
        stamp = parsed[cell]
        if stamp is None or (stamps and bool(stamp.fields) != bool(stamps[0].fields)):
            raise _fault(table, column, row)
        stamps.append(stamp)
    days = _dated(table, column, stamps, log) if stamps[0].fields else Times(np.zeros(len(stamps)))
    # Spreadsheets write midnight as the date alone.
    seconds = days.seconds + np.array([stamp.seconds or 0.0 for stamp in stamps])
    times = replace(days, seconds=seconds, edge="start" if stamps[0].opens else "")
    offsets = {stamp.offset_s for stamp in stamps if stamp.offset_s is not None}
    if not offsets or offsets == {0}:
        return replace(times, zone=UTC if offsets else None)
    if max(offsets) - min(offsets) > HOUR_S:
        raise InputError(f"{table.name} mixes time zones. Write every time in the feeder's local time.")
    offsets_s = np.array([min(offsets) if s.offset_s is None else s.offset_s for s in stamps], dtype=float)
    zone = as_stated(seconds + DAY_S * (times.calendar.first or 0) - offsets_s, offsets_s)
    return replace(times, zone=zone, home=zone)


def _dated(table: Table, column: int, stamps: list[Stamp], log: Log) -> Times:
    stated = re.search(r"(?i)\b(d|m|y)\1+\W(d|m)\2+\W(d|m|y)\3+", table.header[column])
    hint = "".join(stated.groups()).lower() if stated else ""
    days, calendar = day_numbers(
        stamps, hint, lambda row, what: _fault(table, column, row, what), table.name, log
    )
    return Times(DAY_S * days, calendar)
