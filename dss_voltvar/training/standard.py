"""Curves that many feeders share. The twin finds the region, and round numbers are then tried one by one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dss_voltvar.basics.errors import InputError, SolverError
from dss_voltvar.criteria.scale import level
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import DEFAULT_PRESET, Points, preset_points

from .designer import as_given
from .lattice import Lattice, Notches
from .members import Member, problem_of, reach_pu
from .search import Design
from .solver import roughed_out

#: Feeders on which it is not certified, constraints that fail it, and its merit. Lower is better.
Rank = tuple[float, float, float]

#: A step between round numbers must gain this much merit, and a curve that AC has run yields to this much.
_WORTH_A_STEP, _WORTH_A_ROUND = 1e-3, 0.02
#: With groups, the best curves of at most so many single feeders are tried on all.
_MOST_SEEDS = 16


def _first_guess(settings: Settings, members: Mapping[str, Member]) -> Points:
    problem = problem_of(settings, {name: member.sample for name, member in members.items()})
    start = as_given(problem, problem.no_vars, "no vars").design
    space = replace(start.space, held=problem.default).with_curves(
        problem, np.zeros(len(problem.devices), int)
    )
    variables = {**start.variables, **space.guess(problem, start.evaluation)}
    start = Design(start.evaluation, space.calibrated(problem, variables), variables, start.origin)
    curves = roughed_out(problem, start).design.evaluation.proposal.curves[0]
    tallest = np.ptp(curves.q_pu, axis=1).argmax()
    return tuple(zip(curves.v_pu[tallest], curves.q_pu[tallest], strict=True))


def _rank(pairs: Sequence[tuple[Member, Points]]) -> Rank:
    """Of some feeders, each under a curve."""
    if uncertified := sum(not member.certifies(points) for member, points in pairs):
        return uncertified, np.inf, np.inf
    try:
        failures, units, harm, discomfort = np.transpose([member.score(points) for member, points in pairs])
    except SolverError:
        return 0, np.inf, np.inf
    share = np.array([member.sample.customers for member, _ in pairs])
    share = share / share.sum()
    return 0, failures.sum(), float(level(share @ units) + harm.sum() + share @ discomfort)


def _beats(new: Rank, old: Rank, worth: float) -> bool:
    return (*new[:2], new[2] + worth) < old


def best_for(member: Member, curves: Iterable[Points]) -> Points:
    return min(curves, key=lambda points: _rank([(member, points)]))


def _best_curve(lattice: Lattice, members: Sequence[Member], starts: Iterable[Points]) -> Points:
    """From the best of the starts, step by step until no neighbour is better."""

    def is_certified(curve: Notches) -> bool:
        return all(member.certifies(lattice.points(curve)) for member in members)

    def certified(curve: Notches) -> Notches:
        while any(curve.q) and not is_certified(curve):
            curve = curve.lowered()
        return curve

    def rank(curve: Notches) -> Rank:
        if not is_certified(curve):
            return 1, np.inf, np.inf
        return _rank([(member, lattice.points(curve)) for member in members])

    rounded = (certified(curve) for points in starts for curve in lattice.around(points))
    if not (best := min(filter(lattice.allows, rounded), key=rank, default=None)):
        raise InputError("No curve in round numbers fits all these inverters. Give a smaller --round.")
    while True:
        tried = (curve for steps in (lattice.near, lattice.further) for curve in steps(best))
        better = partial(_beats, old=rank(best), worth=_WORTH_A_STEP)
        if not (step := next((curve for curve in tried if better(rank(curve))), None)):
            return lattice.points(best)
        best = step


def _shared_out(members: Mapping[str, Member], curves: Sequence[Points]) -> dict[str, Points]:
    return {name: best_for(member, curves) for name, member in members.items()}


def _rank_of(members: Mapping[str, Member], curves: Mapping[str, Points]) -> Rank:
    return _rank([(member, curves[name]) for name, member in members.items()])


def _improved(
    lattice: Lattice, members: Mapping[str, Member], curves: Sequence[Points], also: Sequence[Points] = ()
) -> dict[str, Points]:
    """Each curve is fitted to the feeders that prefer it, and they choose again."""
    chosen = _shared_out(members, curves)
    groups = {curve: [m for name, m in members.items() if chosen[name] == curve] for curve in curves}
    fitted = [_best_curve(lattice, group, [curve, *also]) for curve, group in groups.items() if group]
    return _shared_out(members, fitted)


def _grouped(
    lattice: Lattice, members: Mapping[str, Member], common: Points, count: int
) -> dict[str, Points]:
    """Adds, one at a time, the single feeder's curve that helps all most."""
    own = [
        _best_curve(lattice, [member], [common, _first_guess(lattice.settings, {name: member})])
        for name, member in list(members.items())[:: -(-len(members) // _MOST_SEEDS)]
    ]
    curves = dict.fromkeys(members, common)
    for _ in range(min(count, len(members)) - 1):
        used = list(dict.fromkeys(curves.values()))
        added = min(own, key=lambda curve: _rank_of(members, _shared_out(members, [*used, curve])))
        curves = _improved(lattice, members, list(dict.fromkeys([*used, added])))
    return curves


def shared_curves(
    members: Mapping[str, Member], notch_pu: float, tried: Mapping[str, Points] | None = None
) -> dict[str, Points]:
    """The curve of each feeder, of which `settings.groups` differ at most.

    Those that have been `tried` in AC stay, unless others are clearly better.
    """
    settings = next(iter(members.values())).problem.settings
    scales = [device.device_pu_per_pu for member in members.values() for device in member.problem.devices]
    lattice = Lattice(settings, notch_pu, reach_pu(list(members.values())), (min(scales), max(scales)))
    default = preset_points(DEFAULT_PRESET)
    baselines = default, tuple((v_pu, 0.0) for v_pu, _ in default)
    if tried:
        found = _improved(lattice, members, list(dict.fromkeys(tried[name] for name in members)), baselines)
        is_better = _beats(_rank_of(members, found), _rank_of(members, tried), _WORTH_A_ROUND)
        return found if is_better else {name: tried[name] for name in members}
    common = _best_curve(lattice, list(members.values()), [*baselines, _first_guess(settings, members)])
    if (settings.groups or 1) > 1:
        return _grouped(lattice, members, common, settings.groups or 1)
    return dict.fromkeys(members, common)
