"""Moments and time zones. A moment is the seconds from 1970 that some clock shows."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import excerpt

from .labels import header_words

HOUR_S, DAY_S, YEAR_S = 3600, 86400, 31_556_952
#: The year of dates that have none, and that of those with a 29 February.
TYPICAL_YEAR, TYPICAL_LEAP_YEAR = 2023, 2024

ABBREVIATIONS_H = {
    **{"utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "jst": 9, "awst": 8, "acst": 9.5},
    **{"aest": 10, "aedt": 11, "nzst": 12, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6},
    **{"pst": -8, "pdt": -7, "akst": -9, "hst": -10},
}
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([-+]?)(\d\d?(?:\.\d+)?)(?::?([0-5]\d))?")


def as_times(moments: Array) -> Any:
    """As a DatetimeIndex. Options name zones at every start, so pandas waits until it is needed."""
    import pandas as pd

    return pd.DatetimeIndex(np.asarray(moments).astype("int64").astype("datetime64[s]"))


def as_moments(times: Any) -> Array:
    """NaN for what is no time."""
    return (np.asarray(times, dtype="datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def new_year_s(year: int) -> float:
    return float(as_moments(datetime(year, 1, 1)))


@dataclass(frozen=True, eq=False)
class Zone:
    name: str
    #: From moments in UTC to the zone's own.
    from_utc: Callable[[Array], Array]
    #: What its clocks add outside summer time.
    standard_s: float

    def to_utc(self, moments: Array) -> Array:
        roughly = moments - self.standard_s
        return moments - (self.from_utc(roughly) - roughly)


def fixed(hours: float) -> Zone:
    return Zone(f"UTC{hours:+g}" if hours else "UTC", lambda utc: utc + HOUR_S * hours, HOUR_S * hours)


UTC = fixed(0)


def as_stated(utc: Array, offsets_s: Array) -> Zone:
    """The zone of a file that gives each row's offset. Other years change their clocks on the same dates."""
    standard, order = fixed(float(offsets_s.min()) / HOUR_S), np.argsort(utc, kind="stable")
    utc, offsets_s = utc[order], offsets_s[order]

    def from_utc(moments: Array) -> Array:
        outside = (moments < utc[0] - DAY_S) | (moments > utc[-1] + DAY_S)
        years = np.round((moments - (utc[0] + utc[-1]) / 2) / YEAR_S) * outside
        return moments + offsets_s[np.maximum(np.searchsorted(utc, moments - years * YEAR_S, "right") - 1, 0)]

    name = f"{standard.name} with summer time"
    return Zone(name, from_utc, standard.standard_s) if np.ptp(offsets_s) else standard


def zone_in(text: str) -> Zone | None:
    """The one zone that a header or remark names. `CET/CEST` is two."""
    if offset := re.search(r"(?i)(?:utc|gmt) ?[-+](?:1[0-4]|0?\d)(?::?[0-5]\d)?", text):
        return zone_named(offset[0])
    hours = {ABBREVIATIONS_H[w] for w in header_words(text.replace("UTC", " utc ")) if w in ABBREVIATIONS_H}
    return fixed(hours.pop()) if len(hours) == 1 else None


def zone_named(text: str) -> Zone:
    word = text.strip().lower().replace("−", "-")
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
    standard = min(rules.utcoffset(datetime(TYPICAL_YEAR, month, 1)) or timedelta() for month in (1, 7))
    return Zone(
        text.strip(),
        lambda utc: as_moments(as_times(utc).tz_localize("UTC").tz_convert(rules).tz_localize(None)),
        standard.total_seconds(),
    )
