"""Finds the inverters, service points and slow controls of a solved circuit."""

from collections import defaultdict

import numpy as np

from dss_voltvar.values.curves import DEFAULT_VAR_RATING_PU
from dss_voltvar.values.devices import Capacitor, Inverter, Leg, Regulator
from dss_voltvar.values.feeder import ServicePoint

from .engine import Engine
from .meters import Nodes

_DEAD_BELOW_PU = 0.1


class Wiring:
    """The legs of loads and inverters, each with the nominal voltage that it really has."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._nodes = engine, Nodes(engine)
        self._volts = self._nodes.volts()
        self._order: dict[str, list[int]] = defaultdict(list)
        for name in self._nodes.index:
            bus, _, node = name.rpartition(".")
            self._order[bus].append(int(node))

    def legs(self, name: str) -> tuple[str, tuple[Leg, ...]]:
        """An element's bus and its energised legs."""
        element = self._engine.element(name)
        if not element.enabled:
            return element.buses[0], ()
        bus, wires = element.buses[0], element.nodes[0]
        delta = self._engine.get(name, "conn").lower().startswith(("d", "ll"))
        pairs = [(wires[k], wires[(k + 1) % len(wires) if delta else -1]) for k in range(element.phases)]
        legs = (self._leg(bus, *pair) for pair in pairs)
        return bus, tuple(leg for leg in legs if leg)

    def _leg(self, bus: str, first: int, second: int) -> Leg | None:
        nodes = (first, second) if first else (second, first)
        high, low = self._volts[self._nodes.of(bus, nodes)]
        base_v, across = self._engine.base_v(bus), abs(high - low)
        if across <= _DEAD_BELOW_PU * base_v:
            return None
        if abs(low) > 0.5 * abs(high) and abs(np.angle(low * np.conj(high), deg=True)) > 150:
            base_v *= 2  # the two halves of a split-phase service
        elif across > base_v * (1 + 3**0.5) / 2:
            base_v *= 3**0.5
        high_at, low_at = (self._order[bus].index(node) + 1 if node else 0 for node in nodes)
        return Leg(nodes, (high_at, low_at), base_v)


def find_services(engine: Engine, wiring: Wiring) -> tuple[ServicePoint, ...]:
    points: dict[tuple[str, frozenset[int]], ServicePoint] = {}
    for name in engine.names("Load"):
        bus, legs = wiring.legs(name)
        for leg in legs:
            points.setdefault((bus, frozenset(leg.nodes)), ServicePoint(bus, leg, float("nan")))
    return tuple(points.values())


def find_inverters(engine: Engine, wiring: Wiring) -> tuple[Inverter, ...]:
    inverters = []
    for name in engine.names("PVSystem"):
        bus, legs = wiring.legs(name)
        if legs:
            kva = engine.number(name, "kVA")
            limits = (engine.number(name, prop) for prop in ("kvarMax", "kvarMaxAbs"))
            inject, absorb = (kvar if kvar < kva else DEFAULT_VAR_RATING_PU * kva for kvar in limits)
            inverters.append(Inverter(name, kva, engine.number(name, "Pmpp"), inject, absorb, bus, legs))
    return tuple(inverters)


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
