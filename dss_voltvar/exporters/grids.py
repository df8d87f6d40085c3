"""Puts curves on a format's grid, inside IEEE 1547's ranges about a reference that the file states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.curves import MAX_DEADBAND_PU, MAX_REACH_PU, MIN_RAMP_PU, VREF_RANGE_PU, Curves
from dss_voltvar.grid.devices import Inverter

_NOISE = 1e-6  # of a step


@dataclass(frozen=True)
class Grid:
    """The numbers that a format can hold."""

    step_pu: float
    #: What it counts vars in, in per unit of kVA.
    var_base_pu: Callable[[Inverter], float] = lambda _: 1.0
    #: Whether it holds voltages as multiples of the reference, so that their step is the reference's share.
    multiplies: bool = False
    #: Steps to keep clear of the limits of V1 and V4, for a reader that compares in floating point.
    clearance: int = 0

    def fit(self, curves: Curves, inverters: Sequence[Inverter]) -> tuple[Curves, Array]:
        """Curves that are nowhere steeper, and their reference voltages."""
        vref = np.round(np.rint(_reference_pu(curves) / self.step_pu) * self.step_pu, 12)[:, None]
        step = self.step_pu * (vref if self.multiplies else 1.0)
        # In steps from the reference, on the low and the high side.
        inner = np.rint(np.abs(curves.v_pu[:, 1:3] - vref) / step)
        inner = np.minimum(inner, np.floor(MAX_DEADBAND_PU / step + _NOISE))
        width = np.ceil(np.diff(curves.v_pu)[:, ::2] / step - _NOISE)
        width = np.maximum(width, np.ceil(MIN_RAMP_PU / step - _NOISE) + self.clearance)
        outer = np.minimum(inner + width, np.floor(MAX_REACH_PU / step + _NOISE) - self.clearance)
        v_pu = vref + step * np.hstack([-outer[:, :1], -inner[:, :1], inner[:, 1:], outer[:, 1:]])
        q_step = self.step_pu * np.array([[self.var_base_pu(inverter)] for inverter in inverters])
        q_pu = q_step * _var_steps(curves, (outer - inner) * step, q_step)
        return Curves(np.round(v_pu, 12), np.round(q_pu, 12) + 0.0), vref[:, 0]


def _reference_pu(curves: Curves) -> Array:
    """1 wherever the ranges allow it, since devices differ on what another reference does."""
    v1, v2, v3, v4 = curves.v_pu.T
    below, above = (
        (v2, v3 - MAX_DEADBAND_PU, v4 - MAX_REACH_PU),
        (v3, v2 + MAX_DEADBAND_PU, v1 + MAX_REACH_PU),
    )
    neutral = (np.max(below, axis=0) <= 1 + 1e-9) & (np.min(above, axis=0) >= 1 - 1e-9)
    return np.where(neutral, 1.0, np.clip(curves.vref_pu, *VREF_RANGE_PU))


def _var_steps(curves: Curves, widths_pu: Array, step: Array) -> Array:
    """Q1..Q4 in whole steps: towards zero, and with ramps of these widths no steeper than they were."""
    rise = np.floor(curves.segment_slopes_pu[:, ::2] * widths_pu / step + _NOISE)
    middle = np.trunc(curves.q_pu[:, 1:3].mean(axis=1, keepdims=True) / step * (1 + 1e-12))
    middle = np.clip(middle, -rise[:, :1], rise[:, 1:])  # Q1 may not absorb, nor Q4 inject
    ends = np.floor(np.abs(curves.q_pu[:, ::3]) / step + _NOISE)
    first, last = (
        np.minimum(ends[:, :1], middle + rise[:, :1]),
        np.maximum(-ends[:, 1:], middle - rise[:, 1:]),
    )
    return np.hstack([first, middle, middle, last])
