"""The one fixed-point iteration, for the twin, its adjoint, the step-by-step forecast and the MINLP."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from dss_voltvar.basics.errors import SolverError

#: A NumPy array or a tensor.
T = TypeVar("T", bound=Any)

_MAX_LAYERS = 2000
#: Progress is judged over this many layers, and must take off this share of what is left.
_STRETCH, _LEAST_PROGRESS = 8, 0.1
_MAX_HALVINGS = 4
#: A gap that stalls within this many tolerances is rounding error.
_ROUNDING = 30


@dataclass(frozen=True)
class Settled(Generic[T]):
    """Where an iteration ended."""

    last: T
    settled: bool

    @property
    def value(self) -> T:
        """The fixed point. Raises `SolverError` if there was none."""
        if not self.settled:
            raise SolverError(
                "The curves do not settle on the linear model. Design with a larger margin, and check the "
                "regulators' line-drop compensation."
            )
        return self.last


def damping_of(loop_gain: float) -> float:
    """The share 2/(2 + g) settles quickest when the loop's gain may lie anywhere from 0 to g."""
    return 2 / (2 + loop_gain)


def settle(layer: Callable[[T], T], start: T, damping: float, tolerance: float) -> Settled[T]:
    """Repeat z ← z + δ·(layer(z) − z) until no entry of layer(z) − z is above the tolerance.

    δ is halved when the gap stops closing, since line-drop compensation or volt-watt can make the loop
    stronger than its caller knew. Nothing is changed in place, so tensors keep their graph.
    """
    value, checked, halvings = start, float("inf"), 0
    for depth in range(1, _MAX_LAYERS + 1):
        change = layer(value) - value
        value = value + damping * change
        gap = abs(change).max().item()
        if gap <= tolerance:
            return Settled(value, True)
        # Smaller steps get longer to show their progress.
        if depth % (_STRETCH * max(1, int(0.25 / damping))) == 0:
            if not gap < (1 - _LEAST_PROGRESS) * checked:
                if gap < _ROUNDING * tolerance:
                    return Settled(value, True)
                if (halvings := halvings + 1) > _MAX_HALVINGS:
                    break
                damping, gap = damping / 2, float("inf")
            checked = gap
    return Settled(value, False)
