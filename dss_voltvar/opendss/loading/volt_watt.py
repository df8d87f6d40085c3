"""A model's own volt-watt functions, as numbers on the voltage that our controls sense."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from dss_voltvar.grid.devices import Inverter, VoltWatt
from dss_voltvar.grid.feeder import FoundControl

from ..engine import ENGINES, Engine
from ..script import Findings
from .ratings import ROOT3, is_delta, phase_v

FUNCTIONS = ("voltwatt", "vv_vw")
_SETTINGS = ("VoltWatt_Curve", "VoltWattCH_Curve", "VoltWattYAxis", "DeltaP_Factor", "ActivePChangeTolerance")
#: A control that reads further than this from 1 pu at nominal voltage reads another voltage than was meant.
_MISREAD = 0.25
#: Settings that would act on the new vars too, and the start of the value that leaves them off.
_SHARED_SETTINGS = {"Voltage_CurveX_Ref": "rat", "RateOfChangeMode": "in", "MonVoltageCalc": "av"}
#: A first-order lag covers 90 % of a step in so many time constants.
_RESPONSE_PER_TAU = 2.3

Points = tuple[tuple[float, ...], tuple[float, ...]]


def with_volt_watt(
    engine: Engine, controls: Sequence[FoundControl], inverters: Sequence[Inverter], findings: Findings
) -> tuple[Inverter, ...]:
    """The inverters, each with the volt-watt function of the first control that gives it one."""
    owners: dict[str, FoundControl] = {}
    for control in controls:
        if control.function in FUNCTIONS:
            for device in control.devices:
                owners.setdefault(device, control)
    return tuple(
        _kept(engine, owners[inverter.name], inverter, findings) if inverter.name in owners else inverter
        for inverter in inverters
    )


def _kept(engine: Engine, control: FoundControl, inverter: Inverter, findings: Findings) -> Inverter:
    settings = {prop: value for prop in _SETTINGS if (value := engine.get(control.name, prop))}
    reads_pu = _reading_at_nominal_pu(engine, control, inverter)
    v_pu, p_pu = _points(engine, settings.get("VoltWatt_Curve"), reads_pu) or ((1.0, 1.1), (1.0, 1.0))
    if abs(reads_pu - 1) > _MISREAD:
        findings.warn(
            "Volt-watt reads another voltage than its inverter's, and is kept so; give it a MonBus",
            f"{control.name} reads {reads_pu:.2f} pu at {inverter.name} at nominal voltage",
        )
        if np.interp(1 + _MISREAD, v_pu, p_pu) >= 1:
            return inverter  # it never acts
    filtered = engine.get(control.name, "RateOfChangeMode").lower().startswith("l")
    harmless = {"MonVoltageCalc": len(inverter.legs) == 1, "RateOfChangeMode": filtered}
    for prop, off in _SHARED_SETTINGS.items():
        if not harmless.get(prop) and not (engine.get(control.name, prop).lower() or off).startswith(off):
            findings.warn(
                "Beside the new curves, volt-watt follows the mean of its phases at once",
                f"{prop} of {control.name}",
            )
    curve = VoltWatt(
        v_pu,
        p_pu,
        _base_kw(engine, inverter, settings.get("VoltWattYAxis", "").lower()),
        charging=_points(engine, settings.get("VoltWattCH_Curve"), reads_pu),
    )
    if filtered and (tau_s := engine.number(control.name, "LPFTau")) > 0:
        curve = replace(curve, response_time_s=round(_RESPONSE_PER_TAU * tau_s, 6))
    return replace(inverter, volt_watt=tuple(settings.items()), watt_curve=curve)


def _reading_at_nominal_pu(engine: Engine, control: FoundControl, inverter: Inverter) -> float:
    """What the control reads when the inverter's legs are at 1 pu."""
    leg_v = inverter.legs[0].base_v
    to_ground_v = engine.base_v(inverter.bus) or leg_v
    if monitored := engine.items(control.name, "MonBus"):
        readings = []
        for item, base_v in zip(monitored, engine.items(control.name, "MonBusesVBase"), strict=False):
            bus, *nodes = item.lower().split(".")
            nominal_v = engine.base_v(bus) or to_ground_v
            if len(nodes) == 2:
                ours = bus == inverter.bus and all(inverter.legs[0].nodes)
                # Of another pair of nodes, only the stated base tells how they are joined.
                across = (nominal_v * factor for factor in (1, ROOT3, 2))
                nominal_v = leg_v if ours else min(across, key=lambda v: abs(v - float(base_v)))
            readings.append(nominal_v / float(base_v))
        return fmean(readings)
    # Without MonBus the base is the inverter's own kV, and only EPRI's engine reads across a delta.
    across_delta = engine.name != ENGINES[0] and is_delta(engine.get(inverter.name, "conn"))
    own_v = phase_v(engine.number(inverter.name, "kV"), int(engine.number(inverter.name, "phases")), False)
    return (leg_v if across_delta else to_ground_v) / own_v


def _points(engine: Engine, curve: str | None, reads_pu: float) -> Points | None:
    """The corners of an XYCurve. OpenDSS extends a sloping end, here until it gives all power or none."""
    if not curve:
        return None
    x, y = ([float(item) for item in engine.items(f"XYCurve.{curve}", axis)] for axis in ("xarray", "yarray"))
    if len(x) == 1:
        x, y = [x[0], x[0] + 0.1], y * 2
    for end, inner in ((0, 1), (-1, -2)):
        if y[end] == y[inner]:
            while len(x) > 2 and y[end] == y[inner]:
                del x[end], y[end]
        elif 0 < y[end] < 1:
            level = float(y[end] > y[inner])
            x[end] += (level - y[end]) * (x[end] - x[inner]) / (y[end] - y[inner])
            y[end] = level
    return tuple(round(each / reads_pu, 7) for each in x), tuple(y)


def _base_kw(engine: Engine, inverter: Inverter, axis: str) -> float | None:
    if axis.startswith("pa"):
        return None
    if axis.startswith("pc"):
        percent = "%Pmpp" if inverter.name.startswith("PVSystem.") else "%kWrated"
        return inverter.kw * engine.number(inverter.name, percent) / 100
    return inverter.kva if axis.startswith("k") else inverter.kw
