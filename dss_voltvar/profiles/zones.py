"""Time zones, as offsets from UTC. A moment is in seconds, with each date at its ordinal number of days."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import excerpt

HOUR_S, DAY_S = 3600, 86400
UNIX_S = date(1970, 1, 1).toordinal() * DAY_S
#: The year of dates that have none, and that of those with a 29 February.
TYPICAL_YEAR, TYPICAL_LEAP_YEAR = 2023, 2024

ABBREVIATIONS_H = {
    **{
        "utc": 0,
        "gmt": 0,
        "bst": 1,
        "cet": 1,
        "cest": 2,
        "eet": 2,
        "jst": 9,
        "awst": 8,
        "acst": 9.5,
        "aest": 10,
    },
    **{"aedt": 11, "nzst": 12, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6},
    **{"pst": -8, "pdt": -7, "akst": -9, "hst": -10},
}
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([-+]?)(\d\d?(?:\.\d+)?)(?::?([0-5]\d))?")
_YEAR_S = 365.2425 * DAY_S


@dataclass(frozen=True, eq=False)
class Zone:
    name: str
    #: From moments in UTC to what the zone's clocks add.
    offsets_s: Callable[[Array], Array]
    #: What they add outside summer time.
    standard_s: float

    def from_utc(self, moments: Array) -> Array:
        return moments + self.offsets_s(moments)

    def to_utc(self, moments: Array) -> Array:
        return moments - self.offsets_s(moments - self.standard_s)


def fixed(hours: float) -> Zone:
    name = f"UTC{hours:+g}" if hours else "UTC"
    return Zone(name, lambda moments: np.full(len(moments), HOUR_S * hours), HOUR_S * hours)


UTC = fixed(0)


def by_longitude(degrees: float) -> Zone:
    return fixed(round(degrees / 15))


def as_stated(utc: Array, offsets_s: Array) -> Zone:
    """The zone of a file that gives each row's offset. Other years change their clocks on the same dates."""
    standard = fixed(float(offsets_s.min()) / HOUR_S)
    if not np.ptp(offsets_s):
        return standard
    order = np.argsort(utc, kind="stable")
    utc, offsets_s = utc[order], offsets_s[order]

    def look_up(moments: Array) -> Array:
        outside = (moments < utc[0] - DAY_S) | (moments > utc[-1] + DAY_S)
        years = np.round((moments - (utc[0] + utc[-1]) / 2) / _YEAR_S) * outside
        return offsets_s[np.maximum(np.searchsorted(utc, moments - years * _YEAR_S, "right") - 1, 0)]

    return Zone(f"{standard.name} with summer time", look_up, standard.standard_s)


def zone_named(text: str) -> Zone:
    word = text.strip().lower()
    if word in ABBREVIATIONS_H:
        return fixed(ABBREVIATIONS_H[word])
    if (match := _OFFSET.fullmatch(word)) and float(match[2]) <= 14:
        return fixed((-1 if match[1] == "-" else 1) * (float(match[2]) + int(match[3] or 0) / 60))
    try:
        rules = ZoneInfo(text.strip())
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"There is no time zone {excerpt(text)}. Write it like America/Denver, UTC or UTC-7."
        ) from None

    def offset_s(unix_s: float) -> float:
        offset = datetime.fromtimestamp(max(unix_s, 0), rules).utcoffset()
        return offset.total_seconds() if offset else 0.0

    def look_up(moments: Array) -> Array:
        half_hours, back = np.unique((moments - UNIX_S) // 1800, return_inverse=True)
        return np.array([offset_s(1800 * each) for each in half_hours])[back]

    seasons = np.array([date(TYPICAL_YEAR, month, 1).toordinal() * float(DAY_S) for month in (1, 7)])
    return Zone(text.strip(), look_up, float(look_up(seasons).min()))
