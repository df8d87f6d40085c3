"""What validation found, and a whole study."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .arrays import Array, ReadOnlyArrays
from .clock import Timeline
from .feeder import Feeder
from .model import GridModel
from .rules import Rules
from .settings import Settings

#: The runs that have names of their own; any other run is named after its preset.
RUN_TITLES = {
    "none": "No control",
    "as_found": "As found",
    "ieee_default": "IEEE default",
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


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """AC time series of a feeder under each set of curves, and the verdict on the design."""

    timeline: Timeline
    settings: Settings
    #: `none`, `as_found` if there is one, `ieee_default`, presets, then `designed` if there are rules.
    runs: Mapping[str, Run]
    #: For each run with curves of ours.
    stability: Mapping[str, StabilityCheck]
    #: Why the design did not pass.
    failures: tuple[str, ...]
    warnings: tuple[str, ...]
    #: The share of the validated steps that the design was trained on.
    in_sample: float
    dynamics: tuple[Settling, ...] = ()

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
    #: Each AC round of the design in turn, and the one that was kept (None: no round beat no control).
    rounds: tuple[Agreement, ...] = ()
    kept_round: int | None = None
    timing_s: Mapping[str, float] = field(default_factory=dict)
    #: The command line that repeats the study.
    command: str = ""

    @property
    def passed(self) -> bool:
        return self.validation.passed

    def __repr__(self) -> str:
        return f"<Study of {self.feeder.name}: {'passed' if self.passed else 'failed'}>"
