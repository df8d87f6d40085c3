"""The rated voltage between any two nodes, from the windings that supply them.

With no load, voltages within a zone keep the proportions of its supply. So one measurement tells a
split-phase 240 V from a line-to-line 208 V, however the element is spelled and however far the voltage sags.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from statistics import fmean

import numpy as np

from ..meters import Nodes
from ..script import quote
from ..switches import enabled
from .build import is_sane
from .diagnosis import no_solution
from .draft import Draft
from .network import Network

ROOT3 = math.sqrt(3)
DEAD_BELOW_PU = 0.1
_PROPORTIONS = (1, ROOT3, 2, 1 / ROOT3, 1 / 2)

Pair = tuple[int, int]


def nearest(value: float, choices: Iterable[float]) -> float:
    return min(choices, key=lambda choice: abs(math.log(choice / value)))


def is_delta(conn: str) -> bool:
    return conn.lower().startswith(("d", "ll"))


def node_pairs(wires: tuple[int, ...], phases: int, delta: bool) -> list[Pair]:
    """The nodes across each phase of a terminal, with ground second."""
    pairs = [(wires[k], wires[(k + 1) % len(wires) if delta else -1]) for k in range(phases)]
    return [(a, b) if a else (b, a) for a, b in pairs]


def phase_v(kv: float, phases: int, delta: bool) -> float:
    """What a `kV` means across one phase: it is line to line on two or three."""
    return 1e3 * kv / (1 if delta or phases == 1 else ROOT3)


class RatedVoltages:
    def __init__(self, draft: Draft, network: Network) -> None:
        engine = draft.engine
        self._draft, self._engine, self._network = draft, engine, network
        self.nodes = Nodes(engine)
        buses = dict.fromkeys(name.rpartition(".")[0] for name in self.nodes.index)
        #: The line-to-neutral base that the model gives each bus; 0 for none.
        self.model_base_v = {bus: engine.base_v(bus) for bus in buses}
        inverters = enabled(engine, "PVSystem", "Storage")
        self.forming = [name for name in inverters if engine.get(name, "ControlMode").lower() == "gfm"]
        self._volts = self._unloaded_volts()
        found: dict[int, list[tuple[float, float]]] = defaultdict(list)
        self._stated_v: dict[int, float] = {}
        #: The zones with a supply winding that is far from its stated kV.
        self._astray: set[int] = set()
        for bus, pairs, rated_v in self._supplies():
            zone = network.zone[bus]
            for pair in pairs:
                if (volts := self.unloaded_v(bus, pair)) > DEAD_BELOW_PU * rated_v > 0:
                    # A winding's kV is often line to line where it should not be, and the reverse.
                    meant_v = nearest(volts, (rated_v * p for p in _PROPORTIONS))
                    found[zone].append((meant_v, volts))
                    self._stated_v[zone] = min(rated_v, self._stated_v.get(zone, rated_v))
                    if meant_v != rated_v:
                        self._astray.add(zone)
        #: For each zone, the rating of its lowest supply winding and the voltage across that.
        self._supply: dict[int, tuple[float, float]] = {}
        for zone, windings in found.items():
            lowest = min(rated_v for rated_v, _ in windings)
            self._supply[zone] = lowest, fmean(v for rated_v, v in windings if rated_v < 1.01 * lowest)

    def _unloaded_volts(self) -> np.ndarray:
        """CalcVoltageBases solves with no load. The bases that it changes are put back."""
        # That would keep the current of a grid-forming inverter, but not its admittance.
        forming = [f"Edit {quote(name)} ControlMode=" for name in self.forming]
        for command in (*(f"{e}GFL" for e in forming), "CalcVoltageBases"):
            self._engine.command(command)
        volts = self.nodes.volts()
        for edit in forming:
            self._engine.command(f"{edit}GFM")
        if not is_sane(volts):
            raise no_solution(self._engine, self._draft.script)
        for bus, base_v in self.model_base_v.items():
            if self._engine.base_v(bus) != base_v:
                self._engine.command(f"SetkVBase bus={quote(bus)} kVLN={base_v / 1e3:.10g}")
        return volts

    def _supplies(self) -> Iterator[tuple[str, list[Pair], float]]:
        engine, zone = self._engine, self._network.zone
        for name, source in self._network.sources.items():
            rated_v = 1e3 * engine.number(name, "basekv")
            rated_v /= 1 if source.phases == 1 else 2 * math.sin(math.pi / source.phases)
            yield source.buses[0], [(node, 0) for node in source.nodes[0]], rated_v
        for name, transformer in self._network.transformers.items():
            if transformer.buses[0] not in zone:
                continue
            upstream, phases = min(zone[bus] for bus in transformer.buses), transformer.phases
            windings = (
                transformer.buses,
                transformer.nodes,
                engine.items(name, "kVs"),
                engine.items(name, "conns"),
            )
            for bus, wires, kv, conn in zip(*windings, strict=False):
                if zone[bus] > upstream:
                    delta, auto = is_delta(conn), name.startswith("AutoTrans.")
                    ends = wires[:phases] if delta and phases > 2 else (*wires[:phases], 0) if auto else wires
                    yield bus, node_pairs(ends, phases, delta), phase_v(float(kv), phases, delta)

    def across(self, volts: np.ndarray, bus: str, pair: Pair) -> float:
        high, low = (volts[self.nodes.index[f"{bus}.{node}"]] if node else 0 for node in pair)
        return float(abs(high - low))

    def unloaded_v(self, bus: str, pair: Pair) -> float:
        return self.across(self._volts, bus, pair)

    def rated_v(self, bus: str, pair: Pair) -> float:
        """0 if no source energises these nodes."""
        supply = self._supply.get(self._network.zone.get(bus, -1))
        if supply is None or (share := self.unloaded_v(bus, pair) / supply[1]) <= DEAD_BELOW_PU:
            return 0.0
        return supply[0] * nearest(share, _PROPORTIONS)

    def stated_v(self, bus: str) -> float:
        """The lowest rating that the windings which supply an energised bus state."""
        return self._stated_v[self._network.zone[bus]]

    def is_as_stated(self, bus: str) -> bool:
        """Whether those windings give the voltages that they state."""
        return self._network.zone[bus] not in self._astray

    def is_reversed(self, bus: str, pair: Pair) -> bool:
        """Whether two phases are 60° apart, as when one winding is wired backwards."""
        if not all(0 < node <= 3 for node in pair) or self.floats(bus):
            return False
        volts = [self.unloaded_v(bus, each) for each in (pair, (pair[0], 0), (pair[1], 0))]
        return max(volts) < 1.1 * min(volts)

    def floats(self, bus: str) -> bool:
        """Whether its zone has only delta windings, and so nothing that holds it to ground."""
        return self._network.zone.get(bus) not in self._grounded

    @cached_property
    def _grounded(self) -> set[int | None]:
        network = self._network
        buses = [source.buses[0] for source in network.sources.values()]
        for name, element in network.conductors.items():
            if name.startswith("Reactor.") and not all(map(any, element.nodes)):
                buses += element.buses
        for name, element in network.transformers.items():
            windings = zip(element.buses, element.nodes, self._engine.items(name, "conns"), strict=False)
            buses += [
                bus
                for bus, wires, conn in windings
                if not is_delta(conn) or 0 in wires[: max(element.phases, 2)]
            ]
        return {network.zone.get(bus) for bus in buses}
