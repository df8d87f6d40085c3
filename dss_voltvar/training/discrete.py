"""Moves with no gradient: capacitors' thresholds notch by notch, and undoing what is not worth a visit."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import torch

from .search import Design, LinearSearch
from .twin import UnsettledError
from .variables import Variables, as_tensors

#: A change of one setting must gain this share of the objective.
_WORTH_A_VISIT = 0.005
#: Thresholds are tried this many notches at a time. A smaller gain than this is the luck of the taps.
_STRIDE, _WORTH_A_SHIFT = 3, 0.02


def _changed(search: LinearSearch, design: Design, variables: Variables) -> Design:
    return search.evaluated((design.space, variables)) or design


def with_thresholds(search: LinearSearch, start: Design) -> Design:
    """Move each bank's thresholds up or down for as long as that pays."""
    best, limits = start, start.space.set_points.box["thresholds"]
    for place in map(tuple, np.argwhere(limits.upper > limits.lower)):
        hunting = best.evaluation.runs[0].hunting
        if place[1] and (hunting is None or not hunting.any()):  # an override need only keep out of the way
            continue
        for move in (-_STRIDE, _STRIDE):
            before = best
            while abs((notches := best.variables["thresholds"].copy())[place] + move) <= limits.upper[place]:
                notches[place] += move
                tried = _changed(search, best, {**best.variables, "thresholds": notches})
                if search.merit(tried) > search.merit(best) - _WORTH_A_SHIFT:
                    break
                best = tried
            if best is not before:
                break
    return best


def _on_the_twin(search: LinearSearch, about: Design) -> Callable[[Variables], float]:
    """The cost of some variables, which is infinite where the twin does not settle."""
    twin = cache(lambda: search.twin(about.evaluation))

    @torch.no_grad()
    def cost(variables: Variables) -> float:
        try:
            return search.cost(twin(), about.space)(as_tensors(variables)).item()
        except UnsettledError:
            return np.inf

    return cost


def as_entered(search: LinearSearch, start: Design) -> Design:
    """With regulators' changes that gain next to nothing undone, and held at that."""
    space = start.space.set_points
    variables = dict(space.entered(start.variables))
    cost = _on_the_twin(search, start)
    least = cost(variables)
    for name in ("compensation", "set_point"):
        for place in map(tuple, np.argwhere(variables[name])):
            undone = variables[name].copy()
            undone[place] = 0
            if abs((tried := cost({**variables, name: undone})) - least) < _WORTH_A_VISIT:
                variables[name], least = undone, tried
        space = space.holding(name, variables[name], variables[name] == 0)
    design = replace(start, space=replace(start.space, set_points=space))
    return (
        design
        if design.space.proposal(variables).runs_as(start.evaluation.proposal)
        else _changed(search, design, variables)
    )
