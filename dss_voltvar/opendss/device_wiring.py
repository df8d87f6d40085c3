"""Reads from a solved circuit how its loads, generation and slow controls are wired."""

import numpy as np

from dss_voltvar.grid.devices import Capacitor, Regulator
from dss_voltvar.grid.wiring import (
    HIGHEST,
    LOWEST,
    MEAN,
    NOTHING,
    BankWiring,
    Converters,
    Flow,
    Phases,
    Reading,
    TapWiring,
)

from .engine import Engine
from .loading.ratings import is_delta, phase_v
from .meters import Nodes
from .network import Network, conductor_nodes, kind, wired
from .relays import connection, delta_direction, regulated_element

#: The powers of voltage that kW and kvar go with, by a Load's model. Models 4 and 8 state their own.
_EXPONENTS = {2: (2.0, 2.0), 3: (0.0, 2.0), 5: (1.0, 1.0), 7: (0.0, 2.0)}


def _leg_ends(phases: int, conductors: int, delta: bool) -> list[tuple[int, int]]:
    return [(k, (k + 1) % conductors if delta else conductors - 1) for k in range(phases)]


def _chosen(setting: str, readings: list[Reading], ratio: float) -> Phases:
    """By a PTphase or CTphase."""
    takes = {"ma": HIGHEST, "mi": LOWEST, "av": MEAN}.get(setting.lower()[:2])
    if takes is not None:
        return Phases(tuple(readings), ratio or 1.0, takes)
    phase = int(setting) - 1 if setting.isdigit() and 1 <= int(setting) <= len(readings) else 0
    return Phases((readings[phase],), ratio or 1.0)


class WiringReader:
    def __init__(self, engine: Engine, nodes: Nodes, network: Network) -> None:
        self._engine, self._nodes, self._network = engine, nodes, network

    def _terminal(self, element: str, terminal: int) -> tuple[list[int], list[int]]:
        """The node and the number of each conductor. A load or generator has no numbered conductors."""
        wiring, own = self._engine.element(element), self._network.conductors.get(element.lower())
        count = len(wiring.nodes[0])
        places = slice(terminal * count, (terminal + 1) * count)
        return conductor_nodes(self._nodes, wiring)[places], list(range(own.start, own.stop))[
            places
        ] if own else []

    def _amperes(self, conductors: list[int]) -> list[Reading]:
        return [(len(self._nodes.index) + each, NOTHING) for each in conductors] or [(NOTHING, NOTHING)]

    def _flow(self, element: str, terminal: int, sign: int) -> Flow:
        pairs = [(n, c) for n, c in zip(*self._terminal(element, terminal), strict=False) if n != NOTHING]
        amperes = self._amperes([conductor for _, conductor in pairs])[: len(pairs)]
        return Flow(tuple((node, NOTHING) for node, _ in pairs), tuple(amperes), sign)

    def head(self) -> Flow:
        """What the sources deliver, as it enters the elements on their buses."""
        elements = self._network.elements
        buses = {wiring.buses[0] for name, wiring in elements.items() if kind(name) == "vsource"}
        flows = [
            self._flow(name, terminal, 1)
            for name, wiring in elements.items()
            for terminal, bus in enumerate(wiring.buses)
            if bus in buses and kind(name) != "vsource"
        ]
        return Flow(tuple(v for f in flows for v in f.volts), tuple(i for f in flows for i in f.amperes))

    def regulator(self, regulator: Regulator) -> TapWiring:
        engine, name = self._engine, regulator.name
        transformer = regulated_element(engine, name)
        watched, tapped = (int(engine.number(name, prop)) - 1 for prop in ("winding", "tapwinding"))
        phases, conns = engine.element(transformer).phases, engine.items(transformer, "conns")
        (wires, conductors), delta = (
            self._terminal(transformer, watched),
            connection(conns[watched]) == "delta",
        )
        turn = delta_direction(engine, transformer) if delta and phases == 3 else 0
        across = [(wires[k], wires[(k + turn) % 3 if turn else phases]) for k in range(phases)]
        setting = "1" if regulator.remote_bus else engine.get(name, "ptphase")

        _, own = self._terminal(transformer, tapped)
        last = phases - (connection(conns[tapped]) == "delta" and phases == 3)
        tap_pu = float(engine.items(transformer, "taps")[tapped])
        engine.command(f'Edit "{transformer}" wdg={tapped + 1}')
        low, high, count = (engine.number(transformer, prop) for prop in ("mintap", "maxtap", "numtaps"))
        step_pu = share = (high - low) / count
        if kind(transformer) == "autotrans":  # a tap adds turns to only a part of its winding
            high_kv, low_kv = map(float, engine.items(transformer, "kvs")[:2])
            share *= 1 - low_kv / high_kv
        return TapWiring(
            transformer.lower(),
            voltage=_chosen(setting, across, regulator.pt_ratio),
            current=_chosen(setting, self._amperes(conductors[:phases]), regulator.ct_primary_a),
            remote=self._remote(regulator, delta) if regulator.remote_bus else None,
            forward=self._flow(transformer, watched, -1),
            legs=tuple((own[k], own[last]) for k in range(last)),
            share_per_tap=share / tap_pu,
            tap_pu=tap_pu,
            step_pu=step_pu,
            raises=1 if watched == tapped else -1,
            turning_s=engine.number(name, "revdelay"),
        )

    def _remote(self, regulator: Regulator, delta: bool) -> Phases:
        bus, *given = regulator.remote_bus.split(".")
        first, second = (*map(int, given), *(1, 0)[len(given) :])[:2]
        high, low = self._nodes.of(bus, (first, second if delta else 0)).tolist()
        volts = self._nodes.volts()
        # One engine misreports RemotePTRatio, so take the ratio that the regulator is seen to follow.
        ratios = filter(None, (self._engine.number(regulator.name, "remoteptratio"), regulator.pt_ratio))
        ratio = min(
            ratios, key=lambda each: abs(abs(volts[high] - volts[low]) / each - regulator.set_point_v)
        )
        return Phases(((high, low),), ratio)

    def bank(self, bank: Capacitor) -> BankWiring:
        engine, name = self._engine, bank.control
        watched, terminal = engine.get(name, "element"), int(engine.number(name, "terminal")) - 1
        (wires, conductors), own = self._terminal(watched, terminal), engine.element(bank.name)
        pt_phase, ct_phase = engine.get(name, "ptphase"), engine.get(name, "ctphase")
        delta = is_delta(engine.get(bank.name, "conn"))

        def voltage_at(where: list[int]) -> Phases:
            if not pt_phase.isdigit():  # these are to ground, even on a delta bank
                to_ground = [(node, NOTHING) for node in where[: engine.element(watched).phases]]
                return _chosen(pt_phase, to_ground, bank.pt_ratio)
            following = [
                where[(k + 1) % own.phases % len(where)] if delta else NOTHING for k in range(own.phases)
            ]
            return _chosen(pt_phase, list(zip(where, following, strict=False)), bank.pt_ratio)

        # One named phase is read at the first terminal, whichever is watched.
        sensed = self._terminal(watched, 0)[1] if ct_phase.isdigit() else conductors
        ends, count = conductor_nodes(self._nodes, own), len(own.nodes[0])
        pairs = _leg_ends(own.phases, count, True) if delta else [(k, count + k) for k in range(own.phases)]
        kvar = sum(map(float, engine.items(bank.name, "kvar"))) / bank.steps / own.phases
        return BankWiring(
            voltage=voltage_at(wires),
            override=voltage_at(
                (self._nodes.on(engine.get(name, "vbus").lower()) if bank.override_v else []) or wires
            ),
            current=_chosen(ct_phase, self._amperes(sensed[: own.phases]), bank.ct_ratio),
            flow=self._flow(watched, terminal, 1),
            legs=tuple((ends[a], ends[b]) for a, b in pairs),
            siemens=1e3 * kvar / phase_v(engine.number(bank.name, "kv"), own.phases, delta) ** 2,
        )

    def _exponents(self, name: str) -> tuple[float, float]:
        engine, model = self._engine, self._engine.get(name, "model").lower()
        if kind(name) != "load":
            return (2.0, 2.0) if model == "2" or "z" in model else (0.0, 0.0)
        if model == "4":
            return engine.number(name, "cvrwatts"), engine.number(name, "cvrvars")
        if model == "8" and len(zip_shares := [*map(float, engine.items(name, "zipv"))]) >= 6:
            return 2 * zip_shares[0] + zip_shares[1], 2 * zip_shares[3] + zip_shares[4]
        return _EXPONENTS.get(int(model), (0.0, 0.0))

    def converters(self) -> Converters:
        engine, owner, volts, exponents, within_v = self._engine, [], [], [], []
        elements = wired(engine, ("load", "pvsystem", "storage", "generator"), engine.elements())
        for number, (name, wiring) in enumerate(elements.items()):
            wires, delta = conductor_nodes(self._nodes, wiring), is_delta(engine.get(name, "conn"))
            volts += [(wires[a], wires[b]) for a, b in _leg_ends(wiring.phases, len(wires), delta)]
            owner += [number] * wiring.phases
            exponents.append(self._exponents(name))
            rated_v = phase_v(engine.number(name, "kv"), wiring.phases, delta)
            within_v.append([rated_v * engine.number(name, prop) for prop in ("vminpu", "vmaxpu")])
        return Converters(
            tuple(elements),
            np.array(owner, dtype=int),
            np.array(volts, dtype=int).reshape(-1, 2),
            *(np.reshape(values, (-1, 2)) for values in (exponents, within_v)),
        )
