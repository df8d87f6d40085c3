"""Watches fuses, reclosers, relays and switch controls during a run, and finds what they leave dead."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dss_voltvar.grid.devices import Leg
from dss_voltvar.grid.events import Event
from dss_voltvar.grid.feeder import Feeder

from .engine import Engine
from .relays import connection
from .script import quote

#: An open conductor still leaks some nanoamperes.
_NO_CURRENT_A = 1e-5

#: A bus and a node.
Node = tuple[str, int]
#: Terminals and conductors from 1, as `Engine.open_conductors` gives them.
Open = frozenset[tuple[int, int]]


def enabled(engine: Engine, *kinds: str) -> list[str]:
    return [name for kind in kinds for name in engine.names(kind) if engine.flag(name, "enabled")]


def switched(engine: Engine) -> dict[str, list[str]]:
    """The controls of each element that has any, by its name in lower case."""
    controls = defaultdict(list)
    for name in enabled(engine, "Fuse", "Recloser", "Relay", "SwtControl"):
        element = engine.get(name, "switchedobj")
        if not (element or name.startswith("SwtControl.")):
            element = engine.get(name, "monitoredobj")
        if element and engine.flag(element, "enabled"):
            controls[element.lower()].append(name)
    return controls


def _links(engine: Engine, opened: Mapping[str, Open]) -> Iterator[tuple[set[Node], set[Node]]]:
    """Pairs of node sets: when all of the first are live, so are all of the second."""
    for name in enabled(engine, "Line", "Reactor", "Capacitor", "UPFC", "Transformer", "AutoTrans"):
        element = engine.element(name)
        gaps = opened[name.lower()] if name.lower() in opened else engine.open_conductors(name)
        transforms = name.startswith(("Transformer.", "AutoTrans."))
        conns = [connection(conn) for conn in engine.items(name, "conns")] if transforms else []
        for k in range(element.phases if transforms else len(element.nodes[0])):
            ends = []
            for t, (bus, wires) in enumerate(zip(element.buses, element.nodes, strict=True)):
                used = [k]
                if transforms and conns[t] == "delta":
                    used.append((k + 1) % max(element.phases, len(wires) if element.phases < 3 else 0))
                elif transforms and element.phases == 1 and wires[1] <= 3:  # not a neutral
                    used.append(1)
                if not any((t + 1, c) in gaps for c in (0, *(c + 1 for c in used))):
                    ends.append({(bus, wires[c]) for c in used if wires[c]})
            yield from ((a, b) for a in ends for b in ends if a and a is not b)


def _supplied(engine: Engine, opened: Mapping[str, Open]) -> set[Node]:
    """The nodes that a source reaches. Voltages would not tell: PV and other phases hold dead ones up."""
    waiting = defaultdict(list)
    for link in _links(engine, opened):
        for node in link[0]:
            waiting[node].append(link)
    sources = [name for name in enabled(engine, "Vsource") if not opened.get(name.lower())]
    live = {(e.buses[0], node) for e in map(engine.element, sources) for node in e.nodes[0] if node}
    frontier = list(live)
    while frontier:
        for needs, feeds in waiting[frontier.pop()]:
            if needs <= live:
                frontier += feeds - live
                live |= feeds
    return live


def supplied_nodes(engine: Engine) -> set[Node]:
    """With the switches as they stand."""
    return _supplied(engine, {})


def _all_live(bus: str, legs: Sequence[Leg], dead: set[Node]) -> bool:
    return dead.isdisjoint((bus, node) for leg in legs for node in leg.nodes)


class Switches:
    """Compares each switch with its state at the last look. With no such controls it costs nothing."""

    def __init__(self, engine: Engine, feeder: Feeder) -> None:
        self._engine, self._feeder, self._controls = engine, feeder, switched(engine)
        self._at_start = {element: frozenset(engine.open_conductors(element)) for element in self._controls}
        self._now = dict(self._at_start)
        self._supplied_at_start: set[Node] | None = None
        self._dead: set[Node] = set()
        #: Which service points and inverters still have their supply.
        self.live_services = np.ones(len(feeder.services), dtype=bool)
        self.live_inverters = np.ones(len(feeder.inverters), dtype=bool)
        #: All that has happened since the circuit was loaded.
        self.events: tuple[Event, ...] = ()

    def _open_now(self, element: str) -> Open:
        found = frozenset(self._engine.open_conductors(element))
        whole = [t for t, c in found - self._at_start[element] if not c]
        if not whole:
            return found
        # EPRI's engine tells only that a terminal has some open conductor; the currents tell which.
        wiring = self._engine.element(element)
        amperes = np.abs(self._engine.currents(element)).reshape(len(wiring.nodes), -1)[:, : wiring.phases]
        idle = {(t, int(c) + 1) for t in whole for c in np.flatnonzero(amperes[t - 1] < _NO_CURRENT_A)}
        return (found - {(t, 0) for t, _ in idle}) | idle

    def look(self, hour: float) -> tuple[Event, ...]:
        """What has happened since the last look."""
        before, self._now = self._now, {element: self._open_now(element) for element in self._controls}
        if before == self._now:
            return ()
        if self._supplied_at_start is None:
            self._supplied_at_start = _supplied(self._engine, self._at_start)
        state, events = dict(before), []
        # One at a time and closings first, so that each load is put down to the opening that cut it off.
        changed = [element for element in before if before[element] != self._now[element]]
        for element in sorted(changed, key=lambda element: not self._now[element] < before[element]):
            state[element] = self._now[element]
            dead = self._supplied_at_start - _supplied(self._engine, state)
            controls = self._controls[element]
            fuses = all(control.startswith("Fuse.") for control in controls)
            action = "closed" if state[element] < before[element] else "blew" if fuses else "opened"
            events.append(Event(" or ".join(controls), action, hour, self._users_of(dead - self._dead)))
            self._dead = dead
        self.live_services = np.array([_all_live(p.bus, [p.leg], self._dead) for p in self._feeder.services])
        self.live_inverters = np.array([_all_live(i.bus, i.legs, self._dead) for i in self._feeder.inverters])
        self.events += tuple(events)
        return tuple(events)

    def _users_of(self, nodes: set[Node]) -> tuple[str, ...]:
        names = enabled(self._engine, "Load", "PVSystem", "Storage", "Generator") if nodes else []
        wired = zip(names, map(self._engine.element, names), strict=True)
        return tuple(name for name, e in wired if any((e.buses[0], node) in nodes for node in e.nodes[0]))

    def restore(self) -> None:
        """Put the switches of a reloaded circuit as they were."""
        for element, now in self._now.items():
            for verb, gaps in (
                ("Close", self._at_start[element] - now),
                ("Open", now - self._at_start[element]),
            ):
                for terminal, conductor in sorted(gaps):
                    self._engine.command(f"{verb} {quote(element)} {terminal} {conductor}")
