"""Curves as OpenDSS commands. Export, validation and live circuits all use this one text."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from .curves import Curves, flat_curves
from .devices import Controller, Inverter
from .errors import InputError

#: What OpenDSS would read as the end of a name, the start of a comment or another command.
_SAFE_NAME = re.compile(r"(?!.*//)[^\x00-\x20\x7f-\U0010ffff,=!\"]+")
_BRACKETS = ("[]", "()", "{}", '""')
#: InvControl stops when each q is this near its curve, in pu of the var base, and voltages have stopped.
_TOLERANCES = "VarChangeTolerance=0.0001 VoltageChangeTolerance=0.00001"
#: Outside these, in per unit of its own kV, an inverter is an impedance and leaves its curve.
CONSTANT_POWER_PU = (0.5, 2.0)
#: The InvControls that we write. The number tells them from those of an earlier design.
OUR_CONTROL = re.compile(r"InvControl\.voltvar\d*_(?:pv|storage)_.+", re.IGNORECASE)


def damping_for(loop_gain: float) -> float:
    """A deltaQ_factor that settles quickly: just under 2/(2 + g), the best for gains from 0 to g."""
    return max(round(1.96 / (2 + loop_gain), 3), 0.001)


def _name(name: str) -> str:
    if not _SAFE_NAME.fullmatch(name) or name[0] in "'[({@":
        raise InputError(f"The name {name!r} cannot stand in an OpenDSS script. Rename that element.")
    return name


def _list(items: Sequence[str]) -> str:
    """An array, in brackets that none of its items closes."""
    text = " ".join(map(_name, items))
    return next(f"{pair[0]}{text}{pair[1]}" for pair in _BRACKETS if pair[1] not in text)


def _numbers(values: Sequence[float] | np.ndarray) -> str:
    return "[" + " ".join(f"{float(value) + 0.0:.7g}" for value in values) + "]"


def control_name(inverter: Inverter) -> str:
    """The name of an inverter's XYCurve and InvControl; a PVSystem and a Storage may share theirs."""
    kind, _, name = _name(inverter.name).partition(".")
    return f"voltvar_{'pv' if kind.lower() == 'pvsystem' else 'storage'}_{name}"


def free_control_name(inverter: Inverter, taken: Collection[str]) -> str:
    """A name for its InvControl that is not among these in lower case. Engines refuse a second `New`."""
    name, count = f"InvControl.{control_name(inverter)}", 1
    while name.lower() in taken:
        count += 1
        name = f"InvControl.voltvar{count}_{control_name(inverter).partition('_')[2]}"
    return name


def _var_base_kvar(inverter: Inverter) -> float:
    """One base for both signs, so that a ramp through zero stays straight."""
    return max(inverter.inject_kvar, inverter.absorb_kvar) or inverter.kva


def curve_commands(inverters: Sequence[Inverter], curves: Curves, verb: str = "New") -> list[str]:
    """An XYCurve for each inverter, with flat outer points because OpenDSS extrapolates."""
    lines = []
    for inverter, v_pu, q_pu in zip(inverters, curves.v_pu, curves.q_pu, strict=True):
        y = q_pu * inverter.kva / _var_base_kvar(inverter)
        lines.append(
            f"{verb} XYCurve.{control_name(inverter)} npts=6 "
            f"xarray={_numbers([0.5, *v_pu, 1.5])} yarray={_numbers([y[0], *y, y[-1]])}"
        )
    return lines


def control_command(
    inverter: Inverter, damping: float, verb: str = "New", taken: Collection[str] = ()
) -> str:
    name = control_name(inverter)
    if not inverter.legs:
        raise InputError(f"{inverter.name} is on no bus of a feeder. Design on an extracted model to export.")
    # A second controller would silently lose the volt-watt, and `mode=` would cancel CombiMode.
    kept = (f"{_name(prop)}={_name(value)}" for prop, value in inverter.volt_watt)
    mode = " ".join(["CombiMode=VV_VW", *kept]) if inverter.volt_watt else "mode=VOLTVAR"
    monitored = [".".join([inverter.bus, *(str(p) for p in leg.positions if p)]) for leg in inverter.legs]
    return (
        f"{verb} {free_control_name(inverter, taken)} DERList={_list([inverter.name])} {mode} "
        f"vvc_curve1={name} RefReactivePower=VARMAX MonBus={_list(monitored)} "
        f"MonBusesVbase={_numbers([leg.base_v for leg in inverter.legs])} "
        f"deltaQ_factor={damping:g} {_TOLERANCES} EventLog=no"
    )


def constant_power() -> str:
    return "VminPU={:g} VmaxPU={:g}".format(*CONSTANT_POWER_PU)


def rating_command(inverter: Inverter) -> str:
    """Set the curve's var base, give vars priority as IEEE 1547 does, and hold power at any voltage."""
    base = f"{_var_base_kvar(inverter):.7g}"
    return (
        f"Edit {_name(inverter.name)} kvarMax={base} kvarMaxAbs={base} kvar=0 WattPriority=no PFPriority=no "
        + constant_power()
    )


def release_commands(controllers: Sequence[Controller]) -> list[str]:
    """Take our inverters away from the model's own controllers, since the first one defined would win."""
    return [f"Edit {_name(c.name)} {_members(c) if c.keeps else 'enabled=no'}" for c in controllers]


def _members(controller: Controller) -> str:
    if controller.name.lower().startswith("expcontrol."):
        return f"PVSystemList={_list([name.partition('.')[2] for name in controller.keeps])}"
    return f"DERList={_list(controller.keeps)}"


def limits_command(tolerance_pu: float) -> str:
    return f"Set MaxIterations=100 MaxControlIter=1000 Tolerance={tolerance_pu:g}"


def control_script(
    inverters: Sequence[Inverter],
    controllers: Sequence[Controller],
    curves: Curves,
    damping: float,
    tolerance_pu: float,
) -> str:
    """The script that puts curves in force, to be redirected after the feeder's master file."""
    lines = [
        "! Volt/VAR curves from dss_voltvar. Redirect this file once, after the feeder's master file.",
        "! x is in per unit of MonBusesVbase, and y in per unit of kvarMax, positive when injected.",
        "! MonBus counts nodes by their position on the bus, which need not be their number.",
        limits_command(tolerance_pu),
        *release_commands(controllers),
    ]
    taken = {controller.name.lower() for controller in controllers}
    for inverter, curve in zip(inverters, curve_commands(inverters, curves), strict=True):
        lines += ["", rating_command(inverter), curve, control_command(inverter, damping, taken=taken)]
    return "\n".join([*lines, ""])


def unity_script(inverters: Sequence[Inverter], controllers: Sequence[Controller]) -> str:
    """No control: unity power factor, with only the volt-watt functions that the model came with."""
    kept = [replace(inverter, inject_kvar=0, absorb_kvar=0) for inverter in inverters if inverter.volt_watt]
    taken = {controller.name.lower() for controller in controllers}
    lines = [
        *release_commands(controllers),
        *(f"Edit {_name(inverter.name)} kvar=0" for inverter in inverters),
        *map(rating_command, kept),
        *curve_commands(kept, flat_curves(len(kept))),
        *(control_command(inverter, damping_for(0), taken=taken) for inverter in kept),
    ]
    return "\n".join([*lines, ""])
