"""Windows of the day, and the time steps that a study solves."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.limits import MAX_DAY, MAX_VALIDATION_STEPS

DAY_MIN = 1440
DEFAULT_MAX_STEPS = 144
Mode = Literal["daily", "yearly"]


def clock_text(minutes: float) -> str:
    """`HH:MM`. The end of a day is 24:00, and later times wrap."""
    whole = round(minutes)
    return "24:00" if whole == DAY_MIN else "{:02d}:{:02d}".format(*divmod(whole % DAY_MIN, 60))


def date_text(day: int, first_date: date, typical_year: bool) -> str:
    """The date of a day of the data. A typical year has no number."""
    text = date.fromordinal(first_date.toordinal() + day - 1).isoformat()
    return text[5:] if typical_year else text


@dataclass(frozen=True)
class Calendar:
    """The dates of a feeder's days, if its data have any."""

    first_date: date | None = None
    typical_year: bool = False


NO_DATES = Calendar()


def moment_text(hour: float, calendar: Calendar = NO_DATES) -> str:
    """A time on the engine's clock, in words."""
    day, first = max(math.ceil(hour / 24 - 1e-9), 1), calendar.first_date
    dated = f" ({date_text(day, first, calendar.typical_year)})" if first else ""
    return f"{clock_text(60 * hour - DAY_MIN * (day - 1))} on day {day}{dated}"


@dataclass(frozen=True)
class Window:
    """Minutes after midnight. A window that crosses midnight ends past 1440."""

    start_min: int = 0
    end_min: int = DAY_MIN

    @classmethod
    def parse(cls, text: str | None) -> "Window":
        """Read `11:00-13:00`; None is the whole day."""
        if text is None:
            return cls()
        clock = r"\s*(\d{1,2})(?::([0-5]\d))?\s*"
        if found := re.fullmatch(f"{clock}[-–]{clock}", str(text)):
            start, end = (60 * int(found[i]) + int(found[i + 1] or 0) for i in (1, 3))
            if start < DAY_MIN and end <= DAY_MIN and start != end:
                return cls(start, end if end > start else end + DAY_MIN)
        raise InputError(
            f"The window {text!r} is not a span of hours. Write two different times, as in 11:00-13:00."
        )

    @property
    def length_min(self) -> int:
        return self.end_min - self.start_min

    def __str__(self) -> str:
        return f"{clock_text(self.start_min % DAY_MIN)}-{clock_text(self.end_min)}"

    def split(self, every_min: float | None) -> tuple["Window", ...]:
        """Consecutive periods; the last is shorter if they do not fit."""
        length = round(every_min or self.length_min)
        starts = range(self.start_min, self.end_min, length)
        return tuple(Window(start, min(start + length, self.end_min)) for start in starts)

    def holds(self, hours: Array) -> np.ndarray:
        """Which steps, named by the hour at which they end, lie in the window on any day."""
        return (60 * hours - self.start_min - 1e-6) % DAY_MIN < self.length_min


def parse_duration_min(text: str) -> int:
    """Read `2h`, `90m` or `1.5h` as whole minutes."""
    if found := re.fullmatch(r"\s*(\d{1,4}(?:\.\d+)?)\s*(h|m|min)\s*", text.lower()):
        minutes = float(found[1]) * (60 if found[2] == "h" else 1)
        if minutes >= 1 and abs(minutes - round(minutes)) < 1e-9:
            return round(minutes)
    raise InputError(f"The period {text!r} is not a whole number of minutes. Write it like 2h or 30m.")


def _day_number(text: str, first_date: date | None, typical_year: bool) -> int:
    """From a number or an ISO date. A typical year has every year's days."""
    if text.isdigit():
        return int(text)
    if first_date is None:
        raise InputError(f"The shapes have no dates, so {text} is no day of them. Give its number, from 1.")
    try:
        day = date.fromisoformat(text)
        day = (
            day.replace(year=first_date.year + ((day.month, day.day) < (first_date.month, first_date.day)))
            if typical_year
            else day
        )
    except ValueError:
        raise InputError(f"{text} is not a day of the data. Write a date like 2024-06-21.") from None
    if day < first_date:
        raise InputError(f"The data begin on {first_date}, after {text}. Choose a later day.")
    return (day - first_date).days + 1


def parse_days(
    days: int | str | date | Iterable[int | date], first_date: date | None = None, typical_year: bool = False
) -> tuple[int, ...]:
    """Read `172`, `1-7`, `1,90-92`, `2024-06-21`, `2024-06-01..2024-06-30` or a list. Days count from 1."""
    text = str(days) if isinstance(days, str) or not isinstance(days, Iterable) else ",".join(map(str, days))
    day, chosen = r"\s*(\d{4}-\d\d-\d\d|\d{1,9})\s*", set[int]()
    for part in text.split(","):
        found = re.fullmatch(rf"{day}(?:(?:-|\.\.){day})?", part)
        ends = (found[1], found[2] or found[1]) if found else ("0", "0")
        first, last = (_day_number(end, first_date, typical_year) for end in ends)
        if not 1 <= first <= last <= MAX_DAY:
            raise InputError(
                f"{part.strip()!r} is not a day or a range of days from 1 to {MAX_DAY}. "
                "Write it like 172, 1-7, 1,90-92, 2024-06-21 or all."
            )
        chosen.update(range(first, last + 1))
    return tuple(sorted(chosen))


def default_step_min(finest_min: float, window: Window) -> float:
    """The finest shape interval, coarsened to a round step that fits the window at most 144 times."""
    length_s = 60 * window.length_min
    wanted_s = max(60 * min(finest_min, window.length_min), length_s / DEFAULT_MAX_STEPS)
    fitting = [s for s in range(1, length_s + 1) if length_s % s == 0 and (s % 60 == 0 or 60 % s == 0)]
    step_s = min(s for s in fitting if s >= wanted_s - 1e-3)
    if step_s > 2 * wanted_s:  # an awkward length: step finer than the shapes rather than much coarser
        finer = [s for s in fitting if length_s / DEFAULT_MAX_STEPS <= s < step_s]
        step_s = max(finer, default=step_s)
    return step_s / 60


@dataclass(frozen=True)
class Timeline:
    """The steps of a study: one window on each of some days.

    OpenDSS moves its clock and then solves, so a step is named by the time at which it ends.
    """

    window: Window
    step_min: float
    days: tuple[int, ...] = (1,)
    mode: Mode = "daily"
    #: Whether regulators, capacitors and protection wait out their delays. Otherwise each step settles.
    delays: bool = False

    def __post_init__(self) -> None:
        if not (math.isfinite(self.step_min) and self.step_min > 0 and self.days):
            raise InputError(f"The step must be a positive number of minutes, not {self.step_min}.")
        count = self.window.length_min / self.step_min
        if count * len(self.days) > MAX_VALIDATION_STEPS:
            raise InputError(
                f"{count * len(self.days):,.0f} steps are past the limit of {MAX_VALIDATION_STEPS:,}. "
                "Take a longer step or fewer days."
            )
        if round(count) < 1 or abs(count - round(count)) > 1e-6 * count:
            raise InputError(
                f"A step of {self.step_min:g} minutes does not divide the window {self.window}. "
                f"Choose one that fits {self.window.length_min} minutes."
            )

    @property
    def steps_per_day(self) -> int:
        return round(self.window.length_min / self.step_min)

    @property
    def steps(self) -> int:
        return self.steps_per_day * len(self.days)

    def each_day(self) -> Iterator[Array]:
        """The hours of each day's steps, counted from the start of day 1."""
        minutes = self.window.start_min + self.step_min * np.arange(1, self.steps_per_day + 1)
        return (24 * (day - 1) + minutes / 60 for day in self.days)

    @property
    def hours(self) -> Array:
        return np.concatenate(list(self.each_day()))

    def periods(self, every_min: int | None) -> tuple[Window, ...]:
        """The window in periods of whole steps."""
        if every_min and abs(every_min / self.step_min - round(every_min / self.step_min)) > 1e-6:
            raise InputError(
                f"A period of {every_min} minutes is not a whole number of {self.step_min:g}-minute steps. "
                "Change the period or the step."
            )
        return self.window.split(every_min)

    def steps_in(self, window: Window) -> Indices:
        return np.flatnonzero(window.holds(self.hours))

    def steps_of(self, places: Indices) -> Indices:
        """Of some of its days, counted from 0."""
        return (np.asarray(places)[:, None] * self.steps_per_day + np.arange(self.steps_per_day)).ravel()

    def overlap(self, other: "Timeline", repeat_days: int) -> float:
        """The share of these steps that are steps of the other too, if days repeat after so many."""
        starts = np.unique((np.array(other.days) - 1) % repeat_days)
        shares = []
        for hours in self.each_day():
            day, minute = np.divmod(60 * hours - other.window.start_min - 1e-6, DAY_MIN)
            inside = np.isin(day % repeat_days, starts) & (minute < other.window.length_min)
            off_min = np.abs(minute - other.step_min * np.rint(minute / other.step_min))
            shares.append((inside & (off_min < 1e-4)).mean())
        return float(np.mean(shares))
