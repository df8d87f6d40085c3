"""Finds the regulators and switched capacitors."""

from dss_voltvar.values.devices import Capacitor, Regulator

from ..engine import Engine


def find_regulators(engine: Engine) -> tuple[Regulator, ...]:
    regulators = []
    for name in engine.names("RegControl"):
        transformer = f"Transformer.{engine.get(name, 'transformer')}"
        if not (engine.flag(name, "enabled") and engine.flag(transformer, "enabled")):
            continue
        engine.command(f"Edit {transformer} wdg={engine.get(name, 'tapwinding')}")
        low, high, count = (engine.number(transformer, prop) for prop in ("mintap", "maxtap", "numtaps"))
        if high > low and count:
            # Tap numbers count from the middle of the range.
            regulators.append(
                Regulator(
                    name,
                    set_point_v=engine.number(name, "vreg"),
                    band_v=engine.number(name, "band"),
                    min_tap=-int(count // 2),
                    max_tap=int(count // 2),
                    max_change=int(engine.number(name, "maxtapchange")),
                    delay_s=engine.number(name, "delay"),
                )
            )
    return tuple(regulators)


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
        )
    return tuple(banks.values())
