"""A whole study, and a validation alone."""

import math
from collections.abc import Mapping
from dataclasses import replace

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.rules import Rules
from dss_voltvar.designs.set_points import kept_devices
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.curves import Points
from dss_voltvar.grid.devices import Inverter
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import GridModel
from dss_voltvar.opendss.process import parallel_jobs
from dss_voltvar.results.study import Study

from .days import split_days
from .fixed_taps import tap_notes
from .progress import Stopwatch
from .timeline import with_days_note, with_time_warnings
from .trial import Trial
from .volt_watt import with_volt_watt, with_watt_time


def _same_device(one: Inverter, other: Inverter | None) -> bool:
    return (
        other is not None
        and math.isclose(one.kva, other.kva, rel_tol=1e-4)
        and max(one.inject_kvar - other.inject_kvar, one.absorb_kvar - other.absorb_kvar) < 1e-4 * one.kva
        and one.bus == other.bus
        and [(leg.nodes, leg.positions) for leg in one.legs]
        == [(leg.nodes, leg.positions) for leg in other.legs]
    )


def fitted(feeder: Feeder, rules: Rules) -> Feeder:
    """The feeder as the rules' script sees it. Rules for another feeder could crash the engine."""
    present = {inverter.name.lower(): inverter for inverter in feeder.inverters}
    strangers = [i.name for i in rules.inverters if not _same_device(i, present.get(i.name.lower()))]
    theirs, ours = ({c.name.lower(): c for c in side.controllers if not c.holds} for side in (rules, feeder))
    strangers += [controller.name for key, controller in theirs.items() if key not in ours]
    if len(rules.inverters) == len(present):
        strangers += [controller.name for key, controller in ours.items() if key not in theirs]
    devices = {
        name.lower()
        for name in (*(r.name for r in feeder.regulators), *(c.control for c in feeder.capacitors))
    }
    strangers += dict.fromkeys(p.device for p in rules.set_points if p.device.lower() not in devices)
    if strangers:
        more = f" and {len(strangers) - 3} more" if len(strangers) > 3 else ""
        raise InputError(
            f"These rules are for another feeder ({rules.feeder}): {', '.join(strangers[:3])}{more} "
            f"{'is' if len(strangers) == 1 else 'are'} missing or different in {feeder.name}. Load the "
            "feeder with the options that it had for the design, or design again."
        )
    # What the feeder's inverters can do at low output is the feeder's to say, since no script sets it.
    inverters = tuple(
        replace(i, vars_from_kw=(own := present[i.name.lower()]).vars_from_kw, ramp_kvar=own.ramp_kvar)
        for i in rules.inverters
    )
    return replace(
        feeder,
        inverters=inverters,
        controllers=(
            *(c for c in feeder.controllers if c.holds),
            *(c for c in rules.controllers if not c.holds),
        ),
        tolerance_pu=rules.tolerance_pu,
    )


def validate_study(
    feeder: Feeder,
    timeline: Timeline,
    settings: Settings,
    rules: Rules | None,
    presets: Mapping[str, Points],
    dynamics: bool,
) -> Study:
    watch = Stopwatch("extract", "train", "validate")
    if rules:
        feeder = with_watt_time(fitted(feeder, rules), settings.volt_watt_time_s)
        if not any(inverter.watt_curve for inverter in feeder.inverters):
            settings = replace(settings, volt_watt=False)  # rules may record it and have none
    else:
        feeder = with_volt_watt(feeder, settings)
    with parallel_jobs(feeder.engine) as jobs:
        trial = Trial(jobs, feeder, timeline, settings, record=False)
        if rules:
            trial.start_rules(rules)
        trial.start_comparisons(presets)
        validation = trial.conclude(rules, dynamics)
    watch.lap("validate")
    return Study(with_time_warnings(feeder, timeline), validation, rules, timing_s=watch.seconds)


def extract_model(feeder: Feeder, timeline: Timeline) -> GridModel:
    with parallel_jobs(feeder.engine) as jobs:
        split = split_days(jobs, feeder, timeline, hold_out=False)
        return replace(
            Trial(jobs, feeder, split.design, Settings(), record=True).extract(), weights=split.weights
        )


def run_study(
    feeder: Feeder, timeline: Timeline, judged_on: Timeline | None, settings: Settings, dynamics: bool
) -> Study:
    """Design on some days of a timeline, and judge on another, on days held out, or on the same."""
    timeline.periods(settings.every_min)
    kept_devices(feeder.regulators, feeder.capacitors, settings.keep)
    watch, feeder = Stopwatch("extract", "train", "validate"), with_volt_watt(feeder, settings)
    asked = [timeline, judged_on] if judged_on else [timeline]
    with parallel_jobs(feeder.engine) as jobs:
        split = split_days(jobs, feeder, timeline, hold_out=judged_on is None)
        trial = Trial(jobs, feeder, split.design, settings, record=True)
        from .rounds import design_in_ac  # torch loads while the engine runs

        model = replace(trial.extract(), weights=split.weights)
        # The baselines run while the design is trained.
        trial.start_default(record=True)
        judged_on = judged_on or split.held_out or split.design
        judge = (
            trial
            if judged_on == split.design
            else Trial(jobs, feeder, judged_on, settings, False, trial.loop)
        )
        judge.start_comparisons()
        watch.lap("extract")
        design = design_in_ac(trial, model, watch)
        judge.start_rules(design.rules, design.running if judge is trial else None)
        validation = judge.conclude(design.rules, dynamics)
    watch.lap("validate")
    notes = (*design.notes, *validation.warnings, *tap_notes(feeder, validation))
    return Study(
        with_days_note(with_time_warnings(feeder, *asked), *asked),
        replace(validation, warnings=notes),
        design.rules,
        design.model,
        design.rounds,
        design.kept_round,
        watch.seconds,
        days=split.plan,
    )
