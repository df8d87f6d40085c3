"""Which days of a long study are solved for the design, and which are held out for the verdict."""

from itertools import cycle, islice

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.days import Demand

from .sampling import condensed, nearest, representatives

#: From this many different days on, this share of them is held out.
HOLD_OUT_FROM, _HELD_SHARE = 14, 0.25


#: The most held-out days that are solved, beside each one for the design.
_HELD_PER_DESIGN_DAY = 2 / 3


#: The share of each set of days that are hard ones.
_HARD_HELD, _HARD_DESIGN = 0.25, 0.5


def _hardest(demand: Demand, free: np.ndarray, count: int, passing: int = 0) -> list[int]:
    """Free days, each the hardest in one way after the first `passing`. They are no longer free then."""
    chosen, passed = [], np.zeros_like(free)
    for figure in islice(cycle(demand.hardness()), count):
        order = np.argsort(-figure, kind="stable")
        passed[order[:passing]] = True
        chosen += (day := order[(free & ~passed)[order]][:1].tolist())
        free[day] = False
    return chosen


def hardest_days(demand: Demand, count: int) -> Indices:
    """The places of so many days, each the hardest in one way."""
    return np.sort(_hardest(demand, np.ones(len(demand.load_kw), dtype=bool), count))


def choose_days(demand: Demand, most: int, hold_out: bool) -> tuple[Indices, Indices, Indices]:
    """The places of at most `most` days for the design, of those held out, and of the hard among both.

    The hardest days go to the design, and the runners-up are held out.
    """
    free, held, hard = np.ones(len(demand.load_kw), dtype=bool), [], []
    if hold_out and len(free) >= HOLD_OUT_FROM:
        count = int(np.ceil(min(_HELD_SHARE * len(free), _HELD_PER_DESIGN_DAY * most)))
        hard = _hardest(demand, free, max(round(_HARD_HELD * count), 2), passing=1)
        hardest = [int(figure.argmax()) for figure in islice(demand.hardness(), 2 + 2 * len(demand.drivers))]
        others = np.setdiff1d(np.flatnonzero(free), hardest[: len(free) // 4])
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


def exchanged(
    demand: Demand, design: Indices, held: Indices, hard: Indices
) -> tuple[Indices, Indices, Indices]:
    """The hard days that were held out go to the design, and the next hardest take their place.

    All days that were held out are still solved, so no design passes by losing the day that failed it.
    """
    learnt, free = np.intersect1d(held, hard), np.ones(len(demand.load_kw), dtype=bool)
    free[held] = free[hard] = False
    fresh = np.array(_hardest(demand, free, len(learnt), passing=1), dtype=int)
    return (
        np.setdiff1d(np.union1d(design, learnt), fresh),
        np.union1d(np.setdiff1d(held, learnt), fresh),
        np.union1d(hard, fresh),
    )


def step_weights(demand: Demand, design: Indices, held: Indices) -> Array:
    """(days, T): each of the design's steps stands for itself, and for the unsolved steps most like it."""
    features = demand.features
    solved, others = features[design], np.delete(features, np.append(design, held), axis=0)
    rows = solved.reshape(-1, features.shape[2])
    if not len(others):
        return np.ones(solved.shape[:2])
    stand_ins = nearest(others.reshape(-1, features.shape[2]), rows)
    return 1.0 + np.bincount(stand_ins, minlength=len(rows)).reshape(solved.shape[:2])
