"""Ways to share the stability margin out among curves, as trainable limits on their slopes.

Each maps one free number per curve to slope limits for a gain of 1, in pu of kVA per pu of voltage, and
to a penalty. `bound` is |X| in pu of voltage per pu of kVA, and `group` the curve of each inverter.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.basics.arrays import Indices
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.sensitivity import Sensitivity
from dss_voltvar.stability.certificates import Loop

from .linear import product, tensor

_LOG_RANGE = 7.0
_COLUMN_PENALTY = 300.0
#: Keeps the slope of an inverter on an ideal source finite.
_TINY = 1e-15
_POWER_STEPS = 200


@dataclass(frozen=True)
class WeightedSlopes:
    """α = w/(|X|w), which has a gain of 1 for any weights w > 0 and so needs no projection."""

    bound: Sensitivity
    lower, upper = -_LOG_RANGE, _LOG_RANGE

    def __call__(self, log_weights: Tensor) -> tuple[Tensor, Tensor | float]:
        weights = log_weights.exp()
        return weights / (product(self.bound, weights) + _TINY), 0.0


@dataclass(frozen=True, eq=False)
class SharedSlopes:
    """Slopes for groups of inverters, divided by their loop gain ρ(diag(α)|X|)."""

    bound: Sensitivity
    group: Indices
    lower, upper = -_LOG_RANGE, _LOG_RANGE

    def __call__(self, log_slopes: Tensor) -> tuple[Tensor, Tensor | float]:
        slopes = log_slopes.exp()
        each = slopes[torch.tensor(self.group)]
        alpha = each.detach().numpy()
        left = right = np.ones(len(alpha))
        for _ in range(_POWER_STEPS):
            before = right
            right, left = alpha * self.bound.apply(right) + _TINY, self.bound.pull(left * alpha) + _TINY
            right, left = right / right.max(), left / left.max()
            if np.abs(right - before).max() < 1e-9:
                break
        # With both Perron vectors fixed, this quotient has the spectral radius's value and gradient.
        return slopes / (each @ tensor(left * self.bound.apply(right) / (left @ right)) + _TINY), 0.0


@dataclass(frozen=True, eq=False)
class PaperSlopes:
    """The paper's polytope: its row sums as bounds, and its column sums as a penalty."""

    #: (curves,): the largest row sum of a member; and (N, curves): each curve's part in each column sum.
    row_sums: Tensor
    columns: Tensor
    lower, upper = -_LOG_RANGE, 0.0

    def __call__(self, log_shares: Tensor) -> tuple[Tensor, Tensor | float]:
        slopes = log_shares.exp() / self.row_sums
        return slopes, _COLUMN_PENALTY * (torch.relu(self.columns @ slopes - 1) ** 2).sum()


Slopes = WeightedSlopes | SharedSlopes | PaperSlopes


def slopes_for(settings: Settings, loop: Loop, group: Indices) -> Slopes:
    kva, count = loop.ratings.kva, group.max() + 1
    if settings.stability == "paper":
        per_slope = kva[:, None] * loop.bound()
        row_sums, columns = np.full(count, _TINY), np.zeros((count, len(kva)))
        np.maximum.at(row_sums, group, per_slope.sum(axis=1))
        np.add.at(columns, group, per_slope)
        return PaperSlopes(tensor(row_sums), tensor(columns.T))
    bound = loop.bound_operator().scaled(kva)
    return SharedSlopes(bound, group) if count < len(group) else WeightedSlopes(bound)
