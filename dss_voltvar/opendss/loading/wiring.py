"""The legs of loads and inverters, each with its nominal voltage. Mends the bases that are wrong."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import median_low

import numpy as np

from dss_voltvar.grid.devices import Leg
from dss_voltvar.grid.feeder import Script, ServicePoint

from ..script import quote
from .draft import Draft
from .network import Network
from .ratings import DEAD_BELOW_PU, ROOT3, Pair, RatedVoltages, is_delta, nearest, node_pairs, phase_v

#: A leg's nominal voltage over its bus's base: to neutral, line to line, or split phase.
_FACTORS = (1, ROOT3, 2)
#: How far a base may be from the equipment's rating: if the engine guessed it, if it is to pass without a
#: word (230 V against 240 V), and if it is to stay (230 V against 250 V).
_GUESSED, _USUAL, _POSSIBLE = 0.01, 0.05, 0.1
_ORDINARY_PU = (0.8, 1.2)
UNENERGISED = (
    "Loads and inverters that no source energises are left out",
    "Phases that no source energises are left out",
)


@dataclass(frozen=True)
class Terminal:
    """An enabled load or inverter that some source energises."""

    name: str
    bus: str
    phases: int
    #: What its own kV means across each leg.
    own_v: float
    #: Only the energised ones.
    legs: tuple[Leg, ...]

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]


def node_positions(node_names: Iterable[str]) -> dict[tuple[str, int], int]:
    """Where each node comes on its bus, from 1, as MonBus counts."""
    counts: dict[str, int] = defaultdict(int)
    positions = {}
    for name in node_names:
        bus, _, node = name.rpartition(".")
        counts[bus] += 1
        positions[bus, int(node)] = counts[bus]
    return positions


def placed(bus: str, nodes: Pair, base_v: float, positions: dict[tuple[str, int], int]) -> Leg:
    return Leg(nodes, (positions[bus, nodes[0]], positions.get((bus, nodes[1]), 0)), base_v)


def find_terminals(
    draft: Draft, network: Network, rated: RatedVoltages, loaded_volts: np.ndarray | None
) -> dict[str, Terminal]:
    """Every Load, PVSystem and Storage that is enabled and energised."""
    engine = draft.engine
    positions, terminals = node_positions(rated.nodes.index), []
    for name in rated.forming:
        draft.findings.warn("Grid-forming inverters get no curve, and their islands are left out", name)
    for name in (name for kind in ("Load", "PVSystem", "Storage") for name in engine.names(kind)):
        element = engine.element(name)
        if not element.enabled or name in rated.forming:
            continue
        bus, delta, legs = element.buses[0], is_delta(engine.get(name, "conn")), []
        for pair in node_pairs(element.nodes[0], element.phases, delta):
            rated_v = rated.rated_v(bus, pair)
            # A load between a live and a dead phase shows a voltage only while it draws nothing.
            volts = rated_v if loaded_volts is None else rated.across(loaded_volts, bus, pair)
            if rated_v and volts > DEAD_BELOW_PU * rated_v:
                legs.append(placed(bus, pair, rated_v, positions))
        if not legs or engine.open_conductors(name):
            draft.findings.warn(UNENERGISED[0], name)
            continue
        if len(legs) < element.phases:
            draft.findings.warn(UNENERGISED[1], name)
        own_v = phase_v(engine.number(name, "kV"), element.phases, delta)
        terminals.append(Terminal(name, bus, element.phases, own_v, tuple(legs)))
    stated = _has_stated_bases(draft.script)
    meant = {
        (t.bus, *sorted(leg.nodes)): meant_v
        for t in reversed(terminals)  # loads have the last word
        for leg in t.legs
        if (meant_v := _meant_v(rated, t, leg, rated.model_base_v[t.bus] if stated else 0.0))
    }
    terminals = [
        _rebased(t, lambda bus, leg: meant.get((bus, *sorted(leg.nodes)), leg.base_v)) for t in terminals
    ]
    nominal = _Bases(draft, network, rated, terminals, stated).nominal_v()
    terminals = [_rebased(t, lambda bus, leg: nominal[bus, leg.base_v]) for t in terminals]
    for t in terminals:
        if (
            t.kind == "Load"
            and not _ORDINARY_PU[0] < t.legs[0].base_v / (t.own_v or math.inf) < _ORDINARY_PU[1]
        ):
            draft.findings.warn(
                "Loads have a kV that does not fit their bus, and so draw the wrong power; check it against "
                "their supply's. It is line to line on two or three phases, and across the terminals on one",
                f"{t.name} is rated {t.own_v:,.0f} V on {t.legs[0].base_v:,.0f} V",
            )
    return {t.name: t for t in terminals}


def find_floating(draft: Draft, rated: RatedVoltages, terminals: Iterable[Terminal]) -> tuple[str, ...]:
    """The inverters that are wired to ground where nothing else is."""
    names = [t.name for t in terminals if t.kind != "Load" and not t.legs[0].nodes[1] and rated.floats(t.bus)]
    for name in names:
        draft.findings.warn(
            "Inverters are wired to ground on a delta winding that nothing grounds, so their phases drift "
            "apart and the power flow may diverge; give them conn=delta",
            name,
        )
    return tuple(names)


def _rebased(terminal: Terminal, base_v: Callable[[str, Leg], float]) -> Terminal:
    legs = (replace(leg, base_v=base_v(terminal.bus, leg)) for leg in terminal.legs)
    return replace(terminal, legs=tuple(legs))


def _has_stated_bases(script: Script) -> bool:
    texts = (command.text[:200].lower() for command in script.commands)
    return any("voltagebases=" in text or text.startswith("setkvbase") for text in texts)


def _fits(one_v: float, other_v: float) -> bool:
    return abs(one_v - other_v) <= _POSSIBLE * max(one_v, other_v)


def _meant_v(rated: RatedVoltages, terminal: Terminal, leg: Leg, base_v: float) -> float | None:
    """The nominal voltage of a leg that a fault leaves at another; None if there is no fault.

    The measured level is nominal unless the element's own kV differs from it, and the stated base or the
    supply's winding agrees with that kV. One rating that is wrong alone is only a slip.
    """
    bus, own_v, level_v = terminal.bus, terminal.own_v, leg.base_v
    if _fits(own_v, level_v) or (terminal.phases == 2 and _fits(own_v * ROOT3 / 2, level_v)):
        return None
    is_reversed, as_stated = rated.is_reversed(bus, leg.nodes), rated.is_as_stated(bus)
    factors = _FACTORS if leg.nodes[1] else _FACTORS[:1]
    # Winding and element may both have line to line for line to neutral, or the reverse.
    is_spelling = _fits(own_v, level_v * (ROOT3 if terminal.phases == 1 else 1 / ROOT3))
    if not is_reversed and (as_stated or is_spelling) and any(_fits(base_v * f, level_v) for f in factors):
        return None
    witnesses, winding_v = [base_v * f for f in factors], rated.stated_v(bus)
    if is_reversed or not as_stated or (level_v < 0.9 * winding_v and not rated.floats(bus)):
        witnesses += [winding_v * f for f in (*_FACTORS, 1 / ROOT3)]
    agreeing = [v for v in witnesses if v and _fits(v, own_v)]
    return nearest(own_v, agreeing) if agreeing else None


def _misfit(base_v: float, legs_v: Sequence[float]) -> float:
    return max(min(abs(math.log(base_v * f / leg_v)) for f in _FACTORS) for leg_v in legs_v)


class _Bases:
    """Holds the base of each bus that we measure against the ratings of its supply and of its loads."""

    def __init__(
        self, draft: Draft, network: Network, rated: RatedVoltages, terminals: list[Terminal], stated: bool
    ) -> None:
        self._draft, self._zone, self._rated, self._stated = draft, network.zone, rated, stated
        self._legs: dict[str, list[Leg]] = defaultdict(list)
        shares = defaultdict(list)
        for terminal in terminals:
            self._legs[terminal.bus] += terminal.legs
            share = terminal.own_v / terminal.legs[0].base_v
            if terminal.kind == "Load" and abs(share - 1) < _POSSIBLE:
                shares[self._zone[terminal.bus]].append(share)
        #: Loads are rated at the nominal voltage, and a transformer may be above it: 230 V against 250 V.
        self._load_share = {zone: median_low(found) for zone, found in shares.items()}
        self._listed = False

    def nominal_v(self) -> dict[tuple[str, float], float]:
        """The nominal voltage of legs, by their bus and rated voltage."""
        nominal: dict[tuple[str, float], float] = {}
        for bus, legs in self._legs.items():
            rated_v = sorted({leg.base_v for leg in legs})
            base_v, share = self._base(bus, rated_v)
            nominal |= {(bus, v): nearest(v * share, (base_v * f for f in _FACTORS)) for v in rated_v}
            levels_pu = (self._rated.unloaded_v(bus, leg.nodes) / nominal[bus, leg.base_v] for leg in legs)
            unloaded_pu = max(levels_pu, key=lambda v_pu: abs(v_pu - 1))
            if not _ORDINARY_PU[0] < unloaded_pu < _ORDINARY_PU[1]:
                self._draft.findings.warn(
                    "Voltages are far from nominal even with no load; check their supply's kV and wiring",
                    f"{bus} at {unloaded_pu:.2f} pu",
                )
        return nominal

    def _base(self, bus: str, rated_v: list[float]) -> tuple[float, float]:
        """The bus's base, and the nominal voltage there over the supply's rating."""
        base_v, share = self._rated.model_base_v[bus], self._load_share.get(self._zone[bus], 1.0)
        if base_v:
            misfit, fitting = min((_misfit(base_v, [s * v for v in rated_v]), s) for s in (share, 1.0))
            if misfit <= (_POSSIBLE if self._stated else _GUESSED):
                if misfit > _USUAL:
                    self._draft.findings.warn(
                        "Voltage bases differ from the equipment's ratings; check Set VoltageBases",
                        f"{bus} has {base_v:.4g} V, and equipment for {rated_v[0]:.4g} V",
                    )
                return base_v, fitting
        return self._mend(bus, [share * v for v in rated_v], base_v), share

    def _mend(self, bus: str, legs_v: list[float], old_v: float) -> float:
        choices = [legs_v[0] / factor for factor in _FACTORS]
        best = min(_misfit(choice, legs_v) for choice in choices)
        leg, unloaded_v = self._legs[bus][0], self._rated.unloaded_v
        # As a share of the leg's nominal voltage, since a fault may leave both far from theirs.
        to_ground_v = leg.base_v * (unloaded_v(bus, (leg.nodes[0], 0)) / unloaded_v(bus, leg.nodes) or 1)
        base_v = nearest(to_ground_v, (c for c in choices if _misfit(c, legs_v) < best + 1e-6))
        if not self._listed:
            self._listed = True
            self._draft.add("MakeBusList")
        self._draft.add(f"SetkVBase bus={quote(bus)} kVLN={base_v / 1e3:.10g}")
        self._draft.findings.repair(
            f"Set {'wrong' if old_v else 'missing'} voltage bases from the equipment's ratings",
            f"{bus} {f'from {old_v:.5g} ' if old_v else ''}to {base_v:.5g} V",
        )
        return base_v


def service_points(terminals: Iterable[Terminal], network: Network) -> tuple[ServicePoint, ...]:
    points: dict[tuple[str, frozenset[int]], ServicePoint] = {}
    for terminal in terminals:
        for leg in terminal.legs:
            point = ServicePoint(terminal.bus, leg, network.distance_km(terminal.bus))
            points.setdefault((terminal.bus, frozenset(leg.nodes)), point)
    return tuple(points.values())
