"""Decides which inverters share a curve, from how they ran with one curve each."""

from dataclasses import replace

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.curves import Curves

from .curve_space import CurveSpace
from .problem import Problem
from .search import Candidate, first_guess, scouted, trained

_REGROUPINGS = 3


def _renumbered(group: Indices) -> Indices:
    return np.unique(group, return_inverse=True)[1]


def first_groups(v_pu: Array, q_pu: Array, slope_pu: float, kva: Array, count: int) -> Indices:
    """Inverters whose (S, N) operating points lie near one line of this slope: k-means on its height."""
    height = (q_pu + slope_pu * (v_pu - 1)).mean(axis=0)
    centres = np.quantile(height, (np.arange(count) + 0.5) / count)
    for _ in range(50):
        group = _renumbered(np.abs(height[:, None] - centres).argmin(axis=1))
        centres = np.bincount(group, kva * height) / np.bincount(group, kva)
    return group


def nearest_groups(v_pu: Array, q_pu: Array, curves: Curves, group: Indices) -> Indices:
    """Move each inverter to the group whose curve passes closest to its operating points."""
    members = np.unique(group, return_index=True)[1]
    misses = [((np.interp(v_pu, curves.v_pu[n], curves.q_pu[n]) - q_pu) ** 2).mean(axis=0) for n in members]
    return _renumbered(np.argmin(misses, axis=0))


def grouped(problem: Problem, single: Candidate, count: int) -> Candidate:
    """Choose groups from the per-inverter design, and train one curve for each."""
    run, kva = single.played.run, problem.model.ratings.kva
    v_pu, q_pu = run.v_sensed_pu, run.q_kvar / kva
    group, tried = first_groups(v_pu, q_pu, float(np.median(single.played.curves.slope_pu)), kva, count), []
    for _ in range(_REGROUPINGS):
        space = CurveSpace.of(problem.model, problem.settings, problem.loop, group)
        start = first_guess(problem, replace(single.space, curves=space), single.variables, run)
        tried.append(trained(problem, scouted(problem, start, space.box), space.box, from_afar=True))
        moved = nearest_groups(v_pu, q_pu, tried[-1].played.curves, group)
        if np.array_equal(moved, group):
            break
        group = moved
    return min(tried, key=lambda found: found.merit)
