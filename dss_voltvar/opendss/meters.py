"""Reads from a solved circuit the voltages that loads and inverters see."""

from collections.abc import Mapping, Sequence

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.devices import Inverter, Leg

from .engine import Engine

_GROUND = np.zeros(1, dtype=complex)


class Nodes:
    """Finds nodes in the engine's voltage array. Ground is an extra last entry."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.index: Mapping[str, int] = {name: i for i, name in enumerate(engine.node_names())}

    def of(self, bus: str, nodes: Sequence[int]) -> np.ndarray:
        return np.array([self.index[f"{bus}.{node}"] if node else -1 for node in nodes])

    def on(self, bus: str) -> list[int]:
        """All the nodes of a bus, in the order of their positions."""
        return [i for name, i in self.index.items() if name.rpartition(".")[0] == bus] if bus else []

    def volts(self) -> np.ndarray:
        return np.concatenate([self._engine.node_volts(), _GROUND])


class Voltmeter:
    """Complex voltages across legs, in per unit."""

    def __init__(self, nodes: Nodes, legs: Sequence[tuple[str, Leg]]) -> None:
        ends = np.array([nodes.of(bus, leg.nodes) for bus, leg in legs], dtype=int)
        self._high, self._low = ends.reshape(-1, 2).T
        self._base_v = np.array([leg.base_v for _, leg in legs])

    def __call__(self, volts: np.ndarray) -> np.ndarray:
        return (volts[self._high] - volts[self._low]) / self._base_v


class Sensors(Voltmeter):
    """The legs of some inverters."""

    def __init__(self, nodes: Nodes, inverters: Sequence[Inverter]) -> None:
        super().__init__(nodes, [(inverter.bus, leg) for inverter in inverters for leg in inverter.legs])
        self._counts = np.array([len(inverter.legs) for inverter in inverters], dtype=int)
        self._owner = np.repeat(np.arange(len(inverters)), self._counts)

    def mean(self, per_leg: Array) -> Array:
        return np.bincount(self._owner, per_leg) / self._counts
