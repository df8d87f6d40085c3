"""The InvControls and ExpControls that a model comes with, and what becomes of them."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from dss_voltvar.grid.devices import Controller
from dss_voltvar.grid.feeder import FoundControl

from ..engine import Engine
from ..invcontrol import OUR_CONTROL
from ..script import Findings, Given, split_array
from . import volt_watt
from .wiring import Terminal

_COMBINED = {"vv_v": "vv_vw", "vv_d": "vv_drc"}


def find_controls(engine: Engine, given: Given) -> tuple[FoundControl, ...]:
    """The text is trusted where there is one, since EPRI's engine misreports modes and members."""
    devices = {
        name.lower(): name
        for name in engine.names("PVSystem") + engine.names("Storage")
        if engine.flag(name, "enabled")
    }
    controls = []
    for name in engine.names("InvControl") + engine.names("ExpControl"):
        if not engine.flag(name, "enabled"):
            continue
        is_exp = name.startswith("ExpControl.")
        if (values := given.get(name.lower())) is not None:
            listed = split_array(values.get("DERList", ""))
        else:
            values = {} if is_exp else {prop: engine.get(name, prop) for prop in ("Mode", "CombiMode")}
            listed = engine.items(name, "PVSystemList") or engine.items(name, "DERList")
        members = [item if item.lower() in devices else f"pvsystem.{item}" for item in listed]
        # One that found no inverter when it was defined looks again at the first solve.
        members = members or [key for key in devices if not is_exp or key.startswith("pvsystem.")]
        function = _COMBINED.get(values.get("CombiMode", "").lower()[:4]) or values.get("Mode", "").lower()
        if function and not is_exp and function not in _COMBINED.values():
            function = engine.get(name, "Mode").lower()  # in full
        found = dict.fromkeys(devices[key] for key in map(str.lower, members) if key in devices)
        controls.append(FoundControl(name, "expcontrol" if is_exp else function, tuple(found)))
    return tuple(controls)


def release(
    engine: Engine, controls: Sequence[FoundControl], ours: Collection[str]
) -> tuple[Controller, ...]:
    """The controls that hold any of our inverters, each with the devices that it keeps."""
    controllers = []
    for control in controls:
        keeps = [device for device in control.devices if device not in ours]
        if len(keeps) < len(control.devices):
            # A control wires itself to its first device's bus with its last one's phases. If those are
            # more, it adds a loose node, and the network has no solution.
            keeps.sort(key=lambda device: -engine.number(device, "phases"))
            controllers.append(Controller(control.name, tuple(keeps)))
    return tuple(controllers)


def retired(engine: Engine, held: Sequence[Controller]) -> tuple[Controller, ...]:
    """Disabled controls of earlier designs. They still hold their names."""
    names = filter(OUR_CONTROL.fullmatch, engine.names("InvControl"))
    known = {controller.name for controller in held}
    return tuple(Controller(name) for name in names if name not in known and not engine.flag(name, "enabled"))


def with_remote(engine: Engine, control: FoundControl, inverters: Mapping[str, Terminal]) -> FoundControl:
    """The control, with whether it senses another bus than that of one of these inverters."""
    monitored = [] if control.function == "expcontrol" else engine.items(control.name, "MonBus")
    buses = {item.partition(".")[0].lower() for item in monitored}
    ours = [inverters[device] for device in control.devices if device in inverters]
    return replace(control, remote=any(buses - {terminal.bus} for terminal in ours))


def warn_of_changes(findings: Findings, controls: Sequence[FoundControl], ours: Collection[str]) -> None:
    holders = defaultdict(list)
    for control in controls:
        held = [device for device in control.devices if device in ours]
        for device in held:
            holders[device].append(control.name)
        if not held:
            continue
        if control.function in volt_watt.FUNCTIONS:
            findings.warn(
                "Volt-watt is kept beside the new curves, and acts with no control too", control.name
            )
        elif control.function not in ("", "voltvar"):
            findings.warn(
                "The new curves replace other functions too", f"{control.function} of {control.name}"
            )
        if control.remote:
            findings.warn(
                "The new controls sense their inverters' terminals, not a remote MonBus", control.name
            )
    for device, names in holders.items():
        if len(names) > 1:
            findings.warn("As found, OpenDSS obeys only one of several controls on an inverter", device)


def has_own_settings(engine: Engine, controls: Sequence[FoundControl], ours: Collection[str]) -> bool:
    return any(device in ours for control in controls for device in control.devices) or any(
        abs(engine.number(name, "pf")) < 1 or engine.number(name, "kvar") for name in ours
    )
