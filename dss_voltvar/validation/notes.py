"""What a planner should know beside the verdict, each with its remedy."""

from collections.abc import Iterator

import numpy as np

from dss_voltvar.basics.text import with_places
from dss_voltvar.criteria.harm import Harm
from dss_voltvar.designs.rules import Rules
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.results.runs import RUN_TITLES
from dss_voltvar.results.study import Validation

from .verdict import certified_gain, faults_of, figures_of, harm_text

#: Less than this share of the vars, or of an inverter's energy, is not worth a note.
_TRIFLE = 0.005
#: Loads whose energy moves by less than this share hold their power.
_CONSTANT_POWER = 5e-4


def run_notes(validation: Validation) -> Iterator[str]:
    """About the runs themselves. What several of them show is said once."""
    runs, said = validation.runs, dict[str, list[str]]()
    for name, run in runs.items():
        faults = [] if name == "designed" else [f"{fault}." for fault in faults_of(run, runs["none"])]
        events = [f"{event}. Dead points are not scored." for event in run.events[:3] if name == "none"]
        for text in (*faults, *events):
            said.setdefault(text, []).append(f"'{RUN_TITLES.get(name, name)}'")
    yield from (
        f"In the run{'s' * (len(names) > 1)} {' and '.join(names)} {text}" for text, names in said.items()
    )
    yield from {
        text.split()[0]: text for run in reversed(list(runs.values())) for text in run.relay_warnings
    }.values()
    if loose := max(run.metrics.loose_steps for run in runs.values()):
        yield (
            f"At up to {loose} steps of a run the power flow converged only to 0.003 pu. Loads that change "
            "their model at VmaxPU are the usual cause."
        )


def _rivals(validation: Validation) -> Iterator[str]:
    settings, designed = validation.settings, figures_of(validation.runs["designed"])
    titles = {
        "ieee_default": "The IEEE default curves",
        "as_found": "The model's own settings",
        "default_retuned": "The default curves with their own set points",
    }
    for name, run in validation.runs.items():
        if name not in ("none", "designed") and figures_of(run).beats(designed, settings):
            yield (
                f"{titles.get(name, f'The {name} curves')} did better than the design by the objective "
                f"'{settings.objective}'."
            )


def _curves(validation: Validation, rules: Rules) -> Iterator[str]:
    settings, (low, high) = validation.settings, validation.settings.limits_pu
    if not any(curve_set.curves.q_pu.any() for curve_set in rules.windows):
        needless = settings.objective == "band" and not validation.runs["designed"].metrics.excess_pu_minutes
        why = (
            "Voltage is already inside the limits"
            if needless
            else "No certified curves beat unity power factor"
        )
        yield f"{why}, so the designed curves ask for no vars."
    ones = np.ones(len(rules.inverters))
    pushing = np.any(
        [(s.curves(low * ones) < -1e-4) | (s.curves(high * ones) > 1e-4) for s in rules.windows], axis=0
    )
    if pushing.any():
        yield with_places(
            f"Curves absorb at {low:g} pu or inject at {high:g} pu, which pushes a bad voltage further out; "
            "the method 'fast' designs none that do",
            [inverter.name for inverter, bad in zip(rules.inverters, pushing, strict=True) if bad],
        )
    rated_pu = np.array([min(i.inject_kvar, i.absorb_kvar) / i.kva for i in rules.inverters])
    weak = [
        i.name for i, pu in zip(rules.inverters, rated_pu, strict=True) if pu < 0.75 * np.median(rated_pu)
    ]
    if settings.groups and weak:
        yield with_places(
            "A shared curve is held to its weakest inverter; --inverters can leave these out", weak
        )
    gain = certified_gain(validation.stability["designed"], settings)
    if 1 - settings.margin + 0.02 < gain < 1:
        yield f"On these steps the gain is {gain:.2f}: certified, but with less than the designed margin."
    if settings.stability == "response" and validation.stability["designed"].curtailing_loop_gain >= 1:
        yield (
            f"The certificate needs inverters that respond in {settings.response_time_s:g} s or slower and "
            "measure with no delay. A delay of a second or two can make these curves hunt; --stability "
            "weighted covers it."
        )
    if (volt_watt := validation.stability["designed"].volt_watt) and volt_watt.loop_gain >= 1:
        yield str(volt_watt)


def _outside(validation: Validation, feeder: Feeder) -> Iterator[str]:
    settings, designed = validation.settings, validation.runs["designed"].metrics
    if not designed.point_minutes_outside_limits:
        return
    regulated = any(regulator.max_change for regulator in feeder.regulators)
    lever = "Add --set-points" if regulated and not settings.set_points else "Check the transformers' taps"
    yield (
        "Volt/VAR does not keep this feeder inside the limits: "
        f"{designed.point_minutes_outside_limits:,.0f} point-minutes are still outside, from "
        f"{designed.v_min_pu:.3f} to {designed.v_max_pu:.3f} pu. {lever}, check the source's voltage, or "
        "set --limits if others apply."
    )


def _night(validation: Validation) -> Iterator[str]:
    if "designed" not in validation.asleep:
        return
    awake, asleep = validation.runs["designed"].metrics, validation.asleep["designed"].metrics
    if (share := awake.night_kvarh / max(awake.inverter_kvarh, 1e-9)) > _TRIFLE:
        yield (
            f"{share:.0%} of the design's vars are asked for at night or below 5 % output, where IEEE 1547 "
            f"requires none. Without them the deviation is {asleep.deviation:.3g} in place of "
            f"{awake.deviation:.3g}, and {asleep.point_minutes_outside_limits:,.0f} point-minutes are "
            f"outside the limits in place of {awake.point_minutes_outside_limits:,.0f}."
        )


def _curtailment(validation: Validation, feeder: Feeder) -> Iterator[str]:
    if any(inverter.volt_watt for inverter in feeder.inverters):
        yield (
            "Curtailed PV is counted against no control, where the model's volt-watt acts too, so a negative "
            "figure is energy won back."
        )
    lost_kwh, available_kwh = validation.lost_kwh("designed"), validation.available_kwh
    if lost_kwh is not None and available_kwh is not None:
        # At night the power flow's own noise would be a large share of nothing.
        available_kwh = np.maximum(np.abs(available_kwh), 1)
        shares = lost_kwh / available_kwh
        if shares[worst := int(shares.argmax())] > _TRIFLE:
            yield (
                f"Curtailment hits {feeder.inverters[worst].name} worst: it loses {lost_kwh[worst]:,.0f} "
                f"kWh, {shares[worst]:.1%} of its energy. All inverters together lose "
                f"{lost_kwh.sum() / available_kwh.sum():.1%}."
            )


def _saving(validation: Validation) -> Iterator[str]:
    if validation.settings.objective != "energy" or not (saving := validation.saving()):
        return

    def mwh(kwh: float) -> str:
        return f"{round(kwh) / 1e3 + 0:,.{0 if abs(kwh) >= 1e5 else 1 if abs(kwh) >= 1e3 else 3}f}"

    yield (
        f"Against the default curves the sources give {mwh(abs(saving.source_kwh))} MWh "
        f"{'less' if saving.source_kwh >= 0 else 'more'}, {abs(saving.share):.2%} of what the feeder uses. "
        f"Loads save {mwh(saving.load_kwh)} MWh, losses {mwh(saving.loss_kwh)} and curtailment "
        f"{mwh(saving.curtailed_kwh)}."
    )
    loads_kwh = [run.metrics.load_kwh for run in validation.runs.values()]
    if np.ptp(loads_kwh) < _CONSTANT_POWER * abs(loads_kwh[0]):
        yield (
            "The loads draw the same under every control, as constant-power loads do, so there is nothing "
            "to save but losses. If the real ones answer to voltage, give them a ZIP or CVR model."
        )


def design_notes(validation: Validation, feeder: Feeder, rules: Rules, harms: list[Harm]) -> Iterator[str]:
    yield from (harm_text(harm, validation) for harm in harms if not harm.fails)
    yield from _outside(validation, feeder)
    yield from _rivals(validation)
    yield from _curves(validation, rules)
    yield from _saving(validation)
    yield from _curtailment(validation, feeder)
    yield from _night(validation)
    if validation.in_sample:
        share = "The" if validation.in_sample == 1 else f"{validation.in_sample:.0%} of the"
        yield (
            f"{share} validation steps are the training steps. Expect less at other hours and in other "
            "weather, and validate on those before deploying."
        )
