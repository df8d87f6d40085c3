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
from .objectives import Goal
from .parameters import CurveSpace
from .slopes import PaperSlopes, SharedSlopes, Slopes, WeightedSlopes
from .twin import Twin, tensor

#: The relative gain over ten iterations at which training stops: coarse while taps still move.
_COARSE, _FINE = 1e-3, 1e-4
_RE_ANCHORINGS = 2
_CALIBRATIONS = 4


@dataclass(frozen=True, eq=False)
class Candidate:
    curves: Curves
    #: What the linear model expects of them, and that forecast's objective.
    expected: Operation
    value: float
    #: Where the fast trainer can take up again.
    variables: Array | None = None


class FastSearch:
    def __init__(self, model: GridModel, settings: Settings, loop: Loop, goal: Goal) -> None:
        self._model, self._settings, self._loop, self._goal = model, settings, loop, goal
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

    def _judged(self, anchor: Operation, variables: Array) -> Candidate:
        curves = self._curves(variables)
        expected = forecast(self._model, anchor, self.start, curves, self._space.slopes.budget)
        return Candidate(curves, expected, self._goal.of_run(expected), variables)

    def _twin(self, anchor: Operation, taps_held: bool = False) -> Twin:
        return Twin(self._model, anchor, self._space.slopes.budget, taps_held)

    def _from_scratch(self, anchor: Operation) -> Array:
        twin, target_pu = self._twin(anchor), self._settings.target_pu
        # Centred between the target and where they are, curves start on a ramp and lean the right way.
        v_pu = (anchor.v_sensed_pu.mean(axis=0) + target_pu) / 2
        variables = self._space.through(v_pu, np.zeros_like(v_pu))
        self._calibrate(variables)
        for penalty in self._goal.penalties:
            twin = self._twin(anchor)
            variables = fast.train(
                twin, self._space, self._goal.anchored(anchor, penalty), variables, _COARSE
            )
        for _ in range(_CALIBRATIONS):
            if not self._calibrate(variables):
                break
            objective = self._goal.anchored(anchor)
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

    def first(self, anchor: Operation) -> Candidate:
        variables, groups = self._from_scratch(anchor), self._settings.groups
        if groups and groups < len(self._model.inverters):
            single = self._refined(anchor, self._judged(anchor, variables))
            self.ungrouped, variables = single.value, self._group(anchor, single, groups)
        return self._refined(anchor, self._judged(anchor, variables))

    def again(self, last: Candidate) -> Candidate:
        """Improve on a candidate whose expected run is the real one."""
        return self._refined(last.expected, last)

    def _refined(self, anchor: Operation, start: Candidate) -> Candidate:
        """Re-anchor on forecasts, first with taps that follow and then within their deadbands."""
        slow, found = self._model.slow, [start]
        if slow.regulators or slow.capacitors:
            for _ in range(_RE_ANCHORINGS):
                found.append(self._retrained(anchor, found[-1], held=False))
        found.append(self._retrained(anchor, min(found, key=lambda c: c.value), held=True))
        return min(found, key=lambda c: c.value)

    def _retrained(self, anchor: Operation, start: Candidate, held: bool) -> Candidate:
        assert start.variables is not None
        objective = self._goal.anchored(start.expected)
        if held and start.expected.position.size:
            objective = self._goal.keeping_relays_still(start.expected, objective)
        twin, tolerance = self._twin(start.expected, held), _FINE if held else _COARSE
        return self._judged(anchor, fast.descend(twin, self._space, objective, start.variables, tolerance)[0])
