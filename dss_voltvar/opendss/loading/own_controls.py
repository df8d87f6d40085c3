"""How inverters answer to voltage under the model's own controls: what they sense, and their curves."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from dss_voltvar.grid.devices import Inverter, Leg
from dss_voltvar.grid.feeder import FoundControl

from ..engine import ENGINES, Engine
from ..script import Findings
from . import var_laws, volt_watt
from .draft import Draft
from .inverters import as_modelled
from .ratings import ROOT3, Pair, RatedVoltages, is_delta, nearest, node_pairs, phase_v
from .wiring import Terminal, node_positions, placed

#: A voltage within this share of some base is taken to have that nominal voltage.
_NEAR = 0.25
_DEAD_V = 1.0
_UNCOVERED = (
    "The certificate does not cover other inverters whose control holds a voltage, jumps, gives more vars "
    "as voltage rises, or senses several buses"
)


@dataclass(frozen=True)
class _Sensed:
    """What a control reads for one inverter."""

    bus: str
    legs: tuple[Leg, ...]
    #: Its reading when those legs are at 1 pu; 0 if they are dead.
    reads_pu: float
    #: Whether it reads their plain mean.
    is_mean: bool
    on_one_bus: bool = True


class _Sensing:
    def __init__(self, engine: Engine, rated: RatedVoltages) -> None:
        self._engine, self._rated = engine, rated
        self._positions = node_positions(rated.nodes.index)
        self._nodes = {(bus, position): node for (bus, node), position in self._positions.items()}

    def of(self, control: FoundControl, terminal: Terminal) -> _Sensed:
        is_exp = control.function == "expcontrol"
        readings = [] if is_exp else list(self._monitored(control.name))
        readings = readings or self._at_terminals(terminal, is_exp)
        found = [
            (bus, leg, leg.base_v / stated_v)
            for bus, pair, stated_v in readings
            if stated_v > 0 and (leg := self._leg(terminal, bus, pair, stated_v))
        ]
        if not found:
            return _Sensed(terminal.bus, terminal.legs, 0.0, is_mean=True)
        shares = [share for *_, share in found]
        legs = tuple(leg for bus, leg, _ in found if bus == found[0][0])
        takes = "" if is_exp or len(readings) == 1 else self._engine.get(control.name, "MonVoltageCalc")
        is_mean = (takes.lower() or "avg").startswith("av")
        return _Sensed(
            found[0][0],
            legs,
            sum(shares) / len(readings if is_mean else found),
            is_mean and max(shares) < 1.001 * min(shares) and len(legs) == len(found),
            on_one_bus=len(legs) == len(found),
        )

    def _monitored(self, control: str) -> Iterator[tuple[str, Pair, float]]:
        """The bus and nodes of each MonBus, and the volts that it is divided by."""
        items, bases = (self._engine.items(control, prop) for prop in ("MonBus", "MonBusesVBase"))
        for item, base_v in zip(items, bases, strict=False):
            bus, *places = item.lower().split(".")
            # Of three, only the first is read. A position that the bus lacks is ground.
            high, low, *_ = (
                self._nodes.get((bus, int(p) if p.isdigit() else 0), 0) for p in (*places, "", "")
            )
            low = low if len(places) == 2 else 0
            yield bus, (high, low) if high else (low, 0), float(base_v)

    def _at_terminals(self, terminal: Terminal, is_exp: bool) -> list[tuple[str, Pair, float]]:
        """With no MonBus it reads each phase to ground. Only EPRI's InvControl reads across a delta."""
        engine, name = self._engine, terminal.name
        wires = engine.element(name).nodes[0]
        across = not is_exp and engine.name != ENGINES[0] and is_delta(engine.get(name, "conn"))
        pairs = node_pairs(wires if across else (*wires[: terminal.phases], 0), terminal.phases, across)
        own_v = phase_v(engine.number(name, "kV"), terminal.phases, False)
        return [(terminal.bus, pair, engine.base_v(terminal.bus) if is_exp else own_v) for pair in pairs]

    def _leg(self, terminal: Terminal, bus: str, pair: Pair, stated_v: float) -> Leg | None:
        """None if it is dead."""
        for leg in terminal.legs:
            if bus == terminal.bus and set(leg.nodes) == set(pair):
                return leg
        if (volts := self._rated.unloaded_v(bus, pair)) < _DEAD_V:
            return None
        base_v = self._engine.base_v(bus)
        if base_v and pair[1]:
            base_v = nearest(volts, (base_v * factor for factor in (1, ROOT3, 2)))
        nominal_v = next((v for v in (base_v, stated_v) if abs(volts - v) < _NEAR * v), float(f"{volts:.3g}"))
        return placed(bus, pair, nominal_v, self._positions)


def _owners(controls: Sequence[FoundControl]) -> dict[str, FoundControl]:
    """The control that each inverter obeys: the first that sets its vars, or else its first volt-watt."""
    owners: dict[str, FoundControl] = {}
    for control in sorted(controls, key=lambda control: control.function == "voltwatt"):
        for device in control.devices if control.function else ():
            owners.setdefault(device, control)
    return owners


def with_own_controls(
    draft: Draft,
    controls: Sequence[FoundControl],
    studied: Sequence[Inverter],
    terminals: Mapping[str, Terminal],
    rated: RatedVoltages,
) -> tuple[tuple[Inverter, ...], tuple[Inverter, ...]]:
    """The studied inverters with their own curves and volt-watt, and the others that answer to voltage."""
    engine, ours = draft.engine, {inverter.name: inverter for inverter in studied}
    owners = {name: control for name, control in _owners(controls).items() if name in terminals}
    sensing = cache(lambda: _Sensing(engine, rated))
    law_of = cache(lambda control: var_laws.VarLaw(engine, control))
    others = []
    for name, control in owners.items():
        inverter = ours.get(name) or as_modelled(draft, terminals[name])
        if inverter.kva <= 0 or control.function not in (*var_laws.FUNCTIONS, *volt_watt.FUNCTIONS):
            continue
        sensed = sensing().of(control, terminals[name])
        law = law_of(control) if control.function in var_laws.FUNCTIONS else None
        if name not in ours:
            inverter = replace(inverter, bus=sensed.bus, legs=sensed.legs)
        if law:
            as_ours = (sensed.bus, {*sensed.legs}) == (inverter.bus, {*inverter.legs})
            curve = law.curve(inverter, sensed.reads_pu, exact=sensed.is_mean and as_ours)
            inverter = replace(inverter, own_curve=curve)
        if name in ours:
            ours[name] = inverter
        elif sensed.reads_pu:
            # What becomes of volt-watt beside new curves is no concern of an inverter that gets none.
            (inverter,) = volt_watt.with_volt_watt(engine, [control], [inverter], Findings())
            if inverter.watt_curve or (inverter.own_curve and len(set(inverter.own_curve.q_pu)) > 1):
                others.append(inverter)
                if not sensed.on_one_bus or (law and not law.regular):
                    draft.findings.warn(_UNCOVERED, control.name)
    return volt_watt.with_volt_watt(engine, controls, tuple(ours.values()), draft.findings), tuple(others)
