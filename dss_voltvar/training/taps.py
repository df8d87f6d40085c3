"""How regulators answer a push on their relays, as a piecewise linear map that the twin can differentiate.

With A = ∂relay/∂tap, the free regulators move by fractions of a tap until the push is undone:

    moves = −A⁻¹·push.

One that would pass an end stop rests there instead, and the others make up for it.
"""

from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices, Values, like
from dss_voltvar.grid.model import SlowControls
from dss_voltvar.simulation.devices import relay_scales, undoing, volts_per_tap

#: A regulator goes on to a stop, or leaves it, only for more than this in taps or volts.
_SLACK = 0.02


@dataclass(frozen=True, eq=False)
class TapLaw:
    """moves = offset + gain·push at each step, for one guess of which regulators rest on a stop."""

    slow: SlowControls
    #: (S, Kr): how far each may move. Both are 0 for one that does not follow its relay.
    down: Array
    up: Array
    #: (S, Kr): −1 or 1 on the low or high stop, and 0 where it is free.
    rests: np.ndarray
    #: (S, Kr, Kr), or (Kr, Kr) if it is the same at every step.
    gain: Array
    offset: Array  # (S, Kr)

    @classmethod
    def of(cls, slow: SlowControls, down: Array, up: Array, rests: np.ndarray | None = None) -> "TapLaw":
        rests = (down == up).astype(int) if rests is None else rests
        resting, free = np.where(rests == 0, 0.0, np.where(rests < 0, down, up)), rests == 0
        if (free == free[0]).all():
            gain = undoing(slow, free[0])
        else:
            patterns, which = np.unique(free, axis=0, return_inverse=True)
            gain = undoing(slow, patterns)[which.ravel()]
        offset = resting + _times(gain, resting @ volts_per_tap(slow).T)
        return cls(slow, down, up, rests, gain.astype(down.dtype), offset.astype(down.dtype))

    def __call__(self, push_v: Values) -> Values:
        return like(push_v, self.offset) + _times(like(push_v, self.gain), push_v)

    def pull(self, by_moves: Array) -> Array:
        return _times(self.gain.swapaxes(-1, -2), by_moves)

    def at(self, rows: Indices) -> "TapLaw":
        names = "down", "up", "rests", "offset", *["gain"] * (self.gain.ndim == 3)
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def under(self, push_v: Array, releases: bool = True) -> "TapLaw":
        """The law with the stops that this push reaches; the same object if they are the same.

        Unless it `releases` regulators from stops, repeating this must come to an end.
        """
        law, per_tap = self, volts_per_tap(self.slow)
        for _ in range(2 * len(per_tap)):
            moves = law(push_v)
            passed = (moves > self.up + _SLACK).astype(int) - (moves < self.down - _SLACK)
            if not (passed.any() or law.rests.any()):
                break
            wish = -(push_v + moves @ per_tap.T) * np.sign(np.diag(per_tap)) / relay_scales(self.slow)
            released = releases & (self.down < self.up) & (wish * law.rests < -_SLACK)
            rests = np.where(law.rests == 0, passed, np.where(released, 0, law.rests))
            if (rests == law.rests).all():
                break
            law = TapLaw.of(self.slow, self.down, self.up, rests)
        return law


def _times(gain: Values, rows: Values) -> Values:
    return rows @ gain.T if gain.ndim == 2 else (gain @ rows[:, :, None])[:, :, 0]
