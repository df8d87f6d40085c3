"""The fast trainer: passes of descent on the twin, each checked by playing its result on every step.

1. The steps that came nearest a limit in the last play join the scenarios.
2. The twin is anchored on that play, which gives it the capacitors' states and the regulators' end stops.
3. L-BFGS-B lowers the cost on the scenarios.
4. The result is played, and kept if it is the best so far.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from dss_voltvar.values.model import Operation

from .costs import FLOOR_PU, Prices, excess_price, merit, prices
from .curve_space import CurveSpace
from .inverters import Weights
from .linear import State
from .measures import Rows
from .problem import Played, Problem
from .restarts import restarted
from .scenarios import Scenarios
from .set_point_space import SetPointSpace
from .twin import Design, Twin
from .variables import Box, Variables, as_tensors, descend

_LOG = logging.getLogger(__name__)

#: A design from scratch meets soft limits first, since a descent stalls against a firm one that it starts
#: past.
_SOFTNESS = (1000, 30)
_MAX_PASSES = 5
#: Another pass needs this gain in the last, or a step this much further past a margin than the scenarios.
_WORTH_A_PASS, _NEWS_PU = 0.005, 5e-4
#: The gain over ten iterations at which a descent stops: coarse where whole taps blur it anyway.
_COARSE, _FINE = 2e-3, 1e-4


@dataclass(frozen=True, eq=False)
class Space:
    """What the variables mean. With no `curves`, those are the IEEE default."""

    curves: CurveSpace | None
    set_points: SetPointSpace

    def design(self, problem: Problem, variables: Mapping[str, Tensor]) -> tuple[Design, Tensor | float]:
        weights, penalty = (
            self.curves(variables) if self.curves else (Weights.of(problem.default.curves), 0.0)
        )
        return Design(weights, self.set_points(variables)), penalty


@dataclass(frozen=True, eq=False)
class Candidate:
    space: Space
    variables: Variables
    played: Played
    merit: float


def candidate(problem: Problem, space: Space, variables: Variables) -> Candidate:
    curves, loop_gain = problem.default.curves, problem.default.loop_gain
    if space.curves:
        curves, loop_gain = space.curves.curves(variables), space.curves.budget
    played = problem.play(curves, loop_gain, space.set_points.tuning(variables))
    return Candidate(space, variables, played, merit(problem, played))


def first_guess(problem: Problem, space: Space, set_points: Variables, run: Operation) -> Candidate:
    """Centred between the target and where a run has them, curves start on a ramp and lean the right way."""
    assert space.curves
    v_pu = (run.v_sensed_pu.mean(axis=0) + problem.settings.target_pu) / 2
    return candidate(problem, space, {**set_points, **space.curves.through(v_pu, np.zeros_like(v_pu))})


@dataclass(frozen=True, eq=False)
class Sample:
    """The twin about a candidate, on weighted scenarios."""

    problem: Problem
    space: Space
    twin: Twin
    rows: Rows

    @classmethod
    def of(
        cls, problem: Problem, start: Candidate, awake: Scenarios, asleep: Scenarios | None = None
    ) -> "Sample":
        played, steps = start.played, awake.steps
        run, weights = played.run.at(steps), awake.weights[steps]
        if asleep and played.asleep:
            dark = asleep.steps[problem.dark[asleep.steps]]
            run, steps = Operation.joined([run, played.asleep.at(dark)]), np.append(steps, dark)
            weights = np.append(weights, asleep.weights[dark])
        sleeping = np.arange(len(steps)) >= len(awake.steps)
        twin = Twin.of(problem.stage.linear, run, played.loop_gain, played.tuning, steps, sleeping)
        rows = problem.yardstick.rows(run, played.tuning, steps, weights / problem.weights.sum(), sleeping)
        return cls(problem, start.space, twin, rows)

    def state(self, variables: Variables) -> State:
        return self.twin.settled_state(self.space.design(self.problem, as_tensors(variables))[0])

    def cost(self, priced: Prices) -> Callable[[Mapping[str, Tensor]], Tensor]:
        """As a function of the variables. Each call starts from the equilibrium of the one before."""
        rest = self.twin.start

        def cost(variables: Mapping[str, Tensor]) -> Tensor:
            nonlocal rest
            design, penalty = self.space.design(self.problem, variables)
            value, rest = self.twin.cost(
                design, lambda state: priced(self.problem.yardstick(state, self.rows)), rest
            )
            return value + penalty

        return cost


def _joined(scenarios: Scenarios, depths_pu: list[np.ndarray]) -> tuple[Scenarios, float]:
    news_pu = 0.0
    for depth_pu in depths_pu:
        scenarios, news = scenarios.joined_by(depth_pu)
        news_pu = max(news_pu, news)
    return scenarios, news_pu


def _calibrated(problem: Problem, start: Candidate) -> Candidate:
    """With the loop gain that brings the response certificate to its margin, if that is the one asked for."""
    space, settings = start.space.curves, problem.settings
    if not space or settings.stability != "response":
        return start
    curves, allowed = start.played.curves, 1 - settings.margin
    if not (gain := problem.loop.response_gain(curves, settings.gamma)):
        return start
    budget = max(allowed, problem.loop.loop_gain(curves) * allowed / gain)
    if abs(budget / space.budget - 1) < 0.02:
        return start
    return candidate(problem, replace(start.space, curves=replace(space, budget=budget)), start.variables)


def trained(
    problem: Problem, start: Candidate, box: Box, from_scratch: bool = False, passes: int = _MAX_PASSES
) -> Candidate:
    """The best candidate that passes of descent on the blocks of the box find."""
    yardstick, default = problem.yardstick, problem.default_measures
    least_pu = np.array([default.over_pu.item(), default.under_pu.item()])
    awake, asleep = problem.scenarios, None
    last = best = _calibrated(problem, start)
    gain, soft = np.inf, _SOFTNESS * from_scratch
    for number, softness in enumerate([*soft, *[1] * passes]):
        played, whole = last.played, problem.measures(last.played)
        least_pu = np.minimum(least_pu, [whole.over_pu.item(), whole.under_pu.item()])
        awake, news_pu = _joined(awake, yardstick.depths_pu(played.run, played.tuning))
        if played.asleep and (asleep or whole.asleep_pu > 1.02 * default.asleep_pu + 10 * FLOOR_PU):
            depths_pu = [
                d * problem.dark[:, None] for d in yardstick.depths_pu(played.asleep, played.tuning)[:2]
            ]
            asleep = _joined(asleep or problem.scenarios, depths_pu)[0]
        if (
            number > len(soft)
            and gain < _WORTH_A_PASS
            and (news_pu < _NEWS_PU or gain <= 0 < number - len(soft) - 1)
        ):
            break
        sample = Sample.of(problem, last, awake, asleep)
        price = excess_price(problem) if softness == 1 else 1.0
        sampled = yardstick(sample.state(last.variables), sample.rows)
        cost = sample.cost(prices(problem, played, sampled, tuple(least_pu), softness * FLOOR_PU, price))
        tolerance = _COARSE if played.run.position.size or softness > 1 else _FINE
        variables, value = descend(cost, last.variables, box, tolerance)
        if from_scratch and number == len(soft) - 1 and (curves := last.space.curves):
            variables = restarted(
                curves, sample.twin, sample.space.set_points, cost, variables, value, box, tolerance
            )
        last = _calibrated(problem, candidate(problem, last.space, variables))
        gain = best.merit - last.merit
        _LOG.debug("Pass %d on %d scenarios: merit %.4f", number, len(sample.rows.awake), last.merit)
        best = last if gain > 0 or (from_scratch and number == 0) else best
    return best
