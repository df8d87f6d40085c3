"""One AC time series: its figures, and what is kept of its steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array, ReadOnlyArrays
from dss_voltvar.grid.events import Event

from .step_tables import StepTables

#: The runs that have names of their own; any other run is named after its preset.
RUN_TITLES = {
    "none": "No control",
    "as_found": "As found",
    "ieee_default": "IEEE default",
    "default_retuned": "New set points alone",
    "designed": "Designed",
}


@dataclass(frozen=True)
class WorstPoint:
    name: str
    v_min_pu: float
    v_max_pu: float
    minutes_outside_range_a: float


@dataclass(frozen=True, kw_only=True)
class Metrics:
    """One AC time series in figures, as they stand in summary.json."""

    inverters: int
    service_points: int
    #: The mean over steps of ½·Σ(v − 1)² over service points, and the same about the target.
    deviation: float
    deviation_from_target: float
    v_min_pu: float
    v_max_pu: float
    point_minutes_outside_range_a: float
    point_minutes_outside_range_b: float
    #: Against the limits that were asked for: the time outside, and that time weighted by how far.
    point_minutes_outside_limits: float
    excess_pu_minutes: float
    loss_kwh: float
    inverter_kvarh: float
    inverter_kwh: float
    #: Against the run with no control.
    curtailed_kwh: float
    #: Taps moved and capacitor steps switched, after the first step.
    tap_operations: int
    capacitor_operations: int
    #: The largest gap between an inverter's kvar and its curve; None in a run without our curves.
    curve_error_pu_of_kva: float | None
    #: Steps at which the controls did not settle, and at which the power flow needed a looser tolerance.
    unsettled_steps: int
    loose_steps: int
    worst_points: tuple[WorstPoint, ...]
    #: The service points that are ever outside the limits, and the time for which any is.
    points_outside_limits: int = 0
    minutes_outside_limits: float = 0.0
    #: What the sources deliver, and what all but the studied inverters draw.
    source_kwh: float = 0.0
    load_kwh: float = 0.0
    source_min_kw: float = 0.0
    source_max_kw: float = 0.0
    source_min_kvar: float = 0.0
    source_max_kvar: float = 0.0
    #: The most that any line or transformer carries, in per cent of its NormAmps.
    max_loading_percent: float = 0.0
    #: The part of `inverter_kvarh` that PV gives below 5 % of its rated output.
    night_kvarh: float = 0.0
    #: How often a regulator moves against its last move.
    tap_reversals: int = 0
    #: What generation that is not studied gives. `load_kwh` is net of it.
    other_generation_kwh: float = 0.0

    @property
    def used_kwh(self) -> float:
        """What loads and losses take."""
        return max(self.load_kwh + self.other_generation_kwh, 0) + self.loss_kwh


@dataclass(frozen=True, eq=False, kw_only=True)
class Series(ReadOnlyArrays):
    """A few figures of each of a run's S steps. Voltages are those of the live service points."""

    #: The end of each step, from the start of day 1.
    hours: Array
    v_min_pu: Array
    v_mean_pu: Array
    v_max_pu: Array
    deviation: Array
    deviation_from_target: Array
    #: Summed over the points, and how many of them are outside.
    excess_pu: Array
    points_outside_limits: np.ndarray
    points_outside_range_b: np.ndarray
    loss_kw: Array
    inverter_kw: Array
    #: Σ|q|, of all inverters and of those in the dark.
    inverter_kvar: Array
    night_kvar: Array
    source_kva: np.ndarray
    loading_percent: Array
    position: np.ndarray  # (S, K)
    settled: np.ndarray
    loose: np.ndarray
    other_generation_kw: Array | None = None


@dataclass(frozen=True, eq=False)
class Peaks(ReadOnlyArrays):
    """Each line and transformer's highest loading, in per unit of its NormAmps, and its hour."""

    elements: tuple[str, ...]
    loading_pu: Array
    hours: Array


@dataclass(frozen=True, eq=False)
class Trace(ReadOnlyArrays):
    """A run in brief, for plots. Long runs are gathered into B ≤ 1440 bins and T ≤ 144 samples."""

    hours: Array  # (B,): the end of each bin, from the start of day 1
    v_min_pu: Array  # (B,): over service points and the bin
    v_mean_pu: Array  # (B,)
    v_max_pu: Array  # (B,)
    position: Array  # (B, K): tap numbers, then closed capacitor steps
    point_min_pu: Array  # (M,): over time
    point_mean_pu: Array  # (M,)
    point_max_pu: Array  # (M,)
    sample_hours: Array  # (T,)
    sample_v_pu: Array  # (T, N): what the inverters sensed
    sample_q_kvar: Array  # (T, N)


@dataclass(frozen=True)
class Trip:
    """An inverter whose voltage goes past where IEEE 1547 has it stop. OpenDSS lets it run on."""

    inverter: str
    #: The voltage that is furthest out, in per unit of the device's own nominal and in volts, and its hour.
    device_pu: float
    volts: float
    hour: float
    minutes: float


@dataclass(frozen=True)
class Extremes:
    """The worst that some steps hold, and the hours at which they do."""

    v_min_pu: float
    v_min_hour: float
    v_max_pu: float
    v_max_hour: float
    #: Of lines and transformers; with no element if none has a rating.
    loading_pu: float = 0.0
    element: str = ""
    loading_hour: float = 0.0

    @classmethod
    def of(cls, runs: Sequence["Run"]) -> "Extremes":
        hours, lows, highs = (
            np.concatenate([getattr(run.series or run.trace, part) for run in runs])
            for part in ("hours", "v_min_pu", "v_max_pu")
        )
        low, high = lows.argmin(), highs.argmax()
        peaks = [
            (float(p.loading_pu[k := p.loading_pu.argmax()]), p.elements[k], float(p.hours[k]))
            for p in (run.peaks for run in runs)
            if p and p.elements
        ]
        voltages = float(lows[low]), float(hours[low]), float(highs[high]), float(hours[high])
        return cls(*voltages, *max(peaks, default=(0.0, "", 0.0)))


@dataclass(frozen=True, eq=False)
class Run:
    metrics: Metrics
    trace: Trace
    series: Series | None = None
    peaks: Peaks | None = None
    #: (N,): what each inverter gave.
    inverter_kwh: Array | None = None
    #: What fuses and switches did.
    events: tuple[Event, ...] = ()
    #: The first hour at which controls did not settle, and the devices that went back and forth.
    hunting: tuple[float, tuple[str, ...]] | None = None
    relay_warnings: tuple[str, ...] = ()
    #: The furthest out first.
    trips: tuple[Trip, ...] = ()
    #: (N,): each inverter's mean |kvar|, in per unit of its kVA.
    mean_vars_pu: Array | None = None
    #: If they were asked for.
    tables: StepTables | None = None
