"""Linearises a held feeder: its admittance matrix, and its loads' own answer to their voltage.

No load model is written out here. Each element's answer is measured, by raising the sources a little.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_array, csr_array, diags, identity, vstack

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.devices import Leg, Ratings
from dss_voltvar.opendss.engine import Element, Engine
from dss_voltvar.opendss.network import conductor_nodes, kind, picker

from .held import Held
from .linearised import Linearised, Outputs, on_parts
from .relay_rows import chooses_a_phase, signal_rows

_SOURCE_RISE = 1e-3
#: Below this a leg is dead.
_DEAD_V = 1e-2
#: Ties down nodes that nothing is connected to.
_LEAK_S = 1e-12


def _leg_ends(engine: Engine, name: str, wiring: Element) -> list[tuple[int, int]]:
    """The two conductors of each phase."""
    phases, count = wiring.phases, len(wiring.nodes[0])
    # Only with two phases does the number of conductors not tell.
    if count == phases or (phases == 2 and engine.get(name, "conn").lower().startswith(("d", "ll"))):
        return [(k, (k + 1) % count) for k in range(phases)]
    return [(k, phases) for k in range(phases)]


def _inverse(volts: np.ndarray) -> np.ndarray:
    return np.divide(1, volts, out=np.zeros_like(volts), where=np.abs(volts) > _DEAD_V)


def _real(matrix: csr_array) -> csc_array:
    """Imaginary parts first, which puts the susceptances on the diagonal."""
    return csc_array(vstack([matrix.imag, matrix.real]))


class Lineariser:
    """Reads the wiring once, for any number of operating points."""

    def __init__(self, held: Held) -> None:
        self._held, self._engine, self._count = held, held.engine, len(held.nodes.index)
        self._names = list(held.converters)
        wires, ends = [], []
        for name, wiring in held.converters.items():
            wires.append(own := conductor_nodes(held.nodes, wiring))
            ends.append([(own[a], own[b]) for a, b in _leg_ends(held.engine, name, wiring)])
        self._wires = np.concatenate(wires)
        self._firsts = np.cumsum([0, *map(len, wires)])[:-1]
        self._legs = self._across([pair for each in ends for pair in each])
        #: (elements, legs): the mean over each element's legs.
        self._shares = self._means([len(each) for each in ends])
        place = {name: row for row, name in enumerate(self._names)}
        self._inverters = np.array([place[inverter.name.lower()] for inverter in held.feeder.inverters])

        feeder = held.feeder
        self._services = self._meter([(point.bus, point.leg) for point in feeder.services])
        self._sensors = self._meter([(i.bus, leg) for i in feeder.inverters for leg in i.legs])
        self._sensor_means = self._means([len(inverter.legs) for inverter in feeder.inverters])

    def _across(self, pairs: Sequence[Sequence[int]]) -> csr_array:
        high, low = np.array(pairs).T
        return picker(high, self._count) - picker(low, self._count)

    def _meter(self, legs: Sequence[tuple[str, Leg]]) -> tuple[csr_array, Array]:
        ends = [self._held.nodes.of(bus, leg.nodes).tolist() for bus, leg in legs]
        return self._across(ends), np.array([leg.base_v for _, leg in legs])

    @staticmethod
    def _means(counts: Sequence[int]) -> csr_array:
        owner = np.repeat(np.arange(len(counts)), counts)
        return csr_array((1 / np.array(counts)[owner], (owner, np.arange(len(owner)))))

    def _drawn(self) -> tuple[np.ndarray, Array]:
        """Each element's VA as last solved, and the logarithm of its voltage."""
        volts = self._held.nodes.volts()
        amperes = np.concatenate([self._engine.currents(name) for name in self._names])
        power = np.add.reduceat(volts[self._wires] * amperes.conj(), self._firsts)
        return power, self._shares @ np.log(np.maximum(np.abs(self._legs @ volts[:-1]), _DEAD_V))

    def _loads(self) -> tuple[np.ndarray, np.ndarray]:
        """For each element: S, and dS/d ln|V|."""
        held, engine = self._held, self._engine
        sources = {
            name: engine.number(name, "pu") for name in held.meter.network.elements if kind(name) == "vsource"
        }

        def drawn_at(factor: float) -> tuple[np.ndarray, Array]:
            for name, pu in sources.items():
                engine.command(f'Edit "{name}" pu={pu * factor!r}')
            held.rest()
            return self._drawn()

        (raised, higher), (power, level) = drawn_at(1 + _SOURCE_RISE), drawn_at(1)
        felt = np.abs(higher - level) > 0.01 * _SOURCE_RISE
        return power, np.divide(raised - power, higher - level, out=np.zeros_like(power), where=felt)

    def _by_leg(self, power: Array, rise: Array) -> Array:
        """(2, legs): watts or vars and their rise, shared out as by legs that all follow one power law."""
        exponent = np.divide(rise, power, out=np.zeros_like(rise), where=np.abs(rise) < 10 * np.abs(power))
        level = np.log(np.maximum(np.abs(self._legs @ self._held.volts), _DEAD_V))
        owner = self._shares.nonzero()[0]
        weight = np.exp(exponent[owner] * (level - (self._shares @ level)[owner]))
        return np.array([power, rise])[:, owner] * weight / np.bincount(owner, weight)[owner]

    def linearised(self) -> Linearised:
        """About the point that is held. Call it before `outputs`."""
        held, network = self._held, self._held.meter.network
        power, rise = self._loads()
        power[self._inverters] -= 1e3 * held.base_kva
        power, rise = self._by_leg(power.real, rise.real) + 1j * self._by_leg(power.imag, rise.imag)
        network.refresh(held.meter.moving)
        admittance = network.wiring.T @ network.amperes_per_volt() + _LEAK_S * identity(self._count)

        # A leg draws I = conj(S/V), so dI = conj(dS/V) − conj(S/V²)·conj(dV), with dS = rise·Re(dV/V).
        per_v = _inverse(self._legs @ held.volts)
        d_log = on_parts(diags(per_v) @ self._legs).real
        through_power = diags((rise * per_v).conj()) @ d_log
        through_volts = diags((power * per_v**2).conj()) @ on_parts(self._legs, conjugate=True)
        jacobian = _real(on_parts(admittance) + self._legs.T @ (through_power - through_volts))
        jacobian.eliminate_zeros()
        per_kw = self._legs.T @ diags(1e3 * per_v.conj()) @ self._shares[self._inverters].T
        return Linearised(jacobian, _real(per_kw), _real(-1j * per_kw))

    def conductance(self) -> csr_array:
        """G, such that the losses in kW are Vᴴ·G·V. As in the engine, shunts count as loads."""
        network = self._held.meter.network
        series = network.of(
            name
            for name, wiring in network.elements.items()
            if kind(name) not in ("vsource", "capacitor", "reactor")
            or (kind(name) != "vsource" and len(set(wiring.buses)) > 1)
        )
        admittance = network.wiring[series].T @ network.amperes_per_volt()[series]
        return csr_array(admittance + admittance.conj().T) / 2e3

    def totals(self) -> csr_array:
        """The losses, and the sources' kW and kvar."""
        network, volts = self._held.meter.network, self._held.volts
        loss = on_parts(csr_array(2 * (self.conductance() @ volts).conj()[None]))
        names = [name for name in network.elements if kind(name) == "vsource"]
        own, amperes = network.of(names), np.concatenate([self._engine.currents(name) for name in names])
        # They deliver S = −V·conj(I).
        by_volts = csr_array(amperes.conj()[None]) @ network.wiring[own]
        by_amperes = csr_array((network.wiring[own] @ volts)[None]) @ network.amperes_per_volt()[own].conj()
        source = -(on_parts(by_volts) + on_parts(by_amperes, conjugate=True)) / 1e3
        return csr_array(vstack([loss.real, source.real, source.imag]))

    def outputs(self, voltages_only: bool = False) -> Outputs:
        held = self._held

        def relative(across: csr_array, base_v: Array) -> tuple[csr_array, csr_array]:
            """The change of magnitudes in per unit, and of angles."""
            volts = across @ held.volts
            change = on_parts(diags(_inverse(volts)) @ across)
            return csr_array(diags(np.abs(volts) / base_v) @ change.real), change.imag

        sensed_pu, sensed_rad = (self._sensor_means @ each for each in relative(*self._sensors))
        voltages = relative(*self._services)[0], sensed_pu, sensed_rad
        none = csr_array((0, 2 * self._count))
        if voltages_only:
            return Outputs(*voltages, none, none, none)
        return Outputs(*voltages, self.totals(), self._signal(), on_parts(held.meter.pu_per_volt()))

    def _signal(self) -> csr_array:
        held, states = self._held, [self._held.volts]
        if chooses_a_phase(held.engine, held.feeder):
            # Vars can make another phase the highest, so take the mean slope on the way to absorbing.
            ratings = Ratings.of(held.feeder.inverters)
            absorbing = held.volts_per(-1j * ratings.kva * ratings.absorb_pu)
            states = [held.volts + share * absorbing for share in np.arange(0.5, 4) / 4]
            held.rest()
        network = held.meter.network
        return signal_rows(
            held.stand_in, lambda: held.circuit.read().signal, held.feeder, held.nodes, network, states
        )
