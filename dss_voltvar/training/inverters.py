"""What inverters give at the voltages that they sense: one half of the twin's layer."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, relu

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.devices import ASLEEP_BELOW, Ratings
from dss_voltvar.grid.model import GridModel

from .linear import Linear, tensor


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


def can_curtail(model: GridModel, usable: Ratings) -> bool:
    """Whether volt-watt or the kVA limit may take power from some inverter."""
    reach_pu = np.maximum(usable.inject_pu, usable.absorb_pu)
    short = np.hypot(np.abs(model.scenarios.p_kw).max(axis=0) / usable.kva, reach_pu) > 1
    return bool(short.any()) or any(inverter.watt_curve for inverter in model.inverters)


def in_the_dark(model: GridModel) -> np.ndarray:
    """(S, N): where PV may give vars by its model, although IEEE 1547 does not require it to."""
    p_kw, ratings = model.scenarios.p_kw, model.ratings
    is_pv = np.array([inverter.is_pv for inverter in model.inverters])
    # A model from plain arrays knows no output at all.
    known = model.scenarios.loss_kw.any() or p_kw.any()
    return known & is_pv & (np.abs(p_kw) < ASLEEP_BELOW * ratings.kw) & (ratings.bounds_pu(p_kw)[1] > 0)


def _watt_points(model: GridModel) -> tuple[Array, Array, Array]:
    """(points, N) of u and of p, padded alike, and each base in pu of kVA (NaN: what is available)."""
    curves = [inverter.watt_curve for inverter in model.inverters]
    length = max((len(curve.v_pu) for curve in curves if curve), default=1)
    u, p, base_pu = np.zeros((length, len(curves))), np.ones((length, len(curves))), np.ones(len(curves))
    for n, curve in enumerate(curves):
        if curve:
            points = np.pad([curve.v_pu, curve.p_pu], ((0, 0), (0, length - len(curve.v_pu))), "edge")
            u[:, n], p[:, n] = points[0] - 1, points[1]
            base_pu[n] = np.nan if curve.base_kw is None else curve.base_kw / model.inverters[n].kva
    return u, p, base_pu


class Inverters(NamedTuple):
    """What the inverters can do at some steps, in per unit of their kVA.

    q = clip(curve(u), low, high),    p = min(available, volt-watt(u), √(1 − q²)).
    """

    low: Tensor
    high: Tensor
    available: Tensor
    watt_base: Tensor
    #: (points, N): the volt-watt curve; None if z holds no p.
    watt_u: Tensor | None
    watt_p: Tensor

    @classmethod
    def of(cls, linear: Linear, steps: Indices, asleep: np.ndarray | bool = False) -> "Inverters":
        """At the steps that are `asleep`, inverters give no vars in the dark."""
        model = linear.model
        p_kw, awake = model.scenarios.p_kw[steps], ~(np.reshape(asleep, (-1, 1)) & in_the_dark(model)[steps])
        low, high = (bound * awake for bound in model.ratings.bounds_pu(p_kw))
        available, (u, p, base_pu) = p_kw / model.ratings.kva, _watt_points(model)
        rows = map(linear.tensor, (low, high, available, np.where(np.isnan(base_pu), available, base_pu)))
        return cls(*rows, linear.tensor(u) if linear.curtails else None, linear.tensor(p))  # type: ignore[call-arg]

    def at(self, rows: Tensor) -> "Inverters":
        return self._replace(**{name: getattr(self, name)[rows] for name in self._fields[:4]})

    def __call__(self, weights: Weights, u: Tensor) -> Tensor:
        q = weights(u).clamp(self.low, self.high)
        if self.watt_u is None:
            return q
        share = self.watt_p[0]
        for k, width in enumerate(self.watt_u.diff(dim=0).clamp(min=1e-6)):
            share = share + (self.watt_p[k + 1] - self.watt_p[k]) * ((u - self.watt_u[k]) / width).clamp(0, 1)
        room = (1 - q**2).clamp(min=1e-6).sqrt()
        p = torch.minimum(self.available, self.watt_base.abs() * share).clamp(-room, room)
        return torch.cat([q, p], dim=1)


def watt_gain(model: GridModel) -> float:
    """About what volt-watt adds to the loop's gain where it acts everywhere. It only sets the damping."""
    u, p, base_pu = _watt_points(model)
    slope = (np.abs(np.diff(p, axis=0)) / np.maximum(np.diff(u, axis=0), 1e-6)).max(axis=0, initial=0)
    kw_per_pu = slope * np.nan_to_num(base_pu, nan=1) * model.ratings.kva
    return float(np.abs(model.sensed_per_kw.apply(kw_per_pu)).mean())
