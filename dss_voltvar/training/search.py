"""The fast trainer: passes of descent on the twin, each checked by playing its result on every step.

1. The steps that came nearest a limit in the last play join the scenarios.
2. The twin is anchored on that play, which gives it the capacitors' states and the regulators' end stops.
3. L-BFGS-B lowers the cost on the scenarios.
4. The result is played, and kept if it is the best so far. If not, half of that step is tried.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from dss_voltvar.grid.model import Operation

from .costs import Prices, merit, near_caps, prices
from .curve_space import CurveSpace
from .inverters import Weights
from .linear import State
from .measures import Measures, Rows, hinge
from .memory import Memory, telling_moves
from .problem import Played, Problem
from .restarts import restarted
from .scenarios import Scenarios
from .set_point_space import SetPointSpace
from .twin import Design, Twin
from .variables import Box, Variables, as_tensors, descend

_LOG = logging.getLogger(__name__)

#: The softness and urgency of the first passes. A design from scratch first finds what there is to gain. Then
#: it finds how little excess it can leave, against soft limits, since a descent stalls on firm ones that it
#: starts past.
_SCOUTING, _SOFT, _FIRM = (1000.0, 0.1), (30.0, 4.0), (1.0, 1.0)
_MAX_PASSES = 5
#: Another pass needs this gain in the last, or a step this much further past a margin than the scenarios.
_WORTH_A_PASS, _NEWS_PU = 0.005, 5e-4
#: A pass that loses this much has met something that the twin did not foresee.
_OVERSHOOT = 0.1
#: The gain over ten iterations at which a descent stops: coarse while the limits are soft.
_COARSE, _FINE = 1e-3, 2e-4
#: Tap moves are measured at one typical scenario in so many.
_PAIRED_EVERY = 2
#: Rounds the corner of the price on vars that push a capacitor's relay.
_PUSH_GIVE_PU = 0.005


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
    measures: Measures
    merit: float


def candidate(problem: Problem, space: Space, variables: Variables) -> Candidate:
    curves, loop_gain = problem.default.curves, problem.default.loop_gain
    if space.curves:
        curves, loop_gain = space.curves.curves(variables), space.curves.budget
    played = problem.play(curves, loop_gain, space.set_points.tuning(variables))
    measures = problem.measures(played)
    return Candidate(space, variables, played, measures, merit(problem, played, measures))


def first_guess(problem: Problem, space: Space, set_points: Variables, run: Operation) -> Candidate:
    """Centred between the target and where a run has them, curves start on a ramp and lean the right way."""
    assert space.curves
    v_pu = (run.v_sensed_pu.mean(axis=0) + problem.settings.target_pu) / 2
    return candidate(problem, space, {**set_points, **space.curves.through(v_pu, np.zeros_like(v_pu))})


class _Scenes(NamedTuple):
    awake: Scenarios
    #: Without vars in the dark, once that has come near its cap.
    asleep: Scenarios | None = None
    #: Whether some scenarios bring the step before them, once tap moves have come near theirs.
    paired: bool = False


@dataclass(frozen=True, eq=False)
class Sample:
    """The twin about a candidate, on weighted scenarios."""

    problem: Problem
    about: Candidate
    twin: Twin
    rows: Rows

    @classmethod
    def of(cls, problem: Problem, about: Candidate, scenes: _Scenes | None = None) -> "Sample":
        played, (awake, asleep, paired) = (
            about.played,
            scenes or _widened(problem, about, _Scenes(problem.scenarios))[0],
        )
        before = problem.scenarios.steps[::_PAIRED_EVERY] - 1
        steps = np.union1d(awake.steps, before[(before >= 0) & paired])
        steps = np.union1d(steps, telling_moves(problem.model, played.run.position))
        run, weights, count = played.run.at(steps), awake.weights[steps], len(steps)
        if asleep and played.asleep:
            dark = asleep.steps[problem.dark[asleep.steps]]
            run, steps = Operation.joined([run, played.asleep.at(dark)]), np.append(steps, dark)
            weights = np.append(weights, asleep.weights[dark])
        sleeping = np.arange(len(steps)) >= count
        twin = Twin.of(problem.stage.linear, run, played.loop_gain, played.tuning, steps, sleeping)
        if problem.model.slow.regulators:
            memory = Memory.of(problem.model, played.run.position, steps, ~sleeping, twin.linear.dtype)
            twin = replace(twin, memory=memory)
        rows = problem.yardstick.rows(run, played.tuning, steps, weights / problem.weights.sum(), sleeping)
        return cls(problem, about, twin, rows)

    def measures(self, variables: Variables) -> Measures:
        design = self.about.space.design(self.problem, as_tensors(variables))[0]
        return self.problem.yardstick(self.twin.settled_state(design), self.rows)

    def prices(self, softness: float = 1, urgency: float = 1) -> Prices:
        about = self.about
        return prices(
            self.problem, about.played, about.measures, self.measures(about.variables), softness, urgency
        )

    def cost(self, priced: Prices) -> Callable[[Mapping[str, Tensor]], Tensor]:
        """As a function of the variables. Each call starts from the equilibrium of the one before."""
        rest, linear = self.twin.start, self.twin.linear
        per_q = linear.tensor(self.problem.var_prices) * linear.kva

        def cost_of(state: State) -> Tensor:
            # Vars the other way earn nothing, since no play has shown that they gain.
            pushing_pu = self.rows.awake @ state.z[:, : linear.count] * per_q.sign()
            by_banks = hinge(pushing_pu - _PUSH_GIVE_PU, _PUSH_GIVE_PU) @ per_q.abs()
            return priced(self.problem.yardstick(state, self.rows)) + by_banks

        def cost(variables: Mapping[str, Tensor]) -> Tensor:
            nonlocal rest
            design, penalty = self.about.space.design(self.problem, variables)
            value, rest = self.twin.cost(design, cost_of, rest)
            return value + penalty

        return cost


def _widened(problem: Problem, last: Candidate, scenes: _Scenes) -> tuple[_Scenes, float]:
    """With what the last play has shown to matter; and how much further past a margin the new steps go."""
    played, awake, asleep, news_pu = last.played, scenes.awake, scenes.asleep, 0.0
    for depth_pu in problem.yardstick.depths_pu(played.run, played.tuning):
        awake, news = awake.joined_by(depth_pu)
        news_pu = max(news_pu, news)
    near = near_caps(problem, played, last.measures)
    if played.asleep and (asleep or "asleep_pu" in near):
        asleep = asleep or problem.scenarios
        for depth_pu in problem.yardstick.depths_pu(played.asleep, played.tuning)[:2]:
            asleep = asleep.joined_by(depth_pu * problem.dark[:, None])[0]
    paired = scenes.paired or "travel" in near or last.space.set_points.is_free("compensation")
    return _Scenes(awake, asleep, paired), news_pu


def _calibrated(problem: Problem, start: Candidate) -> Candidate:
    """With the loop gain that brings the certificate to its margin, if that is wider than the polytope."""
    space, settings = start.space.curves, problem.settings
    if not space or settings.stability not in ("response", "fleet") or not start.played.curves.slope_pu.any():
        return start
    budget = problem.loop.budget(start.played.curves, settings)
    if abs(budget / space.budget - 1) < 0.02:
        return start
    return candidate(problem, replace(start.space, curves=replace(space, budget=budget)), start.variables)


def _descended(
    problem: Problem, last: Candidate, scenes: _Scenes, box: Box, manner: tuple[float, float]
) -> Candidate:
    sample = Sample.of(problem, last, scenes)
    cost, tolerance = sample.cost(sample.prices(*manner)), _FINE if manner == _FIRM else _COARSE
    variables, value = descend(cost, last.variables, box, tolerance)
    if manner == _SOFT and (curves := last.space.curves):
        variables = restarted(
            curves, sample.twin, last.space.set_points, cost, variables, value, box, tolerance
        )
    found = _calibrated(problem, candidate(problem, last.space, variables))
    _LOG.debug(
        "A pass of softness %g on %d scenarios has the merit %.4f",
        manner[0],
        len(sample.rows.awake),
        found.merit,
    )
    return found


def _half_way(problem: Problem, start: Candidate, end: Candidate) -> Candidate:
    """The twin holds capacitors still, so a whole step may switch one that half a step does not."""
    variables = {name: (block + end.variables[name]) / 2 for name, block in start.variables.items()}
    return candidate(problem, start.space, variables)


def scouted(problem: Problem, start: Candidate, box: Box) -> Candidate:
    """One pass in which limits count for little."""
    start = _calibrated(problem, start)
    return _descended(problem, start, _widened(problem, start, _Scenes(problem.scenarios))[0], box, _SCOUTING)


def trained(
    problem: Problem, start: Candidate, box: Box, from_afar: bool = False, passes: int = _MAX_PASSES
) -> Candidate:
    """The best candidate that passes of descent on the blocks of the box find."""
    last = best = _calibrated(problem, replace(start, merit=merit(problem, start.played, start.measures)))
    scenes, misses = _widened(problem, last, _Scenes(problem.scenarios))[0], 0
    for manner in [*[_SOFT] * from_afar, *[_FIRM] * passes]:
        before, last = last, _descended(problem, last, scenes, box, manner)
        best, (scenes, news_pu) = (
            min(best, last, key=lambda found: found.merit),
            _widened(problem, last, scenes),
        )
        misses += manner == _FIRM and last is not best
        if manner == _FIRM and before is best and last.merit > best.merit + _OVERSHOOT:
            best = min(best, _half_way(problem, before, last), key=lambda found: found.merit)
        if manner == _FIRM and (
            misses > 1 or (abs(before.merit - last.merit) < _WORTH_A_PASS and news_pu < _NEWS_PU)
        ):
            break
    return best
