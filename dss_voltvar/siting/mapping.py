"""The jobs of a map: the search at some buses, and the check of one figure in AC."""

from dataclasses import replace

from dss_voltvar.basics.arrays import Indices
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.sites import DEFAULT_CURVE, Output, Plant
from dss_voltvar.opendss.engine import Engine
from dss_voltvar.results.sites import MAP_CONTROLS, MAP_LIMITS, BusCapacity, Check

from .couplings import Couplings
from .reduction import Reduced
from .search import largest_plants, rounded_down
from .trial import Bounds, try_plant

CURVES = dict(zip(MAP_CONTROLS, (None, DEFAULT_CURVE), strict=True))
#: The sizes that a check tries, as multiples of the figure: upwards while they hold, or else downwards.
_UP, _DOWN = (1.1, 1.2, 1.5), (0.95, 0.9, 0.8, 0.6, 0.4, 0.2)
#: And those that it tries where the figure is 0.
_FROM_NOTHING_KW = (10.0, 30.0, 100.0)


def map_sites(
    engine: Engine, model: Reduced, sites: Indices, timeline: Timeline, output: Output, max_kw: float
) -> list[BusCapacity]:
    couplings = Couplings(model, sites, output.at(timeline.hours))
    asked = [(n, model.sites[site], control) for n, site in enumerate(sites) for control in MAP_CONTROLS]
    plants = [(n, Plant(site, max_kw, output, curve=CURVES[control])) for n, site, control in asked]
    found = (
        bounds[: len(MAP_LIMITS)]
        for bounds in largest_plants(couplings, plants, timeline.hours, engine.alive)
    )
    return [
        BusCapacity(
            site.bus, control, min(bounds, key=lambda bound: (bound.kw, not bound.element)), tuple(bounds)
        )
        for (_, site, control), bounds in zip(asked, found, strict=True)
    ]


def check_figure(
    engine: Engine, feeder: Feeder, timeline: Timeline, plant: Plant, bounds: Bounds, max_kw: float
) -> Check:
    """`plant` has the size that the reduced model gave."""

    def holds(kw: float) -> bool:
        return try_plant(engine, feeder, timeline, replace(plant, kw=kw), bounds, whole=False).holds(bounds)

    held, last = not plant.kw or holds(plant.kw), plant.kw
    sizes = [plant.kw * share for share in (_UP if held else _DOWN)] if plant.kw else _FROM_NOTHING_KW
    turn = None
    for kw in dict.fromkeys(rounded_down(min(each, max_kw)) for each in sizes):
        if not kw or (kw <= plant.kw if held else kw >= plant.kw):
            continue
        if holds(kw) != held:
            turn = kw
            break
        last = kw
    return Check(
        plant.site.bus,
        MAP_CONTROLS[bool(plant.curve)],
        plant.kw,
        *((last, turn) if held else (turn or 0.0, last)),
    )
