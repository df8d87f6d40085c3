"""Finds the regulators and switched capacitors."""

from dataclasses import replace
from functools import partial

from dss_voltvar.designs.set_points import BankState
from dss_voltvar.grid.devices import Capacitor, Regulator

from ..engine import Engine
from ..relays import connection, regulated_element
from .ratings import ROOT3, phase_v

#: A relay's settings lie this near its nominal volts.
_NEAR = 0.15


def find_regulators(engine: Engine) -> tuple[Regulator, ...]:
    regulators = []
    banks: dict[object, str] = {}
    for name in engine.names("RegControl"):
        transformer = regulated_element(engine, name)
        if not (engine.flag(name, "enabled") and engine.flag(transformer, "enabled")):
            continue
        engine.command(f'Edit "{transformer}" wdg={engine.get(name, "tapwinding")}')
        low, high, count = (engine.number(transformer, prop) for prop in ("mintap", "maxtap", "numtaps"))
        if high > low and count:
            keys = [
                key
                for key in (engine.get(transformer, "bank").lower(), engine.element(transformer).buses)
                if key
            ]
            bank = next((banks[key] for key in keys if key in banks), name)
            banks |= dict.fromkeys(keys, bank)
            rated_v = _winding_v(engine, name, transformer) / engine.number(name, "ptratio")
            regulator = _regulator(engine, name, int(count), (high - low) / count * rated_v, bank)
            bus = engine.element(transformer).buses[int(engine.number(name, "winding")) - 1]
            readings = [rated_v, *_readings_v(engine, name, bus)]
            if remote := regulator.remote_bus.partition(".")[0]:
                readings = [*_readings_v(engine, name, remote, "remoteptratio"), *readings]
            nominal_v = _first_near(readings, regulator.set_point_v)
            regulators.append(replace(regulator, bus=bus, nominal_v=nominal_v))
    return tuple(regulators)


def _readings_v(engine: Engine, control: str, bus: str, ratio: str = "ptratio") -> list[float]:
    """What a PT gives at a bus's base, to ground and between phases."""
    to_ground_v = engine.base_v(bus) / (engine.number(control, ratio) or 1)
    return [to_ground_v, ROOT3 * to_ground_v]


def _first_near(readings_v: list[float], setting_v: float) -> float:
    """0 if none is, as where an engine misreports a ratio; the device then goes by its setting."""
    return next((volts for volts in readings_v if abs(setting_v - volts) < _NEAR * volts), 0.0)


def _winding_v(engine: Engine, name: str, transformer: str) -> float:
    """The rated voltage across one phase of the watched winding."""
    winding = int(engine.number(name, "winding")) - 1
    kv, conn = (engine.items(transformer, prop)[winding] for prop in ("kvs", "conns"))
    return phase_v(float(kv), engine.element(transformer).phases, connection(conn) == "delta")


def _on_reverse(engine: Engine, name: str) -> str:
    cogen = engine.flag(name, "cogen")
    if engine.get(name, "bus") or not (cogen or engine.flag(name, "reversible")):
        return ""
    return "neutral" if engine.flag(name, "revneutral") else "cogen" if cogen else "reverse"


def _regulator(engine: Engine, name: str, taps: int, tap_v: float, bank: str) -> Regulator:
    number = partial(engine.number, name)
    return Regulator(
        name,
        set_point_v=number("vreg"),
        band_v=number("band"),
        min_tap=-(taps // 2),  # tap numbers count from the middle of the range
        max_tap=taps // 2,
        max_change=int(number("maxtapchange")),
        delay_s=number("delay"),
        r_v=number("r"),
        x_v=number("x"),
        z_v=number("ldc_z"),
        remote_bus=engine.get(name, "bus").lower(),
        on_reverse=_on_reverse(engine, name),
        reverse_set_point_v=number("revvreg"),
        reverse_band_v=number("revband"),
        reverse_r_v=number("revr"),
        reverse_x_v=number("revx"),
        reverse_z_v=number("rev_z"),
        reverse_threshold_kw=number("revthreshold"),
        limit_v=max(number("vlimit"), 0.0),
        pt_ratio=number("ptratio"),
        ct_primary_a=number("ctprim"),
        tap_v=tap_v,
        bank=bank,
    )


def bank_state(engine: Engine, control: str) -> BankState:
    name = f"Capacitor.{engine.get(control, 'capacitor').lower()}"
    closed = 0 if engine.open_conductors(name) else engine.closed_steps(name)
    return BankState(name, int(engine.number(name, "numsteps")), closed)


def find_capacitors(engine: Engine) -> tuple[Capacitor, ...]:
    banks = {}
    for control in engine.names("CapControl"):
        name = f"Capacitor.{engine.get(control, 'capacitor').lower()}"
        watched = engine.get(control, "element")
        if not (watched and all(engine.flag(part, "enabled") for part in (control, name, watched))):
            continue
        kind = {"v": "voltage", "k": "kvar", "c": "current"}.get(engine.get(control, "type")[:1].lower())
        override = engine.number(control, "vmin"), engine.number(control, "vmax")
        bank = Capacitor(
            name,
            control,
            kind or "other",
            on=engine.number(control, "onsetting"),
            off=engine.number(control, "offsetting"),
            steps=int(engine.number(name, "numsteps")),
            delay_s=engine.number(control, "delay"),
            override_v=override if engine.flag(control, "voltoverride") and kind != "voltage" else None,
            delay_off_s=engine.number(control, "delayoff"),
            dead_time_s=engine.number(control, "deadtime"),
            pt_ratio=engine.number(control, "ptratio"),
            bus=engine.element(name).buses[0],
            ct_ratio=engine.number(control, "ctratio"),
            closed_steps=bank_state(engine, control).closed_steps,
        )
        sensed = engine.element(watched).buses[int(engine.number(control, "terminal")) - 1]
        level_v = sum((bank.on, bank.off) if kind == "voltage" else override) / 2
        banks[name] = replace(bank, nominal_v=_first_near(_readings_v(engine, control, sensed), level_v))
    return tuple(banks.values())
