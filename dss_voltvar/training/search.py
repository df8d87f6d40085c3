"""Finds curves for one period: trains the twin, and judges each result with whole taps."""

from dataclasses import dataclass

import numpy as np

from dss_voltvar.stability.certificates import Loop
from dss_voltvar.values.arrays import Array, Indices
from dss_voltvar.values.curves import Curves
from dss_voltvar.values.model import GridModel, Operation
from dss_voltvar.values.settings import Settings

from . import fast
from .forecast import forecast
from .groups import first_groups, nearest_groups
from .objectives import PENALTIES, Goal
from .parameters import MIDDLE, VREF, CurveSpace
from .slopes import PaperSlopes, SharedSlopes, Slopes, WeightedSlopes
from .twin import Objective, Twin, tensor

#: The relative gain over ten iterations at which training stops: coarse where whole taps blur it anyway.
_COARSE, _FINE = 1e-3, 1e-4
#: Seeded nudges of a design, and their range of sizes in the units of the trainer's variables.
_NUDGES, _NUDGE_SIZES = 40, (0.02, 0.8)
#: Nudges times inverters, since a forecast costs more on a larger feeder.
_NUDGE_BUDGET = 16_000
#: How many of them are trained again; only one where that is dear.
_PLANS, _MANY_INVERTERS = 5, 100
#: About the linear model's error in a relay reading, as a share of the relay's band.
_RELAY_ERROR = 0.015
_CALIBRATIONS = 4


@dataclass(frozen=True, eq=False)
class Candidate:
    curves: Curves
    #: What the linear model expects of them, and that forecast's objective.
    expected: Operation
    value: float
    #: Where the fast trainer can take up again.
    variables: Array | None = None


def _usual_positions(candidate: Candidate) -> bytes:
    return np.median(candidate.expected.position, axis=0).astype(int).tobytes()


class FastSearch:
    def __init__(self, model: GridModel, settings: Settings, loop: Loop, goal: Goal) -> None:
        self._model, self._settings, self._loop, self._goal = model, settings, loop, goal
        self._nudges = max(min(_NUDGES, _NUDGE_BUDGET // len(model.inverters)), 1)
        self._random = np.random.default_rng(0)
        #: Where taps and capacitors stand before the period.
        self.start = model.slow.start
        self._space = self._space_for(np.arange(len(model.inverters)))
        #: With groups: the objective that one curve per inverter reached.
        self.ungrouped: float | None = None

    def _space_for(self, group: Indices) -> CurveSpace:
        kva, budget = self._model.ratings.kva, 1 - self._settings.margin
        bound = self._loop.bound() * kva
        slopes: Slopes
        if self._settings.stability == "paper":
            slopes = PaperSlopes(bound, budget, group, kva)
        elif group.max() + 1 < len(group):
            slopes = SharedSlopes(bound, budget, group)
        else:
            slopes = WeightedSlopes(bound, budget)
        return CurveSpace(self._settings.form, self._loop.usable, group, slopes)

    def _curves(self, variables: Array) -> Curves:
        return self._space(tensor(variables))[0].curves()

    def _judged(self, anchor: Operation, variables: Array, bias: float = 0.0) -> Candidate:
        curves = self._curves(variables)
        expected = forecast(self._model, anchor, self.start, curves, self._space.slopes.budget, bias)
        return Candidate(curves, expected, self._goal.of_run(expected), variables)

    def _twin(self, anchor: Operation, taps_held: bool = False) -> Twin:
        return Twin(self._model, anchor, self._space.slopes.budget, taps_held)

    def _objective(self, anchor: Operation, penalty: float = PENALTIES[-1]) -> Objective:
        return self._goal.thrifty(anchor, self._goal.anchored(anchor, penalty))

    def _from_scratch(self, anchor: Operation) -> Array:
        twin, target_pu = self._twin(anchor), self._settings.target_pu
        # Centred between the target and where they are, curves start on a ramp and lean the right way.
        v_pu = (anchor.v_sensed_pu.mean(axis=0) + target_pu) / 2
        variables = self._space.through(v_pu, np.zeros_like(v_pu))
        self._calibrate(variables)
        for penalty in self._goal.penalties:
            twin = self._twin(anchor)
            variables = fast.train(twin, self._space, self._objective(anchor, penalty), variables, _COARSE)
        for _ in range(_CALIBRATIONS):
            if not self._calibrate(variables):
                break
            objective = self._objective(anchor)
            variables = fast.descend(self._twin(anchor), self._space, objective, variables, _COARSE)[0]
        return variables

    def _calibrate(self, variables: Array) -> bool:
        """Set the loop gain that brings the response certificate to its margin. Returns whether it moved."""
        if self._settings.stability != "response":
            return False
        curves, slopes, allowed = self._curves(variables), self._space.slopes, 1 - self._settings.margin
        gain = self._loop.response_gain(curves, self._settings.gamma)
        if not gain:
            return False
        before, slopes.budget = slopes.budget, max(allowed, self._loop.loop_gain(curves) * allowed / gain)
        return abs(slopes.budget / before - 1) > 0.02

    def _group(self, anchor: Operation, single: Candidate, count: int) -> Array:
        """Choose groups from the per-inverter design, and train one curve for each."""
        kva = self._model.ratings.kva
        v_pu, q_pu = single.expected.v_sensed_pu, single.expected.q_kvar / kva
        group = first_groups(v_pu, q_pu, float(np.median(single.curves.slope_pu)), kva, count)
        tried = []
        for _ in range(3):
            self._space = self._space_for(group)
            tried.append((self._judged(anchor, self._from_scratch(anchor)), self._space))
            moved = nearest_groups(v_pu, q_pu, tried[-1][0].curves, group)
            if (moved == group).all():
                break
            group = moved
        best, self._space = min(tried, key=lambda pair: pair[0].value)
        assert best.variables is not None
        return best.variables

    def first(self, anchor: Operation, final: bool) -> Candidate:
        variables, groups = self._from_scratch(anchor), self._settings.groups
        if groups and groups < len(self._model.inverters):
            single = self._refined(anchor, self._judged(anchor, variables), self._nudges)
            self.ungrouped = self._goal.rate(single.expected)
            variables = self._group(anchor, single, groups)
        return self._refined(anchor, self._judged(anchor, variables), self._nudges if final else 0)

    def again(self, last: Candidate) -> Candidate:
        """Improve on a candidate whose expected run is the real one."""
        return self._refined(last.expected, last, self._nudges)

    def _refined(self, anchor: Operation, start: Candidate, nudges: int) -> Candidate:
        """Whole taps and deadbands make the objective rugged, so gradient steps alternate with nudges."""
        if not anchor.position.size:
            return min(start, self._retrained(anchor, start, held=True), key=lambda c: c.value)
        best, least = start, self._cost(start)

        def consider(found: Candidate) -> None:
            nonlocal best, least
            if (cost := self._cost(found)) < least:
                assert found.variables is not None
                biased = (
                    self._judged(anchor, found.variables, bias) for bias in (_RELAY_ERROR, -_RELAY_ERROR)
                )
                if (cost := (cost + sum(map(self._cost, biased))) / 3) < least:
                    best, least = found, cost

        consider(self._retrained(anchor, best, held=False))
        consider(self._retrained(anchor, best, held=True))
        # The best nudge for each set of usual tap positions, since it may be the best once trained again.
        plans: dict[bytes, tuple[float, Array]] = {}
        usual = _usual_positions(best)
        for _ in range(nudges):
            variables = self._nudged(best)
            consider(found := self._judged(anchor, variables))
            plan, cost = _usual_positions(found), self._cost(found)
            if cost < plans.get(plan, (np.inf,))[0] and (plan != usual or found is best):
                plans[plan] = cost, variables
        count = _PLANS if len(self._model.inverters) < _MANY_INVERTERS else 1
        for _, variables in sorted(plans.values(), key=lambda entry: entry[0])[:count]:
            consider(self._retrained(anchor, self._judged(anchor, variables), held=True))
        return best

    def _cost(self, candidate: Candidate) -> float:
        return candidate.value * (1 + self._goal.wear(candidate.expected))

    def _nudged(self, start: Candidate) -> Array:
        """Shift the curves that some relays feel, each relay up or down at random."""
        assert start.variables is not None
        felt = self._model.slow.signal_per_kvar
        felt = felt / np.maximum(np.abs(felt).max(axis=1, keepdims=True), 1e-30)
        direction = self._space.per_curve(self._random.normal(size=len(felt)) @ felt)
        size = np.exp(self._random.uniform(*np.log(_NUDGE_SIZES)))
        variables = start.variables.copy()
        variables[[VREF, MIDDLE]] += size * direction / max(np.abs(direction).max(), 1e-30)
        return variables.clip(self._space.lower, self._space.upper)

    def _retrained(self, anchor: Operation, start: Candidate, held: bool) -> Candidate:
        """Train again around a candidate's own run, with taps that follow or within their deadbands."""
        assert start.variables is not None
        objective, tolerance = self._objective(start.expected), _COARSE if anchor.position.size else _FINE
        if held and anchor.position.size:
            objective = self._goal.keeping_still(start.expected, objective)
        twin = self._twin(start.expected, held)
        return self._judged(anchor, fast.descend(twin, self._space, objective, start.variables, tolerance)[0])
