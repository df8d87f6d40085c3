"""The feeder without a new plant, solved in AC: what every plant is held against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, identity, vstack

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.devices import Inverter, Leg
from dss_voltvar.grid.events import Event
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.sites import Site
from dss_voltvar.grid.wiring import NOTHING, Reading
from dss_voltvar.opendss.buses import admittance_matrix
from dss_voltvar.opendss.circuit import Circuit
from dss_voltvar.opendss.device_wiring import WiringReader
from dss_voltvar.opendss.engine import Engine
from dss_voltvar.opendss.equipment import EquipmentMeter
from dss_voltvar.opendss.meters import Nodes
from dss_voltvar.opendss.network import picker

from .relays import WiredControls


def answering(feeder: Feeder) -> tuple[Inverter, ...]:
    """The inverters that answer to voltage under the model's own controls."""
    own = (i for i in feeder.inverters if i.watt_curve or (i.own_curve and len(set(i.own_curve.q_pu)) > 1))
    return tuple({inverter.name: inverter for inverter in (*own, *feeder.others)}.values())


class Instruments:
    """Reads a circuit that has been solved once. `grid.wiring` says what a state and a reading are."""

    def __init__(self, engine: Engine, feeder: Feeder, circuit: Circuit) -> None:
        self._engine, self._circuit, self._nodes = engine, circuit, Nodes(engine)
        self.meter = EquipmentMeter(engine, feeder)
        self.network = self.meter.network
        #: Where taps and capacitors stood at the last reading.
        self.position = circuit.positions()
        self.wiring = WiringReader(engine, self._nodes, self.network)
        self.taps = [self.wiring.regulator(each) for each in feeder.regulators]
        self.banks = [self.wiring.bank(each) for each in feeder.capacitors]
        self.controls = WiredControls(
            feeder.regulators, feeder.capacitors, self.taps, self.banks, self.wiring.head(), self.position
        )
        self.nodes = len(self._nodes.index)
        self.size = self.nodes + self.network.wiring.shape[0] + 1

    def rows(self, readings: Sequence[Reading] | Indices, per: Array | float = 1.0) -> csr_array:
        """The matrix that takes these readings of a state, each divided by `per`."""
        high, low = np.array(readings, dtype=int).reshape(-1, 2).T
        across = picker(high, self.size) - picker(low, self.size)
        return csr_array(across.multiply(np.ones((len(high), 1)) / np.reshape(per, (-1, 1))))

    def legs(self, legs: Sequence[tuple[str, Leg]]) -> csr_array:
        ends = np.array([self._nodes.of(bus, leg.nodes) for bus, leg in legs])
        return self.rows(ends, np.array([leg.base_v for _, leg in legs]))

    def conductors(self) -> csr_array:
        """The phases of every line and transformer that has a rating, in per unit of it."""
        numbers, amps = self.meter.watched_conductors()
        return self.rows(np.column_stack([self.nodes + numbers, np.full_like(numbers, NOTHING)]), amps)

    def state(self, switched: bool = False) -> np.ndarray:
        position, volts = self._circuit.positions(), self._engine.node_volts()
        if switched or (position != self.position).any():
            self.network.refresh(self.network.elements if switched else self.meter.moving)
        self.position = position
        return np.concatenate([volts, self.network.amperes(volts), [0]])


@dataclass(frozen=True, eq=False)
class Trace:
    """Some readings: their rows on a state, and their values (steps, readings)."""

    rows: csr_array
    values: np.ndarray


class Recording:
    """Making one solves every step. The network is kept as it stood after the first."""

    def __init__(self, engine: Engine, feeder: Feeder, timeline: Timeline, sites: Sequence[Site]) -> None:
        hours, circuit = timeline.hours.tolist(), Circuit(engine, feeder, timeline)
        first = circuit.step_to(hours[0])
        self.instruments = own = Instruments(engine, feeder, circuit)
        self.admittance = admittance_matrix(own.network)
        self.state_per_volt = csr_array(
            vstack([identity(own.nodes), own.network.amperes_per_volt(), csr_array((1, own.nodes))])
        )
        self.transformers = {tap.transformer: engine.admittance(tap.transformer).copy() for tap in own.taps}
        self.converters, self.inverters = own.wiring.converters(), answering(feeder)

        def trace(rows: csr_array) -> Trace:
            return Trace(rows, np.empty((len(hours), rows.shape[0]), np.complex64))

        tapped = np.array([leg for tap in own.taps for leg in tap.legs], dtype=int).reshape(-1, 2)
        on_conductors = own.network.wiring @ picker(np.arange(own.nodes), own.size)
        traces = (
            trace(own.legs([(point.bus, point.leg) for point in feeder.services])),
            trace(own.legs([(site.bus, leg) for site in sites for leg in site.legs])),
            trace(own.legs([(i.bus, leg) for i in self.inverters for leg in i.legs])),
            trace(own.conductors()),
            trace(own.rows(own.controls.readings)),
            trace(own.rows(self.converters.volts)),
            trace(own.rows([leg for bank in own.banks for leg in bank.legs])),
            trace(on_conductors[tapped[:, 0]] - on_conductors[tapped[:, 1]]),
            trace(own.rows([(own.nodes + conductor, NOTHING) for conductor in tapped[:, 0]])),
        )
        self.points, self.sites, self.sensed, self.conductors, self.relays = traces[:5]
        self.legs, self.bank_volts, self.tap_volts, self.tap_amperes = traces[5:]
        self.output_kva = np.empty((len(hours), len(self.converters.names)), np.complex64)
        self.position, self.settled = (
            np.empty((len(hours), len(own.position)), np.float32),
            np.ones(len(hours), bool),
        )
        self.events: list[Event] = []
        for s, hour in enumerate(hours):
            step = circuit.step_to(hour) if s else first
            state = own.state(bool(step.events))
            for each in traces:
                each.values[s] = each.rows @ state
            self.output_kva[s], self.position[s] = engine.output_kva(self.converters.names), own.position
            self.settled[s] = step.settled
            self.events += step.events
            engine.advance()
