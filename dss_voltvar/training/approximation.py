"""The problem on the twin, about one design and on a few hundred steps of each case."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.basics.arrays import Array, Indices, Values, like, plain
from dss_voltvar.criteria.aims import Aim
from dss_voltvar.criteria.scale import level
from dss_voltvar.criteria.steps import Frame, Steps
from dss_voltvar.grid.curves import Curves
from dss_voltvar.simulation.devices import Tuning, places, relay_scales
from dss_voltvar.simulation.inverters import weights_of

from .case_model import CaseModel
from .problem import Problem
from .proposal import Evaluation, Key
from .scenarios import Scenarios
from .twin import Twin
from .variables import tensor

#: In the length of a step, a volt on a relay counts as this share of every inverter's kVA.
_PU_PER_VOLT = 0.05
#: Tap moves are measured at one typical step in so many.
_PAIRED_EVERY = 2


def _moved_by_vars(steps: Steps, q_kvar: Array) -> Values:
    kva = steps.frame.model.ratings.kva[: steps.frame.studied]
    change = steps.q_kvar - like(steps.q_kvar, q_kvar[:, : len(kva)].astype(plain(steps.q_kvar).dtype))
    return steps.mean((change * change) @ like(change, (1 / kva / kva.sum()).astype(plain(change).dtype)))


def _moved_by_set_points(problem: Problem, regulators: Values, other: Tuning) -> Values:
    change = (regulators - like(regulators, other.regulators)) / like(
        regulators, relay_scales(problem.slow)[:, None]
    )
    return _PU_PER_VOLT**2 * (change * change).sum() / max(len(change), 1)


def distance(problem: Problem, one: Evaluation, other: Evaluation) -> float:
    """The squared length of the step between two designs: the mean square of the change in vars, in pu."""
    by_vars = sum(
        each.case.share * _moved_by_vars(Steps(mine, each.frame), theirs.q_kvar)
        for each, mine, theirs in zip(problem.cases, one.runs, other.runs, strict=True)
        if each.case.share
    )
    return float(
        by_vars + _moved_by_set_points(problem, one.proposal.tuning.regulators, other.proposal.tuning)
    )


@dataclass(frozen=True, eq=False)
class _Part:
    """One case."""

    index: int
    case: CaseModel
    twin: Twin
    frame: Frame
    resting_v: Tensor
    aims: Mapping[Key, Aim]
    #: The row of each of its regulators among those that are tuned, and what to add to their changes.
    regulator: Indices
    offset_v: Array

    def steps(self, weights: Tensor, regulators: Tensor | None) -> Steps:
        if regulators is not None and not np.array_equal(self.regulator, np.arange(len(regulators))):
            regulators = torch.cat([regulators, torch.zeros(1, 6)])[torch.from_numpy(self.regulator)]
        if regulators is not None and self.offset_v.any():
            regulators = regulators + torch.from_numpy(self.offset_v)
        state, leak_v = self.twin.settled(weights, regulators)
        return Steps(state, self.frame, self.resting_v + leak_v, partial(self.twin.law, weights))


@dataclass(frozen=True)
class Outlook:
    """What the twin expects of a design."""

    cost: Values
    levels: dict[Key, Values]
    #: Of each case that is on the twin, by its place.
    steps: dict[int, Steps]
    regulators: Tensor | None


class Approximation:
    """Each level is moved by the twin's error at the design that it is about, so that it is exact there."""

    def __init__(
        self, problem: Problem, about: Evaluation, scenarios: Sequence[Scenarios], watched: Collection[Key]
    ) -> None:
        self._problem, self._about = problem, about
        parts = (self._part(index, scenarios[index], watched) for index in range(len(problem.cases)))
        self.parts = [part for part in parts if part]
        self._errors, self._cost_error = dict[Key, Tensor](), 0.0
        proposal = about.proposal
        with torch.no_grad():
            raw = self(tensor(weights_of(Curves.joined(proposal.curves))), tensor(proposal.tuning.regulators))
        self.outlook = raw
        self._cost_error = about.cost - float(raw.cost)
        self._errors = {key: tensor(about.levels[key]) - each for key, each in raw.levels.items()}

    def _part(self, index: int, scenarios: Scenarios, watched: Collection[Key]) -> _Part | None:
        problem, proposal, run = self._problem, self._about.proposal, self._about.runs[index]
        each, tuning = problem.cases[index], problem.tuning_in(problem.cases[index], proposal.tuning)
        aims = {k: a for k, a in problem.aims_in(each) if k in watched and (a.stand_in or not a.discrete)}
        steps = scenarios.steps if each.case.share else scenarios.near_steps
        if not (each.case.share or (aims and len(steps))):
            return None
        if any(aim.needs_pairs for aim in aims.values()):
            before = each.scenarios.steps[::_PAIRED_EVERY] - 1
            steps = np.union1d(steps, before[before >= 0])
        remembers = scenarios if each.case.share else None
        twin = Twin(each.simulator.linear, run, proposal.loop_gain, tuning, steps, each.inverters, remembers)
        frame, regulator = (
            each.frame.at(steps, scenarios.weights[steps]),
            places(problem.slow.regulators, each.model.slow.regulators),
        )
        assert frame.margins
        resting_v = torch.from_numpy(frame.margins.resting_v(run.at(steps), tuning))
        offset_v = tuning.regulators - np.vstack([proposal.tuning.regulators, np.zeros(6)])[regulator]
        return _Part(index, each, twin, frame, resting_v, aims, regulator, offset_v)

    def __call__(self, weights: Tensor, regulators: Tensor) -> Outlook:
        objective, levels, steps, units = self._problem.goal.objective, {}, {}, 0.0
        tuned = regulators if regulators.requires_grad or regulators.any() else None
        for part in self.parts:
            steps[part.index] = own = part.steps(weights, tuned)
            if share := part.case.case.share:
                units = units + share * objective.scale(part.case.baselines).units(objective.value(own))
            for key, aim in part.aims.items():
                levels[key] = aim.scale((aim.stand_in or aim.measure)(own).double()) + self._errors.get(
                    key, 0.0
                )
        return Outlook(level(units) + self._cost_error, levels, steps, tuned)

    def distance(self, outlook: Outlook, other: Evaluation) -> Values:
        total = sum(
            share * _moved_by_vars(outlook.steps[part.index], other.runs[part.index].q_kvar[part.frame.steps])
            for part in self.parts
            if (share := part.case.case.share)
        )
        if outlook.regulators is None:
            return total
        return total + _moved_by_set_points(self._problem, outlook.regulators, other.proposal.tuning)
