"""Which inverters are worth a visit."""

from dataclasses import replace

import numpy as np
import torch

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.curves import Curves
from dss_voltvar.simulation.inverters import weights_of

from .certifying import with_certificates
from .search import Design
from .solver import Solution, polished
from .twin import UnsettledError
from .variables import tensor


def worths(solution: Solution, other: Curves, share: float) -> Array:
    """(devices,): how fast the merit falls as each goes from the other curves to the design's.

    It is taken with every device that share of the way there. At a half, it is about what each one gains.
    """
    problem, found, search = solution.problem, solution.design.evaluation, solution.search()
    way = tensor(np.full(len(problem.devices), share)).requires_grad_()
    ends = (tensor(weights_of(curves)) for curves in (other, Curves.joined(found.proposal.curves)))
    try:
        weights = torch.lerp(next(ends), next(ends), way.repeat(len(problem.periods)))
        outlook = search.twin(found)(weights, tensor(found.proposal.tuning.regulators))
        return -torch.autograd.grad(outlook.cost + search.lagrangian.penalty(outlook.levels), way)[0].numpy()
    except UnsettledError:  # the most vars stand in for the most worth
        return np.abs(found.runs[0].q_kvar[:, : len(way)]).mean(axis=0)


def best_few(solution: Solution, count: int, price: float = -np.inf) -> np.ndarray:
    """(devices,): at most so many of the trained ones, each of which gains more than the price."""
    worth = worths(solution, Curves.joined(solution.problem.held.curves), 0.5)
    order = np.argsort(np.where(solution.design.space.group >= 0, -worth, np.inf), kind="stable")[:count]
    return np.isin(np.arange(len(worth)), order) & (solution.design.space.group >= 0) & (worth > price)


def only(solution: Solution, chosen: np.ndarray) -> Solution:
    """The chosen devices keep their variables, and the others go back to the curves that they had."""
    problem, old = solution.problem, solution.design
    assert old.space.curves
    space = replace(old.space, held=problem.held).with_curves(
        problem, np.where(chosen, np.cumsum(chosen) - 1, -1)
    )
    variables = {
        **old.variables,
        **{name: old.variables[name][..., old.space.group[chosen]] for name in old.space.curves.box},
    }
    space = space.calibrated(problem, variables)
    return replace(solution, design=Design(problem.tried(space.proposal(variables)), space, variables))


def with_few_changes(solution: Solution) -> Solution:
    """Drops the devices that gain least, at most half of them at a time, and trains the rest to make up."""
    problem, allowed = solution.problem, solution.problem.settings.max_changes
    allowed = len(problem.devices) if allowed is None else allowed
    while solution.design.is_trained:
        count = int((solution.design.space.group >= 0).sum())
        chosen = best_few(solution, max(allowed, count // 2), problem.visit_price)
        chosen = chosen if chosen.sum() >= max(count // 2, 1) else best_few(solution, max(count // 2, 1))
        if chosen.sum() == count:
            break
        fewer = polished(only(solution, chosen))
        ranks = (fewer.rank(with_certificates(problem, each.design)) for each in (fewer, solution))
        if count <= allowed and next(ranks) >= next(ranks):
            break
        solution = fewer
    return solution
