"""Trains on some feeders, runs the curves on all in AC, and trains again on what that shows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import Points
from dss_voltvar.training.designer import one_thread
from dss_voltvar.training.members import Member
from dss_voltvar.training.standard import best_for, shared_curves
from dss_voltvar.workflow.progress import stage

from .steps import FIRST, Shelf, tried

#: Makes a call for each feeder, under a title, and gives what each returned.
ForEach = Callable[[str, Mapping[str, Callable[[], Any]]], dict[str, Any]]

#: From so many feeders on, this share of them is held out.
HOLD_OUT_FROM, _HELD_SHARE = 8, 0.25
#: Training starts with at most so many feeders in memory, and at most so many more join in a round.
_MOST_TRAINED, _MOST_JOINING = 40, 10
_MOST_ROUNDS = 3


def held_out(customers: Mapping[str, int]) -> frozenset[str]:
    """Spread over the sizes. The largest and the smallest feeder are trained on."""
    by_size = sorted(customers, key=lambda name: (customers[name], name))
    if len(by_size) < HOLD_OUT_FROM:
        return frozenset()
    count = min(len(by_size) - int(_HELD_SHARE * len(by_size)), _MOST_TRAINED)
    return frozenset(by_size) - {
        by_size[k] for k in np.linspace(0, len(by_size) - 1, count).round().astype(int)
    }


@dataclass(frozen=True)
class Round:
    settings: Settings
    #: Of each feeder: its curve, and how much fails it on the design's days.
    curves: Mapping[str, Points]
    failures: Mapping[str, int]
    #: The feeders that had no say in the curves.
    unseen: frozenset[str]
    tag: str

    @property
    def failed(self) -> tuple[int, int]:
        return sum(map(bool, self.failures.values())), sum(self.failures.values())


def _trained(
    shelves: Mapping[str, Shelf],
    unseen: frozenset[str],
    settings: Settings,
    notch_pu: float,
    last: Round | None,
) -> dict[str, Points]:
    def member(name: str) -> Member:
        return Member(settings, shelves[name].sample(last.tag if last else FIRST))

    done = stage("Training", 1)
    with one_thread():
        members = {name: member(name) for name in shelves if name not in unseen}
        curves = shared_curves(members, notch_pu, last.curves if last else None)
        choice = list(dict.fromkeys(curves.values()))
        curves |= {name: best_for(member(name), choice) if choice[1:] else choice[0] for name in unseen}
    done(1)
    return {name: curves[name] for name in shelves}


def best_round(
    shelves: Mapping[str, Shelf], unseen: frozenset[str], notch_pu: float, each: ForEach, settings: Settings
) -> Round:
    """A feeder that was held out joins the training if a curve fails there."""
    rounds: list[Round] = []
    for number in range(1, _MOST_ROUNDS + 1):
        last, tag = rounds[-1] if rounds else None, f"{settings.stability}-{number}"
        if last:
            unseen -= set(
                [name for name in shelves if name in unseen and last.failures[name]][:_MOST_JOINING]
            )
        curves = _trained(shelves, unseen, settings, notch_pu, last)
        if any(curves == earlier.curves for earlier in rounds):
            break
        before = last.tag if last else FIRST
        calls = {name: partial(tried, shelves[name], settings, curves[name], before, tag) for name in shelves}
        rounds.append(Round(settings, curves, each(f"Round {number} in AC", calls), unseen, tag))
    # Of rounds that fail alike, the later knew more.
    return min(reversed(rounds), key=lambda found: found.failed)
