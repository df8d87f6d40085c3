"""The one loop that accepts or refuses steps: of the twin on the linear model, and of that model in AC.

The region is one of outcomes and not of settings, since a model errs by how far the vars and taps move. It is
kept as Levenberg and Marquardt keep theirs, by a stiffness that pulls towards the present design. See Nocedal
and Wright, "Numerical Optimization", chapters 4 and 10.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from dss_voltvar.designs.rules import Status

Point = TypeVar("Point")
Plan = TypeVar("Plan")

#: A step that gains less than the first share of its promise shrinks the region, and more than the second
#: widens it. Either changes the stiffness by the factor.
POOR, _GOOD, _FACTOR = 0.25, 0.75, 4.0
#: After so many steps in a row that gain nothing, the region is a sixteenth as wide and only noise is left.
_MOST_STALLS = 4


@dataclass(frozen=True)
class Step(Generic[Plan]):
    plan: Plan
    #: The merit that the model expects, and the squared length of the step.
    merit: float
    distance: float
    #: The least gain that it must promise to be tried, and whether it is too small for another to follow.
    worth: float
    is_last: bool = False
    #: Whether what came of it is worse by no more than the luck of the test. Then the promise decides.
    is_tie: Callable[[Any], bool] = lambda _: False


class Search(Protocol[Point, Plan]):
    def propose(self, current: Point, stiffness: float) -> Step[Plan]:
        """The best step on a model about the present design."""

    def test(self, plan: Plan) -> tuple[Point, bool]:
        """What really comes of it, and whether that has mended the model where it was wrong."""

    def merit(self, point: Point) -> float:
        """Lower is better."""

    def rank(self, point: Point) -> Any:
        """Sorts designs from the best, by what fails them and then by merit."""


def improved(search: Search[Point, Plan], start: Point, most_steps: int) -> tuple[Point, Status]:
    """The best design that was seen, but for ties."""
    current, best, stiffness, stalls = start, start, 0.0, 0
    for count in range(most_steps + 1):
        step = search.propose(current, stiffness)
        if (promised := search.merit(current) - step.merit) < step.worth:
            return best, "converged"
        if count == most_steps and not step.is_last:
            break
        found, mended = search.test(step.plan)
        gain = search.merit(current) - search.merit(found)
        is_tie = gain <= 0 and current is best and step.is_tie(found)
        best = found if is_tie else min(best, found, key=search.rank)
        stalls = stalls + 1 if gain < max(step.worth, 0) and not mended else 0
        if step.is_last or (stalls >= _MOST_STALLS and best is not start):
            return best, "converged"
        if gain > 0 or is_tie:
            current = found
        if gain > _GOOD * promised:
            stiffness /= _FACTOR
        elif gain < POOR * promised and not mended:
            # On a quadratic, this pull halves the step.
            stiffness = max(_FACTOR * stiffness, promised / max(step.distance, 1e-12))
    return best, "ran_out"
