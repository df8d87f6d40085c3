"""Reads from a solved circuit the voltages that loads and inverters see, and what relays see."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dss_voltvar.values.arrays import Array
from dss_voltvar.values.devices import Capacitor, Inverter, Leg, Regulator

from .engine import Engine

#: From all node voltages, with ground appended, to one reading.
Relay = Callable[[np.ndarray], float]


class Nodes:
    """Finds nodes in the engine's voltage array. Ground is an extra last entry."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.index: Mapping[str, int] = {name: i for i, name in enumerate(engine.node_names())}

    def of(self, bus: str, nodes: Sequence[int]) -> np.ndarray:
        return np.array([self.index[f"{bus}.{node}"] if node else -1 for node in nodes])

    def volts(self) -> np.ndarray:
        return np.append(self._engine.node_volts(), 0)


class Voltmeter:
    """Complex voltages across legs, in per unit."""

    def __init__(self, nodes: Nodes, legs: Sequence[tuple[str, Leg]]) -> None:
        self._high, self._low = np.array([nodes.of(bus, leg.nodes) for bus, leg in legs]).T
        self._base_v = np.array([leg.base_v for _, leg in legs])

    def __call__(self, volts: np.ndarray) -> np.ndarray:
        return (volts[self._high] - volts[self._low]) / self._base_v


class Sensors(Voltmeter):
    """The legs of some inverters."""

    def __init__(self, nodes: Nodes, inverters: Sequence[Inverter]) -> None:
        super().__init__(nodes, [(inverter.bus, leg) for inverter in inverters for leg in inverter.legs])
        self._counts = np.array([len(inverter.legs) for inverter in inverters])
        self._owner = np.repeat(np.arange(len(inverters)), self._counts)

    def mean(self, per_leg: Array) -> Array:
        return np.bincount(self._owner, per_leg) / self._counts


def _phase_chooser(setting: str, phases: int) -> Callable[[np.ndarray], int]:
    """PTphase and CTphase name a phase, or ask for the highest or lowest."""
    if setting.lower().startswith(("ma", "mi")):
        pick = np.argmax if setting.lower().startswith("ma") else np.argmin
        return lambda values: int(pick(np.abs(values)))
    phase = int(setting) if setting.isdigit() and 1 <= int(setting) <= phases else 1
    return lambda _: phase - 1


def _regulator_relay(engine: Engine, nodes: Nodes, name: str) -> Relay:
    """|V/PT + (R + jX)·I/CT| at the watched winding, or |V/PT| at a remote bus."""
    transformer = f"Transformer.{engine.get(name, 'transformer')}"
    wiring, winding = engine.element(transformer), int(engine.number(name, "winding")) - 1
    bus, wires, phases = wiring.buses[winding], wiring.nodes[winding], wiring.phases
    delta = engine.items(transformer, "conns")[winding].lower().startswith(("d", "ll"))
    ratio, drop_ohm, drop_z = engine.number(name, "ptratio"), 0j, 0.0
    if remote := engine.get(name, "bus").lower():
        bus, *given = remote.split(".")
        wires = (*map(int, given), *range(len(given) + 1, phases + 1), 0)
        wires = wires if delta else (*wires[:phases], 0)
        ratio = engine.number(name, "remoteptratio") or ratio
    else:
        primary_a = engine.number(name, "ctprim") or 1.0
        drop_z = engine.number(name, "ldc_z") / primary_a
        drop_ohm = 0j if drop_z else complex(engine.number(name, "r"), engine.number(name, "x")) / primary_a
    high = nodes.of(bus, wires[:phases])
    low = np.roll(high, -1) if delta and phases > 2 else nodes.of(bus, [wires[phases]] * phases)
    choose, first = _phase_chooser(engine.get(name, "ptphase"), phases), winding * len(wiring.nodes[0])

    def relay(volts: np.ndarray) -> float:
        across = (volts[high] - volts[low]) / ratio
        phase = choose(across)
        current = engine.currents(transformer)[first + phase] if drop_ohm or drop_z else 0j
        return float(abs(across[phase] + drop_ohm * current) - drop_z * abs(current))

    return relay


def _capacitor_relays(engine: Engine, nodes: Nodes, capacitor: Capacitor) -> tuple[Relay, Relay]:
    """What a CapControl switches on, and the voltage that can override it."""
    name = capacitor.control
    watched, terminal = engine.get(name, "element"), int(engine.number(name, "terminal")) - 1
    wiring = engine.element(watched)
    wires, phases = nodes.of(wiring.buses[terminal], wiring.nodes[terminal]), wiring.phases
    conductors = slice(terminal * len(wires), (terminal + 1) * len(wires))
    pt_ratio, ct_ratio = engine.number(name, "ptratio"), engine.number(name, "ctratio")
    delta = engine.get(capacitor.name, "conn").lower().startswith(("d", "ll"))

    def reading(values: np.ndarray, setting: str) -> float:
        if setting.lower().startswith("a"):
            return float(np.abs(values).mean())
        return float(abs(values[_phase_chooser(setting, phases)(values)]))

    pt_phase, ct_phase = engine.get(name, "ptphase"), engine.get(name, "ctphase")

    def voltage(volts: np.ndarray) -> float:
        own = volts[wires[:phases]]
        return reading(own - np.roll(own, -1) if delta and phases > 1 else own, pt_phase) / pt_ratio

    def kvar(volts: np.ndarray) -> float:
        return float((volts[wires] * engine.currents(watched)[conductors].conj()).sum().imag) / 1e3

    def current(_: np.ndarray) -> float:
        return reading(engine.currents(watched)[conductors][:phases], ct_phase) / ct_ratio

    return {"kvar": kvar, "current": current}.get(capacitor.kind, voltage), voltage


def relays(
    engine: Engine, nodes: Nodes, regulators: Sequence[Regulator], capacitors: Sequence[Capacitor]
) -> list[Relay]:
    """The J relay signals, in the order of `values.model`."""
    pairs = [_capacitor_relays(engine, nodes, capacitor) for capacitor in capacitors]
    return [
        *(_regulator_relay(engine, nodes, regulator.name) for regulator in regulators),
        *(main for main, _ in pairs),
        *(override for _, override in pairs),
    ]
