"""Gathers a time series into figures and a trace, in memory that does not grow with its length."""

import math

import numpy as np

from dss_voltvar.opendss.circuit import Reading, Step
from dss_voltvar.values.arrays import Array
from dss_voltvar.values.clock import Timeline
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.results import Metrics, Run, Trace, WorstPoint
from dss_voltvar.values.settings import RANGE_A_PU, RANGE_B_PU, Settings

_MAX_BINS = 1440
MAX_SAMPLES = 144
_WORST_POINTS = 10


def _excess_pu(v_pu: Array, limits_pu: tuple[float, float]) -> Array:
    return np.maximum(np.maximum(limits_pu[0] - v_pu, v_pu - limits_pu[1]), 0)


def sample_steps(steps: int) -> frozenset[int]:
    """At most 144 steps, spread evenly."""
    return frozenset(np.linspace(0, steps - 1, min(steps, MAX_SAMPLES)).round().astype(int).tolist())


class Tally:
    def __init__(self, feeder: Feeder, timeline: Timeline, settings: Settings) -> None:
        self._feeder, self._timeline, self._settings = feeder, timeline, settings
        points = len(feeder.services)
        self._low, self._high = np.full(points, np.inf), np.full(points, -np.inf)
        self._sum_pu, self._steps_outside_a = np.zeros(points), np.zeros(points)
        self._sums: dict[str, float] = {}
        self._moves = np.zeros(len(feeder.regulators) + len(feeder.capacitors))
        self._curve_error: float | None = None
        self._steps, self._per_bin = 0, math.ceil(timeline.steps / _MAX_BINS)
        self._bins: list[tuple[float, float, float, float, Array]] = []
        self._sampled = sample_steps(timeline.steps)
        self._samples: list[tuple[float, Array, Array]] = []

    def add(
        self, step: Step, reading: Reading, output_kva: np.ndarray, position: Array, curve_error: float | None
    ) -> None:
        v = reading.v_service_pu
        self._low, self._high = np.minimum(self._low, v), np.maximum(self._high, v)
        self._sum_pu += v
        self._steps_outside_a += _excess_pu(v, RANGE_A_PU) > 0
        excess = _excess_pu(v, self._settings.limits_pu)
        for name, value in {
            "deviation": 0.5 * ((v - 1) ** 2).sum(),
            "from_target": 0.5 * ((v - self._settings.target_pu) ** 2).sum(),
            "outside_b": np.count_nonzero(_excess_pu(v, RANGE_B_PU)),
            "outside_limits": np.count_nonzero(excess),
            "excess": excess.sum(),
            "loss": reading.loss_kw,
            "kvar": np.abs(output_kva.imag).sum(),
            "kw": output_kva.real.sum(),
            "unsettled": not step.settled,
            "loose": step.loose,
        }.items():
            self._sums[name] = self._sums.get(name, 0.0) + float(value)
        if curve_error is not None:
            self._curve_error = max(curve_error, self._curve_error or 0.0)
        if self._bins:
            self._moves += np.abs(position - self._bins[-1][4])
        if self._steps in self._sampled:
            self._samples.append((step.hour, reading.v_sensed_pu, output_kva.imag))
        self._bin(step.hour, v, position)
        self._steps += 1

    def _bin(self, hour: float, v: Array, position: Array) -> None:
        low, mean, high = v.min(), v.mean(), v.max()
        if before := self._steps % self._per_bin:
            _, old_low, old_mean, old_high, _ = self._bins.pop()
            low, mean, high = (
                min(low, old_low),
                (mean + before * old_mean) / (before + 1),
                max(high, old_high),
            )
        self._bins.append((hour, low, mean, high, position))

    def run(self) -> Run:
        sums, step_min, regulators = self._sums, self._timeline.step_min, len(self._feeder.regulators)
        worst = np.argsort(-np.maximum(self._high - 1, 1 - self._low), kind="stable")[:_WORST_POINTS]
        minutes_outside_a = step_min * self._steps_outside_a
        metrics = Metrics(
            inverters=len(self._feeder.inverters),
            service_points=len(self._feeder.services),
            deviation=sums["deviation"] / self._steps,
            deviation_from_target=sums["from_target"] / self._steps,
            v_min_pu=float(self._low.min()),
            v_max_pu=float(self._high.max()),
            point_minutes_outside_range_a=float(minutes_outside_a.sum()),
            point_minutes_outside_range_b=step_min * sums["outside_b"],
            point_minutes_outside_limits=step_min * sums["outside_limits"],
            excess_pu_minutes=step_min * sums["excess"],
            loss_kwh=sums["loss"] * step_min / 60,
            inverter_kvarh=sums["kvar"] * step_min / 60,
            inverter_kwh=sums["kw"] * step_min / 60,
            curtailed_kwh=0.0,
            tap_operations=round(self._moves[:regulators].sum()),
            capacitor_operations=round(self._moves[regulators:].sum()),
            curve_error_pu_of_kva=self._curve_error,
            unsettled_steps=round(sums["unsettled"]),
            loose_steps=round(sums["loose"]),
            worst_points=tuple(
                WorstPoint(
                    self._feeder.services[m].name,
                    float(self._low[m]),
                    float(self._high[m]),
                    float(minutes_outside_a[m]),
                )
                for m in worst
            ),
        )
        hours, lows, means, highs, positions = map(np.array, zip(*self._bins, strict=True))
        points = self._low, self._sum_pu / self._steps, self._high
        samples = map(np.array, zip(*self._samples, strict=True))
        return Run(metrics, Trace(hours, lows, means, highs, positions, *points, *samples))
