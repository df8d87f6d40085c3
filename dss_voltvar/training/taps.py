"""How regulators answer a push on their relays, as a piecewise linear map that the twin can differentiate.

With A = ∂relay/∂tap, the free regulators move by fractions of a tap until the push is undone:

    moves = −A⁻¹·push.

One that would pass an end stop rests there instead, and the others make up for it.
"""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from dss_voltvar.basics.arrays import Array

from .linear import tensor

#: Regulators in parallel share their work, so A is inverted only where it is this far from singular.
_RANK_TOLERANCE = 1e-3


def undoing(volts_per_tap: Array, free: np.ndarray) -> Array:
    """(..., Kr, Kr): −A⁻¹ among the regulators that are free."""
    return -np.linalg.pinv(volts_per_tap * (free[..., :, None] & free[..., None, :]), _RANK_TOLERANCE)


@dataclass(frozen=True, eq=False)
class TapLaw:
    """moves = offset + gain·push at each step, for one guess of which regulators rest on a stop."""

    volts_per_tap: Array  # (Kr, Kr)
    #: (S, Kr): how far each may move. Both are 0 for one that does not follow its relay.
    down: Array
    up: Array
    #: (S, Kr): −1 or 1 on the low or high stop, and 0 where it is free.
    rests: np.ndarray
    gain: Tensor  # (S, Kr, Kr)
    offset: Tensor  # (S, Kr)

    @classmethod
    def of(cls, volts_per_tap: Array, down: Array, up: Array, rests: np.ndarray | None = None) -> "TapLaw":
        rests = (down == up).astype(int) if rests is None else rests
        resting = np.where(rests == 0, 0.0, np.where(rests < 0, down, up))
        patterns, which = np.unique(rests == 0, axis=0, return_inverse=True)
        gain = undoing(volts_per_tap, patterns)[which.ravel()]
        offset = resting + np.einsum("sij,sj->si", gain, resting @ volts_per_tap.T)
        return cls(volts_per_tap, down, up, rests, tensor(gain), tensor(offset))

    def __call__(self, push_v: Tensor) -> Tensor:
        return (self.offset + (self.gain * push_v[:, None, :]).sum(dim=2)).to(push_v.dtype)

    def at(self, rows: Tensor) -> "TapLaw":
        parts = {
            name: getattr(self, name)[rows.numpy()] for name in ("down", "up", "rests", "gain", "offset")
        }
        return replace(self, **parts)

    def under(self, push_v: Tensor) -> "TapLaw":
        """The law with the stops that this push reaches; the same object if they are the same."""
        law = self
        for _ in range(2 * len(self.volts_per_tap)):
            moves = law(push_v).numpy()
            wish = -(push_v.numpy() + moves @ self.volts_per_tap.T) * np.sign(np.diag(self.volts_per_tap))
            passed = (moves > self.up + 1e-4).astype(int) - (moves < self.down - 1e-4)
            released = (self.down < self.up) & (wish * law.rests < -1e-4)
            rests = np.where(law.rests == 0, passed, np.where(released, 0, law.rests))
            if (rests == law.rests).all():
                break
            law = TapLaw.of(self.volts_per_tap, self.down, self.up, rests)
        return law
