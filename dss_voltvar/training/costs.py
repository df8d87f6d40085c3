"""One number for a design: its objective, and a price on each harm. A cost of 0.01 is 1 % of the objective.

    J = objective/scale + a·over/(floor + over₀) + a·under/(floor + under₀) + Σ firm·hinge(x − cap)/give

The caps are those of `Limits`. Excess has no cap that would be good enough, so it is priced against the least
that has been reached so far (over₀, under₀). While much cannot be avoided, 1 % of it is worth a % of the
objective. Once little is left, the price is firm.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isfinite, log, log1p

import numpy as np
from torch import Tensor

from dss_voltvar.criteria.harm import TAP_TOLERANCE

from .caution import FLOOR_PU
from .measures import Measures, hinge
from .problem import Played, Problem

#: Beside the excess that cannot be avoided on one side, this share of it on the other is as good as none.
_TRIFLE = 0.02
#: The cost of passing a cap by its give.
_FIRM, _FAR = 0.2, 5
#: The give of a cap on excess, and more for the part of it that only the margins add, which is a guess.
_EXCESS_GIVE, _GUESSED_GIVE = 0.02, 0.1
#: Tap moves may pass their cap by about this share.
_TAP_GIVE = 0.04
#: Regulators cancel most vars, so many designs are near equals. This picks one that loses less.
_LOSS_PRICE = 0.05
#: The share of the allowance for added losses, and for tap moves, that is kept for days that were not seen.
_KEPT_BACK = 0.15, 0.6
#: A design may switch each bank this often a day, or as often as a baseline does.
_SWITCHINGS_A_DAY = 2
#: One step of hunting fails a design, so it outweighs what any one choice can gain.
_HUNTING = 3.0


def priced_by_gain(problem: Problem, measures: Measures) -> Problem:
    """With the caution that a first design's gain over no control allows."""
    none = problem.limits.none.deviation_from_target
    if problem.settings.objective != "deviation" or not none:
        return problem
    return replace(problem, caution=problem.caution.for_gain(1 - measures.objective.item() / none))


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
    room = {}
    for name in ("excess_pu", "asleep_pu"):
        allowed_pu = getattr(problem.default_measures, name).item()
        give_pu = 10 * floor_pu + _EXCESS_GIVE * allowed_pu
        if name == "excess_pu":
            give_pu += _GUESSED_GIVE * max(allowed_pu - default.excess_pu_minutes / (60 * hours), 0)
        room[name] = allowed_pu + give_pu - getattr(measures, name).item(), give_pu
    room["overload_pu"] = 10 * floor_pu - measures.overload_pu.item(), 10 * floor_pu
    if problem.settings.objective == "deviation" and (most := limits.none.deviation_from_target):
        room["objective"] = most - figures.deviation_from_target, 0.02 * most
    if default.loss_kwh > 0:
        loss_kwh = limits.loss_kwh - _KEPT_BACK[0] * (limits.loss_kwh - default.loss_kwh)
        room["loss_kw"] = (loss_kwh - figures.loss_kwh) / hours, 0.005 * default.loss_kwh / hours
    if isfinite(limits.curtailed_kwh):
        give_kwh = 0.05 * abs(default.curtailed_kwh) + 1e-4 * abs(limits.none.inverter_kwh) + 1e-9
        room["curtailed_kw"] = (
            (limits.curtailed_kwh - give_kwh - figures.curtailed_kwh) / hours,
            give_kwh / hours,
        )
    if figures.tap_operations and (travel := measures.travel.item()):
        # Among few moves, some more or less are the luck of the deadband, which no gradient can mend.
        luck = _TAP_GIVE + 2 / figures.tap_operations
        taps = limits.tap_operations * (1 - _KEPT_BACK[1] * TAP_TOLERANCE) + 1
        room["travel"] = travel * (taps / figures.tap_operations - 1), travel * luck
    return room


def near_caps(problem: Problem, played: Played, measures: Measures) -> set[str]:
    return {
        name
        for name, (spare, give) in headroom(problem, played, measures, FLOOR_PU).items()
        if spare < (3 if name == "travel" else 0.5) * give
    }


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
    whole: Measures,
    sampled: Measures,
    softness: float = 1,
    urgency: float = 1,
) -> Prices:
    """For the twin about a design that was played, from its measures on all steps and on the scenarios.

    Each cap is moved by the gap between the two, which takes the error of sampling out. `softness` widens the
    floor, and `urgency` multiplies the price of excess.
    """
    floor_pu, default = softness * FLOOR_PU, problem.default_measures
    price = problem.caution.price * urgency
    side_floor_pu = (
        softness * problem.caution.floor_pu + _TRIFLE * min(whole.excess_pu, default.excess_pu).item()
    )
    per_unit = {
        "objective": 1 / objective_scale(problem, whole),
        "over_pu": price / (side_floor_pu + min(whole.over_pu, default.over_pu).item()),
        "under_pu": price / (side_floor_pu + min(whole.under_pu, default.under_pu).item()),
        "loss_kw": _LOSS_PRICE / max(default.loss_kw.item(), 1e-9),
    }
    caps = {}
    for name, (spare, give) in headroom(problem, played, whole, floor_pu).items():
        now, in_all = getattr(sampled, name).item(), getattr(whole, name).item()
        if name == "travel":  # only some of the scenarios have the step before them
            caps[name] = (now * (1 + spare / in_all), now * give / in_all) if now else (np.inf, 1.0)
        else:
            caps[name] = now + max(spare, -now + give * (name.endswith("_pu"))), give
    return Prices(per_unit, {name: cap for name, cap in caps.items() if isfinite(cap[0])})


def plain_cost(problem: Problem, measures: Measures) -> float:
    """The part of `merit` that has no caps."""
    default, sides = problem.default_measures, (measures.over_pu, measures.under_pu)
    cost = log(objective_scale(problem, measures))
    if problem.settings.objective == "energy":
        cost = measures.objective.item() / objective_scale(problem, default)
    cost += problem.caution.price * sum(
        log(problem.caution.floor_pu + _TRIFLE * measures.excess_pu.item() + side.item()) for side in sides
    )
    return cost + _LOSS_PRICE * measures.loss_kw.item() / max(default.loss_kw.item(), 1e-9)


def merit(problem: Problem, played: Played, measures: Measures) -> float:
    """The cost that the prices are tangents of, on all steps. It compares designs; lower is better."""
    past = [-spare / give for spare, give in headroom(problem, played, measures, FLOOR_PU).values()]
    beyond = hinge(measures.objective.new_tensor([*past, _switching_past(problem, played)]), 1.0)
    # Far past a cap, a design is no longer told apart from others by that cap alone.
    cost = plain_cost(problem, measures) + _FIRM * _FAR * (beyond / _FAR).log1p().sum().item()
    return cost + _HUNTING * log1p(hunting_steps(problem, played))


def hunting_steps(problem: Problem, played: Played) -> int:
    """Those at which a slow device never rests, unless it is as restless under the default curves."""
    hunting, before = played.run.hunting, problem.default.run.hunting
    if hunting is None:
        return 0
    if before is not None:
        hunting = hunting & ~before.any(axis=0)
    return int(hunting.any(axis=1).sum())


def _switching_past(problem: Problem, played: Played) -> float:
    """How far capacitors switch more than they may, in fifths of that allowance."""
    slow, weights = problem.model.slow, problem.weights

    def switchings(position: np.ndarray) -> float:
        return float(weights[1:] @ np.abs(np.diff(position[:, len(slow.regulators) :], axis=0)).sum(axis=1))

    days = weights.sum() * problem.model.timeline.step_min / 1440
    before = max(switchings(run.position) for run in (problem.model.scenarios, problem.default.run))
    allowed = max(before, _SWITCHINGS_A_DAY * max(days, 1) * len(slow.capacitors), 1)
    return 5 * (switchings(played.run.position) / allowed - 1) - 1
