"""The header of a table with one row for each day, and a column for each interval of it."""

import re
from typing import NamedTuple

import numpy as np

from dss_voltvar.basics.arrays import Array

from .stamps import edge_named, parse_stamp
from .zones import DAY_S

_COUNTS = (288, 144, 96, 48, 24)
_NUMBERED = re.compile(r"(\D*?)(\d{1,4})(\D*)")
_WITH_UNIT = re.compile(r"(?i)(.*?)[ _(\[]*\b([km]?wh?)[)\]]?")


class Slots(NamedTuple):
    columns: list[int]
    seconds: Array
    #: `start` or `end`, if the times are that edge of each interval.
    edge: str
    #: What the labels say beside their number, such as a unit.
    words: str


def find_slots(header: list[str]) -> Slots | None:
    return (_by_time(header) or _by_number(header)) if len(header) > _COUNTS[-1] else None


def _by_time(header: list[str]) -> Slots | None:
    """Labels such as `0:30`, `1:00 AM` or `00:00-00:15`."""
    parts = [match.groups() if (match := _WITH_UNIT.fullmatch(label)) else (label, "") for label in header]
    stamps = {c: s for c, (text, _) in enumerate(parts) if (s := parse_stamp(text)) and not s.fields}
    if len(stamps) not in _COUNTS:
        return None
    seconds, step_s = np.array([stamp.seconds for stamp in stamps.values()]), DAY_S / len(stamps)
    seconds[-1] = seconds[-1] or DAY_S
    if np.any(np.diff(seconds) != step_s):
        return None
    first = min(stamps)
    edge = "start" if stamps[first].opens else "end" if seconds[0] == step_s else ""
    return Slots(list(stamps), seconds, edge, parts[first][1])


def _by_number(header: list[str]) -> Slots | None:
    """Labels such as `HE1` to `HE24`, `0` to `23`, or `kWh_0030` to `kWh_2400`."""
    series: dict[tuple[str, str], dict[int, int]] = {}
    for column, label in enumerate(header):
        if match := _NUMBERED.fullmatch(label):
            series.setdefault((match[1], match[3]), {}).setdefault(int(match[2]), column)
    for (before, after), unsorted in series.items():
        columns = dict(sorted(unsorted.items()))
        # The day on which clocks go back has an hour more, in columns that are otherwise empty.
        count = next((n for n in _COUNTS if len(columns) in (n, n + n // 24)), 0)
        if not count:
            continue
        numbers, step_s, words = np.array(list(columns)[:count]), DAY_S / count, f"{before} {after}"
        is_counted = numbers[0] in (0, 1) and np.all(np.diff(numbers) == 1)
        seconds = numbers * step_s if is_counted else 3600.0 * (numbers // 100) + 60 * (numbers % 100)
        if np.all(np.diff(seconds) == step_s) and seconds[0] in (0, step_s):
            # Meters that are numbered like this are told apart by the times that their rows have.
            edge = edge_named(words) or ("end" if seconds[0] else "start")
            return Slots(list(columns.values())[:count], seconds, edge, words)
    return None
