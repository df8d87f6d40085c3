"""A design at one scale of PV, refined and judged as `run` does it, and held to the hosting criteria."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from dss_voltvar.basics.text import without_remedy
from dss_voltvar.cases.case import AS_IT_IS, cases_of
from dss_voltvar.criteria.constraints import Goal
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.model import GridModel
from dss_voltvar.results.capacity import Stop
from dss_voltvar.results.notes import Severity
from dss_voltvar.results.runs import RUN_TITLES
from dss_voltvar.results.study import Study, Validation
from dss_voltvar.training import designer
from dss_voltvar.training.designer import Draft
from dss_voltvar.training.problem import Problem
from dss_voltvar.validation.controls import Controls

from ..days import other_hours
from ..design import AcDesign, Site, design_in_ac, other_hours_site
from ..progress import Stopwatch
from ..runs import Running
from ..studies import _concluded
from ..trial import OWN_DAYS, Trial, controls_of
from ..what_ifs import WhatIf, rules_there
from .baselines import Models
from .criteria import Assessment
from .scalable_model import ScalableModel
from .scaled_runs import ScaledRuns

#: Room inside the limits is what is asked for here, so it may cost much of the objective.
_ROOM_WORTH = 0.3


def _goal(settings: Settings) -> Goal:
    return Goal(replace(Goal.named(settings.objective).objective, limits_first=True, room_worth=_ROOM_WORTH))


def hosting_problem(runs: ScaledRuns, models: Mapping[str, GridModel], settings: Settings) -> Problem:
    """The limits come first, whatever the objective. The method is the fast one, whatever was asked."""
    titles = {name: what_if.title for name, what_if in runs.what_ifs.items()}
    cases = list(cases_of(settings, models[AS_IT_IS], titles))
    return Problem.of(replace(settings, method="fast"), cases, models, _goal(settings))


@dataclass(frozen=True, eq=False)
class Attempt:
    design: AcDesign
    #: Of each state of the feeder.
    models: Models
    controls: Mapping[str, Controls]
    assessment: Assessment
    what_ifs: Sequence[WhatIf]
    #: None if the design failed on its own days, so that the held-out ones have not seen it.
    study: Study | None = None

    @property
    def failures(self) -> dict[str, str]:
        """Of its verdict, by their kind."""
        notes = self.study.validation.notes if self.study else ()
        return {note.kind: note.text for note in notes if note.severity == Severity.FAILURE}

    @property
    def stop(self) -> Stop | None:
        if (stop := self.assessment.stops["voltage"]) or not self.failures:
            return stop
        kind, failure = next(iter(self.failures.items()))
        text = f"the design fails its verdict. {without_remedy(failure)}"
        what_if = next((each.file_name for each in self.what_ifs if each.name == kind), "")
        return Stop(kind="verdict", scale=self.models[AS_IT_IS].scale, text=text, what_if=what_if)

    @property
    def failed_unseen(self) -> bool:
        """Whether it was the held-out days that stopped it."""
        held_out = self.study and "design_days" in self.study.validation.further
        return bool(held_out and self.stop and not {"design_days", "other_hours"} & self.failures.keys())


def _verdict(
    runs: ScaledRuns,
    trial: Trial,
    design: AcDesign,
    last: Running,
    what_ifs: Sequence[WhatIf],
    dynamics: bool,
) -> Validation:
    """`last` is the design's run on the held-out days, if there are any."""
    judge, own, timeline = trial, None, last.task.timeline
    if timeline != trial.timeline:
        judge = Trial(runs.jobs, last.task.feeder, timeline, trial.settings, False, trial.loop)
        own = trial.beside(design.running, OWN_DAYS)
    judge.start_comparisons()
    judge.start_rules(design.rules, last)
    return _concluded(runs.jobs, judge, design.rules, runs.every_day, dynamics, own, what_ifs)


def attempted(runs: ScaledRuns, scale: float, settings: Settings, draft: Draft, dynamics: bool) -> Attempt:
    """Training goes on from the `draft`, unless it is by another method."""
    watch, trials = Stopwatch("extract", "train", "validate"), runs.trials(scale, settings)
    feeders = {state: sized(scale) for state, sized in runs.sized.items()}
    what_ifs = [replace(each, feeder=feeders[name]) for name, each in runs.what_ifs.items()]
    sites = {AS_IT_IS: Site.of(trials[AS_IT_IS], runs.split.weights)}
    sites |= {each.name: Site.of(trials[each.name], title=each.title) for each in what_ifs}
    if settings.set_points and (hours := other_hours(runs.jobs, runs.feeder, runs.every_day)):
        sites |= other_hours_site(Trial(runs.jobs, feeders[AS_IT_IS].with_others(), hours, settings, True))
    watch.lap("extract")
    goal = start = None
    if settings.method == "fast":
        goal, models = _goal(settings), {name: site.model for name, site in sites.items()}
        if sites.keys() == draft.problem.sites.keys():
            start = designer.carried_over(draft, hosting_problem(runs, models, settings))
    design = design_in_ac(sites, watch, goal=goal, start=start)
    controls = {AS_IT_IS: controls_of(design.rules)}
    controls |= {each.name: controls_of(rules_there(design.rules, each.feeder)) for each in what_ifs}

    def started(state: str, timeline: Timeline) -> Running:
        if timeline == runs.modelled[state]:
            return design.runs[state]
        return runs.start(feeders[state].with_others(), timeline, controls[state], RUN_TITLES["designed"])

    made = {state: [started(state, runs.split.design)] for state in feeders}
    scalable = {
        state: ScalableModel(sites[state].model if state else design.model, scale) for state in feeders
    }
    attempt = Attempt(design, scalable, controls, runs.assess(made, scale), what_ifs)
    if attempt.stop:
        return attempt
    for state in feeders:
        made[state] += [started(state, timeline) for timeline in runs.solved[1:]]
    validation = _verdict(runs, trials[AS_IT_IS], design, made[AS_IT_IS][-1], what_ifs, dynamics)
    watch.lap("validate")
    parts = design.model, design.rounds, design.kept_round, watch.seconds
    study = Study(trials[AS_IT_IS].feeder, validation, design.rules, *parts, days=runs.split.plan)
    return replace(attempt, assessment=runs.assess(made, scale), study=study)
