"""The search on the linear model: the twin proposes a step, and a time series with whole taps tests it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.basics.arrays import Array, Values
from dss_voltvar.basics.errors import SolverError
from dss_voltvar.criteria.aims import FIRM, Aim
from dss_voltvar.designs.rules import Origin

from .approximation import Approximation, Outlook, distance
from .case_model import CaseModel
from .lagrangian import Lagrangian
from .problem import Problem
from .proposal import Evaluation, Key
from .space import Space
from .trust_region import POOR, Step
from .twin import UnsettledError
from .variables import Cost, Variables, as_tensors, descend, tensor
from .whole_steps import descend_in_whole_steps, fine_blocks, on_the_same_steps

_LOG = logging.getLogger(__name__)

#: An aim joins the twin once some design has come within so many gives of its cap; a discrete one sooner.
_NEAR_GIVES, _NEAR_GIVES_DISCRETE = 0.5, 2.5
#: Of what a step must promise: a descent on the twin goes on while ten iterations gain the first share, and
#: another follows if new multipliers change the merit by the second.
_DESCENT_SHARE, _RENEWAL_SHARE = 0.05, 0.25
#: A step of the time series this much further past a margin than any on the twin is news to it.
_NEWS_PU = 5e-4
#: Rounds the corner of the price on vars that push a capacitor's relay.
_PUSH_GIVE_PU = 0.005
#: A step is so many descents at most, with the multipliers renewed after each.
_DESCENTS = 6


@dataclass(frozen=True, eq=False)
class Design:
    evaluation: Evaluation
    space: Space
    #: Where training goes on from. Those of a baseline are a first guess, and not its own settings.
    variables: Variables
    origin: Origin = "trained"

    @property
    def is_trained(self) -> bool:
        return self.origin == "trained"


Plan = tuple[Space, Variables]
#: Towards a design, with a stiffness.
Pull = tuple[Evaluation, float]


class _Tested(NamedTuple):
    """A step, and whether the twin knew too little to foresee where it ended."""

    start: Design
    end: Design
    was_news: bool
    #: The most that any part of it can gain, to judge by how far off the twin's cost was.
    best_gain: float


class LinearSearch:
    """It learns as it goes: the multipliers, the aims that matter, and the steps that come near a limit."""

    def __init__(
        self,
        problem: Problem,
        worth: float,
        lagrangian: Lagrangian | None = None,
        pulls: Sequence[Pull] = (),
        holds_coarse: bool = False,
    ) -> None:
        """A step must promise `worth`. Going on from a `lagrangian`, it caps the aims that cannot be met."""
        self.problem, self._worth, self._pulls, self._caps = problem, worth, pulls, lagrangian is not None
        self._holds_coarse = holds_coarse
        self.lagrangian = (lagrangian or Lagrangian({})).holding(problem.aims)
        self._scenarios = [case.scenarios for case in problem.cases]
        self._watched = {key for key, force in self.lagrangian.multipliers.items() if np.any(force)}
        self._current: Design | None = None
        self._last: _Tested | None = None
        self._learnt: Evaluation | None = None
        #: Of the step that is being tested: the cost that the twin expects, and the gain that it promises.
        self._foreseen = 0.0, 0.0
        #: (N,): what a mean kvar from each inverter of the first case costs by switching capacitors.
        self.var_prices: Array = np.zeros(len(problem.cases[0].model.inverters))

    def _is_soft(self, key: Key) -> bool:
        return key[0] == self.problem.cases[0].case.name and self.problem.aims[key].worth < FIRM

    def plain_merit(self, evaluation: Evaluation) -> float:
        """Without the aims that a later step can meet."""
        aims = self.problem.aims
        levels = {
            k: level for k, level in evaluation.levels.items() if self._is_soft(k) and not aims[k].discrete
        }
        return float(evaluation.cost + self.lagrangian.penalty(levels))

    def _by_banks(self, outlook: Outlook) -> Values:
        if not self.var_prices.any():
            return 0.0
        steps, kva = outlook.steps[0], self.problem.cases[0].model.ratings.kva
        per_pu = tensor(self.var_prices * kva)
        # Vars the other way earn nothing, since no run has shown that they gain.
        pushing_pu = steps.state.q_kvar.double() / tensor(kva) * per_pu.sign()
        past_pu = torch.nn.functional.softplus(pushing_pu - _PUSH_GIVE_PU, 2 / _PUSH_GIVE_PU)
        return steps.mean(past_pu) @ per_pu.abs()

    def merit(self, design: Design) -> float:
        evaluation = design.evaluation
        pulled = sum(
            stiffness * distance(self.problem, evaluation, other) for other, stiffness in self._pulls
        )
        return float(evaluation.cost + self.lagrangian.penalty(evaluation.levels) + pulled)

    def rank(self, design: Design) -> tuple[tuple[int, ...], float]:
        return design.evaluation.failures, self.merit(design)

    def _matters(self, case: CaseModel, aim: Aim, past: float) -> bool:
        if case.case.share and not aim.discrete and aim.slack is None:
            return True
        return past > -(_NEAR_GIVES_DISCRETE if aim.discrete else _NEAR_GIVES)

    def _learn(self, evaluation: Evaluation) -> bool:
        """Returns whether the twin knew too little to foresee this design."""
        if evaluation is self._learnt:
            return False
        self._learnt, news = evaluation, False
        for index, (case, run) in enumerate(zip(self.problem.cases, evaluation.runs, strict=True)):
            steps = self.problem.steps(case, run, evaluation.proposal)
            for key, aim in self.problem.aims_in(case):
                past = self.lagrangian.past(key, evaluation.levels[key]).max()
                if self._matters(case, aim, past):
                    news |= key not in self._watched and past > 1 and (not aim.discrete or bool(aim.stand_in))
                    self._watched.add(key)
                if aim.depth_pu and (key in self._watched or not case.case.share):
                    self._scenarios[index], news_pu = self._scenarios[index].joined_by(aim.depth_pu(steps))
                    news |= news_pu > _NEWS_PU and past > 0
        return bool(news)

    def twin(self, about: Evaluation, soft: bool = False) -> Approximation:
        self._learn(about)
        watched = [key for key in self._watched if not soft or self._is_soft(key)]
        return Approximation(self.problem, about, self._scenarios, watched)

    def cost(self, twin: Approximation, space: Space, pulls: Sequence[Pull] = ()) -> Cost:
        def cost(variables: Mapping[str, Tensor]) -> Tensor:
            outlook = twin(space.weights(variables), space.set_points(variables))
            pulled = sum(stiffness * twin.distance(outlook, other) for other, stiffness in pulls if stiffness)
            return outlook.cost + self.lagrangian.penalty(outlook.levels) + pulled + self._by_banks(outlook)

        return cost

    def descended(
        self, twin: Approximation, plan: Plan, pulls: Sequence[Pull], descents: int
    ) -> tuple[Plan, Outlook]:
        """Descends until the multipliers and the certificate's budget have come to rest."""
        (space, variables), tolerance = plan, _DESCENT_SHARE * self._worth
        box = fine_blocks(space.box)
        for count in range(descents):
            cost = self.cost(twin, space, pulls)
            if count or self._holds_coarse:
                variables = descend(cost, variables, box, tolerance)[0]
            else:
                variables = descend_in_whole_steps(cost, space, variables, tolerance, self._worth)
            levels = _outlook(twin, space, variables).levels
            before, old, space = self.lagrangian, space, space.calibrated(self.problem, variables)
            self.lagrangian = before.updated(levels, self._caps)
            change = abs(self.lagrangian.penalty(levels) - before.penalty(levels))
            if space is old and change < _RENEWAL_SHARE * self._worth:
                break
        return (space, variables), _outlook(twin, space, variables)

    def scouted(self, start: Design) -> Design:
        """One descent, under the soft aims alone."""
        try:
            plan = self.descended(
                self.twin(start.evaluation, soft=True), (start.space, start.variables), (), 1
            )[0]
        except UnsettledError:
            return start
        self._learn((found := self.evaluated(plan) or start).evaluation)
        return found

    def _expected(self, twin: Approximation, outlook: Outlook, about: Evaluation) -> float:
        """The merit of what the twin foresees."""
        merit = outlook.cost + self.lagrangian.penalty({**about.levels, **outlook.levels})
        merit += self._by_banks(outlook) - self._by_banks(twin.outlook)
        return float(merit + sum(pull * twin.distance(outlook, other) for other, pull in self._pulls))

    def _planned(self, twin: Approximation, current: Design, stiffness: float) -> tuple[Plan, Outlook]:
        """A refused step is a better start than none. If it taught the twin nothing, half of it may do."""
        (space, variables), about = (current.space, current.variables), current.evaluation
        if self._last and self._last.start is current:
            space, variables = self._last.end.space, self._last.end.variables
            if stiffness and current.is_trained:
                variables = {name: (block + current.variables[name]) / 2 for name, block in variables.items()}
                if on_the_same_steps(space.box, variables, current.variables) and not self._last.was_news:
                    outlook = _outlook(twin, space, variables)
                    if self.merit(current) - self._expected(twin, outlook, about) > self._worth:
                        return (space, variables), outlook
        return self.descended(twin, (space, variables), [*self._pulls, (about, stiffness)], _DESCENTS)

    def _is_spent(self, current: Design) -> bool:
        """Whether a step from a sound design was refused, and what is left of it is the luck of the taps."""
        last, is_sound = self._last, current.is_trained and not any(current.evaluation.failures)
        return bool(is_sound and last and last.start is current and last.best_gain < self._worth)

    def propose(self, current: Design, stiffness: float) -> Step[Plan]:
        self._current, evaluation = current, current.evaluation
        nowhere = Step((current.space, current.variables), np.inf, 0.0, self._worth)
        if not current.space.box or self._is_spent(current):
            return nowhere
        try:
            plan, outlook = self._planned(twin := self.twin(evaluation), current, stiffness)
        except UnsettledError:
            return nowhere
        merit, before = self._expected(twin, outlook, evaluation), self.merit(current)
        self._foreseen = float(outlook.cost), before - merit
        # A step that has been worked out is cheap to test. A small one ends the search, unless it mends a
        # failure.
        is_last = before - merit < self._worth and current.is_trained and not any(evaluation.failures)
        _LOG.debug("The twin expects %.4f from %.4f, at a stiffness of %.3g", merit, before, stiffness)
        # The present design was kept partly for the luck of its taps, which other days will not repeat.
        luck = min(POOR * (before - merit), self._worth) * current.is_trained

        def is_tie(found: Design) -> bool:
            return not any(found.evaluation.failures) and self.merit(found) < before + luck

        return Step(plan, merit, float(twin.distance(outlook, evaluation)), self._worth / 10, is_last, is_tie)

    def evaluated(self, plan: Plan) -> Design | None:
        """None if it does not settle."""
        try:
            return Design(self.problem.tried(plan[0].proposal(plan[1])), *plan)
        except SolverError:
            return None

    def test(self, plan: Plan) -> tuple[Design, bool]:
        assert self._current
        if not (design := self.evaluated(plan)):
            return self._current, False
        found = design.evaluation
        _LOG.debug(
            "Found %.4f, of which %.4f cost, with failures %s: %s",
            self.merit(design),
            found.cost,
            found.failures,
            self.lagrangian.pressing(found.levels),
        )
        cost, promised = self._foreseen
        # That is the lowest point of a parabola with the twin's slope and the error that was found.
        best_gain = promised**2 / (promised + max(found.cost - cost, 0.0))
        self._last = _Tested(self._current, design, self._learn(found), best_gain)
        return design, self._last.was_news


@torch.no_grad()
def _outlook(twin: Approximation, space: Space, variables: Variables) -> Outlook:
    tensors = as_tensors(variables)
    outlook = twin(space.weights(tensors), space.set_points(tensors))
    return replace(outlook, levels={key: level.numpy() for key, level in outlook.levels.items()})
