"""A design at one scale of PV, refined and judged as `run` does it, and held to the hosting criteria."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from dss_voltvar.cases.case import AS_IT_IS, cases_of
from dss_voltvar.criteria.constraints import Goal
from dss_voltvar.designs.settings import Settings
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
from ..trial import Trial, controls_of
from .baselines import Models
from .criteria import Assessment
from .scalable_model import ScalableModel
from .scaled_runs import ScaledRuns

#: Room inside the limits is what is asked for here, so it may cost much of the objective.
_ROOM_WORTH = 0.3


def _goal(settings: Settings) -> Goal:
    return Goal(replace(Goal.named(settings.objective).objective, limits_first=True, room_worth=_ROOM_WORTH))


def hosting_problem(models: Mapping[str, GridModel], settings: Settings) -> Problem:
    """The limits come first, whatever the objective. The method is the fast one, whatever was asked."""
    titles = {state: f"after {state}" for state in models if state != AS_IT_IS}
    cases = list(cases_of(settings, models[AS_IT_IS], titles))
    return Problem.of(replace(settings, method="fast"), cases, models, _goal(settings))


@dataclass(frozen=True, eq=False)
class Attempt:
    design: AcDesign
    #: Of each state of the feeder.
    models: Models
    controls: Mapping[str, Controls]
    assessment: Assessment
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
        found = next(iter(self.failures.values())).rpartition(". ")
        text = f"the design fails its verdict. {found[0] or found[2].rstrip('.')}"  # without the remedy
        return Stop(kind="verdict", scale=self.models[AS_IT_IS].scale, text=text)

    @property
    def failed_unseen(self) -> bool:
        """Whether it was the held-out days that stopped it."""
        held_out = self.study and "design_days" in self.study.validation.further
        return bool(held_out and self.stop and not {"design_days", "other_hours"} & self.failures.keys())


def _verdict(runs: ScaledRuns, trial: Trial, design: AcDesign, last: Running, dynamics: bool) -> Validation:
    """`last` is the design's run on the held-out days, if there are any."""
    judge, own, timeline = trial, None, last.task.timeline
    if timeline != trial.timeline:
        judge = Trial(runs.jobs, last.task.feeder, timeline, trial.settings, False, trial.loop)
        own = trial.beside(design.running)
    judge.start_comparisons()
    judge.start_rules(design.rules, last)
    return _concluded(runs.jobs, judge, design.rules, runs.every_day, dynamics, own)


def attempted(runs: ScaledRuns, scale: float, settings: Settings, draft: Draft, dynamics: bool) -> Attempt:
    """Training goes on from the `draft`, unless it is by another method."""
    watch, trials = Stopwatch("extract", "train", "validate"), runs.trials(scale, settings)
    sites = {
        state: Site.of(trial, runs.split.weights, state and f"after {state}")
        for state, trial in trials.items()
    }
    whole = runs.sized[AS_IT_IS](scale).with_others()
    if settings.set_points and (hours := other_hours(runs.jobs, runs.feeder, runs.every_day)):
        sites |= other_hours_site(Trial(runs.jobs, whole, hours, settings, True))
    watch.lap("extract")
    goal = start = None
    if settings.method == "fast":
        goal, models = _goal(settings), {name: site.model for name, site in sites.items()}
        if sites.keys() == draft.problem.sites.keys():
            start = designer.carried_over(draft, hosting_problem(models, settings))
    design = design_in_ac(sites, watch, goal=goal, start=start)
    controls = {state: design.runs[state].task.controls for state in trials}
    controls[AS_IT_IS] = controls_of(design.rules)
    made = {state: [design.runs[state]] for state in trials}
    scalable = {state: ScalableModel(sites[state].model, scale) for state in trials}
    scalable[AS_IT_IS] = ScalableModel(design.model, scale)
    attempt = Attempt(design, scalable, controls, runs.assess(made, scale))
    if attempt.stop:
        return attempt
    for timeline in runs.solved[1:]:
        for state in trials:
            feeder = runs.sized[state](scale).with_others()
            made[state].append(runs.start(feeder, timeline, controls[state], RUN_TITLES["designed"]))
    validation = _verdict(runs, trials[AS_IT_IS], design, made[AS_IT_IS][-1], dynamics)
    watch.lap("validate")
    parts = design.model, design.rounds, design.kept_round, watch.seconds
    study = Study(trials[AS_IT_IS].feeder, validation, design.rules, *parts, days=runs.split.plan)
    return replace(attempt, assessment=runs.assess(made, scale), study=study)
