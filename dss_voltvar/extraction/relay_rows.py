"""How the relays' signals answer the node voltages, by showing the relays states that were never solved."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.opendss.engine import Engine
from dss_voltvar.opendss.meters import Nodes
from dss_voltvar.opendss.network import Network

from .linearised import on_parts

_STEP_SHARE = 1e-6


class StandIn:
    """An engine whose solution can be frozen and then altered."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.volts: np.ndarray | None = None
        self.amperes: dict[str, np.ndarray] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self.engine, name)

    def node_volts(self) -> np.ndarray:
        return self.engine.node_volts() if self.volts is None else self.volts

    def currents(self, element: str) -> np.ndarray:
        if self.volts is None:
            return self.engine.currents(element)
        if element.lower() not in self.amperes:
            self.amperes[element.lower()] = self.engine.currents(element).copy()
        return self.amperes[element.lower()]

    def loss_kw(self) -> float:
        return self.engine.loss_kw() if self.volts is None else 0.0


def _sensed_nodes(engine: Engine, feeder: Feeder, nodes: Nodes, network: Network) -> list[int]:
    """All nodes of the buses that some relay might read."""
    tapped = {engine.get(regulator.name, "transformer").lower() for regulator in feeder.regulators}
    wirings = [wiring for name, wiring in network.elements.items() if name.partition(".")[2] in tapped]
    wirings += [engine.element(engine.get(bank.control, "element")) for bank in feeder.capacitors]
    named = [engine.get(regulator.name, "bus") for regulator in feeder.regulators]
    named += [engine.get(bank.control, "vbus") for bank in feeder.capacitors]
    buses = {bus for wiring in wirings for bus in wiring.buses} | {bus.lower().split(".")[0] for bus in named}
    return [node for name, node in nodes.index.items() if name.rpartition(".")[0] in buses]


def _derivative(signal: Callable[[], Array], values: np.ndarray, places: list[int] | range) -> np.ndarray:
    """Complex d, such that a change dz of these values changes the signals by Re(d·dz)."""
    rest = signal()
    rows = np.zeros((len(rest), len(values)), complex)
    for place in places:
        value = values[place]
        for unit in (1, 1j):
            step = _STEP_SHARE * max(abs(value), 1)
            values[place] = value + unit * step
            rows[:, place] += (signal() - rest) / (unit * step)
        values[place] = value
    return rows


def chooses_a_phase(engine: Engine, feeder: Feeder) -> bool:
    """Whether some relay reads the highest or lowest phase."""
    controls = [*(each.name for each in feeder.regulators), *(bank.control for bank in feeder.capacitors)]
    return any(engine.get(name, "ptphase").lower().startswith("m") for name in controls)


def signal_rows(
    stand_in: StandIn,
    signal: Callable[[], Array],
    feeder: Feeder,
    nodes: Nodes,
    network: Network,
    states: Sequence[np.ndarray],
) -> csr_array:
    """(J, 2·nodes), on the real and then the imaginary parts of dV: the mean over some node voltages.

    Volts and amperes are varied apart, since across a switch the least change of volts is a huge current.
    """
    places, per_volt = _sensed_nodes(stand_in.engine, feeder, nodes, network), network.amperes_per_volt()
    rows, stand_in.amperes = [], {}
    try:
        for volts in states:
            stand_in.volts = volts.copy()
            rows.append(_derivative(signal, stand_in.volts, places))
            for name, amperes in stand_in.amperes.items():
                if own := network.conductors.get(name):
                    rows[-1] += _derivative(signal, amperes, range(len(amperes))) @ per_volt[own]
    finally:
        stand_in.volts = None
    return on_parts(csr_array(np.mean(rows, axis=0))).real
