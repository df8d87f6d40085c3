"""The jobs that tune one plant on the reduced model: its setting, its size and its export limit."""

from collections.abc import Sequence

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.months import by_cell
from dss_voltvar.grid.sites import Plant
from dss_voltvar.opendss.engine import Engine

from .allowance import enforced
from .couplings import Couplings
from .flow import Candidates
from .forecast import forecast
from .reduction import Reduced
from .search import largest_plants

#: A setting keeps the limits with room if no share is above this: 0.001 pu, or 1 % of the other limits.
_WITH_ROOM = 0.99
#: The export limits that are tried lie between the plant's kW and a share of the largest plant that passes.
#: As many again lie in fine steps above that plant.
_LEVELS, _LOWEST_SHARE, _FINE = 24, 0.5, 1.025
_ONLY_SITE = np.zeros(1, dtype=int)


def best_of(engine: Engine, model: Reduced, plants: Sequence[Plant], hours: Array) -> Plant:
    """The first that keeps every limit with room, or else the one that comes nearest."""
    couplings = Couplings(model, _ONLY_SITE, plants[0].output.at(hours))
    seen = forecast(couplings, Candidates(_ONLY_SITE.repeat(len(plants)), plants), engine.alive)
    worst = np.maximum(seen.shares.max(axis=1), seen.other_shares(model))
    return plants[int(np.maximum(worst.round(3), _WITH_ROOM).argmin())]


def largest_kw(engine: Engine, model: Reduced, plants: Sequence[Plant], hours: Array) -> list[float]:
    """Under each plant's setting, up to its own size."""
    couplings = Couplings(model, _ONLY_SITE, plants[0].output.at(hours))
    found = largest_plants(couplings, [(0, plant) for plant in plants], hours, engine.alive)
    return [min(bound.kw for bound in bounds) for bounds in found]


def export_limit_kw(
    engine: Engine, model: Reduced, plant: Plant, firm_kw: float, cells: tuple[Indices, Indices]
) -> Array:
    """(12, 24): the most that it may give at every step of a month's hour, whatever the sun does.

    `firm_kw` is the size of the largest plant that needs no limit.
    """
    coarse = np.geomspace(max(_LOWEST_SHARE * firm_kw, 0.01 * plant.kw), plant.kw, _LEVELS)
    levels = np.union1d(coarse, np.minimum(firm_kw * _FINE ** np.arange(_LEVELS), plant.kw))
    couplings = Couplings(model, _ONLY_SITE, np.ones(len(model.settled)))
    candidates = Candidates(_ONLY_SITE.repeat(len(levels)), [plant] * len(levels), levels)
    shares = forecast(couplings, candidates, engine.alive, persist=True).by_step[..., enforced(model.screens)]
    holding = np.logical_and.accumulate(shares.max(axis=2) <= 1, axis=0).sum(axis=0)
    return by_cell(np.append(0, levels)[holding], cells, np.fmin)
