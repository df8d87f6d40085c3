"""One series of readings, from its place in a file to its place in the model."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dss_voltvar.basics.arrays import Array

from .labels import PV, Label
from .zones import DAY_S, HOUR_S, TYPICAL_YEAR, Zone, new_year_s

#: Whether times have real dates, dates in a nominal year, or none.
Calendar = Literal["real", "typical", ""]
#: Where times with no date start.
UNDATED_S = new_year_s(TYPICAL_YEAR)


@dataclass(frozen=True, eq=False, kw_only=True)
class Stated:
    """What a format, or the lines above a header, tell beyond the table."""

    format: str = ""
    #: The zone that the times are in, and that of the place.
    zone: Zone | None = None
    home: Zone | None = None
    #: The same where only a longitude or a region tells it.
    likely_home: Zone | None = None
    #: Whether the times are the place's standard time, whatever its zone.
    standard: bool = False
    #: `start` or `end`, if a time is that edge of its reading's interval; or `instant`.
    edge: str = ""
    #: What must be added to the times.
    offset_s: float = 0.0
    #: Patterns for the column to use, the best first, and what each is.
    columns: tuple[tuple[str, Label], ...] = ()
    #: That of the columns that name none. Of a series, that which its file gave it in.
    unit: str = ""
    #: The size of the PV system whose output it gives.
    capacity_kw: float | None = None
    #: Whether it is a customer's or a region's data, and so never the feeder's total.
    is_site: bool = False


@dataclass(frozen=True, eq=False)
class Series(Stated):
    #: Distinct and ascending moments.
    seconds: Array
    values: Array
    step_s: float
    file: str
    title: str
    label: Label
    calendar: Calendar
    #: What an option may call its file and its column, the one to advise first.
    files: tuple[str, ...]
    aliases: tuple[str, ...]
    #: See `Column`.
    family: str
    keys: tuple[str, ...]
    #: Whether the user said what it is, and what its zone is.
    chosen: bool = False
    settled: bool = False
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
    def names(self) -> list[str]:
        """All that an option's WHICH may be."""
        kinds = ["pv", "solar", PV] if self.is_pv else [self.label.kind]
        return [*self.files, *self.aliases, *kinds, self.key, self.label.name]

    @property
    def spans_a_day(self) -> bool:
        return bool(self.seconds[-1] - self.seconds[0] + self.step_s >= 20 * HOUR_S)

    @property
    def midnight_s(self) -> float:
        """The start of its first day."""
        return float(self.seconds[0] // DAY_S * DAY_S) if self.calendar else UNDATED_S

    @property
    def days(self) -> int:
        return max(1, int(np.ceil((self.seconds[-1] - self.midnight_s) / DAY_S)))

    def only(self, kept: np.ndarray) -> "Series":
        return replace(self, seconds=self.seconds[kept], values=self.values[kept])

    def labelled(self, **changes: object) -> "Series":
        return replace(self, label=self.label._replace(**changes))  # type: ignore[arg-type]

    def where(self, found: np.ndarray) -> str:
        """Some of its readings, as words."""
        return f"{found.sum():,} of {self.title} from {spell(self.seconds[found][0] - self.midnight_s)}"


def spell(seconds: float) -> str:
    day, rest = divmod(int(seconds), DAY_S)
    return f"day {day + 1} {rest // HOUR_S:02}:{rest % HOUR_S // 60:02}"


def _sizes(series: Series) -> Array:
    """Capped, so that a spike does not outweigh the rest."""
    sizes = np.abs(series.values)
    return np.minimum(sizes, np.quantile(sizes, 0.95) or np.inf)


def daily_rhythm(series: Series) -> tuple[float, float]:
    """The hour about which a series' energy gathers, and how closely: 0.8 for sun, and 0.1 for homes."""
    sizes = _sizes(series)
    mean = np.sum(sizes * np.exp(2j * np.pi * (series.seconds % DAY_S) / DAY_S)) / (sizes.sum() or 1)
    return float(np.angle(mean) / (2 * np.pi) * 24 % 24), float(abs(mean))


def looks_like_sun(series: Series) -> bool:
    lit_s = np.sum((sizes := _sizes(series)) > 0.01 * sizes.max()) * series.step_s
    return daily_rhythm(series)[1] > 0.55 and lit_s < 0.85 * series.days * DAY_S
