"""Every bus of a feeder, with what a plant that connects there must know of it."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.sites import Bus

from .circuit import Circuit
from .engine import Engine
from .equipment import EquipmentMeter
from .meters import Nodes
from .network import Network, kind
from .switches import supplied_nodes

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Ties down nodes that nothing is connected to: in siemens, and as a share of a node's own admittance.
_LEAK_S, _LEAK_SHARE = 1e-10, 1e-13
#: Where a bus's impedance to ground is this many times that between its phases, nothing grounds it.
_UNGROUNDED = 50
#: A voltage within this share of a base has that base.
_NEAR = 0.2


def admittance_matrix(network: Network) -> "csr_array":
    from scipy.sparse import csr_array, diags

    admittance = network.wiring.T @ network.amperes_per_volt()
    return csr_array(admittance + diags(_LEAK_S + _LEAK_SHARE * np.abs(admittance.diagonal())))


def factorised(admittance: "csr_array") -> Any:
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True}
    return splu(admittance.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options=options)


def _base_v(stated_v: float, level_v: float, usual_v: np.ndarray) -> float:
    """The loader mends the bases of buses with loads, so the others may have a wrong one, or none."""
    near = sorted(usual_v, key=lambda base_v: abs(level_v / base_v - 1))[:1]
    fitting = (base_v for base_v in (stated_v, *near) if abs(level_v - base_v) < _NEAR * base_v)
    return float(next(fitting, f"{level_v:.3g}")) if level_v else stated_v


def _parents(engine: Engine, network: Network, sources: list[str]) -> dict[str, str]:
    links = defaultdict[str, list[str]](list)
    for name, wiring in network.elements.items():
        if not engine.open_conductors(name):
            for bus in wiring.buses:
                links[bus] += wiring.buses
    parents, waiting = dict.fromkeys(sources, ""), list(sources)
    for bus in waiting:
        further = [other for other in dict.fromkeys(links[bus]) if other not in parents]
        parents |= dict.fromkeys(further, bus)
        waiting += further
    return parents


def find_buses(engine: Engine, feeder: Feeder, timeline: Timeline) -> dict[str, Bus]:
    Circuit(engine, feeder, timeline).step_to(float(timeline.hours[0]))
    index, volts, network = Nodes(engine).index, engine.node_volts(), EquipmentMeter(engine, feeder).network
    supplied, places = supplied_nodes(engine), defaultdict[str, dict[int, int]](dict)
    for name, place in index.items():
        bus, _, node = name.rpartition(".")
        places[bus][int(node)] = place
    stated_v = {bus: engine.base_v(bus) for bus in places}
    usual_v = np.unique([stated_v[point.bus] for point in feeder.services if stated_v[point.bus]])
    live = {
        bus: {n: p for n, p in own.items() if (bus, n) in supplied and n <= 3} for bus, own in places.items()
    }

    # All buses inject together: once in step with their voltages, and once the same into every phase.
    amperes = np.zeros((len(volts), 2), complex)
    for own in (list(each.values()) for each in live.values() if len(each) > 1):
        if swing_v := np.abs(volts[own] - volts[own].mean()).max():
            amperes[own] = (
                np.column_stack([(volts[own] - volts[own].mean()) / swing_v, np.ones(len(own))]) / swing_v
            )
    in_step, alike = np.abs(factorised(admittance_matrix(network)).solve(amperes)).T
    sources = [wiring.buses[0] for name, wiring in network.elements.items() if kind(name) == "vsource"]
    parents = _parents(engine, network, sources)

    def described(bus: str) -> Bus:
        own = list(live[bus].values())
        grounded = len(own) < 2 or alike[own].max() <= _UNGROUNDED * in_step[own].max()
        # With no ground, only the voltages between phases mean anything.
        levels_v = volts[own] if grounded else (volts[own] - np.roll(volts[own], 1)) / 3**0.5
        base_v = _base_v(stated_v[bus], float(np.abs(levels_v).max(initial=0)), usual_v)
        phasors = {node: complex(volts[place]) for node, place in live[bus].items()}
        return Bus(
            bus, base_v, tuple(places[bus]), phasors, bool(grounded), bus in sources, parents.get(bus, "")
        )

    return {bus: described(bus) for bus in places}
