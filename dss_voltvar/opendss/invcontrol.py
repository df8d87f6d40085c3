"""Curves as OpenDSS commands. Export, validation and live circuits all use this one text."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from dss_voltvar.basics.errors import InputError
from dss_voltvar.grid.curves import DEFAULT_VAR_RATING_PU, Curves, flat_curves
from dss_voltvar.grid.devices import Controller, Inverter, StandIn

_PRINTABLE = re.compile(r"[ -~]+")
#: What OpenDSS would read as the end of a name, or as the start of a quotation or a comment.
_NEEDS_QUOTES = re.compile(r"""[ ,=!"]|//|^['\[({]""")
_QUOTES = ('""', "''", "{}", "()", "[]")
_BRACKETS = ("[]", "()", "{}", '""')
#: InvControl stops when each q is this near its curve, in pu of the var base, and voltages have stopped.
_VAR_TOLERANCE_PU, _VOLTAGE_TOLERANCE_PU = 5e-4, (1e-5, 3e-5)
#: Each turn of InvControl solves the power flow further, until its own tolerances are met. So a turn needs
#: only OpenDSS's default.
_FLOW_TOLERANCE_PU = 1e-4
#: Outside these, in per unit of its own kV, an inverter is an impedance and leaves its curve.
CONSTANT_POWER_PU = (0.5, 2.0)
#: The InvControls that we write. The number tells them from those of an earlier design.
OUR_CONTROL = re.compile(r"InvControl\.voltvar\d*_(?:pv|storage)_.+", re.IGNORECASE)
#: How the names of volt-watt curves start that a study added.
ADDED_WATT_CURVE = "ieee1547_"
#: No run with no control is tried again, so its volt-watt must settle at any loop gain in sight.
_UNITY_DAMPING = 0.3
#: After each time step, DSS C-API 0.14's n-th InvControl reads the n-th record, of this size, of its own list
#: of inverters, which has only one. The value is not used, but a read past the heap's end kills the process.
OVERREAD_BYTES = 688
#: An XYCurve of so many points reserves two arrays, each just small enough to lie in the heap.
_ROOM_POINTS = 15_000
#: Earlier holes in the heap take up some of the room, so there is this many times the need, and spare curves.
_ROOM_FACTOR, _SPARE_CURVES = 4, 8
#: Fewer controls read no further than the memory that the first solve takes.
_FEW_CONTROLS = 50


def _enclosed(text: str, pairs: Sequence[str]) -> str:
    if pair := next((pair for pair in pairs if pair[1] not in text), None):
        return f"{pair[0]}{text}{pair[1]}"
    raise InputError(f"The name in {text!r} cannot stand in an OpenDSS script. Rename that element.")


def safe_name(name: str) -> str:
    """One token that OpenDSS reads as this name, and never as more."""
    if not _PRINTABLE.fullmatch(name):
        raise InputError(f"The name {name!r} cannot stand in an OpenDSS script. Rename that element.")
    return _enclosed(name, _QUOTES) if _NEEDS_QUOTES.search(name) else name


def _list(items: Sequence[str]) -> str:
    """An array, in brackets that none of its items closes."""
    return _enclosed(" ".join(map(safe_name, items)), _BRACKETS)


def _numbers(values: Sequence[float]) -> str:
    return "[" + " ".join(f"{float(value) + 0.0:.7g}" for value in values) + "]"


def control_name(inverter: Inverter) -> str:
    """The name of an inverter's XYCurve and InvControl; a PVSystem and a Storage may share theirs."""
    kind, _, name = inverter.name.partition(".")
    if safe_name(inverter.name) != inverter.name:
        name = re.sub(r"[^A-Za-z0-9]", lambda odd: f"_{ord(odd[0]):x}", name)
    return f"voltvar_{'pv' if kind.lower() == 'pvsystem' else 'storage'}_{name}"


def free_control_name(inverter: Inverter, taken: Collection[str]) -> str:
    """A name for its InvControl that is not among these in lower case. Engines refuse a second `New`."""
    name, count = f"InvControl.{control_name(inverter)}", 1
    while name.lower() in taken:
        count += 1
        name = f"InvControl.voltvar{count}_{control_name(inverter).partition('_')[2]}"
    return name


def _xy_curve(verb: str, name: str, x: Sequence[float], y: Sequence[float]) -> str:
    """With flat outer points, because OpenDSS extrapolates."""
    x, y = [min(0.5, x[0] - 0.1), *x, max(1.5, x[-1] + 0.1)], [y[0], *y, y[-1]]
    return f"{verb} XYCurve.{name} npts={len(x)} xarray={_numbers(x)} yarray={_numbers(y)}"


def curve_commands(inverters: Sequence[Inverter], curves: Curves, verb: str = "New") -> list[str]:
    """An XYCurve for each inverter's vars."""
    lines = []
    for inverter, v_pu, q_pu in zip(inverters, curves.v_pu.tolist(), curves.q_pu.tolist(), strict=True):
        inject, absorb = inverter.var_bases_kvar
        # With a base for each sign, a ramp through zero stays straight only if it has a point there.
        for k in reversed(range(len(v_pu) - 1)):
            if inject != absorb and q_pu[k] * q_pu[k + 1] < 0:
                v_pu.insert(k + 1, v_pu[k] + (v_pu[k + 1] - v_pu[k]) * q_pu[k] / (q_pu[k] - q_pu[k + 1]))
                q_pu.insert(k + 1, 0.0)
        y = [q * inverter.kva / (inject if q > 0 else absorb) for q in q_pu]
        lines.append(_xy_curve(verb, control_name(inverter), v_pu, y))
    return lines


def printed_points(inverter: Inverter, curve_command: str) -> tuple[list[float], list[float]]:
    """The four v and q in per unit that a curve's command stands for, with the digits that it has."""
    x, y = ([*map(float, text.split()[1:-1])] for text in re.findall(r"array=\[(.*?)\]", curve_command))
    if len(x) > 4:
        del x[zero := y.index(0)], y[zero]
    inject, absorb = (float(f"{base:.7g}") for base in inverter.var_bases_kvar)
    return x, [q * (inject if q > 0 else absorb) / inverter.kva for q in y]


def _watt_curves(inverter: Inverter) -> dict[str, tuple[str, Sequence[float], Sequence[float]]]:
    """The name and points of the XYCurve for each property of volt-watt."""
    if (curve := inverter.watt_curve) is None:
        return {}
    owner = control_name(inverter).partition("_")[2]
    if curve.added:  # its control counts in per unit of Pmpp
        p_pu = [p * (curve.base_kw or inverter.kw) / inverter.kw for p in curve.p_pu]
        return {"VoltWatt_Curve": (f"{ADDED_WATT_CURVE}{owner}", curve.v_pu, p_pu)}
    charging = {"VoltWattCH_Curve": (f"voltwattch_{owner}", *curve.charging)} if curve.charging else {}
    return {"VoltWatt_Curve": (f"voltwatt_{owner}", curve.v_pu, curve.p_pu), **charging}


def watt_curve_commands(inverter: Inverter) -> list[str]:
    """The XYCurves of its volt-watt. A model's own are written anew, since their per unit may differ."""
    return [_xy_curve("New", *curve) for curve in _watt_curves(inverter).values()]


def _functions(inverter: Inverter, damping: float) -> str:
    # A second controller would silently lose the volt-watt, and `mode=` would cancel CombiMode.
    if not (inverter.volt_watt or inverter.watt_curve):
        return "mode=VOLTVAR"
    settings = {"VoltWattYAxis": "PMPPPU", **dict(inverter.volt_watt)}
    if inverter.watt_curve:
        # kW and kvar move the same voltage, so the kW gets what room the vars' damping leaves.
        own = settings.get("DeltaP_Factor", "")
        factor = min(damping / 3, float(own) if re.fullmatch(r"0?\.\d*[1-9]\d*", own) else 1)
        settings |= {"DeltaP_Factor": f"{factor:.3g}", "ActivePChangeTolerance": "0.0001"}
        settings |= {prop: name for prop, (name, *_) in _watt_curves(inverter).items()}
    return " ".join(
        ["CombiMode=VV_VW", *(f"{safe_name(p)}={safe_name(value)}" for p, value in settings.items())]
    )


def _tolerances(slope_pu: float) -> str:
    """A voltage has stopped when its move asks for less than the tolerance on q.

    That test is blind to q's sign, so near zero only this one keeps a steep curve's inverter going.
    """
    least_pu, most_pu = _VOLTAGE_TOLERANCE_PU
    asked_pu = _VAR_TOLERANCE_PU * DEFAULT_VAR_RATING_PU / slope_pu if slope_pu else most_pu
    voltage_pu = min(max(asked_pu, least_pu), most_pu)
    return f"VarChangeTolerance={_VAR_TOLERANCE_PU:g} VoltageChangeTolerance={voltage_pu:.6f}"


def control_command(
    inverter: Inverter, damping: float, verb: str = "New", taken: Collection[str] = (), slope_pu: float = 0.0
) -> str:
    name = control_name(inverter)
    if not inverter.legs:
        raise InputError(f"{inverter.name} is on no bus of a feeder. Design on an extracted model to export.")
    mode = _functions(inverter, damping)
    monitored = [".".join([inverter.bus, *(str(p) for p in leg.positions if p)]) for leg in inverter.legs]
    return (
        f"{verb} {free_control_name(inverter, taken)} DERList={_list([inverter.name])} {mode} "
        f"vvc_curve1={name} RefReactivePower=VARMAX MonBus={_list(monitored)} "
        f"MonBusesVbase={_numbers([leg.base_v for leg in inverter.legs])} "
        f"deltaQ_factor={damping:g} {_tolerances(slope_pu)} EventLog=no"
    )


def constant_power() -> str:
    return "VminPU={:g} VmaxPU={:g}".format(*CONSTANT_POWER_PU)


def rating_command(inverter: Inverter) -> str:
    """Set the curve's var base, give vars priority as IEEE 1547 does, and hold power at any voltage."""
    bases = "kvarMax={:.7g} kvarMaxAbs={:.7g}".format(*inverter.var_bases_kvar)
    if inverter.sleeps:
        bases += " %PminNoVars={:.7g} %PminkvarMax={:.7g}".format(
            *(100 * kw / inverter.kw for kw in inverter.vars_from_kw)
        )
    return f"Edit {safe_name(inverter.name)} {bases} kvar=0 WattPriority=no PFPriority=no {constant_power()}"


def release_commands(controllers: Sequence[Controller]) -> list[str]:
    """Take our inverters away from the model's own controllers, since the first one defined would win."""
    lines = [f"Edit {safe_name(c.name)} {_members(c) if c.keeps else 'enabled=no'}" for c in controllers]
    return [*lines, "Set ControlMode=static"] if any(c.holds for c in controllers) else lines


def stand_in_commands(name: str, stand_in: StandIn, again: bool = False) -> list[str]:
    """Replace a Generator by a PVSystem. With `again`, they also do no harm where that was done before."""
    settings = " ".join(f"{safe_name(prop)}={safe_name(value)}" for prop, value in stand_in.properties)
    define = f"New {safe_name(name)} {settings}"
    if again:  # a second definition stays disabled, since the name finds the first
        lines = ["Set AllowDuplicates=yes", f"{define} enabled=no", "Set AllowDuplicates=no"]
        return [
            f"Edit {safe_name(stand_in.generator)} enabled=no",
            *lines,
            f"Edit {safe_name(name)} enabled=yes",
        ]
    return [f"Edit {safe_name(stand_in.generator)} enabled=no", define]


def _members(controller: Controller) -> str:
    if controller.name.lower().startswith("expcontrol."):
        return f"PVSystemList={_list([name.partition('.')[2] for name in controller.keeps])}"
    return f"DERList={_list(controller.keeps)}"


def limits_command(tolerance_pu: float) -> str:
    return f"Set MaxIterations=100 MaxControlIter=1000 Tolerance={tolerance_pu:g}"


def room_commands(controls: int) -> list[str]:
    """To follow the last of so many InvControls, so that what they read past their end is in the heap."""
    if controls < _FEW_CONTROLS:
        return []
    curves = _ROOM_FACTOR * OVERREAD_BYTES * controls // (16 * _ROOM_POINTS) + _SPARE_CURVES
    return [f"New XYCurve.voltvar_room_{controls}_{k} npts={_ROOM_POINTS}" for k in range(curves)]


def control_script(
    inverters: Sequence[Inverter],
    controllers: Sequence[Controller],
    curves: Curves,
    damping: float,
    tolerance_pu: float,
    after_master: bool = False,
) -> str:
    """The script that puts curves in force after study.dss, and with `after_master` after the master too."""
    lines = [
        "! x is in per unit of MonBusesVbase, and y in per unit of kvarMax, or of kvarMaxAbs if negative.",
        "! MonBus counts nodes by their position on the bus, which need not be their number.",
        limits_command(max(tolerance_pu, _FLOW_TOLERANCE_PU)),
        *release_commands(controllers),
    ]
    for inverter in inverters:
        if after_master and inverter.stand_in:
            lines += ["", "! A Generator follows no curve, so a PVSystem takes its place."]
            lines += stand_in_commands(inverter.name, inverter.stand_in, again=True)
    taken = {controller.name.lower() for controller in controllers}
    for inverter, curve, slope_pu in zip(
        inverters, curve_commands(inverters, curves), curves.slope_pu, strict=True
    ):
        lines += ["", rating_command(inverter), curve, *watt_curve_commands(inverter)]
        lines += [control_command(inverter, damping, taken=taken, slope_pu=slope_pu)]
    if room := room_commands(len(inverters) + len(controllers)):
        lines += [
            "",
            "! Unused, but keep them last: without this room, many InvControls crash OpenDSS.",
            *room,
        ]
    return "\n".join([*lines, ""])


def unity_script(inverters: Sequence[Inverter], controllers: Sequence[Controller]) -> str:
    """No control: unity power factor, with only the volt-watt functions that the model came with."""
    own = (i for i in inverters if i.volt_watt or (i.watt_curve and not i.watt_curve.added))
    kept = [replace(inverter, inject_kvar=0, absorb_kvar=0, ramp_kvar=None) for inverter in own]
    taken = {controller.name.lower() for controller in controllers}
    lines = [
        *release_commands(controllers),
        *(f"Edit {safe_name(inverter.name)} kvar=0" for inverter in inverters),
        *map(rating_command, kept),
        *curve_commands(kept, flat_curves(len(kept))),
        *(line for inverter in kept for line in watt_curve_commands(inverter)),
        *(control_command(inverter, _UNITY_DAMPING, taken=taken) for inverter in kept),
    ]
    return "\n".join([*lines, ""])
