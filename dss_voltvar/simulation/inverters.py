"""What inverters give at the voltages that they sense: one half of the twin's layer.

A curve is a column of eight weights, as in a layer of four ReLUs: its knees u1 to u4, the slopes of the three
segments between them, and the q at u2.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices, Values, clip, like
from dss_voltvar.grid.curves import Curves, own_curves
from dss_voltvar.grid.devices import Ratings
from dss_voltvar.grid.model import GridModel

from .linear import Linear

#: Keeps the kW that an inverter gives up per kvar finite where vars take its whole rating.
_LEAST_ROOM = 1e-6


def weights_of(curves: Curves) -> Array:
    """(8, curves)."""
    return np.vstack([(curves.v_pu - 1).T, curves.segment_slopes_pu.T, curves.q_pu[:, 1]])


def curves_of(weights: Array) -> Curves:
    knees, falls = weights[:4], weights[4:7] * np.diff(weights[:4], axis=0)
    q_pu = weights[7] + np.array([falls[0], 0 * falls[0], -falls[1], -falls[1] - falls[2]])
    return Curves(1 + knees.T, q_pu.T)


def can_curtail(model: GridModel, reach_pu: Array) -> bool:
    """Whether volt-watt, or the kVA limit at these vars, may take power from some inverter."""
    short = np.hypot(np.abs(model.scenarios.p_kw).max(axis=0) / model.ratings.kva, reach_pu) > 1
    return bool(short.any()) or any(inverter.watt_curve for inverter in model.inverters)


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


@dataclass(frozen=True, eq=False)
class Inverters:
    """What the inverters do at some steps, in per unit of their kVA.

    q = clip(curve(u + misread), low, high) + residual,    p = min(available, volt-watt(u), √(1 − q²)).
    """

    #: The column that each follows, of a design's weights and then `own`: (N,), or (S, N) under a schedule.
    curve: Indices
    own: Array
    #: (S, N) each.
    low: Array
    high: Array
    available: Array
    watt_base: Array
    #: (points, N) and (points − 1, N): the volt-watt curve. `watt_u` is None if z holds no p.
    watt_u: Array | None
    watt_first: Array
    watt_slopes: Array
    #: About what volt-watt adds to the loop's gain where it acts everywhere. It only sets the damping.
    watt_gain: float
    misread: Array | None = None
    #: What inverters that are not studied give beyond their four points, as the run with no control shows.
    residual: Array | None = None

    @classmethod
    def of(cls, linear: Linear, curve: Indices | None = None, ratings: Ratings | None = None) -> "Inverters":
        """An inverter whose `curve` is negative follows its own. By default the studied take one each."""
        model, run = linear.model, linear.model.scenarios
        studied = np.array([inverter.studied for inverter in model.inverters])
        curve = np.where(studied, np.cumsum(studied) - 1, -1) if curve is None else curve
        keeps = np.atleast_2d(curve)[0] < 0
        own = own_curves([i for i, kept in zip(model.inverters, keeps, strict=True) if kept])
        available, (u, p, base_pu) = run.p_kw / model.ratings.kva, _watt_points(model)
        slopes = np.diff(p, axis=0) / np.maximum(np.diff(u, axis=0), 1e-6)
        kw_per_pu = np.abs(slopes).max(axis=0, initial=0) * np.nan_to_num(base_pu, nan=1) * model.ratings.kva
        low, high = (ratings or model.ratings).bounds_pu(run.p_kw)
        residual = None
        if not studied.all():
            expected = own_curves(model.inverters)(run.v_sensed_pu).clip(low, high)
            residual = linear.array((run.q_kvar / model.ratings.kva - expected) * ~studied)
        return cls(
            np.where(keeps, np.cumsum(keeps) - 1 - keeps.sum(), curve),
            linear.array(weights_of(own)),
            low=linear.array(low),
            high=linear.array(high),
            available=linear.array(available),
            watt_base=linear.array(np.abs(np.where(np.isnan(base_pu), available, base_pu))),
            watt_u=linear.array(u) if linear.curtails else None,
            watt_first=linear.array(p[0]),
            watt_slopes=linear.array(slopes),
            watt_gain=float(np.abs(model.sensed_per_kw.apply(kw_per_pu)).mean()),
            residual=residual,
        )

    def at(self, rows: Indices) -> "Inverters":
        by_step = {"low", "high", "available", "watt_base", "misread", "residual"}
        by_step |= {"curve"} if self.curve.ndim == 2 else set()
        parts = {f.name: getattr(self, f.name) for f in fields(self) if f.name in by_step}
        return replace(self, **{name: part[rows] for name, part in parts.items() if part is not None})

    def following(self, weights: Values) -> Values:
        """(8, N) or (8, S, N): each inverter's own weights, out of a design's."""
        if not self.own.size:
            return weights[:, like(weights, self.curve)]
        if isinstance(weights, np.ndarray):
            return np.hstack([weights, self.own])[:, self.curve]
        import torch

        return torch.hstack([weights, like(weights, self.own)])[:, like(weights, self.curve)]

    def _asked(self, weights: Values, u: Values) -> Values:
        u1, u2, u3, u4, low_slope, middle_slope, high_slope, middle = weights
        q = middle + low_slope * (u2 - clip(u, u1, u2)) - high_slope * (clip(u, u3, u4) - u3)
        return q - middle_slope * (clip(u, u2, u3) - u2) if middle_slope.any() else q

    def _read(self, u: Values) -> Values:
        return u if self.misread is None else u + like(u, self.misread)

    def _watt_limit(self, u: Values) -> Values:
        assert self.watt_u is not None
        share, knees = like(u, self.watt_first), like(u, self.watt_u)
        for k, slope in enumerate(like(u, self.watt_slopes)):
            share = share + slope * (clip(u, knees[k], knees[k + 1]) - knees[k])
        return like(u, self.watt_base) * share

    def __call__(self, weights: Values, u: Values) -> Values:
        """z, from the weights of `following`."""
        u = self._read(u)
        q = clip(self._asked(weights, u), like(u, self.low), like(u, self.high))
        q = q if self.residual is None else q + like(u, self.residual)
        if self.watt_u is None:
            return q
        room = (1 - q * q).clip(_LEAST_ROOM, None) ** 0.5
        p = self._watt_limit(u).clip(None, like(u, self.available)).clip(-room, room)
        if isinstance(u, np.ndarray):
            return np.hstack([q, p])
        import torch

        return torch.hstack([q, p])


class Tangent:
    """The derivatives of the inverters' law where it gives z at the voltages u."""

    def __init__(self, inverters: Inverters, weights: Array, u: Array, z: Array) -> None:
        self._weights, self._u = weights, (u := inverters._read(u))
        asked, count = inverters._asked(weights, u), u.shape[1]
        self._free = (inverters.low < asked) & (asked < inverters.high)
        self._past = past = [u > knee for knee in weights[:4]]
        #: ∂q/∂u, as if q were never clipped.
        self.slope = -sum(
            weights[4 + k] * (past[k] & ~past[k + 1]) for k in range(3) if k != 1 or weights[5].any()
        )
        self._p_per_q = self._p_per_u = None
        if (knees := inverters.watt_u) is not None:
            q, limit = z[:, :count], inverters._watt_limit(u)
            wanted, room = np.minimum(limit, inverters.available), np.sqrt((1 - q * q).clip(_LEAST_ROOM))
            short = np.abs(wanted) > room
            ramps = sum(
                s * ((knees[k] < u) & (u < knees[k + 1])) for k, s in enumerate(inverters.watt_slopes)
            )
            self._p_per_q = -q / room * np.sign(wanted) * short
            self._p_per_u = inverters.watt_base * ramps * ((limit < inverters.available) & ~short)

    def _by_q(self, by_z: Array) -> Array:
        if self._p_per_q is None:
            return by_z * self._free
        by_q, by_p = np.hsplit(by_z, 2)
        return (by_q + by_p * self._p_per_q) * self._free

    def by_voltage(self, by_z: Array) -> Array:
        """From a gradient by z to that by u."""
        by_u = self._by_q(by_z) * self.slope
        return by_u if self._p_per_u is None else by_u + np.hsplit(by_z, 2)[1] * self._p_per_u

    def by_weights(self, by_z: Array) -> Array:
        """The same for the weights of a curve that is level between its ramps."""
        (u1, u2, u3, u4, low_slope, _, high_slope, _), by_q, past = (
            self._weights,
            self._by_q(by_z),
            self._past,
        )

        def total(values: Array) -> Array:
            return values.sum(axis=0) if self._weights.ndim == 2 else values

        return np.array(
            [
                -low_slope * total(by_q * ~past[0]),
                low_slope * total(by_q * ~past[1]),
                high_slope * total(by_q * past[2]),
                -high_slope * total(by_q * past[3]),
                total(by_q * (u2 - clip(self._u, u1, u2))),
                0 * u1,
                total(by_q * (u3 - clip(self._u, u3, u4))),
                total(by_q),
            ]
        )
