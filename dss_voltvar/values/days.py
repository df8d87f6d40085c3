"""Which days of a long study are solved for the design, and which are held out for the verdict."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np

from .arrays import Array, Indices, ReadOnlyArrays
from .clock import DAY_MIN, Mode
from .feeder import Feeder
from .sampling import condensed, nearest, representatives

#: From this many different days on, this share of them is held out.
HOLD_OUT_FROM, _HELD_SHARE = 14, 0.25
#: The most held-out days that are solved, beside each one for the design.
_HELD_PER_DESIGN_DAY = 2 / 3
#: The share of each set of days that are hard ones.
_HARD_HELD, _HARD_DESIGN = 0.25, 0.5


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

    @property
    def features(self) -> Array:
        return np.dstack([self.load_kw, self.pv_kw, self.phase_kw, self.pattern_kw])

    def hardness(self) -> Iterator[Array]:
        """(D,) each: ways in which a day can be hard, the most telling first."""
        net_kw = self.load_kw - self.pv_kw
        steps = [net_kw, -net_kw, np.ptp(self.phase_kw, axis=2)]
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
            parts.append(f". The verdict and figures are from {len(self.held_out)} held-out days ({spread})")
        return "".join(parts) + "."


def _hardest(demand: Demand, free: np.ndarray, count: int, passing: int = 0) -> list[int]:
    """Free days, each the hardest in one way after the first `passing`. They are no longer free then."""
    chosen, passed = [], np.zeros_like(free)
    for figure in islice(cycle(demand.hardness()), count):
        order = np.argsort(-figure, kind="stable")
        passed[order[:passing]] = True
        chosen += (day := order[(free & ~passed)[order]][:1].tolist())
        free[day] = False
    return chosen


def choose_days(demand: Demand, most: int, hold_out: bool) -> tuple[Indices, Indices, Indices]:
    """The places of at most `most` days for the design, of those held out, and of the hard among both.

    The hardest days go to the design, and the runners-up are held out.
    """
    free, held, hard = np.ones(len(demand.load_kw), dtype=bool), [], []
    if hold_out and len(free) >= HOLD_OUT_FROM:
        count = int(np.ceil(min(_HELD_SHARE * len(free), _HELD_PER_DESIGN_DAY * most)))
        hard = _hardest(demand, free, max(round(_HARD_HELD * count), 2), passing=1)
        hardest = [int(figure.argmax()) for figure in islice(demand.hardness(), 2)]
        others = np.setdiff1d(np.flatnonzero(free), hardest)
        places = (np.arange(count - len(hard)) + 0.5) * len(others) / (count - len(hard))
        held = [*hard, *others[places.astype(int)]]
        free[held] = False
    design = np.flatnonzero(free).tolist()
    if len(design) > most:
        design = _hardest(demand, free, round(_HARD_DESIGN * most))
        hard, others = [*hard, *design], np.flatnonzero(free)
        profiles = condensed(demand.features[others].reshape(len(others), -1))
        design += others[
            np.unique(representatives(profiles, np.ones(len(others)), most - len(design)))
        ].tolist()
    return np.sort(design), np.sort(held).astype(int), np.sort(hard).astype(int)


def step_weights(demand: Demand, design: Indices, held: Indices) -> Array:
    """(days, T): each of the design's steps stands for itself, and for the unsolved steps most like it."""
    features = demand.features
    solved, others = features[design], np.delete(features, np.append(design, held), axis=0)
    rows = solved.reshape(-1, features.shape[2])
    if not len(others):
        return np.ones(solved.shape[:2])
    stand_ins = nearest(others.reshape(-1, features.shape[2]), rows)
    return 1.0 + np.bincount(stand_ins, minlength=len(rows)).reshape(solved.shape[:2])
