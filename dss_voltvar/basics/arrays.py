"""Array types, and the base of values that hold arrays."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
#: A NumPy array, or a tensor where a gradient is wanted.
Values = Any


class ReadOnlyArrays:
    """Makes the arrays of a frozen dataclass as immutable as its fields, without copying them."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                view = value.view()
                view.flags.writeable = False
                object.__setattr__(self, name, view)


def like(values: Values, constant: np.ndarray) -> Values:
    """A constant that can be combined with these values, so that one formula serves NumPy and torch."""
    if isinstance(values, np.ndarray | np.generic):
        return constant
    import torch

    return torch.from_numpy(constant if constant.flags.writeable else constant.copy())


def plain(values: Values) -> np.ndarray:
    """As an array, with no gradient."""
    return values.detach().numpy() if hasattr(values, "detach") else np.asarray(values)


def clip(values: Values, low: Values, high: Values) -> Values:
    """NumPy's own takes several times as long."""
    if not isinstance(values, np.ndarray):
        return values.clip(low, high)
    raised = np.maximum(values, low)
    return np.minimum(raised, high, out=raised)


@cache
def _tracker() -> Any:
    import torch

    class Tracked(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, _: Values, result: np.ndarray, pull: Callable) -> Values:
            context.pull = pull
            return torch.from_numpy(result)

        @staticmethod
        def backward(context: Any, *gradients: Values) -> tuple[Values, None, None]:
            return torch.from_numpy(context.pull(gradients[0].numpy())), None, None

    return Tracked.apply


def tracked(values: Values, result: np.ndarray, pull: Callable[[np.ndarray], np.ndarray]) -> Values:
    """A result that NumPy has worked out from some values. `pull` takes a gradient by it to that by them."""
    return result if isinstance(values, np.ndarray) else _tracker()(values, result, pull)
