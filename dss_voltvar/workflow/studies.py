"""A whole study, and a validation alone."""

import math
from collections.abc import Sequence
from dataclasses import replace

from dss_voltvar.opendss.process import Jobs, parallel_jobs
from dss_voltvar.values.clock import Timeline
from dss_voltvar.values.devices import Inverter
from dss_voltvar.values.errors import InputError
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.results import Study, Validation
from dss_voltvar.values.rules import Rules
from dss_voltvar.values.settings import Settings

from .progress import Stopwatch
from .timeline import check_design_size, with_time_warnings
from .trial import Trial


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
    theirs, ours = ({c.name.lower(): c for c in side.controllers} for side in (rules, feeder))
    strangers += [controller.name for key, controller in theirs.items() if key not in ours]
    if len(rules.inverters) == len(present):
        strangers += [controller.name for key, controller in ours.items() if key not in theirs]
    if strangers:
        more = f" and {len(strangers) - 3} more" if len(strangers) > 3 else ""
        raise InputError(
            f"These rules are for another feeder ({rules.feeder}): {', '.join(strangers[:3])}{more} "
            f"{'is' if len(strangers) == 1 else 'are'} missing or different in {feeder.name}. Load the "
            "feeder with the options that it had for the design, or design again."
        )
    return replace(
        feeder, inverters=rules.inverters, controllers=rules.controllers, tolerance_pu=rules.tolerance_pu
    )


def _validate(
    jobs: Jobs,
    feeder: Feeder,
    timeline: Timeline,
    settings: Settings,
    rules: Rules | None,
    presets: Sequence[str],
    dynamics: bool,
) -> Validation:
    trial = Trial(jobs, feeder, timeline, settings, record=False)
    designed = trial.start_rules(rules) if rules else None
    trial.start_as_found()
    trial.start_presets(presets)
    return trial.conclude((rules, designed.result()) if rules and designed else None, dynamics)


def validate_study(
    feeder: Feeder,
    timeline: Timeline,
    settings: Settings,
    rules: Rules | None,
    presets: Sequence[str],
    dynamics: bool,
) -> Study:
    watch, feeder = Stopwatch("extract", "train", "validate"), fitted(feeder, rules) if rules else feeder
    with parallel_jobs(feeder.engine) as jobs:
        validation = _validate(jobs, feeder, timeline, settings, rules, presets, dynamics)
    watch.lap("validate")
    return Study(with_time_warnings(feeder, timeline), validation, rules, timing_s=watch.seconds)


def run_study(
    feeder: Feeder, timeline: Timeline, judged_on: Timeline, settings: Settings, dynamics: bool
) -> Study:
    """Extract and design on one timeline, and validate on the same or another."""
    check_design_size(timeline)
    timeline.periods(settings.every_min)
    watch, in_sample = Stopwatch("extract", "train", "validate"), judged_on == timeline
    with parallel_jobs(feeder.engine) as jobs:
        trial = Trial(jobs, feeder, timeline, settings, record=True)
        if in_sample:
            trial.start_as_found()
        from .rounds import design_in_ac  # torch loads while the engine runs

        model = trial.extract()
        if in_sample:
            trial.start_presets()
        watch.lap("extract")
        design = design_in_ac(trial, model, watch)
        if in_sample:
            validation = trial.conclude((design.rules, design.outcome), dynamics)
        else:
            validation = _validate(jobs, feeder, judged_on, design.rules.settings, design.rules, (), dynamics)
    watch.lap("validate")
    feeder = with_time_warnings(feeder, timeline, judged_on)
    return Study(feeder, validation, design.rules, model, design.rounds, design.kept_round, watch.seconds)
