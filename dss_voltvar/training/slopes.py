"""Ways to share the stability margin out among curves, as trainable limits on their slopes.

Each maps one free number per curve to slope limits in pu of kVA per pu of voltage. `bound` is |X| in pu of
voltage per pu of kVA, `budget` the gain that may be used, and `group` the curve of each inverter.
"""

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.values.arrays import Array, Indices

from .twin import tensor

_LOG_RANGE = 7.0
_COLUMN_PENALTY = 300.0


class WeightedSlopes:
    """α = budget·w/(|X|w), which is stable for any weights w > 0 and so needs no projection."""

    lower, upper = -_LOG_RANGE, _LOG_RANGE

    def __init__(self, bound: Array, budget: float) -> None:
        self._bound, self.budget = tensor(bound + 1e-15), budget

    def __call__(self, log_weights: Tensor) -> tuple[Tensor, Tensor | float]:
        weights = log_weights.exp()
        return self.budget * weights / (self._bound @ weights), 0.0


class SharedSlopes:
    """Slopes for groups of inverters, scaled together so that their loop gain is the budget."""

    lower, upper = -_LOG_RANGE, _LOG_RANGE

    def __init__(self, bound: Array, budget: float, group: Indices) -> None:
        self._bound, self.budget, self._group = tensor(bound + 1e-15), budget, torch.tensor(group)
        self._left = self._right = torch.ones(len(group), dtype=torch.float64)

    def __call__(self, log_slopes: Tensor) -> tuple[Tensor, Tensor | float]:
        slopes = log_slopes.exp()
        each = slopes[self._group]
        with torch.no_grad():
            for _ in range(200):
                before = self._right
                self._right = torch.nn.functional.normalize(each * (self._bound @ self._right), dim=0)
                self._left = torch.nn.functional.normalize((self._left * each) @ self._bound, dim=0)
                if (self._right - before).abs().max() < 1e-9:
                    break
        # With both Perron vectors fixed, this quotient has the spectral radius's value and gradient.
        gain = self._left @ (each * (self._bound @ self._right)) / (self._left @ self._right)
        return self.budget * slopes / gain, 0.0


class PaperSlopes:
    """The paper's polytope: its row sums as bounds, and its column sums as a penalty."""

    lower, upper = -_LOG_RANGE, 0.0

    def __init__(self, bound: Array, budget: float, group: Indices, kva: Array) -> None:
        in_kvar = kva[:, None] * bound / kva
        row_sums = np.full(group.max() + 1, 1e-15)
        np.maximum.at(row_sums, group, in_kvar.sum(axis=1))
        self._row_sums, self._loop = tensor(row_sums), tensor(in_kvar)
        self.budget, self._group = budget, torch.tensor(group)

    def __call__(self, log_shares: Tensor) -> tuple[Tensor, Tensor | float]:
        slopes = log_shares.exp() / self._row_sums
        excess = torch.relu(slopes[self._group] @ self._loop - 1)
        return self.budget * slopes, _COLUMN_PENALTY * (excess**2).sum()


Slopes = WeightedSlopes | SharedSlopes | PaperSlopes
