"""How buses are joined: distances from the source, zones of one voltage level, and the map."""

import heapq
import math
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dss_voltvar.grid.feeder import Layout, Script

from ..engine import Element, Engine
from ..script import Given, given_values

TRANSFORMERS = ("Transformer", "AutoTrans")
_CONDUCTORS = ("Line", "Reactor", "Capacitor", "UPFC")
_KM_PER_UNIT = {"mi": 1.609344, "kft": 0.3048, "km": 1, "m": 1e-3, "ft": 3.048e-4, "in": 2.54e-5}
_KM_PER_UNIT |= {"cm": 1e-5, "mm": 1e-6}
#: A line with no units that is this short is a switch or a jumper.
_JUMPER_LENGTH = 0.01


class _Way(NamedTuple):
    """Ways compare in this order, so the shortest is closed and measured where it can be."""

    open_switches: int = 0
    unknown_lengths: int = 0
    km: float = 0.0


class Network:
    def __init__(self, engine: Engine, script: Script) -> None:
        self._engine, self._script = engine, script
        self.sources = self._enabled("Vsource")
        self.transformers = self._enabled(*TRANSFORMERS)
        self.conductors = self._enabled(*_CONDUCTORS)
        self._links: dict[str, list[tuple[str, _Way, bool]]] = defaultdict(list)
        for name, element in (self.conductors | self.transformers).items():
            first, *others = dict.fromkeys(element.buses)
            for other in others:
                way, transforms = self._way(name), name in self.transformers
                self._links[first].append((other, way, transforms))
                self._links[other].append((first, way, transforms))
        self._ways = self._shortest_ways()
        #: For each bus that a source reaches, its zone: the buses that lines join. Zones count outwards.
        self.zone = self._zones()

    def _enabled(self, *kinds: str) -> dict[str, Element]:
        elements = {name: self._engine.element(name) for kind in kinds for name in self._engine.names(kind)}
        return {name: element for name, element in elements.items() if element.enabled}

    @cached_property
    def _lines(self) -> Given:
        return given_values(self._script, "Line")

    def _way(self, name: str) -> _Way:
        engine = self._engine
        is_open = int(bool(engine.open_conductors(name)))
        if not name.startswith("Line."):
            return _Way(is_open)
        length, units = engine.number(name, "length"), engine.get(name, "units").lower()
        if units not in _KM_PER_UNIT and (code := engine.get(name, "linecode")):
            units = engine.get(f"LineCode.{code}", "units").lower()
        if units not in _KM_PER_UNIT and length > _JUMPER_LENGTH:
            # Engines forget a line's units when its impedance comes after them.
            units = self._lines.get(name.lower(), {}).get("Units", "").lower()
        if units in _KM_PER_UNIT:
            return _Way(is_open, 0, abs(length) * _KM_PER_UNIT[units])
        return _Way(is_open, int(length > _JUMPER_LENGTH and not engine.flag(name, "switch")))

    def _shortest_ways(self) -> dict[str, _Way]:
        ways: dict[str, _Way] = {}
        queue = sorted((_Way(), source.buses[0]) for source in self.sources.values())
        while queue:
            way, bus = heapq.heappop(queue)
            if bus not in ways:
                ways[bus] = way
                for other, step, _ in self._links[bus]:
                    if other not in ways:
                        further = _Way(way[0] + step[0], way[1] + step[1], way[2] + step[2])
                        heapq.heappush(queue, (further, other))
        return ways

    def _zones(self) -> dict[str, int]:
        zone: dict[str, int] = {}
        for number, start in enumerate(self._ways):
            waiting = [start]
            while waiting:
                if (bus := waiting.pop()) not in zone:
                    zone[bus] = number
                    links = self._links[bus]
                    waiting += [other for other, way, transforms in links if not (transforms or way[0])]
        return zone

    def distance_km(self, bus: str) -> float:
        way = self._ways.get(bus)
        return way.km if way and not way.unknown_lengths else math.nan

    def layout(self) -> Layout:
        xy = {bus: place for bus in self._ways if (place := self._engine.coordinates(bus))}
        pairs = {(a, b) for a in xy for b, _, _ in self._links[a] if a < b and b in xy}
        segments = [(*xy[a], *xy[b]) for a, b in sorted(pairs)]
        return Layout(xy, np.array(segments, dtype=float).reshape(-1, 4))
