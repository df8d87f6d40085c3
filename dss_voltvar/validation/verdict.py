"""Decides whether a design passed. `notes` words what is said beside that."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from dss_voltvar.basics.text import capitalised, with_places
from dss_voltvar.cases.case import ASLEEP, NOMINAL, Case, elsewhere
from dss_voltvar.criteria.constraints import Harm
from dss_voltvar.designs.rules import Rules
from dss_voltvar.grid.clock import NO_DATES, Calendar, Timeline, moment_text
from dss_voltvar.grid.days import days_in_data
from dss_voltvar.grid.devices import Ratings
from dss_voltvar.grid.events import listed
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.opendss.digest import shapes_digest
from dss_voltvar.results.notes import Note, Severity
from dss_voltvar.results.runs import Run
from dss_voltvar.results.study import Further, Validation

from .harms import baselines_of, harm_words, harms_of

MAX_CURVE_ERROR_PU = 0.005


def faults_of(run: Run, none: Run, calendar: Calendar = NO_DATES) -> list[str]:
    """Why a run's figures cannot be trusted, or describe another feeder than those of no control."""
    metrics, faults = run.metrics, []
    if metrics.unsettled_steps:
        hunting = run.hunting
        who = f" (first {listed(hunting[1])} at {moment_text(hunting[0], calendar)})" if hunting else ""
        faults.append(
            f"the controls did not settle at {metrics.unsettled_steps} steps{who}; look for a regulator or "
            "capacitor whose band is narrower than its own step, or a volt-watt curve that hunts"
        )
    if (metrics.curve_error_pu_of_kva or 0) > MAX_CURVE_ERROR_PU:
        faults.append(
            f"an inverter was {metrics.curve_error_pu_of_kva:.3f} of its kVA off its curve; look for another "
            "controller on it, or a voltage outside its VminPU and VmaxPU"
        )
    anyway = {(event.element, event.action) for event in none.events}
    if new := [event for event in run.events if (event.element, event.action) not in anyway]:
        faults.append(
            f"{new[0].words(calendar)}, which it does not with no control; check its rating, since vars add "
            "current"
        )
    return faults


def harm_text(harm: Harm, validation: Validation, feeder: Feeder, case: Case = NOMINAL) -> str:
    """What the design made worse, and the remedy."""
    peaks, places, when = (
        validation.runs["designed"].peaks,
        [inverter.name for inverter in feeder.inverters],
        "",
    )
    if harm.constraint.name == "overload" and peaks:
        places, when = (
            list(peaks.elements),
            f" at {moment_text(peaks.hours[harm.place], validation.calendar)}",
        )
    subject = f"{capitalised(case.title)}, the design" if case.title else "The design"
    return f"{subject} {harm_words(harm, places, when)}. {case.remedy or harm.constraint.remedy}."


def _harms(
    validation: Validation, feeder: Feeder, runs: Mapping[str, Run], case: Case = NOMINAL
) -> list[Harm]:
    """But for hunting, which `faults_of` words with its time and devices."""
    baselines = baselines_of(
        feeder, validation.timeline, validation.settings, {"none": validation.runs["none"], **runs}
    )
    return [harm for harm in harms_of(runs["designed"], baselines, case) if harm.constraint.name != "hunting"]


def harm_notes(validation: Validation, feeder: Feeder) -> Iterator[Note]:
    for harm in _harms(validation, feeder, validation.runs):
        severity = Severity.FAILURE if harm.constraint.fails else Severity.ACTION
        yield Note(harm.constraint.name, severity, harm_text(harm, validation, feeder))
    if {"designed", "ieee_default"} <= validation.asleep.keys():
        for harm in _harms(validation, feeder, validation.asleep, ASLEEP):
            yield Note("asleep", Severity.ACTION, harm_text(harm, validation, feeder, ASLEEP))


def _hunts(validation: Validation) -> Iterator[str]:
    """Only under a way to update that the certificate covers."""
    check, settings = validation.stability["designed"], validation.settings
    for entry in validation.dynamics:
        if entry.run == "designed" and entry.settling_time_s is None and check.covers(entry.update, settings):
            swing = (
                "until the power flow fails"
                if math.isinf(entry.oscillation_pu)
                else f"by {entry.oscillation_pu:.2g} pu"
            )
            yield (
                f"The designed curves hunt {swing} in AC under {entry.update.replace('_', '-')} updates. "
                "Their certificate covers those only in the linear model, which is too far from AC here. "
                "Design again with a larger --margin."
            )
            return


def _uncertified(validation: Validation) -> str:
    check, settings = validation.stability["designed"], validation.settings
    if check.others_gain >= 1:
        remedy = (
            f"The inverters that are not studied have {check.others_gain:.2f} by themselves: make their "
            "curves gentler, or study them too with --inverters."
        )
    else:
        remedy = "Design again on these steps, or with a larger margin."
    if check.gain(replace(settings, stability="fleet")) < 1:
        remedy += " If the inverters' response time can be set, --stability fleet covers these curves."
    speed = " for inverters of any speed" * (settings.stability in ("weighted", "paper"))
    return (
        f"The certificate does not hold on these steps{speed}: the gain is {check.gain(settings):.2f}, and "
        f"must be below 1, or the curves may hunt. {remedy}"
    )


def failures_of(validation: Validation, rules: Rules) -> Iterator[tuple[str, str]]:
    """The kind and the text of each."""
    ratings, runs = Ratings.of(rules.inverters), validation.runs
    legal = np.all(
        [s.curves.within_ieee_1547(ratings.inject_pu, ratings.absorb_pu, 2e-7) for s in rules.windows], axis=0
    )
    unchanged = set(rules.unchanged)  # those are in the field already, and are not ours to judge
    outside = [
        i.name for i, ok in zip(rules.inverters, legal, strict=True) if not (ok or i.name in unchanged)
    ]
    if outside:
        what = "Curves lie outside IEEE 1547's ranges or their var ratings, and cannot be exported"
        yield "ranges", with_places(what, outside)
    for fault in faults_of(runs["designed"], runs["none"], validation.calendar):
        yield "run_fault", f"With the designed curves {fault}."
    if validation.stability["designed"].gain(validation.settings) >= 1:
        yield "certificate", _uncertified(validation)
    else:
        yield from (("hunting", text) for text in _hunts(validation))


def _further_harms(validation: Validation, feeder: Feeder, further: Further) -> Iterator[str]:
    """What would fail a design on the validated steps, but for a worse objective, which harms nobody."""
    runs = further.runs
    if "designed" in further.broken:
        yield f"The design's run broke off. {further.broken['designed']}"
    elif "none" in runs:
        for fault in faults_of(runs["designed"], runs["none"], validation.calendar):
            yield f"With the designed curves {fault}."
        there = replace(validation, timeline=further.timeline, runs=runs, asleep={})
        for harm in _harms(there, feeder, runs, elsewhere("", "")):
            yield harm_text(harm, there, feeder)
        if (check := further.stability.get("designed")) and check.gain(validation.settings) >= 1:
            yield (
                f"The certificate does not hold there: the gain is {check.gain(validation.settings):.2f}, "
                "and must be below 1. Design with that --what-if."
            )


def further_notes(validation: Validation, feeder: Feeder, rules: Rules) -> Iterator[Note]:
    """Harm beyond the validated steps. Only curves that are tried outside their window do not fail by it."""
    for name, further in validation.further.items():
        if "none" in further.broken and further.is_what_if:
            text = (
                f"The feeder cannot be solved {further.title}, with no control too. {further.broken['none']}"
            )
            yield Note(name, Severity.FAILURE, text)
        # With no control too a feeder may not solve at hours that nobody asked for.
        if "none" in further.broken or not (harms := " ".join(_further_harms(validation, feeder, further))):
            continue
        where = further.title
        if name != "other_hours":
            yield Note(name, Severity.FAILURE, f"There is harm {where}. {harms}")
            continue
        retuned = any(point.changed for point in rules.set_points)
        what = f"{'Set points and curves' if retuned else 'Curves'} act all day"
        text = f"{what}, and these do harm {where} ({further.timeline.window}). {harms}"
        if retuned:
            yield Note(name, Severity.FAILURE, text)
        else:
            yield Note(name, Severity.ACTION, text, f"it does harm outside {validation.timeline.window}")


def in_sample(feeder: Feeder, timeline: Timeline, rules: Rules) -> float:
    if shapes_digest(feeder.script) != rules.shapes_digest:
        return 0.0
    # Shapes wrap at their own length, so another day may be the training day over again.
    return timeline.overlap(rules.timeline, repeat_days=days_in_data(feeder, timeline.mode))


def judged(validation: Validation, feeder: Feeder, rules: Rules) -> Validation:
    """With its failures, and the harms that do not fail it."""
    failures = [Note(kind, Severity.FAILURE, text) for kind, text in failures_of(validation, rules)]
    validation = replace(validation, in_sample=in_sample(feeder, validation.timeline, rules))
    return validation.with_notes(
        [*failures, *harm_notes(validation, feeder), *further_notes(validation, feeder, rules)]
    )
