"""What a feeder's shapes ask of it over many days, read with a single power flow."""

from collections import defaultdict

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.days import Demand
from dss_voltvar.grid.feeder import Feeder

from .circuit import Circuit
from .engine import Engine
from .meters import Nodes

_PATTERNS = 8
#: Each class, whether it draws, and the property that its multiplier scales.
_FOLLOWERS = (("Load", True, "kW"), ("PVSystem", False, "Pmpp"), ("Generator", False, "kW"))


def _shares(engine: Engine, nodes: Nodes, volts: np.ndarray, element: str) -> Array:
    """(3,): the part of an element's power that each phase of the source carries, told by its angles."""
    wiring = engine.element(element)
    own = volts[nodes.of(wiring.buses[0], wiring.nodes[0])]
    across = own[0] - own[1]
    if wiring.phases > 2 or not across:
        return np.full(3, 1 / 3)
    # Doubling the angle makes both legs of a split-phase service alike.
    return (1 + 2 * np.cos(2 * (np.angle(across / volts[0]) + np.arange(3) * 2 * np.pi / 3))) / 3


def _multipliers(engine: Engine, name: str, interval_min: float, hours: Array) -> Array:
    values = engine.multipliers(name)
    if not engine.number(f"LoadShape.{name}", "sinterval"):
        own_hours = np.array(engine.items(f"LoadShape.{name}", "hour"), dtype=float)
        return np.interp(hours, own_hours, values, period=own_hours[-1] or 24)
    return values.take(np.rint(60 * hours / interval_min).astype(int) - 1, mode="wrap")


def read_demand(engine: Engine, feeder: Feeder, timeline: Timeline, hours: Array) -> Demand:
    """At hours of shape (days, steps)."""
    Circuit(engine, feeder, timeline)
    engine.solve_held()
    nodes, shapes = Nodes(engine), {shape.name: shape for shape in feeder.shapes}
    volts, kw = nodes.volts(), defaultdict[tuple[str, bool], Array](lambda: np.zeros(3))
    for kind, draws, size in _FOLLOWERS:
        for element in engine.names(kind):
            named = (engine.get(element, mode).lower() for mode in (timeline.mode, "daily"))
            if (shape := next((name for name in named if name in shapes), None)) and engine.flag(
                element, "enabled"
            ):
                in_kw = draws and engine.flag(f"LoadShape.{shape}", "useactual")
                size_kw = 1.0 if in_kw else engine.number(element, size)
                kw[shape, draws] = kw[shape, draws] + size_kw * _shares(engine, nodes, volts, element)
    columns, random = np.zeros((*hours.shape, 5 + _PATTERNS)), np.random.default_rng(0)
    for (shape, draws), phases_kw in kw.items():
        total_kw, sign = phases_kw.sum(), 1 if draws else -1
        mixture = total_kw * random.normal(size=_PATTERNS) / np.sqrt(_PATTERNS)
        per_unit = np.array([total_kw * draws, total_kw * (not draws), *(sign * phases_kw), *mixture])
        columns += _multipliers(engine, shape, shapes[shape].interval_min, hours)[..., None] * per_unit
    return Demand(columns[..., 0], columns[..., 1], columns[..., 2:5], columns[..., 5:])
