"""A constraint as the trainer holds it: inside what the verdict allows, and with a gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dss_voltvar.basics.arrays import Array

from .scale import Scale
from .steps import Steps

Measure = Callable[[Steps], Any]
#: What aims are worth: those that the verdict holds; the voltage limits, where they come before everything
#: and where they come before the objective; what only lowers a risk or wear; and room inside the limits.
FIRM, PARAMOUNT, FIRST, WEAR, SPARE = 20.0, 5.0, 0.5, 0.1, 0.005


@dataclass(frozen=True)
class Aim:
    """measure ≤ cap. A measure may be a vector, such as a figure for each inverter."""

    #: Starts a sentence: "The upper voltage limit".
    title: str
    measure: Measure
    cap: float
    scale: Scale
    #: How far past the cap, on that scale, is hardly worth mending.
    give: float
    #: A small easing of it in words, and what that takes off the measure.
    easing: tuple[str, Measure] | None = None
    #: The most that 1 % of its measure may cost, in per cent of the objective. This orders aims that
    #: conflict.
    worth: float = FIRM
    #: If it cannot be met at that, it is capped this far above the least that was reached, but under the
    #: ceiling if it can be. With None it keeps its price instead.
    slack: float | None = None
    ceiling: float | None = None
    #: Whole taps and switches have no gradient. The twin has this in their place, or else leaves them out.
    discrete: bool = False
    stand_in: Measure | None = None
    #: (S, places): positive at the steps that count for it, if those are few.
    depth_pu: Callable[[Steps], Array] | None = None
    #: Whether the twin needs pairs of steps that follow each other for it.
    needs_pairs: bool = False
