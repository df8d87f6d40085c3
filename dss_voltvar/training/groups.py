"""Decides which devices share a curve, from how they ran with one curve each."""

from collections.abc import Callable, Iterator

import numpy as np

from dss_voltvar.basics.arrays import Indices
from dss_voltvar.grid.curves import Curves

from .problem import Problem
from .proposal import Evaluation
from .solver import Solution
from .space import operating_points

_REGROUPINGS, _MEAN_STEPS = 3, 50


def _renumbered(group: Indices) -> Indices:
    return np.unique(group, return_inverse=True)[1]


def _first_groups(problem: Problem, single: Evaluation, count: int) -> Indices:
    """Devices whose operating points lie near one line of the typical slope: k-means on its height."""
    (v_pu, q_pu), kva = operating_points(problem, single), problem.ratings.kva
    height = (q_pu + np.median(Curves.joined(single.proposal.curves).slope_pu) * (v_pu - 1)).mean(axis=0)
    centres = np.quantile(height, (np.arange(count) + 0.5) / count)
    for _ in range(_MEAN_STEPS):
        group = _renumbered(np.abs(height[:, None] - centres).argmin(axis=1))
        centres = np.bincount(group, kva * height) / np.bincount(group, kva)
    return group


def _misses(problem: Problem, single: Evaluation, shared: Evaluation, member: int) -> Iterator[np.ndarray]:
    """(devices,) for each case and period: how far a member's curve passes from each device's points."""
    count = len(problem.devices)
    for case, run in zip(problem.cases, single.runs, strict=True):
        curve = np.broadcast_to(case.inverters.curve, run.q_kvar.shape)
        for period, curves in enumerate(shared.proposal.curves if case.case.share else ()):
            at = curve // count == period
            given_pu = np.interp(run.v_sensed_pu[at], curves.v_pu[member], curves.q_pu[member])
            yield np.bincount(
                curve[at] % count, (given_pu - (run.q_kvar / case.model.ratings.kva)[at]) ** 2, count
            )


def grouped(single: Solution, count: int, solved: Callable[[Indices], Solution]) -> Solution:
    """Trains a curve for each group, and moves each device to the group whose curve suits it best."""
    problem, each = single.problem, single.design.evaluation
    group, tried = _first_groups(problem, each, count), list[Solution]()
    for _ in range(_REGROUPINGS):
        tried.append(solved(group))
        members, shared = np.unique(group, return_index=True)[1], tried[-1].design.evaluation
        moved = _renumbered(
            np.argmin([np.sum(list(_misses(problem, each, shared, n)), axis=0) for n in members], axis=0)
        )
        if np.array_equal(moved, group):
            break
        group = moved
    search = tried[0].search()
    return min(tried, key=lambda solution: search.rank(solution.design))
