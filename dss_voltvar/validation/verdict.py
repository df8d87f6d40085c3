"""Compares runs by the objective that was asked for, and decides whether a design passed."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from dss_voltvar.opendss.digest import shapes_digest
from dss_voltvar.values.clock import DAY_MIN, Timeline
from dss_voltvar.values.devices import Ratings
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.results import RUN_TITLES, Metrics, Run, StabilityCheck, Validation
from dss_voltvar.values.rules import Rules
from dss_voltvar.values.settings import Settings
from dss_voltvar.values.text import with_places

MAX_CURVE_ERROR_PU = 0.005
#: Two runs of the same state differ by about this share, through the power flow's tolerance.
_NOISE = 2e-4


def _rank(metrics: Metrics, settings: Settings) -> tuple[tuple[float, float], ...]:
    """Figures to minimise in order of importance, each with the size below which a difference is noise."""
    if settings.objective == "deviation":
        return ((metrics.deviation_from_target, 1e-9),)
    if settings.objective == "band":
        return (metrics.excess_pu_minutes, 0.0), (
            metrics.inverter_kvarh,
            1e-5 * abs(metrics.inverter_kwh) + 1e-3,
        )
    return (metrics.excess_pu_minutes, 0.0), (metrics.loss_kwh + metrics.curtailed_kwh, 1e-6)


def beats(one: Metrics, other: Metrics, settings: Settings, noise: float = _NOISE) -> bool:
    """Whether the first run is better. `band` and `losses` first compare the excess over the limits."""
    for (mine, floor), (theirs, _) in zip(_rank(one, settings), _rank(other, settings), strict=True):
        if abs(mine - theirs) > noise * abs(theirs) + floor:
            return mine < theirs
    return False


def with_curtailment(run: Run, none: Run) -> Run:
    lost_kwh = none.metrics.inverter_kwh - run.metrics.inverter_kwh
    noise_kwh = 1e-5 * abs(none.metrics.inverter_kwh)
    return replace(
        run, metrics=replace(run.metrics, curtailed_kwh=lost_kwh if abs(lost_kwh) > noise_kwh else 0.0)
    )


def faults_of(metrics: Metrics) -> list[str]:
    """Why a run's figures cannot be trusted."""
    faults = []
    if metrics.unsettled_steps:
        faults.append(
            f"the controls did not settle at {metrics.unsettled_steps} steps; look for a regulator or "
            "capacitor whose band is narrower than its own step, or a volt-watt curve that hunts"
        )
    if (metrics.curve_error_pu_of_kva or 0) > MAX_CURVE_ERROR_PU:
        faults.append(
            f"an inverter was {metrics.curve_error_pu_of_kva:.3f} of its kVA off its curve; look for another "
            "controller on it, or a voltage outside its VminPU and VmaxPU"
        )
    return faults


def certified_gain(check: StabilityCheck, settings: Settings) -> float:
    if settings.stability == "response":
        return min(check.curtailing_loop_gain, check.response_gain)
    return check.curtailing_loop_gain


def _failures(
    runs: Mapping[str, Run], check: StabilityCheck, settings: Settings, rules: Rules
) -> Iterator[str]:
    designed, ratings = runs["designed"].metrics, Ratings.of(rules.inverters)
    legal = np.all(
        [s.curves.within_ieee_1547(ratings.inject_pu, ratings.absorb_pu, 2e-7) for s in rules.windows], axis=0
    )
    if outside := [inverter.name for inverter, ok in zip(rules.inverters, legal, strict=True) if not ok]:
        yield with_places(
            "Curves lie outside IEEE 1547's ranges or their var ratings, and cannot be exported", outside
        )
    yield from (f"With the designed curves {fault}." for fault in faults_of(designed))
    if (gain := certified_gain(check, settings)) >= 1:
        yield (
            f"The certificate does not hold on these steps: the gain is {gain:.2f}, and must be below 1. "
            "Design again on these steps, or with a larger margin."
        )
    if beats(runs["none"].metrics, designed, settings):
        yield (
            f"By the objective '{settings.objective}', the design is worse than unity power factor on these "
            "steps. Design for them too."
        )


def _design_warnings(validation: Validation, rules: Rules) -> Iterator[str]:
    settings, designed = validation.settings, validation.runs["designed"].metrics
    for name, run in validation.runs.items():
        if name not in ("none", "designed") and beats(run.metrics, designed, settings):
            curves = {"ieee_default": "The IEEE default curves", "as_found": "The model's own settings"}
            yield (
                f"{curves.get(name, f'The {name} curves')} did better than the design by the objective "
                f"'{settings.objective}'."
            )
    if not any(curve_set.curves.q_pu.any() for curve_set in rules.windows):
        needless = settings.objective == "band" and not validation.runs["none"].metrics.excess_pu_minutes
        why = (
            "Voltage is already inside the limits"
            if needless
            else "No certified curves beat unity power factor"
        )
        yield f"{why}, so the designed curves ask for no vars."
    rated_pu = np.array([min(i.inject_kvar, i.absorb_kvar) / i.kva for i in rules.inverters])
    weak = [
        i.name for i, pu in zip(rules.inverters, rated_pu, strict=True) if pu < 0.75 * np.median(rated_pu)
    ]
    if settings.groups and weak:
        yield with_places(
            "A shared curve is held to its weakest inverter; --inverters can leave these out", weak
        )
    if any(inverter.volt_watt for inverter in rules.inverters):
        yield (
            "Curtailment is counted against no control, where volt-watt acts too, so a negative figure is "
            "energy won back. The training does not foresee what volt-watt will curtail."
        )
    if settings.objective != "deviation" and designed.point_minutes_outside_limits:
        yield f"{designed.point_minutes_outside_limits:,.0f} point-minutes are still outside the limits."
    if validation.in_sample:
        share = "The" if validation.in_sample == 1 else f"{validation.in_sample:.0%} of the"
        yield (
            f"{share} validation steps are the training steps. Expect less at other hours and in other "
            "weather, and validate on those before deploying."
        )
    gain = certified_gain(validation.stability["designed"], settings)
    if 1 - settings.margin + 0.005 < gain < 1:
        yield f"On these steps the gain is {gain:.2f}: certified, but with less than the designed margin."


def _in_sample(feeder: Feeder, timeline: Timeline, rules: Rules) -> float:
    if shapes_digest(feeder.script) != rules.shapes_digest:
        return 0.0
    # Shapes wrap at their own length, so another day may be the training day over again.
    longest_min = max((shape.points * shape.interval_min for shape in feeder.shapes), default=0)
    return timeline.overlap(rules.timeline, repeat_days=max(math.ceil(longest_min / DAY_MIN - 1e-6), 1))


def judge(
    runs: Mapping[str, Run],
    stability: Mapping[str, StabilityCheck],
    timeline: Timeline,
    settings: Settings,
    rules: Rules | None,
    feeder: Feeder,
) -> Validation:
    runs = {name: with_curtailment(run, runs["none"]) for name, run in runs.items()}
    warnings = [
        f"In the run '{RUN_TITLES.get(name, name)}' {fault}."
        for name, run in runs.items()
        if name != "designed"
        for fault in faults_of(run.metrics)
    ]
    if loose := max(run.metrics.loose_steps for run in runs.values()):
        warnings.append(
            f"At up to {loose} steps of a run the power flow converged only to 0.003 pu. Loads that change "
            "their model at VmaxPU are the usual cause."
        )
    if rules is None:
        return Validation(timeline, settings, runs, stability, (), tuple(warnings), 0.0)
    in_sample = _in_sample(feeder, timeline, rules)
    failures = tuple(_failures(runs, stability["designed"], settings, rules))
    validation = Validation(timeline, settings, runs, stability, failures, (), in_sample)
    return replace(validation, warnings=(*_design_warnings(validation, rules), *warnings))
