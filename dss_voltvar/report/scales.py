"""A study's figures in a planner's terms: volts on a familiar base, and dates."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from dss_voltvar.designs.settings import NAMED_LIMITS_PU, RANGE_A_PU, RANGE_B_PU
from dss_voltvar.grid.clock import DAY_MIN, Timeline, clock_text
from dss_voltvar.grid.feeder import Feeder

#: Not strftime's, which follow the locale.
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
LIMIT_NAMES = {
    RANGE_A_PU: "ANSI Range A",
    RANGE_B_PU: "ANSI Range B",
    NAMED_LIMITS_PU["en50160"]: "EN 50160, at every step",
}


def base_volts(feeder: Feeder) -> float:
    """120 or 230 V; but customers whose own base is 220, 240 or 250 V to neutral get that."""
    own_v = float(np.median([point.leg.base_v for point in feeder.services] or [0]))
    at_50_hz = feeder.frequency_hz < 55
    # At 60 Hz, 240 V is a split-phase service, which planners read on 120 V.
    if 215 <= own_v < (255 if at_50_hz else 235):
        return round(own_v, -1)
    return 230.0 if at_50_hz else 120.0


@dataclass(frozen=True)
class Scales:
    """By default: per unit, and days by their numbers."""

    base_v: float = 1.0
    first_date: date | None = None
    typical_year: bool = False

    @classmethod
    def of(cls, feeder: Feeder) -> "Scales":
        return cls(base_volts(feeder), feeder.first_date, feeder.typical_year)

    @property
    def unit(self) -> str:
        return "pu" if self.base_v == 1 else "V"

    @property
    def digits(self) -> int:
        """The decimals of a voltage in a chart."""
        return 4 if self.base_v == 1 else 2

    def volts(self, v_pu: float) -> str:
        return f"{v_pu:.4f}" if self.base_v == 1 else f"{self.base_v * v_pu:.1f}"

    def outward(self, v_pu: float, limits_pu: tuple[float, float]) -> float:
        """A voltage that is outside the limits, moved as far as keeps it from being rounded onto one."""
        (low, high), half_digit_pu = limits_pu, 0.51 * (1e-4 if self.base_v == 1 else 0.1 / self.base_v)
        if v_pu < low:
            return min(v_pu, low - half_digit_pu)
        return max(v_pu, high + half_digit_pu) if v_pu > high else v_pu

    def span(self, low_pu: float, high_pu: float) -> str:
        return f"{self.volts(low_pu)} to {self.volts(high_pu)} {self.unit}"

    def day(self, day: int, with_year: bool = True) -> str:
        """`day 172`, `21 Jun` or `21 Jun 2024`."""
        if self.first_date is None:
            return f"day {day}"
        found = self.first_date + timedelta(days=int(day) - 1)
        year = f" {found.year}" if with_year and not self.typical_year else ""
        return f"{found.day} {_MONTHS[found.month - 1]}{year}"

    def days(self, days: Sequence[int]) -> str:
        """`days 1–7, 172`, or the same as dates."""
        spans = np.split(np.array(days), np.flatnonzero(np.diff(days) != 1) + 1)
        ends = [dict.fromkeys(span[[0, -1]].tolist()) for span in spans]
        if self.first_date:
            return ", ".join(" to ".join(map(self.day, each)) for each in ends)
        return f"day{'s' * (len(days) > 1)} " + ", ".join("–".join(map(str, each)) for each in ends)

    def moment(self, hour: float) -> str:
        """The step that ends at an hour of the engine's clock."""
        day = max(int(np.ceil(hour / 24 - 1e-9)), 1)
        return f"{self.day(day)}, {clock_text(60 * hour - DAY_MIN * (day - 1))}"

    def steps(self, timeline: Timeline) -> str:
        """`11:00-13:00 on day 1, in steps of 5 min`. Many scattered days are only counted."""
        days, hours = timeline.days, "" if timeline.window.length_min == DAY_MIN else f"{timeline.window} on "
        when = self.days(days)
        if np.count_nonzero(np.diff(days) != 1) > 3:
            when = f"{len(days):,} days between {self.day(days[0])} and {self.day(days[-1])}"
        delays = ", with the devices' own delays" * timeline.delays
        return f"{hours}{when}, in steps of {timeline.step_min:g} min{delays}"


PER_UNIT = Scales()
