"""Designs certified rules for every period of a model, and improves them as AC runs come in."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from dss_voltvar.stability.certificates import Loop
from dss_voltvar.values.arrays import Array
from dss_voltvar.values.clock import Window
from dss_voltvar.values.curves import Curves, flat_curves
from dss_voltvar.values.invcontrol import damping_for
from dss_voltvar.values.model import GridModel, Operation
from dss_voltvar.values.rules import CurveSet, Forecast, Rules
from dss_voltvar.values.settings import Settings

from .forecast import forecast
from .ideal import ideal_dispatch
from .objectives import Goal
from .search import Candidate, FastSearch
from .twin import Twin

#: A further AC round must promise this share of the objective.
_WORTH_A_ROUND = 5e-4


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Sums in a fixed order give the same curves on any number of cores, which the engines need anyway."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1), torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(before)


@dataclass(frozen=True, eq=False)
class Proposal:
    rules: Rules
    #: What the linear model expects at every step.
    expected: Operation
    candidates: tuple[Candidate, ...]


class _Period:
    def __init__(self, model: GridModel, window: Window, settings: Settings, loop: Loop) -> None:
        self.window, self.steps, self.model = window, model.timeline.steps_in(window), model.period(window)
        self.goal = Goal(self.model, settings)
        self.search = FastSearch(self.model, settings, loop, self.goal)


class Designer:
    def __init__(
        self,
        model: GridModel,
        settings: Settings,
        advance: Callable[[int], None],
        other_method: Callable[..., tuple[Curves, float | None]],
    ) -> None:
        self._other_method = other_method
        self._model, self._settings, self._loop, self._advance = model, settings, Loop.of(model), advance
        self._periods = [
            _Period(model, w, settings, self._loop) for w in model.timeline.periods(settings.every_min)
        ]
        self._gaps: list[float] = []

    def first(self, final: bool) -> Proposal:
        """Rules from the scenarios alone. Unless they are `final`, fine points wait for an AC anchor."""
        v_pu, (low, high) = self._model.scenarios.v_service_pu, self._settings.limits_pu
        if self._settings.objective == "band" and low <= v_pu.min() and v_pu.max() <= high:
            return self.no_control()
        candidates, start = [], self._model.slow.start
        for period in self._periods:
            period.search.start, anchor = start, period.model.scenarios
            if self._settings.method == "fast":
                found = period.search.first(anchor, final)
            else:
                found = self._judged(period, self._by_the_paper(period), start)
            if found.value > period.goal.of_run(anchor) and not found.expected.position.size:
                found = self._judged(period, flat_curves(len(self._model.inverters)), start)
            candidates.append(found)
            start = found.expected.position[-1]
            self._advance(1)
        return self._proposal(candidates)

    def _by_the_paper(self, period: _Period) -> Curves:
        curves, gap = self._other_method(period.model, self._settings, self._loop, self._advance)
        self._gaps += [] if gap is None else [min(gap, 1.0)]
        return curves

    def _judged(self, period: _Period, curves: Curves, start: Array) -> Candidate:
        expected = forecast(period.model, period.model.scenarios, start, curves, self._loop.loop_gain(curves))
        return Candidate(curves, expected, period.goal.of_run(expected))

    def again(self, last: Proposal, run: Operation) -> Proposal | None:
        """Rules re-anchored on the AC run of the last ones; None if they promise too little."""
        candidates, before = [], 0.0
        for period, candidate in zip(self._periods, last.candidates, strict=True):
            anchor, first_step = run.at(period.steps), period.steps[0]
            period.search.start = run.position[first_step - 1] if first_step else self._model.slow.start
            before += (value := period.goal.of_run(anchor))
            candidate = replace(candidate, expected=anchor, value=value)
            candidates.append(candidate if candidate.variables is None else period.search.again(candidate))
        promising = sum(c.value for c in candidates) < before * (1 - _WORTH_A_ROUND)
        return self._proposal(candidates) if promising else None

    def no_control(self) -> Proposal:
        flat = flat_curves(len(self._model.inverters))
        runs = [(period.goal, period.model.scenarios) for period in self._periods]
        return self._proposal([Candidate(flat, run, goal.of_run(run)) for goal, run in runs])

    def _proposal(self, candidates: list[Candidate]) -> Proposal:
        model, settings = self._model, self._settings
        if settings.method != "fast":
            settings = replace(settings, form="symmetric")
        if settings.method == "minlp":
            settings = replace(settings, stability="paper")  # the only polytope that it knows
        certified = [self._loop.certify(candidate.curves, settings) for candidate in candidates]
        damping = damping_for(max(certificate.loop_gain for _, certificate in certified))
        sets = tuple(
            CurveSet(p.window, *pair, damping) for p, pair in zip(self._periods, certified, strict=True)
        )
        rules = Rules(
            model.feeder,
            model.inverters,
            sets,
            model.controllers,
            model.timeline,
            settings,
            model.tolerance_pu,
            shapes_digest=model.shapes_digest,
        )
        order = np.argsort(np.concatenate([period.steps for period in self._periods]))
        parts = (
            [getattr(c.expected, field.name) for c in candidates]
            for field in fields(Operation)
            if field.default is not None
        )
        return Proposal(rules, Operation(*map(np.concatenate, parts)).at(order), tuple(candidates))

    def value(self, run: Operation) -> float:
        """A whole run's objective, as the trainer sees it."""
        return self._mean([period.goal.of_run(run.at(period.steps)) for period in self._periods])

    def _mean(self, values: list[float]) -> float:
        return float(np.average(values, weights=[len(period.steps) for period in self._periods]))

    def _figure(self, rates: list[float]) -> float:
        """The periods' `Goal.rate` as a deviation, or as energy over the whole timeline."""
        timeline = self._model.timeline
        hours = 1 if self._settings.objective == "deviation" else timeline.steps * timeline.step_min / 60
        return hours * self._mean(rates)

    def _ideal(self, period: _Period, anchor: Operation) -> float:
        twin, objective = Twin(period.model, anchor), period.goal.anchored(anchor)
        q = ideal_dispatch(twin, objective, self._loop.usable)
        return min(objective(q, twin.taps(q)).item(), period.goal.of_run(anchor))

    def forecast(self, proposal: Proposal, run: Operation) -> Forecast:
        """Set a run of these rules, real or expected, between no control and the ideal dispatch."""
        periods, flat = self._periods, self._settings.objective == "deviation"
        ungrouped = [p.search.ungrouped for p in periods if p.search.ungrouped is not None]
        return Forecast(
            deviation=proposal.expected.deviation(self._settings.target_pu),
            objective_none=self._figure([p.goal.rate(p.model.scenarios) for p in periods]),
            objective=self._figure([p.goal.rate(run.at(p.steps)) for p in periods]),
            objective_ideal=self._mean([self._ideal(p, run.at(p.steps)) for p in periods]) if flat else None,
            objective_ungrouped=self._figure(ungrouped) if ungrouped else None,
            gap=max(self._gaps, default=None),
        )
