"""The time of each row, as it is written."""

import re
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import excerpt

from .dates import in_one_year, midnights
from .day_rows import Slots, find_slots
from .notes import Log
from .series import UNDATED_S, Calendar
from .stamps import Stamp, clock_role, edge_named, parse_stamp, stamp_kind
from .table import ISO, Table, no_time
from .zones import ABBREVIATIONS_H, DAY_S, HOUR_S, UTC, Zone, as_stated, zone_in

#: An hour, as in `13`, `HE13`, `13h` or `13-14`.
_NUMBERED = re.compile(r"(?i)(?:h[eb]? ?)?(\d+)(?: ?h| ?- ?\d\d?)?")
_ZONE_HEADER = re.compile(r"(?i)time[ _]?zone|tz")
_SECONDS_IN = {"hour": 3600, "minute": 60, "second": 1}
#: A spreadsheet's number for 1 January 1970.
_SERIAL_1970 = 25569
#: The interval that makes so many plain numbers a day, a week or a year.
_STEP_MIN = {1440 * days // step: float(step) for step in (1, 5, 10, 15, 30, 60) for days in (1, 7, 365, 366)}
_STEP_MIN[DAY_S] = 1 / 60


@dataclass(frozen=True)
class Times:
    seconds: Array
    calendar: Calendar = ""
    #: Without days, only the order of the rows tells one day from the next.
    has_days: bool = True
    #: The zone that the times are in, and that of the place, where the times themselves say.
    zone: Zone | None = None
    home: Zone | None = None
    #: `start` or `end`, if they are that edge of an interval; and the same where only numbered hours tell.
    edge: str = ""
    likely_edge: str = ""
    columns: frozenset[int] = frozenset()
    #: If each row is a day, its times within the day.
    slots: Slots | None = None


def read_times(table: Table, interval_min: float | None, log: Log) -> Times:
    if not table.timed:
        return _evenly(table, interval_min, log)
    found, used = _roles(table)
    if not found:
        raise InputError(f"{table.name} has no times. {ISO}")
    dating = next((found[role] for role in ("date", "both", "stamp") if role in found), None)
    if "both" in found and "time" not in found:
        dating = found["both"]
    times = _with_local_time(table, used, _days(table, found, dating, log), log)
    # A column that tells the time of day too needs no other.
    if "time" in found or not np.any(times.seconds % DAY_S):
        times = _within_days(table, found, replace(times, seconds=times.seconds // DAY_S * DAY_S), log)
    deciding = (found.get("time"), dating, found.get("hour"), found.get("hhmm"), found.get("second"))
    headers = [table.header[column] for column in deciding if column is not None]
    cells = (c for label, c in zip(table.header, table.columns, strict=True) if _ZONE_HEADER.fullmatch(label))
    said = (*headers, " ".join(set(next(cells, ()))))
    if times.zone is None and (zone := next(filter(None, map(zone_in, said)), None)):
        times = replace(times, zone=zone, home=zone if zone.standard_s else None)
    if times.calendar == "real" and (typical := in_one_year(times.seconds)) is not None:
        log.repairs.add("Took stretches of different years as one typical year", table.name)
        times = replace(times, seconds=typical, calendar="typical")
    edge = times.edge or next(filter(None, map(edge_named, headers)), "")
    return replace(times, seconds=np.round(times.seconds), edge=edge, columns=frozenset(used))


def _roles(table: Table) -> tuple[dict[str, int], set[int]]:
    """The first column of each kind of time, and all that hold times."""
    roles: dict[int, str] = {}
    slots = find_slots(table.header)
    for index, (label, cells) in enumerate(zip(table.header, table.columns, strict=True)):
        first = next(filter(None, cells), "")
        sample = list(islice(dict.fromkeys(cells[:5000]), 5))
        # A `Tag` may hold a German day, or the name of a point.
        role = clock_role(label, first) if any(_NUMBERED.match(cell) for cell in sample) else None
        if first.isdigit() and label.lower() in (*ABBREVIATIONS_H, "hhmm") and len(first) <= 4:
            role = "hhmm"
        if role in ("stamp", "hour") and {"date", "stamp", "day"}.intersection(roles.values()):
            role = _clock_of(cells) or role
        if role == "stamp" and first.isdigit() and (stamp := parse_stamp(first)):
            role = "date" if stamp.seconds is None else "both"
        kinds = [kind for cell in sample if (kind := stamp_kind(cell))]
        role = "both" if "both" in kinds else next(iter(kinds), role)
        if role == "second" and first.isdigit() and len(first) > 8:  # Unix time
            role = "stamp"
        if role and first and not (slots and index in slots.columns):
            roles[index] = role
    return {role: index for index, role in reversed(roles.items())}, set(roles)


def _clock_of(cells: tuple[str, ...]) -> str:
    """Beside a date, whole numbers under any word for time are hours, or hours and minutes such as 1330."""
    if not all(found := [_NUMBERED.fullmatch(cell) for cell in set(cells)]):
        return ""
    numbers = np.array([float(match[1]) for match in found if match])
    is_hhmm = 100 <= numbers.max() <= 2400 and np.all(numbers % 100 < 60)
    return "hhmm" if is_hhmm else "hour" * bool(20 < numbers.max() <= 25)


def _evenly(table: Table, interval_min: float | None, log: Log) -> Times:
    """As in OpenDSS, the first number is one interval after midnight. A column that counts is no reading."""
    count, cells = len(table.lines), table.columns[0]
    counts = len(table.columns) > 1 and count > 2 and cells[:3] in (("0", "1", "2"), ("1", "2", "3"))
    # One number more than a day or a year holds means that both midnights are there.
    first = int(cells[0]) if counts else int(count in _STEP_MIN or count - 1 not in _STEP_MIN)
    if interval_min is None:
        if not (interval_min := _STEP_MIN.get(count) or _STEP_MIN.get(count - 1)):
            raise InputError(
                f"{table.name} has no header with a column of times, and its {count:,} rows make no usual "
                "day, week or year. Give the minutes from one row to the next with --interval."
            )
        log.repairs.add(
            "Took the step of numbers with no times from their count; --interval sets another",
            f"{table.name}, {count:,} of {interval_min:.3g} min",
        )
    seconds = np.round(60.0 * interval_min * (np.arange(count) + first))
    return Times(UNDATED_S + seconds, columns=frozenset([0] * counts))


def _with_local_time(table: Table, used: set[int], times: Times, log: Log) -> Times:
    """A second column of local times tells the place's zone, and that the first is in UTC."""
    for column in sorted(used)[1:] if times.calendar and np.any(times.seconds % DAY_S) else ():
        first, header = table.header[min(used)].lower(), table.header[column].lower()
        is_local = "local" in header or ("utc" in first and "utc" not in header)
        is_local &= edge_named(header) == edge_named(first)
        if is_local and stamp_kind(table.columns[column][0]) == "both":
            offsets_s = _stamped(table, column, log).seconds - times.seconds
            if np.abs(offsets_s).max() <= 14 * HOUR_S and offsets_s.any():
                return replace(times, zone=UTC, home=as_stated(times.seconds, offsets_s))
    return times


def _days(table: Table, found: dict[str, int], dating: int | None, log: Log) -> Times:
    if dating is not None and dating != found.get("stamp"):
        return _stamped(table, dating, log)
    day = found.get("day of year", found.get("day"))
    if {"month", "day"} <= found.keys():
        roles = [role for role in ("year", "month", "day") if role in found]
        rows = zip(*(_numbers(table, found[role]).astype(int).tolist() for role in roles), strict=True)
        orders = ("".join(role[0] for role in roles),)
        return _dated(table, found["day"], [Stamp(fields, orders, None, None) for fields in rows], log)
    if {"year", "day of year"} <= found.keys():
        stamps = [Stamp((int(year), 1, 1), ("ymd",), None, None) for year in _numbers(table, found["year"])]
        years = _dated(table, found["year"], stamps, log)
        return replace(years, seconds=years.seconds + DAY_S * (_numbers(table, found["day of year"]) - 1))
    if dating is not None and (day is None or "time" in found):
        return _counted(table, dating)
    days = np.zeros(len(table.lines)) if day is None else _numbers(table, day)
    return Times(UNDATED_S + DAY_S * (days - days.min()), has_days=day is not None)


def _within_days(table: Table, found: dict[str, int], days: Times, log: Log) -> Times:
    if "time" in found:
        within = _stamped(table, found["time"], log)
        clock_s, edge = within.seconds - UNDATED_S, within.edge or edge_named(table.header[found["time"]])
        seconds = days.seconds + clock_s
        if edge == "end" and days.has_days:  # a day's last interval may end at 00:00 under the same date
            seconds += DAY_S * np.r_[False, (clock_s[1:] == 0) & (np.diff(seconds) < -DAY_S / 2)]
        return replace(days, seconds=seconds, edge=edge, likely_edge=within.likely_edge)
    parts = {role: _numbers(table, found[role], role) * s for role, s in _SECONDS_IN.items() if role in found}
    clock_s, edge = np.sum([np.zeros(len(table.lines)), *parts.values()], axis=0), ""
    if "hhmm" in found and not parts:
        hours, minutes = np.divmod(_numbers(table, found["hhmm"]), 100)
        clock_s = HOUR_S * hours + 60 * minutes
    elif "period" in found and parts.keys() <= {"hour"}:
        periods = _numbers(table, found["period"])
        count = np.ptp(periods) + 1  # of an hour, or else of a day, which a clock change may lengthen
        if periods.min() <= 1 and (1 < count <= 12 if parts else count > 1):
            step_s = HOUR_S / (count if parts else max(1, round(count / 24)))
            clock_s, edge = clock_s + step_s * (periods - periods.min() + 1), "end"
    # Where hour 24 has minutes, the hours are numbered from 1.
    if "hour" in parts and 0 < parts["hour"].min() < parts["hour"].max() == DAY_S < clock_s.max():
        clock_s = clock_s - HOUR_S
    if parts and days.has_days and np.ptp(days.seconds) and clock_s.max() > DAY_S + HOUR_S:
        raise InputError(f"{table.place(int(clock_s.argmax()))}: the time lies beyond its day. {ISO}")
    if parts or edge or "hhmm" in found:
        likely = _likely_edge(clock_s, parts.keys() == {"hour"} and not np.any(clock_s % HOUR_S))
        return replace(days, seconds=days.seconds + clock_s, edge=edge, likely_edge=likely)
    if slots := find_slots(table.header):
        return replace(days, slots=slots, edge=slots.edge)
    raise InputError(
        f"{table.name} has dates but no times of day. It needs a row for each time, or a column for each "
        f"hour, half hour or quarter. {ISO}"
    )


def _likely_edge(clock_s: Array, are_hours: bool) -> str:
    """Hours from 0 to 23 are named by their start. Times up to 24:00 are ends, unless 00:00 is there too."""
    if clock_s.max() % DAY_S:
        return "start" * are_hours
    return "end" * bool(clock_s.min() and (are_hours or clock_s.max() == DAY_S))


def _numbers(table: Table, column: int, role: str = "") -> Array:
    cells = pd.Series([cell.replace(",", ".") for cell in table.columns[column]], dtype=object)
    cells = cells.map(lambda cell: _NUMBERED.sub(r"\1", cell, count=1)) if role == "hour" else cells
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    for row in np.flatnonzero(~((values >= 0) & (values < 1e14)))[:1]:
        raise _fault(table, column, row)
    return values


def _fault(table: Table, column: int, row: int, *what: str) -> InputError:
    return InputError(f"{table.place(row)}: {no_time(table.columns[column][row], *what)}")


def _counted(table: Table, column: int) -> Times:
    """Times given as one number: Unix seconds or milliseconds, or a spreadsheet's days."""
    values = _numbers(table, column)
    if values.min() > 1e8 and (unix_s := values / 1000 if values.min() > 1e11 else values).max() < 8e9:
        return Times(unix_s, "real", zone=UTC)
    if values.min() > 20_000 and values.max() < 80_000:
        return Times(np.round((values - _SERIAL_1970) * DAY_S), "real")
    raise InputError(
        f"{table.name}: the numbers under {excerpt(table.header[column])} could be hours, minutes or "
        "steps. Name the column `hour` or `minute`, or write times like 13:15."
    )


def _stamped(table: Table, column: int, log: Log) -> Times:
    parsed = {cell: parse_stamp(cell) for cell in set(table.columns[column])}
    stamps: list[Stamp] = []
    for row, stamp in enumerate(map(parsed.get, table.columns[column])):
        if stamp is None or (stamps and bool(stamp.fields) != bool(stamps[0].fields)):
            raise _fault(table, column, row)
        stamps.append(stamp)
    days = _dated(table, column, stamps, log) if stamps[0].fields else Times(np.full(len(stamps), UNDATED_S))
    # Spreadsheets write midnight as the date alone.
    clock_s = np.array([stamp.seconds or 0.0 for stamp in stamps])
    likely = _likely_edge(clock_s, all(stamp.is_hour for stamp in stamps))
    times = replace(days, seconds=days.seconds + clock_s, edge="start" * stamps[0].opens, likely_edge=likely)
    offsets = {stamp.offset_s for stamp in stamps if stamp.offset_s is not None}
    if not offsets or offsets == {0}:
        return replace(times, zone=UTC if offsets else None)
    if max(offsets) - min(offsets) > HOUR_S:
        raise InputError(f"{table.name} mixes time zones. Write every time in the feeder's local time.")
    offsets_s = np.array([min(offsets) if s.offset_s is None else s.offset_s for s in stamps], dtype=float)
    zone = as_stated(times.seconds - offsets_s, offsets_s)
    return replace(times, zone=zone, home=zone)


def _dated(table: Table, column: int, stamps: list[Stamp], log: Log) -> Times:
    stated = re.search(r"(?i)\b(d|m|y)\1+\W(d|m)\2+\W(d|m|y)\3+", table.header[column])
    hint = "".join(stated.groups()).lower() if stated else ""
    return Times(*midnights(stamps, hint, partial(_fault, table, column), table.name, log))
