"""Ways to share the certificate's room out among curves, as trainable limits on their slopes.

Each maps one free number per period and curve to slope limits, in pu of kVA per pu of voltage, that keep the
loop gain of every site within its budget. So training needs no projection.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.sensitivity import MAX_DENSE, Dense, Sensitivity
from dss_voltvar.simulation.equilibrium import settle
from dss_voltvar.simulation.linear import product
from dss_voltvar.stability.gains import loop_gain

from .variables import tensor

_LOG_RANGE = 7.0
#: Keeps the slope of an inverter on an ideal source finite.
_TINY = 1e-15
_POWER_STEPS = 200
#: Where the curves that are not trained use up the budget, it is this much more than they use.
_HARMLESS = 1.002
#: The largest of several sums is taken as their norm of this order, which has a gradient where two tie.
_ORDER = 200


class SiteLoop(NamedTuple):
    #: |X|, in pu of voltage per pu of kVA.
    bound: Sensitivity
    #: (N,) each: the trained curve that an inverter follows, or −1; and the slope of those that follow none.
    curve: Indices
    fixed_slope_pu: Array
    budget: float


class _Among(Sensitivity):
    """|X| among some inverters, with what the others' answer adds: X_ss + X_sf·(I − A·X_ff)⁻¹·A·X_fs."""

    def __init__(self, bound: Sensitivity, free: np.ndarray, answer: Array) -> None:
        self._bound, self._free, self._answer, self.shape = bound, free, answer, (int(free.sum()),) * 2

    def _through(self, product: object, values: np.ndarray) -> np.ndarray:
        assert callable(product)
        whole = np.zeros((*values.shape[:-1], len(self._free)))
        whole[..., self._free] = values
        end = settle(lambda each: whole + self._answer * product(each), whole, 0, 1e-6 * np.abs(values).max())
        return product(end.last)[..., self._free]

    def apply(self, u: np.ndarray) -> np.ndarray:
        return self._through(self._bound.apply, u)

    def pull(self, w: np.ndarray) -> np.ndarray:
        return self._through(self._bound.pull, w)

    def rows(self, indices: Indices | slice) -> np.ndarray:
        if len(self._free) > MAX_DENSE:
            return self.pull(np.eye(self.shape[0])[indices])
        x = self._bound.dense()
        return (
            x @ np.linalg.solve(np.eye(len(x)) - self._answer[:, None] * x, np.eye(len(x))[:, self._free])
        )[self._free][indices]

    def diagonal(self) -> np.ndarray:
        return self.dense().diagonal()


def _trained_part(loop: SiteLoop) -> tuple[Sensitivity, Indices]:
    """|X| over the budget, among the inverters whose curves are trained; and their curves."""
    bound, budget, free = loop.bound, loop.budget, loop.curve >= 0
    if not free.all():
        budget = max(budget, _HARMLESS * loop_gain(loop.fixed_slope_pu, bound))
        bound = _Among(bound, free, loop.fixed_slope_pu / budget)
        bound = (
            Dense(bound.dense()) if bound.shape[0] <= (MAX_DENSE if len(free) <= MAX_DENSE else 32) else bound
        )
    return bound.scaled(np.full(bound.shape[1], 1 / budget)), loop.curve[free]


def _largest(parts: Sequence[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.stack(list(parts)).amax(dim=0)


@dataclass(frozen=True, eq=False)
class WeightedSlopes:
    """α = w/(|X|w), which has a gain of 1 for any weights w > 0. All sites share the weights."""

    sites: Sequence[tuple[Sensitivity, Indices]]
    lower, upper = -_LOG_RANGE, _LOG_RANGE

    def __call__(self, log_weights: Tensor) -> Tensor:
        weights, loads = log_weights.exp(), []
        for bound, curve in self.sites:
            if np.array_equal(curve, np.arange(weights.shape[1])):
                loads.append(product(bound, weights))
            else:
                rows = torch.from_numpy(curve)
                loads.append(torch.zeros_like(weights).index_add(1, rows, product(bound, weights[:, rows])))
        return weights / (_largest(loads) + _TINY)


@dataclass(frozen=True, eq=False)
class SharedSlopes:
    """Slopes for groups of inverters, each divided by the largest ρ(diag(α)|X|) of its sites."""

    sites: Sequence[tuple[Sensitivity, Indices]]
    #: Each site's Perron vectors at the last call, from which the next are quickly found.
    vectors: dict[int, tuple[Array, Array]]
    lower, upper = -_LOG_RANGE, _LOG_RANGE

    def _gain(self, site: int, slopes: Tensor) -> Tensor:
        bound, curve = self.sites[site]
        each = slopes[:, torch.from_numpy(curve)]
        alpha = each.detach().numpy()
        left, right = self.vectors.get(site, (np.ones(alpha.shape),) * 2)
        for _ in range(_POWER_STEPS):
            before = right
            right, left = alpha * bound.apply(right) + _TINY, bound.pull(left * alpha) + _TINY
            right, left = (vector / vector.max(axis=1, keepdims=True) for vector in (right, left))
            if np.abs(right - before).max() < 1e-9:
                break
        self.vectors[site] = left, right
        # With both Perron vectors fixed, this quotient has the spectral radius's value and gradient.
        gain = (each * tensor(left * bound.apply(right) / (left * right).sum(axis=1, keepdims=True))).sum(
            dim=1
        )
        return gain[:, None] * tensor(np.isin(np.arange(slopes.shape[1]), curve))

    def __call__(self, log_slopes: Tensor) -> Tensor:
        slopes = log_slopes.exp()
        return slopes / (_largest([self._gain(site, slopes) for site in range(len(self.sites))]) + _TINY)


@dataclass(frozen=True, eq=False)
class PaperSlopes:
    """The paper's polytope: shares of what its row sums allow, scaled down together for its column sums."""

    #: (curves,): the largest row sum of a member; and (curves, columns): each curve's part in each column
    #: sum.
    row_sums: Tensor
    columns: Tensor
    lower, upper = -_LOG_RANGE, 0.0

    @classmethod
    def of(cls, loops: Sequence[SiteLoop], count: int) -> "PaperSlopes":
        row_sums, columns = np.full(count, _TINY), []
        for loop in loops:
            # Its sums are of slopes in kvar.
            bound, free, sums = loop.bound.dense(), loop.curve >= 0, np.zeros((count, len(loop.curve)))
            np.maximum.at(row_sums, loop.curve[free], bound[free].sum(axis=1) / loop.budget)
            np.add.at(sums, loop.curve[free], bound[free])
            columns.append(sums / np.maximum(loop.budget - loop.fixed_slope_pu @ bound, 1e-3))
        return cls(tensor(row_sums), tensor(np.hstack(columns)))

    def __call__(self, log_shares: Tensor) -> Tensor:
        slopes = log_shares.exp() / self.row_sums
        sums = torch.nn.functional.pad(slopes @ self.columns + _TINY, (0, 1), value=1.0)
        return slopes / ((_ORDER * sums.log()).logsumexp(dim=1, keepdim=True) / _ORDER).exp()


Slopes = WeightedSlopes | SharedSlopes | PaperSlopes


def weighted_slopes(loops: Sequence[SiteLoop]) -> Slopes:
    sites = [_trained_part(loop) for loop in loops if (loop.curve >= 0).any()]
    shared = any(len(np.unique(curve)) < len(curve) for _, curve in sites)
    return SharedSlopes(sites, {}) if shared else WeightedSlopes(sites)
