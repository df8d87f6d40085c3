"""The first sentences of the page and the terminal's last: the goal asked for, and on which days."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dss_voltvar.criteria.margins import LOADING_TOLERANCE
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.results.notes import Severity
from dss_voltvar.results.study import Study, Validation

from .comparison import (
    Measure,
    all_measures,
    baseline_runs,
    energy_unit,
    featured_run,
    own_curve_runs,
    percent_text,
)
from .page import counted
from .scales import LIMIT_NAMES, Scales

_UNDER = {"none": "with no control", "ieee_default": "with the IEEE default", "as_found": "as it is now"}


class Finding(NamedTuple):
    """A sentence or two, of which the page sets the start in bold."""

    lead: str
    rest: str

    def __str__(self) -> str:
        return self.lead + self.rest


def limits_text(validation: Validation, scales: Scales) -> str:
    limits_pu = validation.settings.limits_pu
    name = LIMIT_NAMES.get(limits_pu)
    return scales.span(*limits_pu) + (f" ({name})" if name else "")


def synthetic(feeder: Feeder) -> str:
    """Says which data are made up; empty if none are."""
    kinds = {shape.kind for shape in feeder.shapes if shape.origin == "synthetic"}
    names = [name for kind, name in (("load", "load"), ("solar", "sun")) if kind in kinds]
    return f"It uses synthetic {' and '.join(names) or 'shapes'}." if kinds else ""


def evidence(study: Study) -> str:
    """What the figures rest on, as the end of a sentence. Only days never trained on count as unseen."""
    validation, plan = study.validation, study.days
    days = len(validation.timeline.days)
    if "designed" not in validation.runs:
        return f"on {counted(days, 'day')}"
    if validation.in_sample >= 1:
        return "on the steps that it was trained on"
    if validation.in_sample > 0:
        return f"on steps of which it was trained on {percent_text(validation.in_sample)}"
    if plan and plan.held_out == validation.timeline.days:
        return f"on {counted(days, 'held-out day')}"
    return "on steps that it was not trained on"


class Verdict(NamedTuple):
    #: `passed`, `qualified`, `failed`, or empty for a comparison.
    style: str
    text: str


def verdict(study: Study) -> Verdict:
    """The first line. It is a plain pass only if no note has a reservation."""
    validation, where = study.validation, evidence(study)
    reservations = list(dict.fromkeys(note.reservation for note in validation.notes if note.reservation))
    but = "; ".join(reservations[:-1]) + "; and " * (len(reservations) > 1) + "".join(reservations[-1:])
    if not study.rules:
        if not validation.passed:
            return Verdict("failed", "Failed: this comparison cannot be relied on")
        return Verdict(
            "qualified" * bool(but), f"Curves compared{f', but {but}' * bool(but)}; nothing was designed"
        )
    if validation.passed:
        if but:
            return Verdict("qualified", f"Passed {where}, but {but}")
        return Verdict("passed", f"Passed: the design holds up in AC {where}")
    kinds = {note.kind for note in validation.notes if note.severity == Severity.FAILURE}
    if kinds and kinds <= validation.further.keys():
        where = " and ".join(each.title for name, each in validation.further.items() if name in kinds)
    failed = f"Failed {where}" if "designed" in validation.runs else "Failed"
    return Verdict(
        "failed", f"{failed}: do not deploy these settings as they stand{f'. Also, {but}' * bool(but)}"
    )


def fleet_standing(validation: Validation) -> str:
    """The design and the default curves under the certificate for real fleets, whichever was designed for."""
    settings, parts = replace(validation.settings, stability="fleet"), []
    hunts = any(note.kind == "hunting" for note in validation.notes)
    for name, subject in (("designed", "the design is"), ("ieee_default", "the IEEE default curves are")):
        if check := validation.stability.get(name):
            gain = check.gain(settings)
            standing = "certified not to hunt" if gain < 1 else "not certified"
            if gain < 1 and hunts and name == "designed":
                standing = "certified only in the linear model"
            elif gain < 1 and check.volt_watt and check.volt_watt.loop_gain >= 1:
                standing += " while volt-watt is idle"
            parts.append(f"{subject} {standing} (gain {gain:.2f})")
    delays = f"delays of up to {settings.max_delay_s:g} s" if settings.max_delay_s else "no delay"
    fleet = f"If each inverter takes {settings.response_time_s:g} s or longer to respond, with {delays}"
    return f"{fleet}, {', and '.join(parts)}." if parts else ""


def _against(measure: Measure, validation: Validation, run: str, baseline: str) -> str:
    """`12% lower than`, or the like."""
    new, old = validation.runs[run], validation.runs[baseline]
    if measure.text(new) == measure.text(old):
        return "the same as"
    share, way = measure.share(new, old), "lower" if measure.value(new) < measure.value(old) else "higher"
    return f"{way} than" if share is None else f"{percent_text(share)} {way} than"


def _compared(measure: Measure, validation: Validation) -> str:
    featured = featured_run(validation)
    baselines = reversed(baseline_runs(validation))
    return " and ".join(f"{_against(measure, validation, featured, run)} {_UNDER[run]}" for run in baselines)


def _amount(measure: Measure, validation: Validation, run: str) -> str:
    return f"{measure.text(validation.runs[run])} {measure.unit}"


def _limits(validation: Validation, scales: Scales, known: dict[str, Measure]) -> Finding:
    def outside(name: str) -> str:
        run = validation.runs[name]
        count, hours = run.metrics.points_outside_limits, known["hours"].text(run)
        return f"{counted(count, 'customer')} for {hours} h" if count else "none"

    featured, limits = featured_run(validation), limits_text(validation, scales)
    before = ", and ".join(f"{outside(run)} {_UNDER[run]}" for run in reversed(baseline_runs(validation)))
    if validation.runs[featured].metrics.points_outside_limits:
        return Finding(f"Outside {limits}: {outside(featured)}", f", against {before}.")
    elsewhere = any(run.metrics.points_outside_limits for run in validation.all_runs(featured))
    inside = f"{'On these steps alone every' if elsewhere else 'Every'} customer stays inside {limits}"
    if not any(validation.runs[run].metrics.points_outside_limits for run in baseline_runs(validation)):
        return Finding(inside, ", as under the baselines.")
    return Finding(f"{inside}.", f" Outside it: {before}.")


def _worst(validation: Validation, scales: Scales) -> Iterator[Finding]:
    """Of all the steps that were solved, where those are more than the validated ones."""
    also = [each.title for each in validation.further.values() if "designed" in each.runs]
    if not (also and (worst := validation.worst())):
        return
    low, high = (scales.outward(v, validation.settings.limits_pu) for v in (worst.v_min_pu, worst.v_max_pu))
    rest = f", lowest on {scales.moment(worst.v_min_hour)} and highest on {scales.moment(worst.v_max_hour)}."
    if worst.element:
        rest += f" The highest loading is then {worst.loading_pu:.0%}, of {worst.element}."
    counting = " and ".join(title.partition(" ")[2] for title in also)
    yield Finding(f"Counting {counting} too, voltage runs from {scales.span(low, high)}", rest)


def _overloads(validation: Validation) -> Iterator[Finding]:
    """A design may pass with overloads that were there before, so they are said."""
    ours, *theirs = (
        validation.runs[run].peaks for run in (featured_run(validation), *baseline_runs(validation))
    )
    if ours and (over := ours.loading_pu > 1).any():
        count = int(over.sum())
        before_pu = np.max([0 * ours.loading_pu, *(peaks.loading_pu for peaks in theirs if peaks)], axis=0)
        new = over & (before_pu <= 1)
        before = f"{int(new.sum()):,} of them newly" if new.any() else "none of them newly"
        if new.any() and (ours.loading_pu <= (1 + LOADING_TOLERANCE) * before_pu)[new].all():
            before += f", but with at most {LOADING_TOLERANCE:.0%} more current than under a baseline"
        yield Finding(
            f"{counted(count, 'line or transformer is', 'lines or transformers are')} overloaded",
            f", {before}. The highest loading is {ours.loading_pu.max():.0%}.",
        )


def _saving(validation: Validation, source: Measure) -> Finding | None:
    if not (saving := validation.saving()):
        return None
    factor = energy_unit(validation)[1]

    def part(kwh: float) -> str:
        amount = round(factor * kwh, source.digits)
        size = f"{abs(amount):,.{source.digits}f} {source.unit}"
        return f"{size} {'less' if amount > 0 else 'more'}" if amount else "no more"

    share = "" if saving.share is None else f", which is {percent_text(saving.share)} of what the feeder uses"
    return Finding(
        f"The sources give {part(saving.source_kwh)} than with the IEEE default",
        f"{share}. Loads take "
        f"{part(saving.load_kwh)}, losses {part(saving.loss_kwh)} and curtailment "
        f"{part(saving.curtailed_kwh)}.",
    )


def _goal(validation: Validation, known: dict[str, Measure]) -> tuple[Measure, Finding]:
    # A user's own objective is not stored, so the voltage stands in for it.
    objective, featured = (
        validation.settings.objective.replace("custom", "deviation"),
        featured_run(validation),
    )
    measure = known[{"deviation": "rms", "band": "vars", "losses": "wasted", "energy": "source"}[objective]]
    amount, compared = _amount(measure, validation, featured), _compared(measure, validation)
    if objective == "deviation":
        baseline = baseline_runs(validation)[-1]
        squared = _against(known["deviation"], validation, featured, baseline)
        rest = f", {compared}. Deviation, which squares it, is {squared} {_UNDER[baseline]}."
        return measure, Finding(f"The {measure.name} is {amount}", rest)
    if objective == "band":  # no control uses no vars, so only the default is a measure
        compared = "".join(
            f", {_against(measure, validation, featured, run)} {_UNDER[run]}"
            for run in baseline_runs(validation)[1:]
        )
        return measure, Finding(f"The inverters give {amount}", f"{compared}.")
    plain = Finding(f"{measure.name}: {amount}", f", {compared}.")
    return measure, (objective == "energy" and _saving(validation, measure)) or plain


def findings(validation: Validation, scales: Scales) -> Iterator[Finding]:
    """The goal, the limits, any overloads, and what the user's own curves or set points alone give."""
    if not baseline_runs(validation):
        return
    known = all_measures(validation, scales)
    (measure, goal), limits = _goal(validation, known), _limits(validation, scales, known)
    yield from (limits, goal) if validation.settings.objective == "band" else (goal, limits)
    yield from _overloads(validation)
    yield from _worst(validation, scales)
    for run in own_curve_runs(validation):
        rest = f". The design is {_against(measure, validation, 'designed', run)} that."
        yield Finding(f"Your curve '{run}' gives {_amount(measure, validation, run)}", rest)
    before, curves = ("as_found", "present") if validation.has_start else ("ieee_default", "default")
    if {"default_retuned", before, "designed"} <= validation.runs.keys():
        alone = _against(measure, validation, "default_retuned", before)
        added = _against(measure, validation, "designed", "default_retuned")
        yield Finding(
            f"New set points alone give {_amount(measure, validation, 'default_retuned')}",
            f", {alone} the {curves} curves with the old ones. The whole design is {added} that.",
        )
