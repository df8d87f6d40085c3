"""Volt/VAR curves as four points, IEEE 1547's ranges for them, and the standard presets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices, ReadOnlyArrays

from .devices import Inverter

# IEEE 1547-2018 Table 8, Category B.
VREF_RANGE_PU = (0.95, 1.05)
MAX_DEADBAND_PU = 0.03
MIN_RAMP_PU = 0.02
MAX_REACH_PU = 0.18
DEFAULT_VAR_RATING_PU = 0.44
DEFAULT_RESPONSE_TIME_S = 5.0


@dataclass(frozen=True, eq=False)
class Curves(ReadOnlyArrays):
    """One curve per inverter, flat beyond its end points.

    `v_pu` and `q_pu` are (N, 4): V1..V4 in per unit of nominal voltage, and Q1..Q4 in per unit of the
    inverter's kVA, positive when injected.
    """

    v_pu: Array
    q_pu: Array

    def __len__(self) -> int:
        return len(self.v_pu)

    def at(self, rows: Indices | list[int] | slice) -> "Curves":
        return Curves(self.v_pu[rows], self.q_pu[rows])

    def where(self, chosen: np.ndarray, other: "Curves") -> "Curves":
        """These curves for the chosen inverters, and the other's for the rest."""
        pairs = (self.v_pu, other.v_pu), (self.q_pu, other.q_pu)
        return Curves(*(np.where(chosen[:, None], *pair) for pair in pairs))

    @classmethod
    def joined(cls, parts: Sequence["Curves"]) -> "Curves":
        return cls(np.vstack([part.v_pu for part in parts]), np.vstack([part.q_pu for part in parts]))

    def __call__(self, v_pu: Array) -> Array:
        """The q in per unit that the curves ask for at voltages of shape (..., N)."""
        q_pu = np.broadcast_to(self.q_pu[:, 0], np.shape(v_pu))
        for k, slope in enumerate(self.segment_slopes_pu.T):
            low, high = self.v_pu[:, k], self.v_pu[:, k + 1]
            q_pu = q_pu - slope * (np.clip(v_pu, low, high) - low)
        return q_pu

    @property
    def segment_slopes_pu(self) -> Array:
        """(N, 3): the fall in q per unit rise in voltage."""
        return -np.diff(self.q_pu) / np.maximum(np.diff(self.v_pu), 1e-9)

    @property
    def slope_pu(self) -> Array:
        """(N,): the steepest segment, which decides stability."""
        return np.abs(self.segment_slopes_pu).max(axis=1)

    @property
    def vref_pu(self) -> Array:
        """(N,): a reference voltage that puts the points in the standard's ranges, if there is one."""
        lowest, highest = self._vref_bounds()
        return np.clip(self.v_pu[:, 1:3].mean(axis=1), lowest, np.maximum(lowest, highest))

    def _vref_bounds(self) -> tuple[Array, Array]:
        v1, v2, v3, v4 = self.v_pu.T
        lowest = np.max([v2, v3 - MAX_DEADBAND_PU, v4 - MAX_REACH_PU], axis=0)
        highest = np.min([v3, v2 + MAX_DEADBAND_PU, v1 + MAX_REACH_PU], axis=0)
        return np.maximum(lowest, VREF_RANGE_PU[0]), np.minimum(highest, VREF_RANGE_PU[1])

    def within_ieee_1547(self, inject_pu: Array, absorb_pu: Array, slack: float = 1e-9) -> np.ndarray:
        """(N,): which curves never rise, and lie in the standard's ranges and the given var ratings."""
        lowest, highest = self._vref_bounds()
        q1, q4 = self.q_pu[:, 0], self.q_pu[:, 3]
        return (
            (lowest <= highest + slack)
            & (np.diff(self.v_pu)[:, ::2].min(axis=1) >= MIN_RAMP_PU - slack)
            & (np.diff(self.q_pu).max(axis=1) <= slack)
            & (q1 >= -slack)
            & (q1 <= inject_pu + slack)
            & (q4 <= slack)
            & (q4 >= -absorb_pu - slack)
        )

    def rounded(self, v_digits: int, q_step_pu: float | Array) -> "Curves":
        """The nearest curves on a grid that are in the same ranges and nowhere steeper.

        Voltages get `v_digits` decimals, and each q becomes a multiple of `q_step_pu` (one, or (N,)).
        """
        scale, step = 10**v_digits, np.broadcast_to(q_step_pu, len(self))[:, None]
        vref = np.rint(self.vref_pu * scale)[:, None]
        side = np.array([-1, 1])
        reach, ramp, band = (round(x * scale) for x in (MAX_REACH_PU, MIN_RAMP_PU, MAX_DEADBAND_PU))
        inner = np.clip(np.rint(side * (self.v_pu[:, 1:3] * scale - vref)), 0, band)
        width = np.ceil(np.diff(self.v_pu)[:, ::2] * scale - 1e-6)
        outer = np.minimum(inner + np.maximum(width, ramp), reach)
        # In steps of q: how far each ramp may move at its old slope, and where it ends now.
        room = np.floor(self.segment_slopes_pu[:, ::2] * (outer - inner) / scale / step + 1e-9)
        ends = np.floor(np.abs(self.q_pu[:, ::3]) / step + 1e-9)
        middle = np.trunc(self.q_pu[:, 1:3].mean(axis=1, keepdims=True) / step * (1 + 1e-12))
        middle = np.clip(middle, -room[:, :1], room[:, 1:])  # both ramps must still reach zero
        q1, q4 = np.minimum(ends[:, :1], middle + room[:, :1]), np.maximum(-ends[:, 1:], middle - room[:, 1:])
        v = vref + np.hstack([-outer[:, :1], side * inner, outer[:, 1:]])
        return Curves(v / scale, np.round(np.hstack([q1, middle, middle, q4]) * step, 12) + 0.0)


def symmetric_curves(vref_pu: Array, delta_pu: Array, sigma_pu: Array, q_bar_pu: Array) -> Curves:
    """The paper's curve: no vars within δ of v̄, and ±q̄ from σ away."""
    offsets = np.stack([-sigma_pu, -delta_pu, delta_pu, sigma_pu], axis=1)
    return Curves(vref_pu[:, None] + offsets, q_bar_pu[:, None] * np.array([1.0, 0, 0, -1]) + 0.0)


#: name: (V1..V4, Q1, Q4). Australia A's deadband is wider than IEEE 1547 allows; it is only a baseline.
PRESETS = {
    "ieee1547-b": ((0.92, 0.98, 1.02, 1.08), 0.44, -0.44),
    "ieee1547-a": ((0.90, 1.0, 1.0, 1.10), 0.25, -0.25),
    "hawaii-14h": ((0.94, 0.97, 1.03, 1.06), 0.44, -0.44),
    "australia-a": ((207 / 230, 220 / 230, 240 / 230, 258 / 230), 0.44, -0.60),
}
DEFAULT_PRESET = "ieee1547-b"


#: Four (V, Q), in per unit of nominal voltage and of kVA.
Points = tuple[tuple[float, float], ...]


def preset_points(name: str) -> Points:
    v_pu, q1, q4 = PRESETS[name]
    return tuple(zip(v_pu, (q1, 0.0, 0.0, q4), strict=True))


def preset_curves(preset: str | Points, inject_pu: Array, absorb_pu: Array) -> Curves:
    """One curve for every inverter, standard or given, with its points cut to the inverter's var ratings."""
    v_pu, q_pu = np.transpose(preset_points(preset) if isinstance(preset, str) else preset)
    cut_pu = np.clip(q_pu, -np.asarray(absorb_pu)[:, None], np.asarray(inject_pu)[:, None])
    return Curves(np.tile(v_pu, (len(cut_pu), 1)), cut_pu + 0.0)


def flat_curves(count: int) -> Curves:
    """Curves that ask for no vars at any voltage."""
    return preset_curves(DEFAULT_PRESET, np.zeros(count), np.zeros(count))


def own_curves(inverters: Sequence[Inverter]) -> Curves:
    """Those that the model gives its inverters, and flat ones where it gives none."""
    flat = flat_curves(len(inverters))
    v_pu, q_pu = flat.v_pu.copy(), flat.q_pu.copy()
    for n, inverter in enumerate(inverters):
        if inverter.own_curve:
            v_pu[n], q_pu[n] = inverter.own_curve.v_pu, inverter.own_curve.q_pu
    return Curves(v_pu, q_pu)


def with_others(curves: Curves, inverters: Sequence[Inverter]) -> Curves:
    """The curves of the studied inverters, which come first, and then the own curves of the rest."""
    return Curves.joined([curves, own_curves(inverters[len(curves) :])])
