"""How regulators answer the inverters' vars, as a piecewise linear map that the twin can differentiate.

A free regulator moves, by fractions of a tap, until its relay reads what it read in the anchor run.
One that would pass an end stop rests there instead, and the others make up for it.
"""

import numpy as np

from dss_voltvar.values.arrays import Array
from dss_voltvar.values.model import Operation, SlowControls

from .devices import band_edges_v, following, tap_ranges


class TapResponse:
    """Tap changes from the anchor: `offset + gain @ push` at each step, for a push on the relays in volts."""

    def __init__(self, slow: SlowControls, anchor: Operation) -> None:
        count = len(slow.regulators)
        relay_v, tap = anchor.signal[:, :count], anchor.position[:, :count]
        (lowest, highest, _), follows = tap_ranges(slow), following(slow, anchor)[:, :count]
        self._v_per_tap = slow.signal_per_step[:count, :count]
        self._error_v = relay_v - np.clip(relay_v, *band_edges_v(slow))
        self._low, self._high = (np.where(follows, stop - tap, 0.0) for stop in (lowest, highest))
        #: −1 or 1 where a regulator rests on its low or high stop, and 0 where it is free.
        self._rests = np.where(follows, 0, 1)
        self._follows = follows
        self._solve()

    def _solve(self) -> None:
        free = self._rests == 0
        resting = np.where(free, 0.0, np.where(self._rests < 0, self._low, self._high))
        patterns, which = np.unique(free, axis=0, return_inverse=True)
        # A pseudo-inverse, because regulators in parallel share their work.
        inverses = np.linalg.pinv(self._v_per_tap * (patterns[:, :, None] & patterns[:, None, :]), 1e-3)
        self.gain = -inverses[which.ravel()]
        self.offset = resting + _apply(self.gain, self._error_v + resting @ self._v_per_tap.T)

    def update(self, push_v: Array) -> bool:
        """Find which regulators rest on a stop under this push. Returns whether that changed."""
        before = self._rests
        for _ in range(2 * len(self._v_per_tap)):
            taps = self.offset + _apply(self.gain, push_v)
            error_v = self._error_v + push_v + taps @ self._v_per_tap.T
            wish = -error_v * np.sign(np.diag(self._v_per_tap))
            passed = (taps > self._high + 1e-6).astype(int) - (taps < self._low - 1e-6)
            released = self._follows & (wish * self._rests < -1e-6)
            rests = np.where(self._rests == 0, passed, np.where(released, 0, self._rests))
            if (rests == self._rests).all():
                break
            self._rests = rests
            self._solve()
        return bool((before != self._rests).any())


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("sij,sj->si", matrices, vectors)
