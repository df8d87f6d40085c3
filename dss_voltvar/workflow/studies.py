"""A whole study, and a validation alone."""

from collections.abc import Mapping
from dataclasses import replace

from dss_voltvar.cases.case import AS_IT_IS
from dss_voltvar.designs.rules import Rules
from dss_voltvar.designs.set_points import kept_devices
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.curves import Points
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import GridModel
from dss_voltvar.opendss.process import Jobs, parallel_jobs
from dss_voltvar.results.study import Further, Study, Validation
from dss_voltvar.validation.limit_notes import untried_hours

from .days import other_hours, split_days
from .fitting import fitted, fleet_notes
from .fixed_taps import tap_notes
from .idle_options import without_idle_options
from .progress import Stopwatch
from .timeline import with_days_note, with_time_warnings
from .trial import Trial
from .volt_watt import equipped, with_watt_time
from .yearly import Weighted, yearly_totals


def _concluded(
    jobs: Jobs, judge: Trial, rules: Rules, asked: Timeline, dynamics: bool, own: Further | None = None
) -> Validation:
    """The verdict on all that the settings will meet: the hours outside the window too."""
    further = {"design_days": own} if own else {}
    if hours := other_hours(jobs, judge.feeder, asked):
        further["other_hours"] = judge.further(judge.start_on(hours, rules))
    validation = judge.conclude(rules, dynamics, further)
    return validation.with_notes(untried_hours(validation))


def validate_study(
    feeder: Feeder,
    timeline: Timeline,
    settings: Settings,
    rules: Rules | None,
    presets: Mapping[str, Points],
    dynamics: bool,
    series: bool = False,
) -> Study:
    watch, changes = (
        Stopwatch("extract", "train", "validate"),
        list(fleet_notes(feeder, rules) if rules else ()),
    )
    if rules:
        feeder = with_watt_time(fitted(feeder, rules), settings.volt_watt_time_s)
        if not any(inverter.watt_curve for inverter in feeder.inverters):
            settings = replace(settings, volt_watt=False)  # rules may record it and have none
    else:
        feeder = equipped(feeder, settings)
    with parallel_jobs(feeder.engine) as jobs:
        trial = Trial(jobs, feeder.with_others(), timeline, settings, record=False, series=series)
        if rules:
            trial.start_rules(rules)
        trial.start_comparisons(presets)
        if rules:
            # The times may be other than the design's, if that was asked for.
            validation = _concluded(jobs, trial, replace(rules, settings=settings), timeline, dynamics)
        else:
            validation = trial.conclude(None, dynamics)
    watch.lap("validate")
    return Study(
        with_time_warnings(feeder, timeline),
        validation.with_notes(changes),
        rules,
        timing_s=watch.seconds,
        yearly=yearly_totals(feeder, timeline, [(validation.runs, None)]),
    )


def extract_model(feeder: Feeder, timeline: Timeline) -> GridModel:
    with parallel_jobs(feeder.engine) as jobs:
        split = split_days(jobs, feeder, timeline, hold_out=False)
        return replace(
            Trial(jobs, feeder.with_others(), split.design, Settings(), record=True).extract(),
            weights=split.weights,
        )


def run_study(
    feeder: Feeder,
    timeline: Timeline,
    judged_on: Timeline | None,
    settings: Settings,
    dynamics: bool,
    may_widen: bool = False,
    series: bool = False,
) -> Study:
    """Design on some days of a timeline, and judge on another, on days held out, or on the same."""
    settings, notes = without_idle_options(settings)
    timeline.periods(settings.every_min)
    kept_devices(feeder.regulators, feeder.capacitors, settings.keep)
    watch, feeder = Stopwatch("extract", "train", "validate"), equipped(feeder, settings)
    asked, whole = [timeline, judged_on] if judged_on else [timeline], feeder.with_others()
    every_day = replace(timeline, days=tuple(sorted({day for each in asked for day in each.days})))
    with parallel_jobs(feeder.engine) as jobs:
        split = split_days(jobs, feeder, timeline, hold_out=judged_on is None)
        judged_on = judged_on or split.held_out or split.design
        trial = Trial(jobs, whole, split.design, settings, True, series=series and judged_on == split.design)
        from .advice import advice  # torch loads while the engine runs
        from .design import Site, design_in_ac, other_hours_site

        sites = {AS_IT_IS: Site.of(trial, split.weights)}
        if settings.set_points and (hours := other_hours(jobs, feeder, timeline)):
            sites |= other_hours_site(Trial(jobs, whole, hours, settings, True))
        # The baselines run while the design is trained.
        judge = (
            trial
            if judged_on == split.design
            else Trial(jobs, whole, judged_on, settings, False, trial.loop, series)
        )
        judge.start_comparisons()
        watch.lap("extract")
        design = design_in_ac(sites, watch, may_widen)
        judge.start_rules(design.rules, design.running if judge is trial else None)
        notes += advice(design, settings)
        own = None if judge is trial else trial.beside(design.running)
        validation = _concluded(jobs, judge, design.rules, every_day, dynamics, own)
    watch.lap("validate")
    solved: list[Weighted] = [((own or validation).runs, split.weights)]
    if split.held_out:
        solved.append((validation.runs, None))
    return Study(
        with_days_note(with_time_warnings(feeder, *asked), *asked),
        validation.with_notes([*notes, *tap_notes(feeder, validation)]),
        design.rules,
        design.model,
        design.rounds,
        design.kept_round,
        watch.seconds,
        days=split.plan,
        yearly=yearly_totals(feeder, timeline, solved),
    )
