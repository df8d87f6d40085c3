"""AC runs of a feeder at any scale: on its hardest days to search, and on all solved days to confirm."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError, PowerFlowError
from dss_voltvar.cases.case import AS_IT_IS
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.opendss.process import Jobs
from dss_voltvar.results.capacity import Bounds, Limit, NoPv, Size, Stop
from dss_voltvar.validation.controls import Controls
from dss_voltvar.validation.timeseries import Task

from ..days import Split
from ..progress import watching
from ..runs import Broken, Running
from ..trial import Trial
from ..what_ifs import WhatIf
from .criteria import NO_PV_SCALE, Assessment, HostingCriteria
from .edge import largest
from .scalable_model import ScalableModel
from .scaling import ScalableFeeder, is_pv

#: A search starts on so many of the days that come nearest a limit. A run that finds what those had missed
#: adds so many.
HARD_DAYS, DAYS_LEARNT = 3, 2
#: The runs of each state of the feeder, over some timelines.
Runs = Mapping[str, Sequence[Running]]


class ScaledRuns:
    """Runs each state of the feeder with no PV at once, which all else is held against."""

    def __init__(
        self,
        jobs: Jobs,
        feeder: Feeder,
        split: Split,
        settings: Settings,
        bounds: Bounds,
        what_ifs: Sequence[WhatIf] = (),
    ) -> None:
        self.jobs, self.feeder, self.split, self.settings, self.bounds = jobs, feeder, split, settings, bounds
        self.what_ifs = {each.name: each for each in what_ifs}
        #: The feeder as it is, and then after each what-if; and the days that the linear model of each has.
        self.states = states = {AS_IT_IS: feeder} | {each.name: each.feeder for each in what_ifs}
        self.modelled = {AS_IT_IS: split.design} | {w.name: w.days_of(jobs, split.design) for w in what_ifs}
        self.sized = {state: ScalableFeeder(feeder) for state, feeder in states.items()}
        self.solved = tuple(dict.fromkeys(filter(None, (split.design, split.held_out))))
        self.every_day = replace(split.design, days=tuple(sorted({d for t in self.solved for d in t.days})))
        runs = {state: self._without_pv(state) for state in states}
        self.criteria = {state: self._criteria(state, runs[state]) for state in states}
        if not self.criteria[AS_IT_IS].has_sun:
            raise InputError(
                "The studied PV gives no power at these steps, so they say nothing of how much fits. Choose "
                "a --window and --day with sun."
            )

    def _without_pv(self, state: str) -> list[Running]:
        bare = self.sized[state](NO_PV_SCALE)
        unclipped = (replace(i, volt_watt=(), watt_curve=None) if is_pv(i) else i for i in bare.inverters)
        bare = replace(bare, inverters=tuple(unclipped))
        return [self.start(bare, timeline, Controls(unity=True), "No PV") for timeline in self.solved]

    def _criteria(self, state: str, bare: Sequence[Running]) -> HostingCriteria:
        what_if = self.what_ifs[state].file_name if state else ""
        for run in bare:
            if what_if and isinstance(run.result, Broken):
                raise PowerFlowError(f"After {what_if} the feeder fails with no PV too. {run.result.error}")
        parts = [(run.task.timeline, run.outcome) for run in bare]
        return HostingCriteria(self.states[state], self.settings, self.bounds, parts, what_if)

    def no_pv(self) -> NoPv:
        """Of the feeder as it is, with the notes of every state."""
        found = [criteria.no_pv() for criteria in self.criteria.values()]
        return replace(found[0], notes=tuple(note for each in found for note in each.notes))

    def start(self, feeder: Feeder, timeline: Timeline, controls: Controls, title: str) -> Running:
        task = Task(feeder, timeline, self.settings, controls, True, np.zeros(0, dtype=int))
        return Running(self.jobs, task, title, adapt_damping=bool(controls.schedule))

    def trials(self, scale: float, settings: Settings) -> dict[str, Trial]:
        return {
            state: Trial(self.jobs, sized(scale).with_others(), self.modelled[state], settings, record=True)
            for state, sized in self.sized.items()
        }

    def weights(self, state: str) -> Array | None:
        """Only limits hold in a what-if, so its steps need none."""
        return None if state else self.split.weights

    def models(self, scale: float) -> dict[str, ScalableModel]:
        return {
            state: ScalableModel(replace(trial.extract(), weights=self.weights(state)), scale)
            for state, trial in self.trials(scale, self.settings).items()
        }

    def assess(self, runs: Runs, scale: float, margin_pu: float = 0.0) -> Assessment:
        def assessed(state: str) -> Assessment:
            criteria = self.criteria[state]
            for run in runs[state]:
                if isinstance(run.result, Broken):
                    return criteria.broken(scale, run.result.error)
            parts = [(run.task.timeline, run.outcome) for run in runs[state]]
            return criteria.assess(parts, scale, margin_pu)

        return reduce(Assessment.joined, map(assessed, self.states))


@dataclass(frozen=True)
class Edge:
    scale: float
    #: What fails just above it; None if nothing does within the search.
    stop: Stop | None
    #: The days that were searched on in the end, and every size that was run within the search.
    days: tuple[int, ...] = ()
    sizes: tuple[Size, ...] = ()
    #: What held before the end of the search cut it.
    uncut: float = 0.0


def charted(sizes: Mapping[float, Size], most: float, failed: float | None) -> tuple[Size, ...]:
    return tuple(sizes[scale] for scale in sorted(sizes) if scale <= most or scale == failed)


class ControlRuns:
    """One control, run at whatever scales a search asks for. No run is made twice."""

    def __init__(
        self,
        runs: ScaledRuns,
        title: str,
        controls: Callable[[float, str], Controls],
        margin_pu: float = 0.0,
    ) -> None:
        """`controls` gives those at a scale, in a state of the feeder."""
        self._runs, self._title, self._controls, self._margin_pu = runs, title, controls, margin_pu
        self._known: dict[tuple[float, tuple[Timeline, ...]], Assessment] = {}

    def know(self, scale: float, timelines: Sequence[Timeline], found: Assessment) -> None:
        self._known[scale, tuple(timelines)] = found

    def assess(self, scale: float, timelines: Sequence[Timeline]) -> Assessment:
        if (scale, tuple(timelines)) not in self._known:
            runs, title, started = self._runs, f"{self._title} at {scale:g} times the PV", {}
            for state, sized in runs.sized.items():
                feeder, controls = sized(scale), self._controls(scale, state)
                started[state] = [runs.start(feeder, timeline, controls, title) for timeline in timelines]
            self.know(scale, timelines, runs.assess(started, scale, self._margin_pu))
        return self._known[scale, tuple(timelines)]

    def briefly(self, scale: float, days: Iterable[int]) -> Assessment:
        with watching(lambda *_: lambda _: None):  # too many and too short for a bar each
            return self.assess(scale, [replace(self._runs.split.design, days=tuple(sorted(set(days))))])

    def edge(
        self, limit: Limit, guess: float, days: Iterable[int], smaller: Sequence[float] = (), stride: int = 1
    ) -> Edge:
        """Searches on some days, and confirms on all. Those on which that fails join the search."""
        searched, stops, sizes, runs = set(days), dict[float, Stop](), dict[float, Size](), self._runs

        def holds(scale: float, found: Assessment) -> bool:
            if stop := found.stop(limit):
                stops[scale] = stop
            if found.size:
                sizes[scale] = found.size
            return stop is None

        def quick(scale: float) -> bool:
            return holds(scale, self.briefly(scale, searched))

        def confirmed(scale: float) -> bool:
            if holds(scale, found := self.assess(scale, runs.solved)):
                return True
            learnt = found.hardest_days(limit, DAYS_LEARNT)
            searched.update(learnt, self._eves(learnt[:1]))
            return False

        most = runs.bounds.max_scale
        scale, failed, uncut = largest(quick, guess, most, confirmed, smaller, stride)
        stop = None if failed is None else stops[failed]
        return Edge(scale, stop, tuple(sorted(searched)), charted(sizes, most, failed), uncut)

    def _eves(self, days: Sequence[int]) -> list[int]:
        """The days solved before these, which leave taps and capacitors where these found them."""
        feeder, solved = self._runs.feeder, self._runs.solved
        if not (feeder.regulators or feeder.capacitors):
            return []
        return [eve for t in solved for eve, day in zip(t.days, t.days[1:], strict=False) if day in days]
