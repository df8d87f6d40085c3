"""What a planner should know beside the verdict, each with its remedy."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from dss_voltvar.basics.text import amount, with_places
from dss_voltvar.criteria.objectives import OBJECTIVES
from dss_voltvar.designs.rules import Rules
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.results.notes import Note, Severity
from dss_voltvar.results.runs import RUN_TITLES
from dss_voltvar.results.study import Validation

from .harms import Totals, baselines_of
from .limit_notes import limit_notes
from .verdict import faults_of

#: Less than this share of the vars, or of an inverter's energy, is not worth a note.
_TRIFLE = 0.005
#: Nor is less energy than this, or a smaller change of the deviation.
_TRIFLE_KWH, _SAME_DEVIATION = 0.5, 0.02
#: Loads whose energy moves by less than this share hold their power.
_CONSTANT_POWER = 5e-4
#: OpenDSS's default VmaxPU of a PVSystem.
_HOLDS_POWER_UP_TO_PU = 1.1
_RIVALS = {
    "ieee_default": "The IEEE default curves",
    "as_found": "The model's own settings",
    "default_retuned": "The default curves with their own set points",
}


def broken_notes(broken: Mapping[str, str], has_design: bool) -> Iterator[Note]:
    """From the error of each run that broke off."""
    for name, error in broken.items():
        title = RUN_TITLES.get(name, name)
        text = f"The run '{title}' broke off. {error}"
        if name == "designed":
            yield Note("broken_run", Severity.FAILURE, text)
        else:
            without = "it was judged without" if has_design else "they lack"
            yield Note("broken_run", Severity.ACTION, text, f"{without} the run '{title}', which broke off")


def run_notes(validation: Validation) -> Iterator[Note]:
    """About the runs themselves. What several of them show is said once."""
    runs, calendar, said = validation.runs, validation.calendar, dict[str, list[str]]()
    for name, run in runs.items():
        faults = [] if name == "designed" else [f"{f}." for f in faults_of(run, runs["none"], calendar)]
        events = [
            f"{e.words(calendar)}. Dead points are not scored." for e in run.events[:3] if name == "none"
        ]
        for text in (*faults, *events):
            said.setdefault(text, []).append(f"'{RUN_TITLES.get(name, name)}'")
    for text, names in said.items():
        where = f"In the run{'s' * (len(names) > 1)} {' and '.join(names)}"
        yield Note("run_fault", Severity.CAUTION, f"{where} {text}")
    relays = {text.split()[0]: text for run in reversed(list(runs.values())) for text in run.relay_warnings}
    yield from (Note("relay", Severity.CAUTION, text) for text in relays.values())
    if loose := max(run.metrics.loose_steps for run in runs.values()):
        yield Note(
            "loose_steps",
            Severity.CAUTION,
            f"At up to {loose} steps of a run the power flow converged only to 0.003 pu. Loads that change "
            "their model at VmaxPU are the usual cause.",
        )


def _origin(validation: Validation, rules: Rules) -> Iterator[Note]:
    if not (clause := rules.baseline_text):
        return
    excess = validation.runs["none"].metrics.excess_pu_minutes
    needless = validation.settings.objective == "band" and not excess
    if not rules.origin_reason:
        found = "the search found no certified curves that do better without harm"
        clause += f", since {'voltage is already inside the limits on these steps' if needless else found}"
    severity = Severity.INFORMATION if needless else Severity.ACTION
    yield Note("baseline", severity, f"{clause[0].upper()}{clause[1:]}.", clause)


def _why_default_wins(validation: Validation) -> str:
    """A clause; empty if the figures give no reason."""
    settings, check = validation.settings, validation.stability.get("ieee_default")
    ours, theirs = (validation.runs[name].metrics for name in ("designed", "ieee_default"))
    if check and check.gain(settings) > 1 - settings.margin:
        return f"they are steeper than the {settings.stability} certificate allows"
    if theirs.excess_pu_minutes > ours.excess_pu_minutes:
        return "they leave more excess outside the limits"
    if theirs.max_loading_percent > max(ours.max_loading_percent, 100):
        return "they overload equipment more"
    return "it was not trained on these steps" if validation.in_sample < 1 else ""


def _rivals(validation: Validation, feeder: Feeder) -> Iterator[Note]:
    settings, designed = validation.settings, Totals.of(validation.runs["designed"])
    baselines = baselines_of(feeder, validation.timeline, settings, validation.runs)
    for name, run in validation.runs.items():
        if name in ("none", "designed") or not OBJECTIVES[settings.objective].beats(
            Totals.of(run), designed, baselines
        ):
            continue
        title = _RIVALS.get(name, f"The {name} curves")
        text = f"{title} did better than the design by the objective '{settings.objective}'"
        if name != "ieee_default":
            yield Note("rival", Severity.CAUTION, f"{text}.")
            continue
        why = _why_default_wins(validation) or "the search fell short of them"
        clause = f"the IEEE default curves do better by its objective ({why})"
        yield Note("rival", Severity.ACTION, f"{text}: {why}.", clause)


def _curves(validation: Validation, rules: Rules) -> Iterator[Note]:
    settings, (low, high) = validation.settings, validation.settings.limits_pu
    ones = np.ones(len(rules.inverters))
    pushing = np.any(
        [(s.curves(low * ones) < -1e-4) | (s.curves(high * ones) > 1e-4) for s in rules.windows], axis=0
    )
    if pushing.any():
        text = with_places(
            f"Curves absorb at {low:g} pu or inject at {high:g} pu, which pushes a bad voltage further out; "
            "the method 'fast' designs none that do",
            [inverter.name for inverter, bad in zip(rules.inverters, pushing, strict=True) if bad],
        )
        yield Note("pushing_curves", Severity.ACTION, text)
    rated_pu = np.array([min(i.inject_kvar, i.absorb_kvar) / i.kva for i in rules.inverters])
    least_pu = 0.75 * np.median(rated_pu)
    weak = [i.name for i, pu in zip(rules.inverters, rated_pu, strict=True) if pu < least_pu]
    if settings.groups and weak:
        what = "A shared curve is held to its weakest inverter; --inverters can leave these out"
        yield Note("weak_inverters", Severity.INFORMATION, with_places(what, weak))


def _certificate(validation: Validation) -> Iterator[Note]:
    """How far it holds. Nothing is said in its favour beside a failure that denies it."""
    settings, check = validation.settings, validation.stability["designed"]
    if any(note.kind in ("certificate", "hunting") for note in validation.notes):
        return
    if (gain := check.gain(settings)) > 1 - settings.margin + 0.02:
        text = f"On these steps the gain is {gain:.2f}: certified, but with less than the designed margin."
        if check.others_gain > 1 - settings.margin:
            text += f" The inverters that are not studied have {check.others_gain:.2f} by themselves."
        yield Note("margin", Severity.CAUTION, text)
    if settings.stability == "response" and check.gain(replace(settings, stability="fleet")) >= 1:
        yield Note(
            "timing",
            Severity.CAUTION,
            f"The certificate needs inverters that respond in {settings.response_time_s:g} s or slower and "
            "measure with no delay. A delay of a second or two can make these curves hunt; --stability "
            "fleet covers it.",
        )
    if check.volt_watt and check.volt_watt.loop_gain >= 1:
        severity = Severity.CAUTION if check.volt_watt.covers else Severity.ACTION
        yield Note("volt_watt", severity, str(check.volt_watt))


def _night(validation: Validation) -> Iterator[Note]:
    if "designed" not in validation.asleep:
        return
    awake, asleep = validation.runs["designed"].metrics, validation.asleep["designed"].metrics
    if (share := awake.night_kvarh / max(awake.inverter_kvarh, 1e-9)) <= _TRIFLE:
        return
    changes = []
    if abs(asleep.deviation - awake.deviation) > _SAME_DEVIATION * awake.deviation:
        changes.append(f"the deviation is {asleep.deviation:.3g} in place of {awake.deviation:.3g}")
    without, given = (f"{run.point_minutes_outside_limits:,.0f}" for run in (asleep, awake))
    if without != given:
        changes.append(f"{without} point-minutes are outside the limits in place of {given}")
    if changes:
        yield Note(
            "night_vars",
            Severity.CAUTION if without != given else Severity.INFORMATION,
            f"{share:.0%} of the design's vars are asked for at night or below 5 % output, where IEEE 1547 "
            f"requires none. Without them {', and '.join(changes)}.",
        )


def _curtailment(validation: Validation, feeder: Feeder) -> Iterator[Note]:
    won_back = any(run.metrics.curtailed_kwh < 0 for run in validation.runs.values())
    if won_back and any(inverter.volt_watt for inverter in feeder.inverters):
        yield Note(
            "curtailment",
            Severity.INFORMATION,
            "Curtailed PV is counted against no control, where the model's volt-watt acts too, so a negative "
            "figure is energy won back.",
        )
    lost_kwh, available_kwh = validation.lost_kwh("designed"), validation.available_kwh
    if lost_kwh is not None and available_kwh is not None:
        # At night the power flow's own noise would be a large share of nothing.
        available_kwh = np.maximum(np.abs(available_kwh), 1)
        shares = lost_kwh / available_kwh * (lost_kwh > _TRIFLE_KWH)
        if shares[worst := int(shares.argmax())] > _TRIFLE:
            together = lost_kwh.sum() / available_kwh.sum()
            text = (
                f"Curtailment hits {feeder.inverters[worst].name} worst: it loses {amount(lost_kwh[worst])} "
                f"kWh, {shares[worst]:.1%} of its energy."
            )
            if len(shares) > 1 and together >= 5e-4:
                text += f" All inverters together lose {together:.1%}."
            if validation.runs["none"].metrics.v_max_pu > _HOLDS_POWER_UP_TO_PU:
                text += (
                    " That is against no control, whose voltage passes 1.1 pu. Above its VmaxPU, OpenDSS "
                    "lets PV give more than it has, so some or all of this may be no curtailment."
                )
            yield Note("curtailment", Severity.INFORMATION, text)


def _saving(validation: Validation) -> Iterator[Note]:
    """The saving itself stands in the headline."""
    if validation.settings.objective != "energy" or not validation.saving():
        return
    loads_kwh = [run.metrics.load_kwh + run.metrics.other_generation_kwh for run in validation.runs.values()]
    if np.ptp(loads_kwh) < _CONSTANT_POWER * abs(loads_kwh[0]):
        yield Note(
            "constant_power",
            Severity.CAUTION,
            "The loads draw the same under every control, as constant-power loads do, so there is nothing "
            "to save but losses. If the real ones answer to voltage, give them a ZIP or CVR model.",
        )


def design_notes(validation: Validation, feeder: Feeder, rules: Rules) -> Iterator[Note]:
    yield from _origin(validation, rules)
    yield from limit_notes(validation, feeder)
    yield from _rivals(validation, feeder)
    yield from _curves(validation, rules)
    yield from _certificate(validation)
    yield from _saving(validation)
    yield from _curtailment(validation, feeder)
    yield from _night(validation)
    if validation.in_sample:
        share = "The" if validation.in_sample == 1 else f"{validation.in_sample:.0%} of the"
        yield Note(
            "in_sample",
            Severity.CAUTION,
            f"{share} validation steps are the training steps. Expect less in other weather, and validate on "
            "other days before deploying.",
        )
