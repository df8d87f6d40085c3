"""Finds the devices that keep a step's controls from settling."""

from collections.abc import Callable

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.feeder import Feeder

from .engine import Engine

#: Slow devices act only once the inverters have settled, which may take 75 iterations each time.
_ITERATIONS = 400
_ENOUGH_REVERSALS = 4
_SWING_PU = 1e-3
_LAST = 4


def find_hunters(engine: Engine, feeder: Feeder, positions: Callable[[], Array]) -> tuple[str, ...]:
    """Run the control loop an iteration at a time, and name what goes back and forth."""
    names = [*(r.name for r in feeder.regulators), *(c.control for c in feeder.capacitors)]
    inverters = [inverter.name for inverter in feeder.inverters]
    position, kvar = positions(), []
    heading, reversals = np.zeros(len(names)), np.zeros(len(names), dtype=int)
    for iteration in range(1, _ITERATIONS + 1):
        if engine.control_iteration(iteration):
            return ()
        move = np.sign(-position + (position := positions()))
        reversals += move * heading < 0
        heading = np.where(move != 0, move, heading)
        if reversals.max(initial=0) >= _ENOUGH_REVERSALS:
            break
        if iteration > _ITERATIONS - _LAST:
            kvar.append(engine.output_kva(inverters).imag)
    if (reversals > 1).any():
        return tuple(name for name, count in zip(names, reversals, strict=True) if count > 1)
    swing_pu = np.ptp(kvar, axis=0) / [inverter.kva for inverter in feeder.inverters]
    return tuple(inverters[n] for n in np.argsort(-swing_pu, kind="stable") if swing_pu[n] > _SWING_PU)
