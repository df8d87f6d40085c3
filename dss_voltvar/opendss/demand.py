"""What a feeder's shapes ask of it over many days, read with a single power flow."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.days import Demand
from dss_voltvar.grid.feeder import Feeder, Shape

from .circuit import Circuit
from .engine import Engine
from .meters import Nodes
from .script import given_values

_PATTERNS = 8
#: Each class, whether it draws, and the property that its multiplier scales.
_FOLLOWERS = (
    ("Load", True, "kW"),
    ("PVSystem", False, "Pmpp"),
    ("Generator", False, "kW"),
    ("Storage", False, "kWrated"),
)
#: These follow shapes too, whose values are no kW: a source's voltage, a current, a controller's plan.
_DRIVERS = ("Vsource", "Isource", "StorageController", "IndMach012")
_REACTIVE = {"QMult", "PQCSVFile"}


def _shares(engine: Engine, nodes: Nodes, volts: np.ndarray, element: str) -> Array:
    """(3,): the part of an element's power that each phase of the source carries, told by its angles."""
    wiring = engine.element(element)
    own = volts[nodes.of(wiring.buses[0], wiring.nodes[0])]
    across = own[0] - own[1]
    if wiring.phases > 2 or not across:
        return np.full(3, 1 / 3)
    # Doubling the angle makes both legs of a split-phase service alike.
    return (1 + 2 * np.cos(2 * (np.angle(across / volts[0]) + np.arange(3) * 2 * np.pi / 3))) / 3


def multipliers_at(engine: Engine, shape: Shape, hours: Array, reactive: bool = False) -> Array:
    values, name = engine.multipliers(shape.name, reactive), f"LoadShape.{shape.name}"
    if not engine.number(name, "sinterval"):
        own_hours = np.array(engine.items(name, "hour"), dtype=float)
        return np.interp(hours, own_hours, values, period=own_hours[-1] or 24)
    return values.take(np.rint(60 * hours / shape.interval_min).astype(int) - 1, mode="wrap")


def _following(engine: Engine, feeder: Feeder, timeline: Timeline, kind: str) -> Iterator[tuple[str, Shape]]:
    shapes = {shape.name: shape for shape in feeder.shapes}
    for element in engine.names(kind):
        named = (shapes.get(engine.get(element, mode).lower()) for mode in (timeline.mode, "daily"))
        if (shape := next(filter(None, named), None)) and engine.flag(element, "enabled"):
            yield element, shape


def _drivers(engine: Engine, feeder: Feeder, timeline: Timeline, hours: Array) -> Iterator[Array]:
    """What moves voltages and is not kW, in its own units: single shapes, and the loads' own kvar."""
    shapes = (shape for kind in _DRIVERS for _, shape in _following(engine, feeder, timeline, kind))
    yield from (multipliers_at(engine, shape, hours) for shape in dict.fromkeys(shapes))
    given = given_values(feeder.script, "LoadShape")
    if reactive := {name.partition(".")[2] for name, values in given.items() if _REACTIVE & values.keys()}:
        kvar = defaultdict[Shape, float](float)
        for load, shape in _following(engine, feeder, timeline, "Load"):
            if shape.name in reactive:
                actual = engine.flag(f"LoadShape.{shape.name}", "useactual")
                kvar[shape] += 1.0 if actual else engine.number(load, "kvar")
        yield sum((size * multipliers_at(engine, s, hours, True) for s, size in kvar.items()), 0 * hours)


def read_demand(engine: Engine, feeder: Feeder, timeline: Timeline, hours: Array) -> Demand:
    """At hours of shape (days, steps)."""
    Circuit(engine, feeder, timeline)
    engine.solve_held()
    nodes = Nodes(engine)
    volts, kw = nodes.volts(), defaultdict[tuple[Shape, bool], Array](lambda: np.zeros(3))
    for kind, draws, size in _FOLLOWERS:
        for element, shape in _following(engine, feeder, timeline, kind):
            in_kw = draws and engine.flag(f"LoadShape.{shape.name}", "useactual")
            size_kw = 1.0 if in_kw else engine.number(element, size)
            kw[shape, draws] = kw[shape, draws] + size_kw * _shares(engine, nodes, volts, element)
    columns, random = np.zeros((*hours.shape, 5 + _PATTERNS)), np.random.default_rng(0)
    for (shape, draws), phases_kw in kw.items():
        total_kw, sign = phases_kw.sum(), 1 if draws else -1
        mixture = total_kw * random.normal(size=_PATTERNS) / np.sqrt(_PATTERNS)
        per_unit = np.array([total_kw * draws, total_kw * (not draws), *(sign * phases_kw), *mixture])
        columns += multipliers_at(engine, shape, hours)[..., None] * per_unit
    # Their effect is not known without power flows, so each is made to vary as much as the net load does.
    spread_kw = (columns[..., 0] - columns[..., 1]).std() or 1.0
    varying = (each for each in _drivers(engine, feeder, timeline, hours) if np.ptp(each, axis=0).any())
    drivers = tuple(spread_kw * (each - each.mean()) / each.std() for each in varying)
    return Demand(columns[..., 0], columns[..., 1], columns[..., 2:5], columns[..., 5:], drivers)
