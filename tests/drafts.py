"""Short ways to a problem, and to a design on its linear model."""

import numpy as np

from dss_voltvar.cases.case import AS_IT_IS, cases_of
from dss_voltvar.designs.settings import Settings
from dss_voltvar.training.designer import as_given, designed, one_thread
from dss_voltvar.training.problem import Problem


def problem_of(model, goal=None, **options):
    settings = Settings(**options)
    return Problem.of(settings, list(cases_of(settings, model, {})), {AS_IT_IS: model}, goal)


def draft_of(model, goal=None, **options):
    with one_thread():
        return designed(problem_of(model, goal, **options))


def space_of(problem, group=None):
    return as_given(problem, problem.no_vars).design.space.with_curves(problem, group)


def figures(draft):
    found = draft.design.evaluation
    return draft.problem.cases[0].steps(found.runs[0], found.proposal.tuning)


def without_vars(problem, tuning):
    """The time series on the linear model under other set points."""
    return problem.simulate(problem.cases[0], problem.proposal(problem.no_vars.curves, tuning))


def inside(box, seed, low=0.4, high=0.6):
    """By default near the middle of the box, where curves are on their ramps."""
    rng = np.random.default_rng(seed)
    return {
        name: each.lower + rng.uniform(low, high, each.lower.shape).clip(0, 1) * (each.upper - each.lower)
        for name, each in box.items()
    }
