"""One number for a design: its objective, and a price on each harm. A cost of 0.01 is 1 % of the objective.

    J = objective/scale + a·over/(floor + over₀) + a·under/(floor + under₀) + Σ firm·hinge(x − cap)/give

The caps are those of `Limits`. Excess has no cap that would be good enough, so it is priced against the least
that has been reached so far (over₀, under₀). While much cannot be avoided, 1 % of it is worth a % of the
objective. Once little is left, the price is firm.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite, log

import numpy as np
from torch import Tensor

from dss_voltvar.values.harm import TAP_TOLERANCE

from .measures import Measures, hinge
from .problem import Played, Problem

#: A mean excess or overload that is as good as none, in pu summed over the feeder.
FLOOR_PU = 2e-7
#: The cost of passing a cap by its give.
_FIRM = 0.2
#: Regulators cancel most vars, so many designs are near equals. This picks one that loses less.
_LOSS_PRICE = 0.05
#: The share of the allowance for added losses, and for tap moves, that is kept for days that were not seen.
_KEPT_BACK = 0.15, 0.6
#: A design may switch each bank this often a day, or as often as a baseline does.
_SWITCHINGS_A_DAY = 2


def excess_price(problem: Problem) -> float:
    """Flat voltage is itself a margin, so it may be traded for excess. Other objectives yield to it."""
    return 0.1 if problem.settings.objective == "deviation" else 1.0


def objective_scale(problem: Problem, measures: Measures) -> float:
    """A change of the objective that counts as 100 %."""
    name, value = problem.settings.objective, measures.objective.item()
    if name == "energy":  # voltage moves only a few per cent of it
        return 0.03 * abs(value) + measures.loss_kw.item() + 1e-9
    return value + (0.01 * problem.model.ratings.kva.sum() if name == "band" else 1e-9)


def headroom(
    problem: Problem, played: Played, measures: Measures, floor_pu: float
) -> dict[str, tuple[float, float]]:
    """For each capped measure: how much a design that was played may add to it, and the cap's give."""
    limits, figures, default = problem.limits, problem.figures(played.run), problem.limits.default
    hours = problem.weights.sum() * problem.model.timeline.step_min / 60
    loss_kwh = limits.loss_kwh - _KEPT_BACK[0] * (limits.loss_kwh - default.loss_kwh)
    taps = limits.tap_operations * (1 - _KEPT_BACK[1] * TAP_TOLERANCE)
    asleep_pu = problem.default_measures.asleep_pu.item()
    asleep_give = 10 * floor_pu + 0.02 * asleep_pu
    curtailed_give = 0.05 * abs(default.curtailed_kwh) + 1e-4 * abs(limits.none.inverter_kwh) + 1e-9
    room = {
        "overload_pu": (10 * floor_pu - measures.overload_pu.item(), 10 * floor_pu),
        "asleep_pu": (asleep_pu + asleep_give - measures.asleep_pu.item(), asleep_give),
    }
    if default.loss_kwh > 0:
        room["loss_kw"] = (loss_kwh - figures.loss_kwh) / hours, 0.005 * default.loss_kwh / hours
    if isfinite(limits.curtailed_kwh):
        spare_kwh = limits.curtailed_kwh - curtailed_give - figures.curtailed_kwh
        room["curtailed_kw"] = spare_kwh / hours, curtailed_give / hours
    if figures.tap_operations:
        # A few moves more or less are the luck of the deadband, which no gradient can mend.
        luck = 0.03 + 1 / np.sqrt(figures.tap_operations)
        travel = measures.travel.item()
        room["travel"] = travel * (taps / figures.tap_operations - 1 + luck), travel * 4 * luck
    return room


@dataclass(frozen=True)
class Prices:
    """By the name of a measure: its price per unit, and its cap with that cap's give."""

    per_unit: Mapping[str, float]
    caps: Mapping[str, tuple[float, float]]

    def __call__(self, measures: Measures) -> Tensor:
        named = measures._asdict()
        terms = [price * named[name] for name, price in self.per_unit.items()]
        terms += [_FIRM * hinge(named[name] - cap, give) / give for name, (cap, give) in self.caps.items()]
        return sum(terms[1:], terms[0])


def prices(
    problem: Problem,
    played: Played,
    sampled: Measures,
    least_pu: tuple[float, float],
    floor_pu: float,
    price: float,
) -> Prices:
    """For the twin about a design that was played, whose measures on the twin's scenarios are `sampled`.

    Each cap is moved by the gap between those and all steps, which takes the error of sampling out.
    """
    whole = problem.measures(played)
    per_unit = {
        "objective": 1 / objective_scale(problem, whole),
        "over_pu": price / (floor_pu + least_pu[0]),
        "under_pu": price / (floor_pu + least_pu[1]),
        "loss_kw": _LOSS_PRICE / max(problem.default_measures.loss_kw.item(), 1e-9),
    }
    room, named = headroom(problem, played, whole, floor_pu), sampled._asdict()
    caps = {name: (named[name].item() + spare, give) for name, (spare, give) in room.items()}
    return Prices(per_unit, caps | {"overload_pu": (10 * floor_pu, 10 * floor_pu)})


def merit(problem: Problem, played: Played) -> float:
    """The cost that the prices are tangents of, on all steps. It compares designs; lower is better."""
    measures, default = problem.measures(played), problem.default_measures
    scale = objective_scale(problem, measures)
    cost = log(scale)
    if problem.settings.objective == "energy":
        cost = measures.objective.item() / objective_scale(problem, default)
    cost += excess_price(problem) * sum(
        log(FLOOR_PU + side.item()) for side in (measures.over_pu, measures.under_pu)
    )
    cost += _LOSS_PRICE * measures.loss_kw.item() / max(default.loss_kw.item(), 1e-9)
    past = [-spare / give for spare, give in headroom(problem, played, measures, FLOOR_PU).values()]
    beyond = hinge(measures.objective.new_tensor([*past, _switching_past(problem, played)]), 1.0)
    return cost + _FIRM * beyond.log1p().sum().item()


def _switching_past(problem: Problem, played: Played) -> float:
    """How far capacitors switch more than they may, in fifths of that allowance."""
    slow, weights = problem.model.slow, problem.weights

    def switchings(position: np.ndarray) -> float:
        return float(weights[1:] @ np.abs(np.diff(position[:, len(slow.regulators) :], axis=0)).sum(axis=1))

    days = weights.sum() * problem.model.timeline.step_min / 1440
    before = max(switchings(run.position) for run in (problem.model.scenarios, problem.default.run))
    allowed = max(before, _SWITCHINGS_A_DAY * max(days, 1) * len(slow.capacitors), 1)
    return 5 * (switchings(played.run.position) / allowed - 1) - 1
