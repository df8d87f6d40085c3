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
    #: What it counts injected and absorbed vars in, in per unit of kVA.
    var_bases_pu: Callable[[Inverter], tuple[float, float]] = lambda _: (1.0, 1.0)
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
        q_step = self.step_pu * np.array([self.var_bases_pu(inverter) for inverter in inverters])
        q_pu = _vars_pu(curves, outer - inner, step, q_step)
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


def _vars_pu(curves: Curves, widths: Array, v_step: Array | float, q_steps: Array) -> Array:
    """Q1..Q4 in whole steps of their sign: towards zero, and no steeper over ramps of these widths.

    Columns are the low and the high side, whose ends inject and absorb.
    """
    sign, per_step = np.array([1, -1]), curves.segment_slopes_pu[:, ::2] * v_step
    rise = per_step * widths
    middle = curves.q_pu[:, 1:3].mean(axis=1, keepdims=True)
    middle = np.clip(middle, -rise[:, :1], rise[:, 1:])  # Q1 may not absorb, nor Q4 inject
    own_step = np.where(middle > 0, q_steps[:, :1], q_steps[:, 1:])
    middle = np.sign(middle) * np.floor(np.abs(middle) / own_step + _NOISE) * own_step
    reach = sign * middle + rise
    # With a step for each sign, a ramp through zero has a point there, which lies on the grid too.
    to_zero = np.ceil(-sign * middle / np.maximum(per_step, 1e-30) - _NOISE)
    crosses = (sign * middle < 0) & (q_steps[:, :1] != q_steps[:, 1:])
    reach = np.where(crosses, per_step * (widths - to_zero), reach)
    ends = np.floor(np.minimum(np.abs(curves.q_pu[:, ::3]), reach.clip(min=0)) / q_steps + _NOISE) * q_steps
    return np.hstack([ends[:, :1], middle, middle, -ends[:, 1:]])
