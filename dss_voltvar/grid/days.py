"""The days of a feeder's data: what each asks of it, and how a study shares them out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array, ReadOnlyArrays

from .clock import DAY_MIN, Mode
from .feeder import Feeder


def days_in_data(feeder: Feeder, mode: Mode = "yearly") -> int:
    """The days that the longest shape spans, after which all start again."""
    longest_min = max((s.points * s.interval_min for s in feeder.shapes if mode in s.modes), default=0)
    return max(math.ceil(longest_min / DAY_MIN - 1e-6), 1)


@dataclass(frozen=True, eq=False)
class Demand(ReadOnlyArrays):
    """What the shapes ask of a feeder at T steps of each of D days, in kW, with no power flow."""

    load_kw: Array  # (D, T)
    pv_kw: Array  # (D, T)
    #: (D, T, 3): load less PV on each phase.
    phase_kw: Array
    #: (D, T, F): seeded mixtures of the single shapes, which tell how the demand is spread.
    pattern_kw: Array
    #: (D, T) each: what else differs from day to day, such as the source's voltage, scaled as if it were kW.
    drivers: tuple[Array, ...] = ()

    @property
    def features(self) -> Array:
        return np.dstack([self.load_kw, self.pv_kw, self.phase_kw, self.pattern_kw, *self.drivers])

    def hardness(self) -> Iterator[Array]:
        """(D,) each: ways in which a day can be hard, the most telling first."""
        net_kw = self.load_kw - self.pv_kw
        steps = [sign * each for each in (net_kw, *self.drivers) for sign in (1, -1)]
        steps += [sign * (net_kw - each) for each in self.drivers for sign in (1, -1)]
        steps.append(np.ptp(self.phase_kw, axis=2))
        for part in (self.phase_kw, self.pattern_kw - self.pattern_kw.mean(axis=(0, 1))):
            steps += [sign * column for sign in (1, -1) for column in np.moveaxis(part, 2, 0)]
        return (figure.max(axis=1) for figure in steps)


@dataclass(frozen=True)
class DayPlan:
    """Days are counted from 1."""

    #: How many different days were asked for, and how many the data hold.
    asked: int
    in_data: int
    #: Solved in AC and trained on. They also pick the round and set the margins.
    design: tuple[int, ...]
    #: Solved only for the verdict.
    held_out: tuple[int, ...] = ()
    #: Those of both that were picked for being hard.
    hard: tuple[int, ...] = ()

    def __str__(self) -> str:
        def with_hard(days: tuple[int, ...], others: str) -> str:
            return f"{sum(day in self.hard for day in days)} hard ones, and {others}"

        parts = [f"Of {self.asked} days, {len(self.design)} were solved in AC for the design"]
        if len(self.design) + len(self.held_out) < self.asked:
            parts.append(f" ({with_hard(self.design, 'typical ones that stand for the rest')})")
        if self.held_out:
            spread = with_hard(self.held_out, "others spread evenly over the calendar")
            parts.append(f". The figures are from {len(self.held_out)} held-out days ({spread})")
        return "".join(parts) + "."
