"""Gets symmetric curves out of places where they have no gradient.

Such a curve can lean one way only by sliding its knees past the voltages that it senses, so there are many
local minima. A curve with an offset has no need of that.
"""

import numpy as np

from dss_voltvar.basics.arrays import Array

from .search import Design, LinearSearch
from .space import operating_points
from .twin import UnsettledError
from .variables import Variables, descend

#: Fresh draws are made for up to this many curves: at most so many, and at most so many steps in all.
_FEW_CURVES, _MOST_DRAWS, _DRAW_STEPS = 6, 30, 600
_TOLERANCE, _PATIENCE = 1e-3, 5


def _mixed(chosen: np.ndarray, fresh: Variables, old: Variables) -> Variables:
    return {**old, **{name: np.where(chosen, block, old[name]) for name, block in fresh.items()}}


def _drawn(design: Design, variables: Variables, v_pu: Array, random: np.random.Generator) -> Variables:
    """With a few curves drawn afresh, each with one of its knees at one of its voltages (steps, devices)."""
    space, ones = design.space, np.ones((len(design.space.held.curves), v_pu.shape[1]))
    assert space.curves
    fresh = space.curves.through(ones, 0 * ones)
    fresh["deadband"] = random.uniform(-1, 1, fresh["deadband"].shape).clip(min=0)
    knees_pu = np.array([curves.v_pu for curves in space.proposal({**variables, **fresh}).curves])
    knee_pu = knees_pu[:, np.arange(v_pu.shape[1]), random.integers(4, size=v_pu.shape[1])]
    fresh["centre"] = space.curves.through(1 + v_pu[random.integers(len(v_pu))] - knee_pu, 0 * ones)["centre"]
    return _mixed(random.permutation(fresh["centre"].shape[1]) < random.geometric(0.5), fresh, variables)


def restarted(search: LinearSearch, start: Design) -> Design:
    """The best of this design, and of descents on the twin from other starts."""
    space, found, problem = start.space, start.evaluation, search.problem
    assert space.curves
    v_pu, q_pu = operating_points(problem, found)
    # Every curve is put back on a ramp through the point at which it runs.
    revived = {**start.variables, **space.curves.through(v_pu, q_pu), "slope": start.variables["slope"]}
    sensed_pu, random = found.runs[0].v_sensed_pu[:, : v_pu.shape[1]], np.random.default_rng(0)
    is_small = len(space.curves.kva) <= _FEW_CURVES and sensed_pu.shape[1] == v_pu.shape[1]
    try:
        cost = search.cost(search.twin(found), space)
        best = min(
            (descend(cost, each, space.box, _TOLERANCE) for each in (start.variables, revived)),
            key=lambda pair: pair[1],
        )
        for _ in range(min(_DRAW_STEPS // len(sensed_pu), _MOST_DRAWS) * is_small):
            tried = descend(cost, _drawn(start, best[0], sensed_pu, random), space.box, _TOLERANCE, _PATIENCE)
            best = min(best, tried, key=lambda pair: pair[1])
    except UnsettledError:
        return start
    return min(start, search.evaluated((space, best[0])) or start, key=search.rank)
