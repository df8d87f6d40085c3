"""An objective and constraints that a user has written in torch."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from dss_voltvar.basics.arrays import Values, plain
from dss_voltvar.basics.errors import InputError

from .aims import SPARE, Aim
from .baselines import Baselines
from .constraints import Constraint, Goal
from .objectives import OBJECTIVES, Objective
from .scale import Scale
from .steps import Steps

if TYPE_CHECKING:
    from torch import Tensor

#: An objective is on a log scale down to this share of what the baselines have.
_SMALL = 0.01
#: A constraint is held this share of its span inside its cap.
_GIVE = 0.01


def _tensor(values: Values) -> "Tensor":
    import torch

    return (torch.from_numpy(values.copy()) if isinstance(values, np.ndarray) else values).double()


class Arrays:
    """A feeder at S steps, as docs/api.md describes it."""

    def __init__(self, steps: Steps) -> None:
        self._steps = steps

    @cached_property
    def v_pu(self) -> "Tensor":
        return 1 + _tensor(self._steps.service_u)

    @cached_property
    def q_kvar(self) -> "Tensor":
        return _tensor(self._steps.q_kvar)

    @cached_property
    def p_kw(self) -> "Tensor":
        return _tensor(self._steps.p_kw)

    @cached_property
    def loss_kw(self) -> "Tensor":
        return _tensor(self._steps.state.loss_kw)

    @cached_property
    def hours(self) -> "Tensor":
        return _tensor(self._steps.frame.model.timeline.hours[self._steps.frame.steps])

    @cached_property
    def weights(self) -> "Tensor":
        return _tensor(self._steps.frame.weights)


Formula = Callable[[Arrays], "Tensor"]
Caps = Mapping[str, tuple[Formula, float]]


def _measure(title: str, formula: Formula, is_scalar: bool) -> Callable[[Any], Values]:
    def measure(steps: Steps) -> Values:
        value = formula(Arrays(steps))
        if (
            not hasattr(value, "detach")
            or value.ndim > (not is_scalar)
            or not np.isfinite(plain(value)).all()
        ):
            kind = "one finite number" if is_scalar else "finite numbers, one or a row of them,"
            raise InputError(f"{title} must return {kind} as a torch tensor, not {str(value)[:60]}.")
        return plain(value) if isinstance(steps.q_kvar, np.ndarray) else value

    return measure


def _objective(formula: Formula) -> Objective:
    value = _measure("The objective", formula, is_scalar=True)

    def scale(baselines: Baselines) -> Scale:
        return Scale(_SMALL * float(max(abs(value(baselines.none)), abs(value(baselines.default)))) or 1.0)

    return Objective("custom", value, scale, lambda _: 0.0, limits_first=False, room_worth=SPARE)


def _constraint(name: str, given: tuple[Formula, float]) -> Constraint:
    if not (
        isinstance(given, tuple) and len(given) == 2 and callable(given[0]) and isinstance(given[1], Real)
    ):
        raise InputError(f"The constraint {name!r} must be a pair: a function, and the most that it may be.")
    figure, cap = _measure(f"The constraint {name!r}", given[0], is_scalar=False), float(given[1])

    def aims(baselines: Baselines, _: bool) -> Iterator[Aim]:
        spans = (np.abs(figure(run) - cap).max() for run in (baselines.none, baselines.default))
        span = abs(cap) or float(max(spans)) or 1.0
        easing = f"{_GIVE * span:.3g} more", lambda _: _GIVE * span
        yield Aim(f"The constraint {name!r}", figure, cap - _GIVE * span, Scale(span, cap), 2 * _GIVE, easing)

    words = (
        "has {found} for the constraint "
        + repr(name).replace("{", "{{").replace("}", "}}")
        + ", past its {allowed}"
    )
    return Constraint(f"own: {name}", figure, lambda _: cap, aims, words, "Ease it", fails=True)


def goal_of(objective: str | Formula, constraints: Caps | None) -> Goal:
    own = tuple(_constraint(name, given) for name, given in (constraints or {}).items())
    return Goal(_objective(objective) if callable(objective) else OBJECTIVES[objective], own)
