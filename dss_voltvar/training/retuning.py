"""Trains the settings of regulators and capacitors, beside any curves."""

from dataclasses import replace

import numpy as np

from .costs import hunting_steps, merit
from .problem import Problem
from .search import Candidate, Sample, Space, candidate, trained
from .set_point_space import SetPointSpace
from .variables import Box, Range

#: A change of one device must gain this share of the objective, and new compensation this much in all.
_WORTH_A_VISIT, _WORTH_COMPENSATING = 0.005, 0.02
#: Compensation is judged on days that it was not trained on, and needs this many in all.
_DAYS_TO_JUDGE = 6
#: Thresholds are tried this many notches at a time. A smaller gain than this is the luck of the taps.
_STRIDE, _WORTH_A_SHIFT = 3, 0.02


def _regulators(space: SetPointSpace) -> Box:
    return {name: space.box[name] for name in ("set_point", "compensation") if space.is_free(name)}


def _holding(space: SetPointSpace, name: str, held: np.ndarray | bool = True) -> SetPointSpace:
    """The space with some numbers of a block kept at no change."""
    old = space.box[name]
    return replace(
        space,
        box={
            **space.box,
            name: Range(old.lower * ~np.asarray(held), old.upper * ~np.asarray(held), old.unit),
        },
    )


def first_set_points(problem: Problem, space: SetPointSpace) -> Candidate:
    """A start for the default curves.

    Line-drop compensation stays free in it only if, trained on every other day, it wins on the rest.
    """
    plain, days = _holding(space, "compensation"), len(problem.model.timeline.days)
    if days < _DAYS_TO_JUDGE or not (space.is_free("compensation") and space.is_free("set_point")):
        return _descended(problem, candidate(problem, Space(None, plain), plain.unchanged()), 1, True)
    seen, unseen = (problem.on_days(np.arange(days) % 2 == half) for half in (0, 1))
    start = candidate(seen, Space(None, space), space.unchanged())
    without = trained(seen, start, _regulators(plain), from_afar=True, passes=1)

    def on_the_rest(found: Candidate) -> float:
        return merit(unseen, found.played, unseen.measures(found.played))

    with_it, to_beat = without, on_the_rest(without) - _WORTH_COMPENSATING
    for passes in (1, 2):
        with_it = trained(seen, with_it, _regulators(space), passes=passes)
        if on_the_rest(with_it) < to_beat:
            return replace(with_it, measures=problem.measures(with_it.played))
    return replace(without, space=Space(None, plain), measures=problem.measures(without.played))


def _with_thresholds(problem: Problem, start: Candidate) -> Candidate:
    """Move each bank's thresholds up or down for as long as that pays."""
    best, limits = start, start.space.set_points.box["thresholds"]
    for place in map(tuple, np.argwhere(limits.upper > limits.lower)):
        if place[1] and not hunting_steps(problem, best.played):  # an override need only keep out of the way
            continue
        for move in (-_STRIDE, _STRIDE):
            before = best
            while abs((notches := best.variables["thresholds"].copy())[place] + move) <= limits.upper[place]:
                notches[place] += move
                tried = candidate(problem, best.space, {**best.variables, "thresholds": notches})
                if tried.merit > best.merit - _WORTH_A_SHIFT:
                    break
                best = tried
            if best is not before:
                break
    return best


def _without_trifles(problem: Problem, start: Candidate) -> Candidate:
    """Undo each regulator's changes that gain next to nothing, and keep them undone."""
    sample = Sample.of(problem, start)
    priced, variables, space = sample.prices(), dict(start.variables), start.space.set_points
    cost = priced(sample.measures(variables)).item()
    for name in ("compensation", "set_point"):
        held = np.zeros(variables[name].shape, dtype=bool)
        for place in np.ndindex(held.shape):
            undone = variables[name].copy()
            undone[place] = 0
            if undone[place] != variables[name][place]:
                tried = priced(sample.measures({**variables, name: undone})).item()
                if tried > cost + _WORTH_A_VISIT:
                    continue
                variables[name], cost = undone, tried
            held[place] = True
        space = _holding(space, name, held)
    return candidate(problem, replace(start.space, set_points=space), variables)


def free_blocks(space: Space) -> Box:
    return {**(space.curves.box if space.curves else {}), **_regulators(space.set_points)}


def _descended(problem: Problem, start: Candidate, passes: int, from_afar: bool = False) -> Candidate:
    box = free_blocks(start.space)
    return trained(problem, start, box, from_afar, passes) if box else start


def retuned(problem: Problem, start: Candidate) -> Candidate:
    """Regulators descend with the curves, if those are free. Capacitors follow, and both settle again."""
    best = _with_thresholds(problem, _descended(problem, start, 1, from_afar=bool(start.space.curves)))
    return _descended(problem, _without_trifles(problem, best), 3 if start.space.curves else 1)
