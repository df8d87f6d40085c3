"""Solves the design problem over one space of variables, on the linear model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dss_voltvar.basics.arrays import Array
from dss_voltvar.designs.rules import Status

from .banks import steered, tiers
from .discrete import as_entered, with_thresholds
from .lagrangian import Lagrangian
from .problem import Problem
from .proposal import Evaluation
from .relays import sparing_the_taps
from .restarts import restarted
from .search import Design, LinearSearch, Pull
from .trust_region import improved
from .twin import UnsettledError

#: A step must promise this much merit: while the design is roughed out, and afterwards.
_COARSE, _FINE = 0.05, 0.005
_MOST_STEPS, _STEPS_TO_ADAPT = 12, 3


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    design: Design
    lagrangian: Lagrangian
    var_prices: Array
    status: Status = "converged"

    @classmethod
    def at(cls, problem: Problem, design: Design) -> "Solution":
        """Before any search has learnt a price."""
        search = LinearSearch(problem, 0.0)
        return cls(problem, design, search.lagrangian, search.var_prices)

    def search(
        self, worth: float = _FINE, pulls: Sequence[Pull] = (), holds_coarse: bool = True
    ) -> LinearSearch:
        """One that goes on from here. A coarse block's step is too long for a design near its best."""
        search = LinearSearch(self.problem, worth, self.lagrangian, pulls, holds_coarse)
        search.var_prices = self.var_prices
        return search

    def with_evaluation(self, evaluation: Evaluation) -> "Solution":
        return replace(self, design=replace(self.design, evaluation=evaluation))

    def rank(self, design: Design) -> tuple[tuple[int, ...], float]:
        """Of any design for this problem, with the price of its visits."""
        failures, merit = self.search().rank(design)
        return failures, merit + self.problem.price_of_visits(design.evaluation.proposal)

    def on(self, problem: Problem) -> "Solution":
        """The same variables under other ratings or bounds on |X|. Slopes are shares, so they follow."""
        space, variables = self.design.space, self.design.variables
        space = space.with_curves(problem, space.group).calibrated(problem, variables)
        design = Design(problem.tried(space.proposal(variables)), space, variables)
        return replace(self, problem=problem, design=design, lagrangian=self.lagrangian.holding(problem.aims))


def roughed_out(problem: Problem, start: Design) -> Solution:
    """Near the best design, with its discrete settings chosen and the margins that its own days suggest."""
    search = LinearSearch(problem, _COARSE)
    if tiers(problem.slow) and start.space.curves:
        start = steered(search, start)
    design = improved(search, start, _MOST_STEPS)[0]
    if design.space.curves and not design.is_trained and problem.slow.regulators:
        design = sparing_the_taps(search, design)
    if design.space.curves and problem.settings.form == "symmetric":
        design = restarted(search, design)
    if design.is_trained and problem.settings.set_points:
        design = as_entered(search, with_thresholds(search, design))
    problem, found = problem.with_margins_for(design.evaluation), design.evaluation
    design = replace(design, evaluation=problem.tried(found.proposal, found.runs))
    return Solution(problem, design, search.lagrangian, search.var_prices)


def _gone_on(start: Solution, search: LinearSearch, most_steps: int) -> Solution:
    design, status = improved(search, start.design, most_steps)
    return replace(start, design=design, lagrangian=search.lagrangian, status=status)


def polished(start: Solution, worth: float = _FINE) -> Solution:
    """Aims that cannot be met have been lowered by now, and are capped here."""
    return _gone_on(start, start.search(worth), _MOST_STEPS)


def adapted(start: Solution, worth: float, pulls: Sequence[Pull] = ()) -> Solution:
    """To a model that AC has corrected, in a few steps. What was chosen on the old one is open again."""
    return _gone_on(start, start.search(worth, pulls, holds_coarse=False), _STEPS_TO_ADAPT)


def briefly_trained(start: Solution) -> Design | None:
    """After one coarse step. None if that does not settle."""
    search, design = start.search(_COARSE), start.design
    try:
        return search.evaluated(
            search.descended(search.twin(design.evaluation), (design.space, design.variables), (), 2)[0]
        )
    except UnsettledError:
        return None
