"""What the linear model says of a design: its figures, the limits that bind, and levers that it lacked."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dss_voltvar.criteria.steps import Steps
from dss_voltvar.designs.rules import Binding, Forecast
from dss_voltvar.grid.model import Operation

from .designer import Draft
from .ideal import ideal_deviation
from .problem import Problem
from .solver import Solution
from .twin import UnsettledError

#: A limit whose easing buys less than this share of the objective is not listed.
_LEAST_PRICE = 5e-4
#: A certificate binds if the design uses this share of what it allows.
_BINDS = 0.97
#: The descent that estimates a wider certificate's gain stops at steps that promise less than this.
_ROUGHLY = 0.1


def _objective(problem: Problem, run: Operation) -> float:
    return float(problem.goal.objective.value(Steps(run, problem.cases[0].frame)))


def _per_level(solution: Solution) -> float:
    """What a level of the objective is, in its own unit, at this design."""
    problem = solution.problem
    return problem.goal.objective.scale(problem.cases[0].baselines).unit * float(
        np.cosh(solution.design.evaluation.cost)
    )


def bindings(solution: Solution) -> Iterator[Binding]:
    """A multiplier is the price of its limit, so it tells what a small easing would buy."""
    problem, found = solution.problem, solution.design.evaluation
    for case, run in zip(problem.cases, found.runs, strict=True):
        steps = problem.steps(case, run, found.proposal)
        for key, aim in problem.aims_in(case):
            if aim.easing and (price := solution.lagrangian.price(key)).any():
                eased = aim.scale(aim.measure(steps) - aim.easing[1](steps))
                if (levels := float((price * (found.levels[key] - eased)).sum())) > _LEAST_PRICE:
                    gain = -np.expm1(-levels) * _per_level(solution)
                    yield Binding(aim.title, case.case.title, aim.easing[0], float(gain))


def _ideal(problem: Problem, run: Operation) -> float | None:
    case = problem.cases[0]
    steers_more = (
        run.position.size or case.simulator.linear.curtails or case.frame.studied < len(case.model.inverters)
    )
    if problem.goal.objective.name != "deviation" or steers_more:
        return None
    steps, usable = case.scenarios.steps, problem.sites[case.case.site].loop.usable
    ideal = ideal_deviation(
        case.model, run, steps, case.scenarios.weights[steps], usable, problem.settings.target_pu
    )
    return min(ideal, _objective(problem, run))


def forecast(draft: Draft, expected: Operation) -> Forecast:
    """The design's run may be one in AC by now. `expected` is what the linear model foresaw."""
    problem, run = draft.problem, draft.design.evaluation.runs[0]
    return Forecast(
        deviation=float(Steps(expected, problem.cases[0].frame).deviation_from_target),
        objective_none=_objective(problem, problem.cases[0].model.scenarios),
        objective=_objective(problem, run),
        objective_ideal=_ideal(problem, run),
        objective_ungrouped=_objective(problem, draft.ungrouped.runs[0]) if draft.ungrouped else None,
        gap=draft.gap,
        bindings=tuple(sorted(bindings(draft.solution), key=lambda each: -each.gain))
        * draft.design.is_trained,
        status=draft.solution.status,
    )


def gain_by_set_points(solution: Solution) -> float:
    """The share of the deviation that they would take away.

    They shift each voltage by the same at every step, so least squares finds the best shift.
    """
    frame, run = solution.problem.cases[0].frame, solution.design.evaluation.runs[0]
    assert frame.margins
    if not (pu_per_volt := frame.margins.pu_per_volt.T.astype(float)).any():
        return 0.0
    mean_pu = frame.weights @ run.v_service_pu - frame.settings.target_pu
    gain = 0.5 * ((pu_per_volt @ np.linalg.lstsq(pu_per_volt, mean_pu, rcond=1e-3)[0]) ** 2).sum()
    return float(gain / max(Steps(run, frame).deviation_from_target, 1e-30))


def gain_under_fleet(solution: Solution) -> float:
    """The share of the objective that one descent on the twin gains under the `fleet` certificate."""
    problem, design = solution.problem, solution.design
    sets, allowed = design.evaluation.proposal.curves, _BINDS * (1 - problem.settings.margin)
    gains = (
        site.loop.gain(site.curves(each), problem.settings)
        for site in problem.sites.values()
        for each in sets
    )
    if not design.space.curves or max(gains) < allowed:
        return 0.0
    return _gain_on(replace(problem, settings=replace(problem.settings, stability="fleet")), solution)


def price_of_site(solution: Solution, name: str) -> float:
    """The share of the objective that one descent on the twin gains if the settings need not hold there."""
    problem, design = solution.problem, solution.design
    if not (design.space.curves and design.is_trained):
        return 0.0
    kept = [k for k, case in enumerate(problem.cases) if case.case.site != name]
    sites = {key: site for key, site in problem.sites.items() if key != name}
    problem = replace(problem, sites=sites, cases=tuple(problem.cases[k] for k in kept))
    found = problem.tried(design.evaluation.proposal, [design.evaluation.runs[k] for k in kept])
    return _gain_on(problem, replace(solution, design=replace(design, evaluation=found)))


def _gain_on(eased: Problem, solution: Solution) -> float:
    design, search = solution.design, replace(solution, problem=eased).search(_ROUGHLY)
    assert design.space.curves
    budgets = {name: design.space.curves.budgets[name] for name in eased.sites}
    space = design.space.with_curves(eased, design.space.group, budgets).calibrated(eased, design.variables)
    try:
        outlook = search.descended(search.twin(design.evaluation), (space, design.variables), (), 1)[1]
    except UnsettledError:
        return 0.0
    scale = eased.goal.objective.scale(eased.cases[0].baselines)
    before, after = scale.figure(design.evaluation.cost), scale.figure(float(outlook.cost))
    return (before - after) / max(abs(before), scale.unit)
