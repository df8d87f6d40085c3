"""The paper's digital twin: layers of Volt/VAR curves and the linear feeder, with shared weights.

Inside the twin a voltage is `u` = v − 1 pu, which keeps single precision accurate, and `q` is in per unit
of each inverter's kVA. Rows are steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, relu

from dss_voltvar.values.arrays import Array
from dss_voltvar.values.curves import Curves
from dss_voltvar.values.model import GridModel, Operation

from .equilibrium import damping_of, settle
from .taps import TapResponse

#: From this many inverters on, matrix products dominate and single precision halves them.
_SINGLE_PRECISION_FROM = 150
_TOLERANCE = {torch.float64: 1e-8, torch.float32: 2e-6}
_MAX_STOP_CHANGES = 4

#: From q and the taps' change to a number.
Objective = Callable[[Tensor, Tensor], Tensor]


def precision(model: GridModel) -> torch.dtype:
    return torch.float32 if len(model.inverters) >= _SINGLE_PRECISION_FROM else torch.float64


def tensor(values: ArrayLike, dtype: torch.dtype = torch.float64) -> Tensor:
    return torch.tensor(np.ascontiguousarray(values), dtype=dtype)


class Weights(NamedTuple):
    """The trainable weights of one layer: four knees, two slopes and the q between the ramps."""

    u1: Tensor
    u2: Tensor
    u3: Tensor
    u4: Tensor
    low_slope: Tensor
    high_slope: Tensor
    middle: Tensor

    def __call__(self, u: Tensor) -> Tensor:
        """The Volt/VAR curve as four ReLUs."""
        injected = self.low_slope * (relu(self.u2 - u) - relu(self.u1 - u))
        absorbed = self.high_slope * (relu(u - self.u3) - relu(u - self.u4))
        return self.middle + injected - absorbed

    @classmethod
    def of(cls, curves: Curves) -> "Weights":
        slopes = curves.segment_slopes_pu
        return cls(*map(tensor, [*(curves.v_pu - 1).T, slopes[:, 0], slopes[:, 2], curves.q_pu[:, 1]]))

    def curves(self) -> Curves:
        u1, u2, u3, u4, low, high, middle = (part.detach().double().numpy() for part in self)
        q_pu = [middle + low * (u2 - u1), middle, middle, middle - high * (u4 - u3)]
        return Curves(1 + np.stack([u1, u2, u3, u4], axis=1), np.stack(q_pu, axis=1))

    def to(self, dtype: torch.dtype) -> "Weights":
        return Weights(*(part.to(dtype) for part in self))


class Twin:
    """A feeder's linear model, anchored on a run: at that run's q it gives that run's voltages.

    With `taps_held`, regulators keep the anchor's positions. Capacitors always do.
    """

    def __init__(
        self, model: GridModel, anchor: Operation, loop_gain: float = 1.0, taps_held: bool = False
    ) -> None:
        self.dtype = precision(model)
        kva, slow, count = model.ratings.kva, model.slow, len(model.slow.regulators)
        x = model.x_sensed_pu_per_kvar.mean(axis=0)
        self._u_rest = self._tensor(anchor.v_sensed_pu - 1 - anchor.q_kvar @ x.T)
        self._x = self._tensor(x * kva)
        limit_pu = model.ratings.limit_pu(model.scenarios.p_kw)
        self.limit = self._tensor(limit_pu) if (limit_pu < 1).any() else None

        self._taps = TapResponse(slow, anchor) if count and not taps_held else None
        self._u_per_tap = self._tensor(slow.sensed_pu_per_step[:, :count])
        self._relay_per_q = self._tensor(slow.signal_per_kvar[:count] * kva)
        self._push_rest = self._tensor(-anchor.q_kvar @ slow.signal_per_kvar[:count].T)
        self.q = self._tensor(anchor.q_kvar / kva)
        self._adjoint = torch.zeros_like(self.q)
        self._damping = damping_of(loop_gain)
        self.find_stops(self.q, force=True)

    def _tensor(self, values: Array) -> Tensor:
        return tensor(values, self.dtype)

    def find_stops(self, q: Tensor, force: bool = False) -> bool:
        """Let the regulators that these vars push against a stop rest there. Returns whether any changed."""
        if self._taps is None:
            return False
        changed = self._taps.update(torch.addmm(self._push_rest, q.detach(), self._relay_per_q.T).numpy())
        if changed or force:
            self._tap_gain = self._tensor(self._taps.gain)
            self._tap_rest = self._tensor(self._taps.offset) + _apply(self._tap_gain, self._push_rest)
        return changed

    def taps(self, q: Tensor, steps: Tensor | slice = slice(None)) -> Tensor:
        """The regulators' change from the anchor, in taps."""
        if self._taps is None:
            return q.new_zeros(len(q), len(self._relay_per_q))
        return self._tap_rest[steps] + _apply(self._tap_gain[steps], q @ self._relay_per_q.T)

    def voltages(self, q: Tensor, steps: Tensor | slice = slice(None)) -> Tensor:
        """What the inverters sense once the taps have answered."""
        u = torch.addmm(self._u_rest[steps], q, self._x.T)
        return u if self._taps is None else torch.addmm(u, self.taps(q, steps), self._u_per_tap.T)

    def _pull_back(self, du: Tensor) -> Tensor:
        """The transpose of `voltages`."""
        dq = du @ self._x
        if self._taps is None:
            return dq
        return torch.addmm(dq, _apply(self._tap_gain.mT, du @ self._u_per_tap), self._relay_per_q)

    def _respond(self, weights: Weights, u: Tensor, steps: Tensor | slice = slice(None)) -> Tensor:
        q = weights(u)
        return q if self.limit is None else q.clamp(-self.limit[steps], self.limit[steps])

    def unroll(
        self, weights: Weights, steps: Tensor | slice = slice(None), tolerance: float | None = None
    ) -> Tensor:
        """q from layers added until it stops changing, with every layer kept for backpropagation.

        The layers are the paper's undamped update where its certificate says that this settles.
        """
        damping = 1.0 if self._taps is None and self._damping > 2 / 3 else self._damping
        weights, q = weights.to(self.dtype), torch.zeros_like(self.q[steps])

        def layer(q: Tensor) -> Tensor:
            return self._respond(weights, self.voltages(q, steps), steps)

        return settle(layer, q, damping, tolerance or _TOLERANCE[self.dtype]).value

    def _fixed_point(self, layer: Callable[[Tensor], Tensor], start: Tensor, tolerance: float) -> Tensor:
        return settle(layer, start, self._damping, tolerance).value

    @torch.no_grad()
    def settle(self, weights: Weights) -> Tensor:
        """The same equilibrium from damped layers, started at the last one and not stored."""
        weights = weights.to(self.dtype)
        for _ in range(_MAX_STOP_CHANGES):
            self.q = self._fixed_point(
                lambda q: self._respond(weights, self.voltages(q)), self.q, _TOLERANCE[self.dtype]
            )
            if not self.find_stops(self.q):
                break
        return self.q

    def settled_objective(self, weights: Weights, objective: Objective) -> Tensor:
        """The objective at equilibrium, whose gradient comes from the adjoint recursion.

        Backpropagation through settled layers repeats one linear map, so its limit λ solves
        λ = ∂J/∂q + Xᵀ·f′·λ, and only the last layer needs a graph.
        """
        q = self.settle(weights).clone().requires_grad_()
        value = objective(q, self.taps(q))
        (direct,) = torch.autograd.grad(value, q)
        u = self.voltages(self.q).requires_grad_()
        last_layer = self._respond(weights.to(self.dtype), u)
        (slope,) = torch.autograd.grad(last_layer.sum(), u, retain_graph=True)
        tolerance = 50 * _TOLERANCE[self.dtype] * direct.abs().max().item()
        self._adjoint = self._fixed_point(
            lambda adjoint: self._pull_back(slope * adjoint).add_(direct), self._adjoint, tolerance
        )
        carrier = (self._adjoint * last_layer).sum().double()
        return value.detach() + (carrier - carrier.detach())


def _apply(matrices: Tensor, vectors: Tensor) -> Tensor:
    return (matrices * vectors[:, None, :]).sum(dim=2)
