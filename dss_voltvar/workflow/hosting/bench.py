"""AC runs of one feeder at any scale: on its hardest days to search, and on all solved days to confirm."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.opendss.process import Jobs
from dss_voltvar.results.capacity import Bounds, Limit, Size, Stop
from dss_voltvar.validation.controls import Controls
from dss_voltvar.validation.timeseries import Task

from ..days import Split
from ..progress import watching
from ..runs import Broken, Running
from .edge import largest
from .gauge import NO_PV_SCALE, Gauge, Reading
from .scaling import Sizes, is_pv

#: A run that finds what the hardest days had missed adds this many to them.
_DAYS_LEARNT = 2


class Bench:
    """Runs the feeder with no PV at once, which all else is held against."""

    def __init__(self, jobs: Jobs, feeder: Feeder, split: Split, settings: Settings, bounds: Bounds) -> None:
        self.jobs, self.split, self.settings, self.bounds = jobs, split, settings, bounds
        self.feeder, self.sized = feeder, Sizes(feeder)
        self.solved = tuple(dict.fromkeys(filter(None, (split.design, split.held_out))))
        bare = self.sized(NO_PV_SCALE)
        unclipped = (replace(i, volt_watt=(), watt_curve=None) if is_pv(i) else i for i in bare.inverters)
        bare = replace(bare, inverters=tuple(unclipped))
        runs = [self.start(bare, timeline, Controls(unity=True), "No PV") for timeline in self.solved]
        self.gauge = Gauge(feeder, settings, bounds, [(run.task.timeline, run.outcome) for run in runs])
        if not self.gauge.has_sun:
            raise InputError(
                "The studied PV gives no power at these steps, so they say nothing of how much fits. Choose "
                "a --window and --day with sun."
            )

    def start(self, feeder: Feeder, timeline: Timeline, controls: Controls, title: str) -> Running:
        task = Task(feeder, timeline, self.settings, controls, True, np.zeros(0, dtype=int))
        return Running(self.jobs, task, title, adapt_damping=bool(controls.schedule))

    def read(self, runs: Sequence[Running], scale: float, margin_pu: float = 0.0) -> Reading:
        for run in runs:
            if isinstance(run.result, Broken):
                return self.gauge.broken(scale, run.result.error)
        return self.gauge.read([(run.task.timeline, run.outcome) for run in runs], scale, margin_pu)

    def on_days(self, days: Iterable[int]) -> Timeline:
        return replace(self.split.design, days=tuple(sorted(set(days))))


@dataclass(frozen=True)
class Edge:
    scale: float
    #: What fails just above it; None if nothing does within the search.
    stop: Stop | None
    #: The days that were searched on in the end, and every size that was run.
    days: tuple[int, ...]
    sizes: tuple[Size, ...]


class Probe:
    """One control, run at whatever scales a search asks for. No run is made twice."""

    def __init__(
        self, bench: Bench, title: str, controls: Callable[[float], Controls], margin_pu: float = 0.0
    ) -> None:
        self._bench, self._title, self._controls, self._margin_pu = bench, title, controls, margin_pu
        self._readings: dict[tuple[float, tuple[Timeline, ...]], Reading] = {}

    def know(self, scale: float, timelines: Sequence[Timeline], reading: Reading) -> None:
        self._readings[scale, tuple(timelines)] = reading

    def read(self, scale: float, timelines: Sequence[Timeline]) -> Reading:
        if (scale, tuple(timelines)) not in self._readings:
            bench, title = self._bench, f"{self._title} at {scale:g} times the PV"
            feeder, controls = bench.sized(scale), self._controls(scale)
            runs = [bench.start(feeder, timeline, controls, title) for timeline in timelines]
            self.know(scale, timelines, bench.read(runs, scale, self._margin_pu))
        return self._readings[scale, tuple(timelines)]

    def briefly(self, scale: float, days: Iterable[int]) -> Reading:
        with watching(lambda *_: lambda _: None):  # too many and too short for a bar each
            return self.read(scale, [self._bench.on_days(days)])

    def edge(
        self,
        limit: Limit,
        guess: float,
        days: Iterable[int],
        confirm_on: Sequence[Timeline] = (),
        smaller: Sequence[float] = (),
        **search: float,
    ) -> Edge:
        """Searches on some days. Those on which a confirming run fails join them."""
        searched, stops, sizes = set(days), dict[float, Stop](), dict[float, Size]()

        def holds(scale: float, reading: Reading) -> bool:
            if stop := reading.within_margin if limit == "voltage" else reading.stops[limit]:
                stops[scale] = stop
            if reading.size:
                sizes[scale] = reading.size
            return stop is None

        def quick(scale: float) -> bool:
            return holds(scale, self.briefly(scale, searched))

        def confirmed(scale: float) -> bool:
            if not confirm_on or holds(scale, reading := self.read(scale, confirm_on)):
                return True
            learnt = list(dict.fromkeys(reading.hardest[limit]))[:_DAYS_LEARNT]
            searched.update(learnt, self._eves(learnt[:1], confirm_on))
            return False

        scale, failed = largest(quick, guess, self._bench.bounds.max_scale, confirmed, smaller, **search)
        stop = None if failed is None else stops[failed]
        return Edge(scale, stop, tuple(sorted(searched)), tuple(sizes[each] for each in sorted(sizes)))

    def _eves(self, days: Sequence[int], timelines: Sequence[Timeline]) -> list[int]:
        """The days solved before these, which leave taps and capacitors where these found them."""
        if not (self._bench.feeder.regulators or self._bench.feeder.capacitors):
            return []
        return [eve for t in timelines for eve, day in zip(t.days, t.days[1:], strict=False) if day in days]
