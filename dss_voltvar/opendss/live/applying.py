"""Puts curves in force in a live circuit. All is checked first, since a bad name kills the process."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import with_places
from dss_voltvar.designs.rules import CurveSet, Rules
from dss_voltvar.grid.devices import Inverter, StandIn, VoltWatt
from dss_voltvar.grid.feeder import FoundControl

from ..engine import Engine
from ..heap import pad_heap
from ..invcontrol import (
    ADDED_WATT_CURVE,
    OUR_CONTROL,
    control_command,
    curve_commands,
    limits_command,
    rating_command,
    release_commands,
    room_commands,
    stand_in_commands,
    watt_curve_commands,
)
from ..loading.controls import find_controls, release
from ..loading.ratings import is_delta, node_pairs
from ..loading.volt_watt import with_volt_watt
from ..loading.wiring import node_positions, placed
from ..script import Findings, quote
from . import set_points


def apply_curves(engine: Engine, rules: Rules, period: CurveSet) -> None:
    engine.command("MakeBusList")  # does nothing unless elements were added since the last solve
    present = {name.lower(): name for name in engine.names("PVSystem") + engine.names("Storage")}
    _check(engine, rules, present)
    commands = [limits_command(rules.tolerance_pu), *_preparations(engine, rules, present)]
    commands += set_points.commands(engine, rules.set_points)
    for command in commands:
        engine.command(command)
    engine.command("MakeBusList")
    for command in list(_commands(engine, _located(engine, rules, present), period)):
        engine.command(command)
    controls, curves = len(engine.names("InvControl")), set(engine.names("XYCurve"))
    for command in room_commands(controls):
        if command.split()[1] not in curves:
            engine.command(command)
    pad_heap(controls)


def _preparations(engine: Engine, rules: Rules, present: Mapping[str, str]) -> Iterator[str]:
    """Holds the controls that were held in the study, and replaces the generators that were."""
    if engine.command("Get ControlMode").strip().lower() == "off":
        held = [c for c in rules.controllers if c.holds and c.name in engine.names(c.name.partition(".")[0])]
        yield from release_commands(held)
    for inverter in rules.inverters:
        if inverter.stand_in and inverter.name.lower() not in present:
            yield from stand_in_commands(inverter.name, inverter.stand_in)


def _generator_misfit(engine: Engine, inverter: Inverter, stand_in: StandIn) -> str | None:
    name, properties = stand_in.generator, dict(stand_in.properties)
    if name not in engine.names("Generator") or not engine.flag(name, "enabled"):
        return f"stands for {name}, which is missing or disabled"
    if not math.isclose(kva := max(engine.number(name, "kVA"), inverter.kw), inverter.kva, rel_tol=1e-4):
        return f"stands for {name}, which has {kva:g} kVA, not {inverter.kva:g}"
    for shape in filter(None, map(properties.get, ("Daily", "Yearly", "Duty"))):
        if f"LoadShape.{shape}" not in engine.names("LoadShape"):
            return f"follows LoadShape.{shape}, which is missing"
    return _wiring_misfit(engine, inverter, name)


def _misfit(engine: Engine, inverter: Inverter) -> str | None:
    if not engine.flag(inverter.name, "enabled"):
        return "is disabled"
    if not math.isclose(kva := engine.number(inverter.name, "kVA"), inverter.kva, rel_tol=1e-4):
        return f"has {kva:g} kVA, not {inverter.kva:g}"
    for prop, kvar in (("kvarMax", inverter.inject_kvar), ("kvarMaxAbs", inverter.absorb_kvar)):
        if (rating := engine.number(inverter.name, prop)) < kvar - 1e-4 * kva:
            return f"has {prop}={rating:g}, not {kvar:g}"
    return _wiring_misfit(engine, inverter, inverter.name)


def _wiring_misfit(engine: Engine, inverter: Inverter, name: str) -> str | None:
    element = engine.element(name)
    pairs = node_pairs(element.nodes[0], element.phases, is_delta(engine.get(name, "conn")))
    if element.buses[0] != inverter.bus or not all(leg.nodes in pairs for leg in inverter.legs):
        return "is connected elsewhere"
    return None


def _check(engine: Engine, rules: Rules, present: Mapping[str, str]) -> None:
    def misfit(inverter: Inverter) -> str | None:
        if inverter.name.lower() in present:
            return _misfit(engine, inverter)
        return _generator_misfit(engine, inverter, inverter.stand_in) if inverter.stand_in else "is missing"

    faults = [f"{inverter.name} {fault}" for inverter in rules.inverters if (fault := misfit(inverter))]
    if faults := [*faults, *set_points.misfits(engine, rules.set_points)]:
        raise InputError(
            with_places(
                f"These rules are for another circuit, {rules.feeder}, so nothing was changed", faults
            )
            + " Design on this circuit, or load the study.dss that came with the rules."
        )


def _located(engine: Engine, rules: Rules, present: Mapping[str, str]) -> list[Inverter]:
    """The rules' inverters, with their nodes counted in this circuit's order."""
    positions = node_positions(engine.node_names())
    return [
        replace(
            inverter,
            name=present.get(inverter.name.lower(), inverter.name),
            legs=tuple(placed(inverter.bus, leg.nodes, leg.base_v, positions) for leg in inverter.legs),
        )
        for inverter in rules.inverters
    ]


def _has_added_volt_watt(engine: Engine, control: FoundControl) -> bool:
    return control.function == "vv_vw" and engine.get(control.name, "VoltWatt_Curve").startswith(
        ADDED_WATT_CURVE
    )


def _with_watt_curves(
    engine: Engine, controls: Sequence[FoundControl], inverters: Sequence[Inverter]
) -> tuple[Inverter, ...]:
    """Each inverter with the volt-watt that it has in this circuit, or else one that the rules add."""
    earlier = [control for control in controls if _has_added_volt_watt(engine, control)]
    capped = {device for control in earlier for device in control.devices}

    def added(inverter: Inverter) -> VoltWatt | None:
        if inverter.watt_curve and inverter.watt_curve.added:
            return inverter.watt_curve
        # A disabled control would leave its last cap, so an earlier design's is lifted by a flat curve.
        return VoltWatt((1.0, 1.1), (1.0, 1.0), inverter.kw, added=True) if inverter.name in capped else None

    bare = [replace(inverter, volt_watt=(), watt_curve=added(inverter)) for inverter in inverters]
    return with_volt_watt(engine, [c for c in controls if c not in earlier], bare, Findings())


def _commands(engine: Engine, inverters: Sequence[Inverter], period: CurveSet) -> Iterator[str]:
    controls = find_controls(engine, {})
    inverters = _with_watt_curves(engine, controls, inverters)
    functions = {i.name: "vv_vw" if i.watt_curve else "voltvar" for i in inverters}
    # Controls cannot be deleted, so those of an earlier design are used again. Their mode cannot be changed.
    earlier = [control for control in controls if OUR_CONTROL.fullmatch(control.name) and control.devices]
    reused = {c.devices[0]: c.name for c in earlier if functions.get(c.devices[0]) == c.function}
    kept = set(reused.values())
    yield from release_commands(release(engine, [c for c in controls if c.name not in kept], functions))
    for control in earlier:
        if control.devices[0] not in functions:
            yield from _withdraw(engine, control)

    taken = {name.lower() for name in engine.names("InvControl") if name not in kept}
    curves = {name.lower() for name in engine.names("XYCurve")}
    commands = curve_commands(inverters, period.curves)
    for inverter, curve, slope_pu in zip(inverters, commands, period.curves.slope_pu, strict=True):
        yield rating_command(inverter)
        for line in (curve, *watt_curve_commands(inverter)):
            yield line.replace("New", "Edit", 1) if line.split()[1].lower() in curves else line
        verb = "Edit" if inverter.name in reused else "New"
        yield control_command(inverter, period.damping, verb, taken, slope_pu)


def _withdraw(engine: Engine, control: FoundControl) -> Iterator[str]:
    """Back to unity power factor. A control that also carries the model's volt-watt stays."""
    if control.function == "vv_vw":
        levels = {"VVC_Curve1": 0} | ({"VoltWatt_Curve": 1} if _has_added_volt_watt(engine, control) else {})
        for prop, y in levels.items():
            curve = quote("XYCurve." + engine.get(control.name, prop))
            yield f"Edit {curve} npts=2 xarray=[0.5 1.5] yarray=[{y} {y}]"
    else:
        yield f"Edit {quote(control.name)} enabled=no"
    yield f"Edit {quote(control.devices[0])} kvar=0"
