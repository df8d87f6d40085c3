"""Designs rules on linear models alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from dss_voltvar.cases.case import AS_IT_IS, cases_of
from dss_voltvar.criteria.constraints import Goal
from dss_voltvar.designs.rules import Rules
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.model import GridModel, Operation
from dss_voltvar.paper.methods import by_the_paper
from dss_voltvar.training.certifying import rules_on, with_certificates
from dss_voltvar.training.designer import Draft, designed, one_thread
from dss_voltvar.training.forecast import forecast
from dss_voltvar.training.problem import Problem
from dss_voltvar.validation.harms import harm_words

from .progress import stage

Result = TypeVar("Result")


def posed(
    settings: Settings, models: Mapping[str, GridModel], titles: Mapping[str, str], goal: Goal | None
) -> Problem:
    """`models` has that of the feeder as it is, and of each further site in `titles`."""
    return Problem.of(settings, list(cases_of(settings, models[AS_IT_IS], titles)), models, goal)


def drafted(
    settings: Settings,
    models: Mapping[str, GridModel],
    titles: Mapping[str, str],
    goal: Goal | None = None,
    found: Sequence[Curves] = (),
) -> Draft:
    """`found` are each period's curves in the field, if a change of them has a price."""
    problem = posed(settings, models, titles, goal).starting_from(found)
    if settings.method == "fast":
        return designed(problem, stage("Training", 2))
    epochs = settings.epochs if settings.method == "paper" else 1
    return by_the_paper(problem, stage("Training", len(problem.periods) * epochs))


def finished(draft: Draft, rules: Rules, expected: Operation) -> Rules:
    """With what is known of how they came about."""
    return replace(
        rules,
        forecast=forecast(draft, expected),
        default_set_points=draft.default_set_points,
        origin=draft.design.origin,
    )


def widened(
    design: Callable[[Settings], Result],
    failures: Callable[[Result], tuple[int, ...]],
    settings: Settings,
    may: bool,
) -> Result:
    """Under `fleet`, if the certificate was left open and no design inside the polytope can pass."""
    first = design(settings)
    if not (may and settings.method == "fast" and any(failures(first))):
        return first
    return min(first, design(replace(settings, stability="fleet")), key=failures)


def design_on_model(
    model: GridModel, settings: Settings, goal: Goal, may_widen: bool, found: Sequence[Curves] = ()
) -> tuple[Rules, list[str]]:
    """Also gives what the linear model expects the rules to fail by."""

    def design(each: Settings) -> Draft:
        draft = drafted(each, {AS_IT_IS: model}, {}, goal, found)
        return replace(
            draft, solution=replace(draft.solution, design=with_certificates(draft.problem, draft.design))
        )

    with one_thread():
        draft = widened(design, lambda each: each.design.evaluation.failures, settings, may_widen)
        best, case = draft.design.evaluation, draft.problem.cases[0]
        rules = finished(draft, rules_on(draft.problem, best.proposal, AS_IT_IS), best.runs[0])
        harms = goal.harms(case.steps(best.runs[0], best.proposal.tuning), case.baselines)
        places = {"overload": model.equipment.names if model.equipment else ()}
        return rules, [
            f"On the linear model, the design {harm_words(harm, places.get(harm.constraint.name, ()))}."
            for harm in harms
            if harm.constraint.fails
        ]
