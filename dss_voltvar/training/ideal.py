"""The ideal dispatch: each step's kvar chosen freely within ratings, on the linear model.

No curves can do better there. That says nothing where taps or capacitors move or power is curtailed, since
curves then also steer those, so there is no figure for such feeders.
"""

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.devices import Ratings
from dss_voltvar.grid.model import GridModel, Operation

_MAX_ITERATIONS = 500
_POWER_STEPS = 20


def ideal_deviation(
    model: GridModel, run: Operation, steps: Indices, weights: Array, usable: Ratings, target_pu: float
) -> float:
    """The least weighted deviation about some steps of a run, by accelerated projected gradient descent."""
    run = run.at(steps)
    x, (low, high) = model.service_per_kvar.scaled(usable.kva), usable.bounds_pu(model.scenarios.p_kw[steps])
    low, high, start = (
        np.maximum(low, -usable.absorb_pu),
        np.minimum(high, usable.inject_pu),
        run.q_kvar / usable.kva,
    )
    # A step in pu of kVA moves voltages in proportion to kVA, so small inverters take longer ones.
    metric, direction, curvature = 1 / usable.kva, np.ones(len(usable.kva)), 1.0
    for _ in range(_POWER_STEPS):
        direction = metric * x.pull(x.apply(direction))
        direction /= (curvature := max(float(np.linalg.norm(direction)), 1e-30))
    free_pu = run.v_service_pu - target_pu - x.apply(start)
    q = ahead = start.clip(low, high)
    for count in range(_MAX_ITERATIONS):
        after = (ahead - metric * x.pull(free_pu + x.apply(ahead)) / (1.1 * curvature)).clip(low, high)
        q, ahead = after, after + count / (count + 3) * (after - q)
    return 0.5 * float(np.average(((free_pu + x.apply(q)) ** 2).sum(axis=1), weights=weights))
