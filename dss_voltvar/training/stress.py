"""What the linear model says of a design on hard days, if not every device has its settings."""

from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.cases.case import Case, misbehaving, on_hard_days
from dss_voltvar.criteria.steps import excess_pu
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.model import Operation
from dss_voltvar.simulation.devices import Tuning

from .case_model import CaseModel
from .problem import Problem
from .proposal import Proposal
from .solver import Solution
from .visits import worths

IDLE_PERCENT = 30
_DAYS, _DRAWS, _NAMED = 3, 3, 3


@dataclass(frozen=True)
class Stress:
    """Each figure is the excess on a hard day, in pu-minutes."""

    #: With some inverters idle: under the design, and under the default curves.
    idle: float
    default_idle: float
    #: Those whose vars then matter most.
    key_inverters: tuple[str, ...]
    #: On the way from the settings as they are to the design. The last two are None without new set points.
    before: float
    half_way: float
    after: float
    regulators_first: float | None
    inverters_first: float | None


def _daily(case: CaseModel, run: Operation) -> float:
    timeline = case.model.timeline
    total_pu = excess_pu(run.v_service_pu, case.frame.settings.limits_pu).sum(dtype=float)
    return float(total_pu * timeline.step_min / len(timeline.days))


def _on_hard_days(problem: Problem, case: Case, draws: int) -> CaseModel:
    model = problem.cases[0].model
    return problem.modelled(on_hard_days(case, model, problem.settings.limits_pu, _DAYS, draws))


def stress(solution: Solution, found: Proposal) -> Stress:
    """`found` are the settings as they are."""
    problem, design = solution.problem, solution.design.evaluation.proposal
    idle = _on_hard_days(problem, misbehaving(IDLE_PERCENT, 0).unseen(), _DRAWS)
    hard, curves = _on_hard_days(problem, Case("hard days"), 1), Curves.joined(design.curves)
    worth = worths(solution, Curves(curves.v_pu, 0 * curves.q_pu), 1 - IDLE_PERCENT / 100)

    def excess(proposal: Proposal, tuning: Tuning) -> float:
        is_default = proposal is problem.default and not tuning
        return _daily(
            hard, hard.default if is_default else problem.simulate(hard, replace(proposal, tuning=tuning))
        )

    steps = (excess(found, design.tuning), excess(design, found.tuning)) if design.tuning else None
    every_other = np.arange(len(problem.devices)) % 2 == 0
    half = [new.where(every_other, old) for new, old in zip(design.curves, found.curves, strict=True)]
    return Stress(
        idle=_daily(idle, problem.simulate(idle, design)),
        default_idle=_daily(idle, idle.default),
        key_inverters=tuple(problem.devices[d].name for d in np.argsort(-worth)[:_NAMED] if worth[d] > 0),
        before=excess(found, found.tuning),
        half_way=excess(
            problem.proposal(half), design.tuning if steps and steps[0] <= steps[1] else found.tuning
        ),
        after=excess(design, design.tuning),
        regulators_first=steps[0] if steps else None,
        inverters_first=steps[1] if steps else None,
    )
