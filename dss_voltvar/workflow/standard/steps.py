"""The work on one feeder. A step may run in another process, so it leaves what the next needs in files."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dss_voltvar.basics.errors import InputError
from dss_voltvar.cases.few_days import few_days
from dss_voltvar.criteria.constraints import Goal
from dss_voltvar.criteria.steps import Steps
from dss_voltvar.designs.rules import Forecast, Rules
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.curves import Points
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import GridModel, Operation
from dss_voltvar.opendss.process import parallel_jobs
from dss_voltvar.results.notes import Note, Severity
from dss_voltvar.results.runs import RUN_TITLES, Run
from dss_voltvar.results.standard import FeederResult, Role, benefit_percent
from dss_voltvar.results.study import Further, Study
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.training.members import Member, Sample
from dss_voltvar.validation.harms import Totals, baselines_of, harms_of
from dss_voltvar.validation.metrics import Outcome, with_curtailment
from dss_voltvar.validation.timeseries import Task
from dss_voltvar.validation.verdict import faults_of
from dss_voltvar.workflow.days import Split, split_days
from dss_voltvar.workflow.results import save_study
from dss_voltvar.workflow.runs import Broken, Running
from dss_voltvar.workflow.studies import validate_study
from dss_voltvar.workflow.timeline import choose_timeline, with_days_note, with_time_warnings
from dss_voltvar.workflow.trial import OWN_DAYS, Trial, controls_of
from dss_voltvar.workflow.volt_watt import equipped
from dss_voltvar.workflow.yearly import Weighted, yearly_totals

from .entries import Entry
from .request import Request

#: The tag of the sample that no curve of ours has been run on.
FIRST = "first"


@dataclass(frozen=True)
class Shelf:
    """Where one feeder's models and runs wait on disk, so that they take no memory meanwhile."""

    stem: Path

    def put(self, key: str, value: object) -> None:
        path = Path(f"{self.stem}-{key}")
        try:
            path.write_bytes(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. Free some space there.") from error

    def take(self, key: str) -> Any:
        return pickle.loads(Path(f"{self.stem}-{key}").read_bytes())

    def sample(self, tag: str) -> Sample:
        return self.take(f"{tag}-sample")


@dataclass(frozen=True, eq=False)
class _Extracted:
    feeder: Feeder
    asked: Timeline
    split: Split
    judged_on: Timeline
    #: On all the design's days, as are the baselines' runs and the steps of that of the default curves.
    model: GridModel
    runs: Mapping[str, Run]
    default: Operation | None

    def sample(self, settings: Settings, loop: Loop, latest: Operation | None = None) -> Sample:
        runs = [self.model.watching(run) for run in (self.default, latest) if run]
        model, steps = few_days(self.model, runs, settings.limits_pu)
        base = runs[-1].at(steps) if runs else model.scenarios
        return Sample(model, loop, runs[0].at(steps) if self.default else None, base)


def extracted(shelf: Shelf, entry: Entry, settings: Settings) -> int:
    """Leaves the feeder's model and its first sample, and gives the number of its customers."""
    feeder, time = equipped(entry.load(), settings), entry.time
    clock = time.get("window"), time.get("step_min")
    asked, other_days = choose_timeline(feeder, *clock, time.get("days")), time.get("validate_days")
    judged_on = None if other_days is None else choose_timeline(feeder, *clock, other_days)
    every = [asked, judged_on] if judged_on else [asked]
    with parallel_jobs(feeder.engine) as jobs:
        split = split_days(jobs, feeder, asked, hold_out=judged_on is None)
        trial = Trial(jobs, feeder.with_others(), split.design, settings, record=True)
        model = replace(trial.extract(), weights=split.weights)
        loop, default = Loop.of(model), None
        if isinstance(outcome := trial.start_default(record=True).result, Outcome):
            loop, default = trial.loop_at(outcome.strained, loop), outcome.recording.operation
        feeder = with_days_note(with_time_warnings(feeder, *every), *every)
        judged_on = judged_on or split.held_out or split.design
        found = _Extracted(feeder, asked, split, judged_on, model, trial.finished(), default)
    shelf.put("extracted", found)
    shelf.put(f"{FIRST}-sample", found.sample(settings, loop))
    return len(model.service_names)


def tried(shelf: Shelf, settings: Settings, points: Points, before: str, tag: str) -> int:
    """Runs a curve on all the design's days, leaves a sample about that run, and counts what fails it."""
    own: _Extracted = shelf.take("extracted")
    sample, whole, timeline = shelf.sample(before), own.feeder.with_others(), own.split.design
    rules, watched = Member(settings, sample).rules(points), own.model.equipment
    columns = watched.columns if watched else None
    with parallel_jobs(whole.engine) as jobs:
        task = Task(whole, timeline, settings, controls_of(rules), True, columns)
        outcome = Running(jobs, task, RUN_TITLES["designed"], adapt_damping=True).result
        if isinstance(outcome, Broken):
            shelf.put(f"{tag}-sample", sample)
            shelf.put(tag, (rules, Further(timeline, own.runs, {"designed": str(outcome.error)}, OWN_DAYS)))
            return 1
        # Any one day serves to hold the feeder at the points where the curve strains it.
        one_day = Trial(jobs, whole, replace(timeline, days=timeline.days[:1]), settings, record=False)
        sample = own.sample(
            settings, one_day.loop_at(outcome.strained, sample.loop), outcome.recording.operation
        )
    member, run = Member(settings, sample), with_curtailment(outcome.run, own.runs["none"])
    shelf.put(f"{tag}-sample", sample)
    further = Further(timeline, {**own.runs, "designed": run}, title=OWN_DAYS)
    shelf.put(tag, (member.rules(points).damped(outcome.damping), further))
    harms = harms_of(run, baselines_of(own.feeder, timeline, settings, own.runs))
    # Controls that hunt under a baseline too are no fault of this curve.
    faults = faults_of(replace(run, metrics=replace(run.metrics, unsettled_steps=0)), own.runs["none"])
    return sum(harm.constraint.fails for harm in harms) + len(faults) + (not member.certifies(points))


def _forecast(member: Member, points: Points) -> tuple[Forecast, float]:
    """Beside a curve for each inverter. Also gives the objective under the default curves."""
    from dss_voltvar.training.designer import designed, one_thread

    problem, case = member.problem, member.problem.cases[0]
    with one_thread():
        own = designed(replace(problem, settings=replace(problem.settings, groups=None))).design.evaluation
    run = problem.simulate(case, member.proposal(points))
    none, default, shared, single = (
        float(problem.goal.objective.value(Steps(each, case.frame)))
        for each in (case.model.scenarios, case.default, run, own.runs[0])
    )
    return Forecast(float(Steps(run, case.frame).deviation_from_target), none, shared, None, single), default


def _figures(study: Study, settings: Settings) -> dict[str, Any]:
    runs, value = study.validation.runs, Goal.named(settings.objective).objective.value
    if "designed" not in runs:
        return {}
    ours = Totals.of(runs["designed"])
    figures = {
        "certified_gain": float(study.validation.stability["designed"].gain(settings)),
        "objective": value(ours),
        "excess_pu_minutes": ours.excess_pu_minutes,
    }
    if "ieee_default" not in runs:
        return figures
    default = Totals.of(runs["ieee_default"])
    return figures | {
        "objective_ieee_default": value(default),
        "benefit_percent": benefit_percent(value(ours), value(default)),
        "excess_pu_minutes_ieee_default": default.excess_pu_minutes,
        "added_loss_percent": 100 * (ours.loss_kwh / default.loss_kwh - 1) if default.loss_kwh else None,
    }


@dataclass(frozen=True)
class Ending:
    """What a feeder's last step is told."""

    name: str
    role: Role
    curve: int
    points: Points
    #: That of the round in which this curve was run.
    tag: str
    folder: Path | None
    notes: Sequence[Note]
    request: Request


def _study(own: _Extracted, rules: Rules, further: Further, loop: Loop, ending: Ending) -> Study:
    """`further` has the runs of the design's own days."""
    split, request = own.split, ending.request
    beside = None if own.judged_on == split.design else further
    study = validate_study(
        own.feeder, own.judged_on, rules.settings, rules, {}, request.dynamics, request.series, own=beside
    )
    # Here each inverter cuts the curve to its own rating.
    notes = tuple(note for note in study.validation.notes if note.kind != "weak_inverters")
    validation = replace(study.validation, notes=notes).with_notes(ending.notes)
    solved: list[Weighted] = [(further.runs, split.weights)]
    if split.held_out:
        solved.append((validation.runs, None))
    return replace(
        study,
        validation=validation,
        model=loop.stored_in(own.model),
        timing_s={},
        command=request.command,
        days=split.plan,
        yearly=yearly_totals(own.feeder, own.asked, solved),
    )


def concluded(shelf: Shelf, ending: Ending) -> FeederResult:
    """Validates the curve as `run` does a design, and writes the same files."""
    own: _Extracted = shelf.take("extracted")
    (rules, further), sample = shelf.take(ending.tag), shelf.sample(ending.tag)
    forecast, default = _forecast(Member(rules.settings, sample), ending.points)
    rules = replace(rules, timeline=own.split.design, forecast=forecast)
    study = _study(own, rules, further, sample.loop, ending)
    if ending.folder:
        save_study(study, ending.folder)
    assert forecast.objective_ungrouped is not None
    return FeederResult(
        feeder=ending.name,
        role=ending.role,
        curve=ending.curve,
        passed=study.passed,
        customers=sample.customers,
        inverters=len(rules.inverters),
        predicted_benefit_percent=benefit_percent(forecast.objective, default),
        own_curves_benefit_percent=benefit_percent(forecast.objective_ungrouped, default),
        failures=study.validation.failures,
        actions=tuple(
            note.text
            for note in study.validation.notes
            if note.severity == Severity.ACTION and note not in ending.notes
        ),
        **_figures(study, rules.settings),
    )
