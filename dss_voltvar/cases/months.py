"""The days on which a new plant is studied: the hardest of each month, as utilities take them."""

from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.days import Demand


def hardest_by_month(demand: Demand, output: Array, months: Indices, most: int) -> Indices:
    """The places of the sunniest day, and of each month's heaviest, lightest, and more as `most` allows.

    `output` (days, steps) is the plant's. It counts as being as large as the peak load, whatever its size, so
    that plants of all sizes are studied on the same days.
    """
    with_plant = replace(demand, pv_kw=demand.pv_kw + output * demand.load_kw.max())
    figures, free = list(with_plant.hardness()), np.ones(len(months), dtype=bool)
    present = np.unique(months)
    for month in present:
        for figure in islice(cycle(figures), max(most // len(present), 4 if demand.drivers else 2)):
            if (left := np.flatnonzero(free & (months == month))).size:
                free[left[figure[left].argmax()]] = False
    if output[~free].max() < output.max():
        free[output.max(axis=1).argmax()] = False
    return np.flatnonzero(~free)
