"""A whole study, and a validation alone."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from dss_voltvar.basics.errors import EngineError, InputError, PowerFlowError, SolverError
from dss_voltvar.basics.text import without_remedy
from dss_voltvar.cases.case import AS_IT_IS
from dss_voltvar.designs.rules import Rules
from dss_voltvar.designs.set_points import kept_devices
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.curves import Points
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import GridModel
from dss_voltvar.opendss.process import Jobs, parallel_jobs
from dss_voltvar.results.notes import Note, Severity
from dss_voltvar.results.study import Further, Study, Validation
from dss_voltvar.validation.limit_notes import untried_hours

from .days import other_hours, split_days
from .fitting import fitted, fleet_notes
from .fixed_taps import tap_notes
from .idle_options import without_idle_options
from .progress import Stopwatch
from .start import start_of
from .timeline import with_days_note, with_time_warnings
from .trial import OWN_DAYS, Trial
from .volt_watt import equipped, with_watt_time
from .what_ifs import Files, WhatIf, judged_there, misbehaved, start_there, what_ifs
from .yearly import Weighted, yearly_totals

if TYPE_CHECKING:
    from dss_voltvar.training.designer import Draft

    from .design import AcDesign


def _concluded(
    jobs: Jobs,
    judge: Trial,
    rules: Rules,
    asked: Timeline,
    dynamics: bool,
    own: Further | None = None,
    states: Sequence[WhatIf] = (),
) -> Validation:
    """The verdict on all that the settings will meet: the hours outside the window, and every what-if."""
    further = {"design_days": own} if own else {}
    trials = [
        Trial(jobs, s.feeder.with_others(), s.days_of(jobs, judge.timeline), judge.settings, False)
        for s in states
    ]
    runs = [start_there(trial, state, rules) for trial, state in zip(trials, states, strict=True)]
    if hours := other_hours(jobs, judge.feeder, asked):
        further["other_hours"] = judge.further(judge.start_on(hours, rules))
    for trial, state, running in zip(trials, states, runs, strict=True):
        further[state.name] = judged_there(trial, state, running, rules)
    if rules.settings.has_faults:
        further["misbehaving"] = misbehaved(judge, rules)
    validation = judge.conclude(rules, dynamics, further)
    return validation.with_notes(
        [*untried_hours(validation), *(note for state in states for note in state.notes)]
    )


def validate_study(
    feeder: Feeder,
    timeline: Timeline,
    settings: Settings,
    rules: Rules | None,
    presets: Mapping[str, Points],
    dynamics: bool,
    series: bool = False,
    what_if: Files = None,
    *,
    own: Further | None = None,
) -> Study:
    """`own` has the runs of the design's own days, if they are at hand and are not these."""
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
    if what_if and not rules:
        raise InputError("A what-if judges rules against the default curves. Give --rules, or leave it out.")
    states = what_ifs(feeder, what_if)
    with parallel_jobs(feeder.engine) as jobs:
        trial = Trial(jobs, feeder.with_others(), timeline, settings, record=False, series=series)
        if rules:
            trial.start_rules(rules)
        trial.start_comparisons(presets)
        if rules:
            # The times may be other than the design's, if that was asked for.
            validation = _concluded(
                jobs, trial, replace(rules, settings=settings), timeline, dynamics, own, states
            )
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


def _leaves_excess_asleep(model: GridModel, settings: Settings) -> bool:
    """Whether any design will, so that the verdict needs the default curves' run with no vars at night."""
    run, (low, high) = model.scenarios, settings.limits_pu
    v_pu = run.v_service_pu[~run.p_kw.round(3).any(axis=1)]
    return not settings.set_points and bool(((v_pu < low) | (v_pu > high)).any())


def _start_ahead(judge: Trial, draft: "Draft") -> None:
    """The rounds in AC do not change the set points that go with the default curves."""
    if any(point.changed for point in draft.default_set_points):
        judge.start_retuned(draft.default_set_points)


def _second_try(first: Study, second: Study) -> Study:
    assert first.days and second.days
    learnt = ", ".join(map(str, sorted(set(first.days.held_out) - set(second.days.held_out))))
    text = (
        f"A first design failed on the held-out days. {without_remedy(first.validation.failures[0])}. "
        f"So this one was trained on the hard ones among them too ({learnt}), and others were held out in "
        "their place."
    )
    return replace(
        second,
        validation=second.validation.with_notes([Note("second_design", Severity.CAUTION, text)]),
        timing_s={step: seconds + first.timing_s[step] for step, seconds in second.timing_s.items()},
    )


def run_study(
    feeder: Feeder,
    timeline: Timeline,
    judged_on: Timeline | None,
    settings: Settings,
    dynamics: bool,
    may_widen: bool = False,
    series: bool = False,
    what_if: Files = None,
    given: Rules | None = None,
) -> Study:
    """Design on some days of a timeline, and judge on another, on days held out, or on the same.

    `given` are the settings in the field. A design that only the held-out days fail is trained further, once.
    """
    study = partial(
        _study, feeder, timeline, judged_on, settings, dynamics, may_widen, series, what_if, given
    )
    first, failed_unseen = study(None)
    with suppress(PowerFlowError, EngineError, SolverError):  # the first study is whole, and is not lost
        if failed_unseen and (second := study(failed_unseen)[0]).passed:
            return _second_try(first, second)
    return first


def _study(
    feeder: Feeder,
    timeline: Timeline,
    judged_on: Timeline | None,
    settings: Settings,
    dynamics: bool,
    may_widen: bool,
    series: bool,
    what_if: Files,
    given: Rules | None,
    earlier: "AcDesign | None",
) -> tuple[Study, "AcDesign | None"]:
    """Also gives its design if the held-out days alone failed it, as they did an `earlier` one."""
    settings, notes = without_idle_options(settings)
    start = start_of(feeder, timeline.periods(settings.every_min), settings, given)
    kept_devices(feeder.regulators, feeder.capacitors, settings.keep)
    watch, feeder = Stopwatch("extract", "train", "validate"), equipped(start.applied(feeder), settings)
    states = what_ifs(feeder, what_if)
    asked, whole = [timeline, judged_on] if judged_on else [timeline], feeder.with_others()
    every_day = replace(timeline, days=tuple(sorted({day for each in asked for day in each.days})))
    with parallel_jobs(feeder.engine) as jobs:
        split = split_days(jobs, feeder, timeline, judged_on is None, again=bool(earlier))
        judged_on = judged_on or split.held_out or split.design
        trial = Trial(jobs, whole, split.design, settings, True, series=series and judged_on == split.design)
        elsewhere = [
            Trial(jobs, s.feeder.with_others(), s.days_of(jobs, split.design), settings, True) for s in states
        ]
        from .advice import advice, what_if_prices  # torch loads while the engine runs
        from .design import Site, design_in_ac, further_site, other_hours_site, resumed
        from .ladder import Climb

        sites = {AS_IT_IS: Site.of(trial, split.weights, like=earlier.model if earlier else None)}
        for state, there in zip(states, elsewhere, strict=True):
            sites |= further_site(state.name, state.title, there)
        if settings.set_points and (hours := other_hours(jobs, feeder, timeline)):
            sites |= other_hours_site(Trial(jobs, whole, hours, settings, True))
        # The baselines run while the design is trained.
        judge = (
            trial
            if judged_on == split.design
            else Trial(jobs, whole, judged_on, settings, False, trial.loop, series, spare=True)
        )
        judge.start_comparisons(found=start.schedule if given else ())
        if _leaves_excess_asleep(sites[AS_IT_IS].model, settings):
            judge.start_asleep("ieee_default")
        watch.lap("extract")
        draft = resumed(earlier.draft, sites) if earlier else None
        on_draft = partial(_start_ahead, judge) if judge is not trial else lambda _: None
        design = design_in_ac(sites, watch, may_widen, start=draft, found=start.curves, on_draft=on_draft)
        rules = start.marked(design.rules)
        judge.start_rules(rules, design.running if judge is trial else None)
        climb = Climb(judge, design.draft, rules, start)
        notes += advice(design, settings)
        own = None if judge is trial else trial.beside(design.running, OWN_DAYS)
        validation = _concluded(jobs, judge, rules, every_day, dynamics, own, states)
        notes += what_if_prices(design, validation.further)
        ladder = climb.ladder(validation)
    watch.lap("validate")
    solved: list[Weighted] = [((own or validation).runs, split.weights)]
    if split.held_out:
        solved.append((validation.runs, None))
    study = Study(
        with_days_note(with_time_warnings(feeder, *asked), *asked),
        validation.with_notes([*notes, *tap_notes(feeder, validation)]),
        rules,
        design.model,
        design.rounds,
        design.kept_round,
        watch.seconds,
        days=split.plan,
        yearly=yearly_totals(feeder, timeline, solved),
        ladder=ladder,
        start=given,
    )
    return study, design if split.held_out and not (study.passed or any(design.failures)) else None
