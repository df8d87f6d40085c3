"""OpenDSS scripts: one that puts each period's curves in force, and one that plays them in turn."""

from collections.abc import Iterator
from itertools import groupby

from dss_voltvar.designs.rules import CurveSet, Rules
from dss_voltvar.opendss.invcontrol import control_script, curve_commands, printed_points
from dss_voltvar.opendss.set_points import set_point_commands

from .checks import Points, check_encoded, require_legs
from .choice import Choice
from .naming import period_label
from .timing import timing_note


def files(rules: Rules) -> dict[str, bytes]:
    require_legs(rules.inverters, "opendss")
    for period in rules.windows:
        check_encoded(rules, period, _printed_points(rules, period), "opendss")
    scripts = [_script(rules, period, period.damping) for period in rules.windows]
    texts = {"invcontrol.dss": scripts[0]}
    if len(scripts) > 1:
        for period, script in zip(rules.windows, scripts, strict=True):
            texts[f"invcontrol-{period_label(period.window)}.dss"] = script
        texts["schedule.dss"] = _schedule(rules)
    return {name: text.encode() for name, text in texts.items()}


def _conditions(rules: Rules) -> Iterator[str]:
    """What the curves rely on, and the script cannot see to."""
    if any(inverter.is_resized for inverter in rules.inverters):
        yield "This script goes only with study.dss, in which the PV is scaled, and with no other model."
    if timing := timing_note(rules):
        yield f"{timing}."
    banks = (p for p in rules.set_points if p.is_scripted and p.device.lower().startswith("capcontrol."))
    if any(point.bank is None for point in banks):
        yield "Redirect this script before any Solve, or an open bank may not close on low voltage."


def notes(rules: Rules, choice: Choice) -> Iterator[str]:
    yield from _conditions(rules)
    if choice.left_out(rules):
        yield "The script holds the unchanged inverters too, since the model may not have their curves."


def _heading(rules: Rules) -> Iterator[str]:
    fleet = f"{len(rules.inverters)}, of {sum(inverter.kva for inverter in rules.inverters):.7g} kVA in all"
    yield "Volt/VAR curves from dss_voltvar. Redirect this file once, after study.dss."
    if not any(inverter.is_resized for inverter in rules.inverters):
        yield f"Your master file serves too, if it has the same inverters: {fleet}."
    yield f"The Volt/VAR response time is {rules.settings.response_time_s:g} s. Each step here settles."
    if times := sorted({i.watt_curve.response_time_s for i in rules.inverters if i.watt_curve}):
        span = f"{times[0]:g}" + (f" to {times[-1]:g}" if len(times) > 1 else "")
        yield f"The volt-watt response time is {span} s."
    yield from _conditions(rules)


def _script(rules: Rules, period: CurveSet, damping: float) -> str:
    parts = rules.inverters, rules.controllers, period.curves, damping, rules.tolerance_pu
    script = "".join(f"! {line}\n" for line in _heading(rules)) + control_script(*parts, after_master=True)
    if edits := set_point_commands(rules.set_points):
        script += "\n".join(
            ["", "! The settings of regulators and capacitors that go with these curves.", *edits, ""]
        )
    return script


def _printed_points(rules: Rules, period: CurveSet) -> Iterator[Points]:
    return map(printed_points, rules.inverters, curve_commands(rules.inverters, period.curves))


def _stretches(rules: Rules) -> list[tuple[CurveSet, int]]:
    """The periods in the order of the day, each with its count of steps. Curves hold until replaced."""
    hours = next(rules.timeline.each_day())
    owners = {int(k): n for n, p in enumerate(rules.windows) for k in p.window.holds(hours).nonzero()[0]}
    in_force = [0]
    for step in range(len(hours)):
        in_force.append(owners.get(step, in_force[-1]))
    return [(rules.windows[n], len(list(steps))) for n, steps in groupby(in_force[1:])]


def _schedule(rules: Rules) -> str:
    timeline, stretches = rules.timeline, _stretches(rules)
    hour, minute = divmod(timeline.window.start_min, 60)
    lines = [
        f"! dss_voltvar: plays {timeline.window} of day {timeline.days[0]} as one run, period by period.",
        "! Use it in place of invcontrol.dss, and define any monitors before it.",
        _script(rules, stretches[0][0], min(period.damping for period in rules.windows)),
        f"Set Mode={timeline.mode} StepSize={60 * timeline.step_min:.10g}s ControlMode=STATIC",
        f"Set Hour={24 * (timeline.days[0] - 1) + hour} Sec={60 * minute}",
    ]
    for n, (period, steps) in enumerate(stretches):
        edits = curve_commands(rules.inverters, period.curves, verb="Edit") if n else []
        lines += ["", f"! {period.window}", *edits, f"Set Number={steps}", "Solve"]
    return "\n".join([*lines, ""])
