"""Takes a problem to a design on the linear model: any set points, then curves, then any groups."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import torch
from threadpoolctl import threadpool_limits

from dss_voltvar.basics.arrays import Indices
from dss_voltvar.cases.case import AS_IT_IS, NOMINAL
from dss_voltvar.designs.rules import Origin
from dss_voltvar.designs.set_points import SetPoint
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.model import GridModel
from dss_voltvar.simulation.devices import Tuning

from .certifying import certified, with_certificates
from .groups import grouped
from .problem import Problem
from .proposal import Evaluation, Proposal
from .search import Design, LinearSearch
from .set_point_space import SetPointSpace
from .solver import Solution, polished, roughed_out
from .space import Space
from .visits import with_few_changes

#: The set points that go with the default curves are only a start and a comparison, so this gain ends them.
_WORTH_FOR_THE_DEFAULT = 0.02
#: Line-drop compensation that is fitted to fewer days moves the taps far more on others.
_DAYS_FOR_COMPENSATION = 6


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Sums in a fixed order give the same curves on any number of cores, which the engines need anyway."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1), torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(before)


@dataclass(frozen=True, eq=False)
class Draft:
    """A design that AC has not seen yet."""

    solution: Solution
    #: The plain choices that are certified, from the best.
    baselines: tuple[Design, ...]
    #: With set points: those that were trained for the curves as they are.
    default_tuning: Tuning | None = None
    #: With groups: how one curve per inverter did.
    ungrouped: Evaluation | None = None
    #: With the MINLP: its gap.
    gap: float | None = None

    @property
    def problem(self) -> Problem:
        return self.solution.problem

    @property
    def design(self) -> Design:
        return self.solution.design

    @property
    def default_set_points(self) -> tuple[SetPoint, ...]:
        return self.default_tuning.set_points(self.problem.slow) if self.default_tuning else ()


def _held_space(problem: Problem) -> Space:
    """The curves as they are, with whatever set points may change."""
    model, settings = problem.cases[0].model, problem.settings
    set_points = SetPointSpace.of(model, settings.keep)
    names = ["compensation"] * (len(model.timeline.days) < _DAYS_FOR_COMPENSATION)
    for name in names if settings.set_points else set_points.box:
        set_points = set_points.holding(name, 0)
    return Space(None, problem.held, set_points)


def as_given(problem: Problem, proposal: Proposal, origin: Origin = "trained") -> Draft:
    """Settings that are not to be trained."""
    space = _held_space(problem)
    design = Design(
        problem.tried(proposal), replace(space, held=proposal), space.set_points.unchanged(), origin
    )
    return Draft(Solution.at(problem, design), ())


def _baselines(problem: Problem) -> list[Design]:
    if problem.start:
        return [as_given(problem, certified(problem, problem.start), "as found").design]
    plain: dict[Origin, Proposal] = {
        "no vars": problem.no_vars,
        "gentler default": certified(problem, problem.default),
    }
    return [as_given(problem, proposal, origin).design for origin, proposal in plain.items()]


def _with_curves(
    problem: Problem, start: Design, guide: Evaluation, group: Indices | None = None
) -> Solution:
    """Curves are first guessed from where the inverters stand in the `guide`."""
    space = _held_space(problem).with_curves(problem, group)
    variables = {**start.variables, **space.guess(problem, guide)}
    space = space.calibrated(problem, variables)
    # The curves that are in the field, or that set points were trained for, may not be certified.
    if start.is_trained or problem.start:
        return polished(
            roughed_out(problem, Design(problem.tried(space.proposal(variables)), space, variables))
        )
    return polished(roughed_out(problem, replace(start, space=space, variables=variables)))


def _no_worse_than(baselines: list[Design], solution: Solution) -> Draft:
    problem, found = solution.problem, solution.design
    again = (
        replace(b, evaluation=problem.tried(b.evaluation.proposal, b.evaluation.runs)) for b in baselines
    )
    baseline, *others = sorted(again, key=solution.rank)
    found = with_certificates(problem, found) if problem.start else found
    if solution.rank(baseline) < solution.rank(found):  # training may go on from its variables in AC
        solution = replace(
            solution, design=replace(found, evaluation=baseline.evaluation, origin=baseline.origin)
        )
    return Draft(solution, (baseline, *others))


def _with_set_points(problem: Problem) -> Solution | None:
    """Those that suit the curves as they are. None if none may change."""
    if not ((space := _held_space(problem)).box or space.set_points.is_free("thresholds")):
        return None
    held = Design(problem.tried(problem.held), space, space.set_points.unchanged())
    return polished(roughed_out(problem, held), _WORTH_FOR_THE_DEFAULT)


def _with_visits(start: Solution, guide: Evaluation) -> tuple[Solution, Evaluation | None]:
    """New curves for as many inverters as may get them. With groups, also how one curve for each did."""
    problem, design, groups = start.problem, start.design, start.problem.settings.groups
    if problem.settings.max_changes == 0:
        return start, None
    single = _with_curves(problem, design, guide)
    if not groups:
        return with_few_changes(single) if problem.start else single, None
    if groups >= len(problem.devices):
        return single, None
    design, each = (
        (replace(single.design, origin="trained") if design.is_trained else design),
        single.design.evaluation,
    )
    return grouped(single, groups, lambda group: _with_curves(problem, design, each, group)), each


def designed(problem: Problem, advance: Callable[[int], None] = lambda _: None) -> Draft:
    """Never worse than a certified baseline."""
    if problem.settings.objective == "band" and not (
        problem.start or any(c.baselines.none.excess_pu_minutes for c in problem.cases)
    ):
        return as_given(problem, problem.no_vars, "no vars")
    baselines, default_tuning = _baselines(problem), None
    if start := _with_set_points(problem):
        guide, default_tuning = start.design.evaluation, start.design.evaluation.proposal.tuning
        baselines += [with_certificates(start.problem, start.design)] if problem.start else []
    else:
        start = Solution.at(problem, min(baselines, key=LinearSearch(problem, 0.0).rank))
        guide = problem.tried(problem.no_vars)
    advance(1)
    solution, ungrouped = _with_visits(start, guide)
    advance(1)
    return replace(_no_worse_than(baselines, solution), default_tuning=default_tuning, ungrouped=ungrouped)


def carried_over(draft: Draft, problem: Problem) -> Draft:
    """On a model of the same feeder, with other ratings or steps."""
    if not draft.design.space.curves:
        return designed(problem)
    known = draft.design.evaluation
    if [len(run.loss_kw) for run in known.runs] != [len(case.model.step_weights) for case in problem.cases]:
        known = draft.solution.on(problem).design.evaluation
    solution = draft.solution.on(problem.with_margins_for(known))
    return replace(_no_worse_than(_baselines(problem), solution), default_tuning=draft.default_tuning)


def curves_holding(model: GridModel, settings: Settings, vref_pu: float, deadband_pu: float) -> Curves:
    """Certified curves of which only the slopes and heights are trained."""
    with one_thread():
        problem = Problem.of(settings, [NOMINAL], {AS_IT_IS: model})
        start = as_given(problem, problem.no_vars, "no vars").design
        space = start.space.with_curves(problem, None)
        assert space.curves
        space = replace(space, curves=(curves := space.curves.holding(vref_pu, deadband_pu)))
        # Wide ramps reach the voltages wherever the centre is held.
        variables = {
            **start.variables,
            **space.guess(problem, start.evaluation),
            "ramp": curves.box["ramp"].upper,
        }
        start = Design(problem.tried(space.proposal(variables)), space, variables)
        found = polished(roughed_out(problem, start)).design
        return certified(problem, found.evaluation.proposal).curves[0]
