"""Keeps a few figures of each step of a slice, and every step's whole state only if that is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.criteria.steps import excess_pu
from dss_voltvar.designs.settings import RANGE_A_PU, RANGE_B_PU, Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.devices import ASLEEP_BELOW, Ratings
from dss_voltvar.grid.events import Event
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.operation import OperatingPoint, Operation, strain
from dss_voltvar.opendss.circuit import Reading, Step
from dss_voltvar.opendss.equipment import Loading
from dss_voltvar.results.runs import Series, Trip

from .curve_error import CurveError
from .relay_check import RelayCheck
from .trips import find_trips, joined_trips

MAX_SAMPLES = 144
#: Steps are worked out together, in batches of about this many numbers.
_BATCH_SIZE = 200_000
#: Vars under this share of an inverter's kVA are what the power flow's tolerance leaves of none.
_NO_VARS_PU = 1e-5


class Solved(NamedTuple):
    step: Step
    reading: Reading
    output_kva: np.ndarray
    position: Array
    source_kva: complex
    loading: Loading
    other_generation_kw: float = 0.0


@dataclass(frozen=True, eq=False)
class Slice:
    """All that is kept of some days of a run."""

    series: Series
    #: (5, M): each service point's lowest, highest and summed voltage, and its steps outside Range A and
    #: outside the limits.
    points: Array
    inverter_kwh: Array  # (N,)
    vars_pu: Array  # (N,): |q| in pu of kVA, summed over the steps
    peak_kw: Array  # (N,)
    #: Each conductor's element, its peak current in pu of its rating, and the hour of that peak.
    elements: tuple[str, ...]
    peak_pu: Array
    peak_hour: Array
    #: The hour, the sensed voltages and the kvar, at those of the run's sampled steps that fall here.
    samples: tuple[tuple[float, Array, Array], ...]
    #: For each figure of `strain`: its highest value, and where.
    strained: tuple[tuple[float, OperatingPoint], ...]
    curve_error_pu: float | None
    start: Array
    damping: float
    events: tuple[Event, ...]
    hunting: tuple[tuple[float, tuple[str, ...]], ...]
    relay_warnings: tuple[str, ...]
    operation: Operation | None
    trips: tuple[Trip, ...]


class Tally:
    def __init__(
        self,
        feeder: Feeder,
        timeline: Timeline,
        settings: Settings,
        days: range,
        start: Array,
        record: bool,
        conductors: Indices | None,
    ) -> None:
        self._settings, self._step_h, self._start = settings, timeline.step_min / 60, start
        self._record, self._conductors = record, slice(None) if conductors is None else conductors
        self._ratings, self._relays = (
            Ratings.of(feeder.studied),
            RelayCheck(feeder.regulators, feeder.capacitors, feeder.calendar),
        )
        self._is_pv = np.array([i.is_pv for i in feeder.studied])
        sampled = np.linspace(0, timeline.steps - 1, min(timeline.steps, MAX_SAMPLES)).round()
        self._sampled, self._count = set(sampled.tolist()), days.start * timeline.steps_per_day
        self._batch: list[Solved] = []
        self._curves: Curves | None = None
        self._series: list[Series] = []
        self._operations: list[Operation] = []
        self._points = np.outer([np.inf, -np.inf, 0, 0, 0], np.ones(len(feeder.services)))
        self._inverter_kwh, self._vars_pu = np.zeros((2, len(feeder.studied)))
        self._peak_kw = np.zeros(len(feeder.inverters))
        #: Figures are of the studied inverters. What a model or a gain is built from has the others too.
        self._ours, self._kva = slice(len(feeder.studied)), Ratings.of(feeder.inverters).kva
        self._peak_pu = self._peak_hour = np.zeros(1)
        self._samples: list[tuple[float, Array, Array]] = []
        self._strained: dict[int, tuple[float, OperatingPoint]] = {}
        self._curve_error = CurveError(len(feeder.studied))
        self._inverters, self._trips = feeder.studied, tuple[Trip, ...]()
        self._events: list[Event] = []
        self._hunting: list[tuple[float, tuple[str, ...]]] = []

    def note(self, events: Sequence[Event]) -> None:
        self._events += events

    def add(self, solved: Solved, curves: Curves | None) -> None:
        step, reading = solved.step, solved.reading
        size = len(reading.v_service_pu) + len(solved.loading.current_pu)
        if curves is not self._curves or len(self._batch) * size > _BATCH_SIZE:
            self._work_out()
        self._curves = curves
        self._batch.append(solved)
        self._relays.add(step, reading, solved.position)
        if step.hunting and not self._hunting:
            self._hunting.append((step.hour, step.hunting))
        if self._count in self._sampled:
            self._samples.append(
                (step.hour, reading.v_sensed_pu[self._ours], solved.output_kva.imag[self._ours])
            )
        self._count += 1

    def _work_out(self) -> None:
        if not self._batch:
            return
        steps, readings, output, position, source, loadings, others_kw = zip(*self._batch, strict=True)
        self._batch = []

        def read(name: str) -> np.ndarray:
            return np.array([getattr(reading, name) for reading in readings])

        # A point that a switch has cut off is not scored, so it stands at the target.
        live, live_inverters, kva = read("live"), read("live_inverters"), np.array(output)
        current_pu = np.array([loading.current_pu for loading in loadings])
        run = Operation(
            v_service_pu=np.where(live, read("v_service_pu"), self._settings.target_pu),
            v_sensed_pu=np.where(live_inverters, read("v_sensed_pu"), self._settings.target_pu),
            q_kvar=kva.imag.copy(),
            p_kw=kva.real.copy(),
            position=np.array(position),
            signal=read("signal"),
            loss_kw=read("loss_kw"),
            source_kva=np.array(source),
            current_pu=current_pu[:, self._conductors],
        )
        self._operations += [run] * self._record
        self._keep_extremes(run, np.array([step.hour for step in steps]), np.abs(current_pu))
        ours = {name: getattr(run, name)[:, self._ours] for name in ("v_sensed_pu", "q_kvar", "p_kw")}
        run, live_inverters = replace(run, **ours), live_inverters[:, self._ours]
        self._series.append(self._figures(run, live, steps, loadings, np.array(others_kw)))
        trips = find_trips(self._inverters, run.v_sensed_pu, self._series[-1].hours, 60 * self._step_h)
        self._trips = joined_trips([*self._trips, *trips])
        if self._curves is not None:
            # The engine's "converged" does not say that the inverters are on their curves.
            wanted_pu = np.clip(self._curves(run.v_sensed_pu), *self._ratings.bounds_pu(run.p_kw))
            judged = live_inverters & ~self._on_an_edge(run.p_kw)
            self._curve_error.add(judged * run.q_kvar / self._ratings.kva, judged * wanted_pu)

    def _on_an_edge(self, p_kw: Array) -> np.ndarray:
        """Where measured output is too near the one at which vars begin to tell which side it is on."""
        first_kw = self._ratings.vars_from_kw[:, 0]
        return np.abs(np.abs(p_kw) - first_kw) < 1e-3 * first_kw

    def _figures(
        self,
        run: Operation,
        live: np.ndarray,
        steps: Sequence[Step],
        loadings: Sequence[Loading],
        others_kw: Array,
    ) -> Series:
        v_pu, points = run.v_service_pu, self._points
        assert run.source_kva is not None
        excess, outside_a, outside_b = (
            live * excess_pu(v_pu, limits) for limits in (self._settings.limits_pu, RANGE_A_PU, RANGE_B_PU)
        )
        lowest, highest = np.where(live, v_pu, np.inf), np.where(live, v_pu, -np.inf)
        points[0], points[1] = (
            np.minimum(points[0], lowest.min(axis=0)),
            np.maximum(points[1], highest.max(axis=0)),
        )
        points[2:] += [v_pu.sum(axis=0), (outside_a > 0).sum(axis=0), (excess > 0).sum(axis=0)]
        dark = self._is_pv & (np.abs(run.p_kw) < ASLEEP_BELOW * self._ratings.kw)
        kvar = np.abs(run.q_kvar)
        kvar *= kvar > _NO_VARS_PU * self._ratings.kva
        return Series(
            hours=np.array([step.hour for step in steps]),
            v_min_pu=np.where(live.any(axis=1), lowest.min(axis=1), 0),
            v_mean_pu=(live * v_pu).sum(axis=1) / live.sum(axis=1).clip(1),
            v_max_pu=highest.max(axis=1).clip(0),
            deviation=0.5 * (live * (v_pu - 1) ** 2).sum(axis=1),
            deviation_from_target=0.5 * ((v_pu - self._settings.target_pu) ** 2).sum(axis=1),
            excess_pu=excess.sum(axis=1),
            points_outside_limits=np.count_nonzero(excess, axis=1),
            points_outside_range_b=np.count_nonzero(outside_b, axis=1),
            loss_kw=run.loss_kw,
            inverter_kw=run.p_kw.sum(axis=1),
            inverter_kvar=kvar.sum(axis=1),
            night_kvar=(dark * kvar).sum(axis=1),
            source_kva=run.source_kva,
            loading_percent=np.array([loading.percent for loading in loadings]),
            position=run.position.astype(np.int16),
            settled=np.array([step.settled for step in steps]),
            loose=np.array([step.loose for step in steps]),
            other_generation_kw=others_kw,
        )

    def _keep_extremes(self, run: Operation, hours: Array, loading_pu: Array) -> None:
        self._inverter_kwh += self._step_h * run.p_kw[:, self._ours].sum(axis=0)
        self._vars_pu += (np.abs(run.q_kvar).sum(axis=0) / self._kva)[self._ours]
        self._peak_kw = np.maximum(self._peak_kw, np.abs(run.p_kw).max(axis=0))
        higher = loading_pu.max(axis=0) > self._peak_pu
        self._peak_hour = np.where(higher, hours[loading_pu.argmax(axis=0)], self._peak_hour)
        self._peak_pu = np.maximum(self._peak_pu, loading_pu.max(axis=0))
        for kind, figure in enumerate(strain(run, self._kva)):
            if figure.max() > self._strained.get(kind, (-np.inf,))[0]:
                self._strained[kind] = float(figure.max()), run.point(int(figure.argmax()), hours)

    def close(self, elements: tuple[str, ...], damping: float) -> Slice:
        self._work_out()
        return Slice(
            series=joined_series(self._series),
            points=self._points,
            inverter_kwh=self._inverter_kwh,
            vars_pu=self._vars_pu,
            peak_kw=self._peak_kw,
            elements=elements,
            peak_pu=self._peak_pu,
            peak_hour=self._peak_hour,
            samples=tuple(self._samples),
            strained=tuple(self._strained.values()),
            curve_error_pu=self._curve_error.largest_pu(),
            start=self._start,
            damping=damping,
            events=tuple(self._events),
            hunting=tuple(self._hunting),
            relay_warnings=self._relays.warnings(),
            operation=Operation.joined(self._operations) if self._record else None,
            trips=self._trips,
        )


def joined_series(parts: Sequence[Series]) -> Series:
    return Series(
        **{f.name: np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Series)}
    )
