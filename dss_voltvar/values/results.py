"""What validation found, and a whole study."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .arrays import Array, ReadOnlyArrays
from .clock import Timeline
from .curves import Points
from .days import DayPlan
from .events import Event
from .feeder import Feeder
from .model import GridModel
from .rules import Rules
from .settings import Settings
from .watt_check import WattCheck

#: The runs that have names of their own; any other run is named after its preset.
RUN_TITLES = {
    "none": "No control",
    "as_found": "As found",
    "ieee_default": "IEEE default",
    "default_retuned": "Default curves, retuned",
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
    #: The most that any delivery element carries, in per cent of its NormAmps.
    max_loading_percent: float = 0.0
    #: The part of `inverter_kvarh` that PV gives below 5 % of its rated output.
    night_kvarh: float = 0.0
    #: How often a regulator moves against its last move.
    tap_reversals: int = 0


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


@dataclass(frozen=True)
class Saving:
    """What the design draws less than the default curves: in all, and its three parts."""

    source_kwh: float
    #: Of what loads and losses take with the default curves.
    share: float
    load_kwh: float
    loss_kwh: float
    curtailed_kwh: float


@dataclass(frozen=True)
class StabilityCheck:
    """A set of curves against this feeder's X, at operating points across the validated steps."""

    #: The spectral radius of diag(α)|X|.
    loop_gain: float
    #: The circle criterion's figure. Below 1, they settle if inverters respond as the settings say.
    response_gain: float
    #: The loop gain where inverters at their kVA limit trade kW for kvar; the same if none must.
    #: Below 1, the curves settle however the inverters update.
    curtailing_loop_gain: float
    #: The same curves together with volt-watt, where inverters have it.
    volt_watt: WattCheck | None = None

    def words(self, settings: Settings) -> str:
        if (
            self.volt_watt
            and min(self.curtailing_loop_gain, self.response_gain) < 1 <= self.volt_watt.loop_gain
        ):
            acting = "only at the stated response times" if self.volt_watt.covers else "not certified"
            return f"{self._own_words(settings)}; while volt-watt acts, {acting}"
        return self._own_words(settings)

    def _own_words(self, settings: Settings) -> str:
        if self.curtailing_loop_gain < 1:
            return "certified"
        response = f"certified at a {settings.response_time_s:g} s response"
        return f"{response} with no measurement delay" if self.response_gain < 1 else f"not {response}"


@dataclass(frozen=True, eq=False)
class Settling(ReadOnlyArrays):
    """One co-simulation of the inverters' fast dynamics, with taps held."""

    run: str
    #: `worst_step` or `cloud_edge`.
    event: str
    #: `undamped`, `out_of_step` or `first_order`.
    update: str
    #: None if the inverters did not settle.
    settling_time_s: float | None
    #: The largest peak-to-peak swing of a sensed voltage at the end.
    oscillation_pu: float
    time_s: Array  # (T,)
    v_pu: Array  # (T,): at the inverter whose voltage moved most


@dataclass(frozen=True)
class Agreement:
    """The twin beside AC, for the designed curves on the steps that they were trained on."""

    predicted_deviation: float
    ac_deviation: float
    #: Between the twin's service voltages and AC's, over all points and steps.
    max_error_pu: float
    rms_error_pu: float
    predicted_curtailed_kwh: float = 0.0
    ac_curtailed_kwh: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """AC time series of a feeder under each set of curves, and the verdict on the design."""

    timeline: Timeline
    settings: Settings
    #: `none`, `as_found` if there is one, `ieee_default`, presets, `default_retuned` if there are set
    #: points, then `designed` if there are rules. A run that broke off is left out.
    runs: Mapping[str, Run]
    #: For each run with curves of ours.
    stability: Mapping[str, StabilityCheck]
    #: Why the design did not pass.
    failures: tuple[str, ...]
    warnings: tuple[str, ...]
    #: The share of the validated steps that the design was trained on.
    in_sample: float
    dynamics: tuple[Settling, ...] = ()
    #: `designed` if it asks for vars at night, and maybe `ieee_default`, run without those vars.
    asleep: Mapping[str, Run] = field(default_factory=dict)
    #: (N,): what each inverter would give with no vars and no volt-watt.
    available_kwh: Array | None = None
    #: The points of each further curve, standard or the user's own, before they are cut to the ratings.
    presets: Mapping[str, Points] = field(default_factory=dict)

    def lost_kwh(self, run: str) -> Array | None:
        """(N,): what each inverter loses to curtailment."""
        given_kwh = self.runs[run].inverter_kwh
        return None if given_kwh is None or self.available_kwh is None else self.available_kwh - given_kwh

    def saving(self) -> Saving | None:
        if not {"ieee_default", "designed"} <= self.runs.keys():
            return None
        old, new = self.runs["ieee_default"].metrics, self.runs["designed"].metrics
        saved_kwh = old.source_kwh - new.source_kwh
        parts = old.load_kwh - new.load_kwh, old.loss_kwh - new.loss_kwh, new.inverter_kwh - old.inverter_kwh
        return Saving(saved_kwh, saved_kwh / max(old.load_kwh + old.loss_kwh, 1e-9), *parts)

    @property
    def passed(self) -> bool:
        return not self.failures

    def __repr__(self) -> str:
        return f"<Validation of {', '.join(self.runs)}: {'passed' if self.passed else 'failed'}>"


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Every step's result. A validation alone has no model, and one of presets no rules."""

    feeder: Feeder
    validation: Validation
    rules: Rules | None = None
    model: GridModel | None = None
    #: Each AC round of the design in turn, and the one that was kept (None: no curves were trained, or
    #: plainer ones were safer).
    rounds: tuple[Agreement, ...] = ()
    kept_round: int | None = None
    timing_s: Mapping[str, float] = field(default_factory=dict)
    #: The command line that repeats the study.
    command: str = ""
    #: How the days were shared out between the design and the verdict.
    days: DayPlan | None = None

    @property
    def passed(self) -> bool:
        return self.validation.passed

    def __repr__(self) -> str:
        return f"<Study of {self.feeder.name}: {'passed' if self.passed else 'failed'}>"
