"""Finds the regulators and switched capacitors."""

from functools import partial

from dss_voltvar.grid.devices import Capacitor, Regulator

from ..engine import Engine
from ..relays import connection, regulated_element
from .ratings import phase_v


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
            tap_v = (
                (high - low) / count * _winding_v(engine, name, transformer) / engine.number(name, "ptratio")
            )
            regulators.append(_regulator(engine, name, int(count), tap_v, bank))
    return tuple(regulators)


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
        tap_v=tap_v,
        bank=bank,
    )


def find_capacitors(engine: Engine) -> tuple[Capacitor, ...]:
    banks = {}
    for control in engine.names("CapControl"):
        name = f"Capacitor.{engine.get(control, 'capacitor').lower()}"
        watched = engine.get(control, "element")
        if not (watched and all(engine.flag(part, "enabled") for part in (control, name, watched))):
            continue
        kind = {"v": "voltage", "k": "kvar", "c": "current"}.get(engine.get(control, "type")[:1].lower())
        override = engine.number(control, "vmin"), engine.number(control, "vmax")
        banks[name] = Capacitor(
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
        )
    return tuple(banks.values())
