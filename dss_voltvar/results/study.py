"""What validation found, and a whole study."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import TypeVar

from dss_voltvar.basics.arrays import Array
from dss_voltvar.designs.rules import Rules
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import NO_DATES, Calendar, Timeline
from dss_voltvar.grid.curves import Points
from dss_voltvar.grid.days import DayPlan
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import GridModel

from .ladder import Ladder
from .notes import Note, Severity, ordered
from .runs import Extremes, Run
from .stability import Settling, StabilityCheck

V = TypeVar("V", bound="Validation")
#: The steps that a design may be solved on beside the validated ones.


@dataclass(frozen=True)
class Saving:
    """What the design draws less than the default curves: in all, and its three parts."""

    source_kwh: float
    #: Of what loads and losses take with the default curves; None if they take less than this.
    share: float | None
    load_kwh: float
    loss_kwh: float
    curtailed_kwh: float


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


@dataclass(frozen=True, eq=False)
class Further:
    """More steps that a design meets than the validated ones."""

    timeline: Timeline
    #: `designed` unless it broke off; and `none` and `ieee_default` if there is anything to compare.
    runs: Mapping[str, Run]
    #: Why each run that is missing broke off.
    broken: Mapping[str, str] = field(default_factory=dict)
    #: Ends a sentence: "on the design's own days".
    title: str = ""
    #: Where the feeder is another than the validated one, the gains of `designed` and `ieee_default` there.
    stability: Mapping[str, StabilityCheck] = field(default_factory=dict)
    #: Whether it is a what-if or a fleet that misbehaves, which has a row against the default curves.
    is_what_if: bool = False


@dataclass(frozen=True)
class YearlyTotals:
    """A run's figures for the study's window on 365 days, from the days that were solved."""

    loss_kwh: float
    curtailed_kwh: float
    source_kwh: float
    inverter_kvarh: float
    hours_outside_limits: float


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
    #: The texts of `notes`: why the design did not pass, and the others.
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
    notes: tuple[Note, ...] = ()
    #: `design_days`, `other_hours`, `misbehaving`, and `what_if:` with the name of each script.
    further: Mapping[str, Further] = field(default_factory=dict)
    calendar: Calendar = NO_DATES
    #: Whether `as_found` is of settings that the user gave as the start, against which gains are then
    #: measured.
    has_start: bool = False

    def with_notes(self: V, notes: Iterable[Note]) -> V:
        """With these notes beside its own."""
        every = ordered((*self.notes, *notes))
        return replace(
            self,
            notes=every,
            failures=tuple(note.text for note in every if note.severity == Severity.FAILURE),
            warnings=tuple(note.text for note in every if note.severity != Severity.FAILURE),
        )

    def all_runs(self, name: str) -> list[Run]:
        """A run on the validated steps, and on all further ones where it was made."""
        return [runs[name] for runs in (self.runs, *(f.runs for f in self.further.values())) if name in runs]

    def worst(self) -> Extremes | None:
        """Of the design, over all the steps that were solved."""
        return Extremes.of(self.all_runs("designed")) if "designed" in self.runs else None

    def lost_kwh(self, run: str) -> Array | None:
        """(N,): what each inverter loses to curtailment."""
        given_kwh = self.runs[run].inverter_kwh
        return None if given_kwh is None or self.available_kwh is None else self.available_kwh - given_kwh

    def saving(self) -> Saving | None:
        if not {"ieee_default", "designed"} <= self.runs.keys():
            return None
        old, new = self.runs["ieee_default"].metrics, self.runs["designed"].metrics
        saved_kwh = old.source_kwh - new.source_kwh
        others_kwh = new.other_generation_kwh - old.other_generation_kwh
        return Saving(
            saved_kwh,
            saved_kwh / old.used_kwh if old.used_kwh > abs(saved_kwh) else None,
            old.load_kwh - new.load_kwh - others_kwh,
            old.loss_kwh - new.loss_kwh,
            new.inverter_kwh - old.inverter_kwh + others_kwh,
        )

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
    #: For each run, if the days that were asked for stand for a year.
    yearly: Mapping[str, YearlyTotals] = field(default_factory=dict)
    ladder: Ladder | None = None
    made_on: date = field(default_factory=date.today)
    #: The settings in the field, if the study was given them.
    start: Rules | None = None

    @property
    def passed(self) -> bool:
        return self.validation.passed

    def __repr__(self) -> str:
        return f"<Study of {self.feeder.name}: {'passed' if self.passed else 'failed'}>"
