"""The one fixed-point iteration, for the twin, its adjoint, the linear time series and the MINLP."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Values, plain
from dss_voltvar.basics.errors import SolverError

_MAX_LAYERS = 2000
#: Progress is judged over this many layers, and must take off this share of what is left.
_STRETCH, _LEAST_PROGRESS = 8, 0.1
_MAX_HALVINGS = 5
#: A sum of many terms is known to about this many units in its last place.
_ROUNDING = 64
UNSETTLED = (
    "The curves do not settle on the linear model. Design with a larger margin, and check the regulators' "
    "line-drop compensation."
)


@dataclass(frozen=True)
class Settled:
    """Where an iteration ended."""

    last: Values
    settled: bool

    @property
    def value(self) -> Values:
        """The fixed point. Raises `SolverError` if there was none."""
        if not self.settled:
            raise SolverError(UNSETTLED)
        return self.last


def settle(layer: Callable[[Values], Values], start: Values, loop_gain: float, tolerance: float) -> Settled:
    """Iterate until no entry of layer(z) − z is above the tolerance, or above what rounding leaves.

    The steps are Polyak's for a loop whose gain lies anywhere from 0 to `loop_gain`: with 0 they are the
    layers themselves. If the gap stops closing they lose their momentum and are halved, since line-drop
    compensation or volt-watt can make the loop stronger than its caller knew. Nothing is changed in place,
    so tensors keep their graph.
    """
    root = math.sqrt(1 + loop_gain)
    damping, momentum = 4 / (root + 1) ** 2, ((root - 1) / (root + 1)) ** 2
    value, step, checked, halvings = start, 0.0, math.inf, 0
    for depth in range(1, _MAX_LAYERS + 1):
        change = layer(value) - value
        step = damping * change + momentum * step
        value, gap = value + step, float(np.abs(plain(change)).max())
        if gap <= tolerance:
            return Settled(value, True)
        # Smaller steps get longer to show their progress.
        if depth % (_STRETCH * max(1, int(0.25 / damping))) == 0:
            if not gap < (1 - _LEAST_PROGRESS) * checked:
                if gap < _ROUNDING * np.finfo(plain(start).dtype).eps * np.abs(plain(value)).max():
                    return Settled(value, True)
                if (halvings := halvings + 1) > _MAX_HALVINGS:
                    break
                damping, momentum, gap = damping / 2, 0.0, math.inf
            checked = gap
    return Settled(value, False)
