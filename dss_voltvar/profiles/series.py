"""One series of readings, from its place in a file to its place in the model."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from dss_voltvar.basics.arrays import Array

from .choice import file_names
from .dates import Calendar
from .labels import PV, Label
from .zones import DAY_S, HOUR_S, TYPICAL_YEAR, Zone


@dataclass(frozen=True, kw_only=True)
class Clock:
    """What is known of the times' zone; see `Stated`."""

    zone: Zone | None = None
    home: Zone | None = None
    likely_home: Zone | None = None
    standard: bool = False
    #: Whether the user said which it is.
    settled: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    file: str
    format: str
    title: str
    label: Label
    #: Distinct and ascending, from midnight of the calendar's first date.
    seconds: Array
    values: Array
    step_s: float
    calendar: Calendar
    clock: Clock
    #: What else the user may call it.
    aliases: tuple[str, ...] = ()
    #: For a sum, one that fits all its parts.
    pattern: str = ""
    capacity_kw: float | None = None
    is_site: bool = False
    #: Whether the user said what it is.
    chosen: bool = False
    #: How its size was changed, as words for a report.
    scaling: str = ""

    @property
    def key(self) -> str:
        return self.label.key

    @property
    def is_pv(self) -> bool:
        return self.label.kind == PV

    @property
    def place(self) -> str:
        return f"{self.title} in {self.file}"

    @property
    def handle(self) -> str:
        """What an option calls it."""
        return self.pattern or self.title

    @property
    def source(self) -> str:
        return self.place + (f" ({self.format})" if self.format else "") + self.scaling

    @property
    def names(self) -> list[str]:
        """All that an option's WHICH may be."""
        kinds = ["pv", "solar", PV] if self.is_pv else [self.label.kind]
        return [*file_names(self.file), self.title, *self.aliases, *kinds, self.key, self.label.name]

    @property
    def spans_a_day(self) -> bool:
        return bool(self.seconds[-1] - self.seconds[0] + self.step_s >= 20 * HOUR_S)

    @property
    def days(self) -> int:
        return max(1, int(np.ceil(self.seconds[-1] / DAY_S)))

    @property
    def midnight_s(self) -> int:
        """The moment at which its seconds are 0."""
        return DAY_S * (self.calendar.first or date(TYPICAL_YEAR, 1, 1).toordinal())

    def only(self, kept: np.ndarray) -> "Series":
        return replace(self, seconds=self.seconds[kept], values=self.values[kept])

    def from_day(self, days: int) -> "Series":
        """The same readings, counted from so many days later."""
        first = self.calendar.first and self.calendar.first + days
        return replace(
            self, seconds=self.seconds - days * DAY_S, calendar=self.calendar._replace(first=first)
        )


def averaged(seconds: Array, values: Array) -> tuple[Array, Array]:
    """In order, with the mean of the readings that share a time."""
    distinct, back, counts = np.unique(seconds, return_inverse=True, return_counts=True)
    return distinct, np.bincount(back, values) / counts


def _sizes(series: Series) -> Array:
    """Capped, so that a spike does not outweigh the rest."""
    sizes = np.abs(series.values)
    return np.minimum(sizes, np.quantile(sizes, 0.95) or np.inf)


def daily_rhythm(series: Series) -> tuple[float, float]:
    """The hour about which a series' energy gathers, and how closely: 0.8 for sun, and 0.1 for homes."""
    sizes = _sizes(series)
    mean = np.sum(sizes * np.exp(2j * np.pi * series.seconds / DAY_S)) / (sizes.sum() or 1)
    return float(np.angle(mean) / (2 * np.pi) * 24 % 24), float(abs(mean))


def looks_like_sun(series: Series) -> bool:
    sizes = _sizes(series)
    dark = np.sum(sizes <= 0.01 * sizes.max()) + series.days * DAY_S / series.step_s - len(sizes)
    return daily_rhythm(series)[1] > 0.55 and dark * series.step_s > 0.15 * series.days * DAY_S
