"""What a format tells beyond its table."""

import re
from dataclasses import dataclass

from ..labels import Label
from ..zones import Zone

NUMBER = r"(-?\d+(?:\.\d+)?)"


@dataclass(frozen=True, kw_only=True)
class Stated:
    #: The zone that the times are in, and that of the place.
    zone: Zone | None = None
    home: Zone | None = None
    #: The same where only a longitude or a region tells it.
    likely_home: Zone | None = None
    #: Whether the times are the place's standard time, whatever its zone.
    standard: bool = False
    #: `start` or `end`, if a time is that edge of its reading's interval.
    edge: str = ""
    #: What must be added to the times.
    offset_s: float = 0.0
    #: Patterns for the column to use, the best first, and what each is.
    columns: tuple[tuple[str, Label], ...] = ()
    #: That of the columns that name none.
    unit: str = ""
    #: The size of the PV system whose output it gives.
    capacity_kw: float | None = None
    #: Whether it is a customer's or a region's data, and so never the feeder's total.
    is_site: bool = False


def number_after(pattern: str, text: str) -> float | None:
    match = re.search(rf"(?i){pattern}[\s\":,;]*{NUMBER}", text)
    return float(match[1]) if match else None
