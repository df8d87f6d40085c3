"""Joins the slices of a time series into its figures, a short trace, and what a model is built from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.operation import OperatingPoint, Operation, Recording
from dss_voltvar.results.runs import Metrics, Peaks, Run, Series, Trace, WorstPoint

from .tally import Slice, joined_series
from .trips import joined_trips

_MAX_BINS = 1440
_WORST_POINTS = 10
_SPARE_POINTS = 4


@dataclass(frozen=True)
class Outcome:
    run: Run
    recording: Recording
    #: The damping factor with which every slice settled.
    damping: float
    #: Where the inverters' loop is under most strain, with their vars.
    strained: tuple[OperatingPoint, ...]


def _reversals(taps: np.ndarray) -> int:
    """How often a regulator moves against its last move."""
    moves = (np.sign(change[change != 0]) for change in np.diff(taps, axis=0).T)
    return sum(int(np.count_nonzero(np.diff(directions))) for directions in moves)


def _peaks(slices: Sequence[Slice]) -> Peaks:
    names, owner = np.unique(np.array(slices[0].elements, dtype=str), return_inverse=True)
    peak_pu, hours = (np.concatenate([getattr(s, part) for s in slices]) for part in ("peak_pu", "peak_hour"))
    owner = np.tile(owner, len(slices))
    order = np.lexsort((-peak_pu, owner))
    worst = order[np.unique(owner[order], return_index=True)[1]]
    return Peaks(tuple(names.tolist()), peak_pu[worst], hours[worst])


def _metrics(
    feeder: Feeder, step_min: float, series: Series, points: Array, curve_error: float | None
) -> Metrics:
    (low, high, _, steps_outside_a, steps_outside), count = points, len(feeder.regulators)
    worst = np.argsort(-np.maximum(high - 1, 1 - low), kind="stable")[:_WORST_POINTS]
    moves, source_kva = np.abs(np.diff(series.position, axis=0)).sum(axis=0), series.source_kva

    def energy(power: np.ndarray) -> float:
        return float(power.sum()) * step_min / 60

    return Metrics(
        inverters=len(feeder.studied),
        service_points=len(feeder.services),
        deviation=float(series.deviation.mean()),
        deviation_from_target=float(series.deviation_from_target.mean()),
        v_min_pu=float(low.min()) if np.isfinite(low).any() else 0.0,
        v_max_pu=float(high.max(initial=0)),
        point_minutes_outside_range_a=step_min * float(steps_outside_a.sum()),
        point_minutes_outside_range_b=step_min * float(series.points_outside_range_b.sum()),
        point_minutes_outside_limits=step_min * float(steps_outside.sum()),
        excess_pu_minutes=step_min * float(series.excess_pu.sum()),
        loss_kwh=energy(series.loss_kw),
        inverter_kvarh=energy(series.inverter_kvar),
        inverter_kwh=energy(series.inverter_kw),
        curtailed_kwh=0.0,
        tap_operations=int(moves[:count].sum()),
        capacitor_operations=int(moves[count:].sum()),
        curve_error_pu_of_kva=curve_error,
        unsettled_steps=int((~series.settled).sum()),
        loose_steps=int(series.loose.sum()),
        worst_points=tuple(
            WorstPoint(
                feeder.services[m].name, float(low[m]), float(high[m]), step_min * float(steps_outside_a[m])
            )
            for m in worst
            if np.isfinite(low[m])
        ),
        points_outside_limits=int(np.count_nonzero(steps_outside)),
        minutes_outside_limits=step_min * float(np.count_nonzero(series.points_outside_limits)),
        source_kwh=energy(source_kva.real),
        load_kwh=energy(source_kva.real + series.inverter_kw - series.loss_kw),
        source_min_kw=float(source_kva.real.min()),
        source_max_kw=float(source_kva.real.max()),
        source_min_kvar=float(source_kva.imag.min()),
        source_max_kvar=float(source_kva.imag.max()),
        max_loading_percent=float(series.loading_percent.max()),
        night_kvarh=energy(series.night_kvar),
        tap_reversals=_reversals(series.position[:, :count]),
        other_generation_kwh=0.0
        if series.other_generation_kw is None
        else energy(series.other_generation_kw),
    )


def _trace(series: Series, points: Array, slices: Sequence[Slice]) -> Trace:
    steps = len(series.hours)
    firsts = np.arange(0, steps, math.ceil(steps / _MAX_BINS))
    lasts, mean_pu = np.append(firsts[1:], steps) - 1, points[2] / steps
    return Trace(
        series.hours[lasts],
        np.minimum.reduceat(series.v_min_pu, firsts),
        np.add.reduceat(series.v_mean_pu, firsts) / (lasts + 1 - firsts),
        np.maximum.reduceat(series.v_max_pu, firsts),
        series.position[lasts].astype(float),
        np.minimum(points[0], mean_pu),
        mean_pu,
        np.maximum(points[1], mean_pu),
        *map(np.array, zip(*(sample for each in slices for sample in each.samples), strict=True)),
    )


def _recording(series: Series, slices: Sequence[Slice]) -> Recording:
    def point(step: int) -> OperatingPoint:
        position = series.position[step].astype(float)
        return OperatingPoint(float(series.hours[step]), position, complex(series.source_kva[step]))

    # The steps of typical, lightest and heaviest net load, and some between them.
    ordered = np.argsort(series.source_kva.real, kind="stable").tolist()
    chosen = dict.fromkeys([ordered[len(ordered) // 2], ordered[0], ordered[-1]])
    others = [step for step in ordered if step not in chosen] or ordered
    spare = dict.fromkeys(
        others[k] for k in np.linspace(0, len(others) - 1, _SPARE_POINTS).round().astype(int)
    )
    runs = [each.operation for each in slices if each.operation]
    return Recording(
        points=tuple(map(point, chosen)),
        spare_points=tuple(map(point, spare)),
        worst_point=point(int(series.deviation.argmax())),
        start=slices[0].start,
        peak_kw=np.max([each.peak_kw for each in slices], axis=0),
        operation=Operation.joined(runs) if runs else None,
    )


def gather(feeder: Feeder, step_min: float, slices: Sequence[Slice]) -> Outcome:
    series, stacked = (
        joined_series([each.series for each in slices]),
        np.array([each.points for each in slices]),
    )
    points = np.vstack([stacked[:, 0].min(axis=0), stacked[:, 1].max(axis=0), stacked[:, 2:].sum(axis=0)])
    errors = [each.curve_error_pu for each in slices if each.curve_error_pu is not None]
    # Each slice starts with its fuses whole and its counts at nothing, so only the first word is kept.
    events = {
        (e.element, e.action, round(e.hour % 24, 3)): e for each in reversed(slices) for e in each.events
    }
    relays = {text.split()[0]: text for each in reversed(slices) for text in each.relay_warnings}
    run = Run(
        _metrics(feeder, step_min, series, points, max(errors, default=None)),
        _trace(series, points, slices),
        series,
        _peaks(slices),
        inverter_kwh=np.sum([each.inverter_kwh for each in slices], axis=0),
        mean_vars_pu=np.sum([each.vars_pu for each in slices], axis=0) / len(series.hours),
        events=tuple(sorted(events.values(), key=lambda event: event.hour)),
        hunting=next((each.hunting[0] for each in slices if each.hunting), None),
        relay_warnings=tuple(relays.values()),
        trips=joined_trips([trip for each in slices for trip in each.trips]),
    )
    worst = (
        max(same, key=lambda pair: pair[0])[1]
        for same in zip(*(each.strained for each in slices), strict=True)
    )
    strained = tuple({point.hour: point for point in worst}.values())
    return Outcome(run, _recording(series, slices), min(each.damping for each in slices), strained)


def with_curtailment(run: Run, none: Run) -> Run:
    lost_kwh = none.metrics.inverter_kwh - run.metrics.inverter_kwh
    noise_kwh = 1e-5 * abs(none.metrics.inverter_kwh)
    return replace(
        run, metrics=replace(run.metrics, curtailed_kwh=lost_kwh if abs(lost_kwh) > noise_kwh else 0.0)
    )
