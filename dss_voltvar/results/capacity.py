"""How much PV a feeder hosts under each control, and what stops more."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from statistics import median
from typing import Literal

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.days import DayPlan
from dss_voltvar.grid.feeder import Feeder

from .study import Study

BASELINES = ("none", "ieee_default")
CONTROLS = (*BASELINES, "designed")
#: The smallest and largest scales of the studied PV that can be searched.
LEAST_SCALE, MOST_SCALE = 0.01, 1000.0
DEFAULT_PLACEMENTS, MOST_PLACEMENTS = 3, 100

Limit = Literal["voltage", "thermal"]
StopKind = Literal[
    "overvoltage", "undervoltage", "curtailment", "overload", "protection", "power_flow", "verdict"
]


def placement_seeds(add_pv: float | None, seed: int, placements: int | None) -> range:
    if placements is not None and not 1 <= placements <= MOST_PLACEMENTS:
        raise InputError(f"--placements is {placements}. Give a number from 1 to {MOST_PLACEMENTS}.")
    if add_pv is None and (placements or 1) > 1:
        raise InputError("--placements counts the placements of --add-pv. Give both, or neither.")
    return range(seed, seed + (1 if add_pv is None else placements or DEFAULT_PLACEMENTS))


@dataclass(frozen=True, kw_only=True)
class Bounds:
    """How far a search goes, and how much of the PV's energy may be lost to curtailment."""

    max_scale: float = 10.0
    max_curtailment_percent: float = 0.0
    baselines_only: bool = False

    def __post_init__(self) -> None:
        ranges = {"max_scale": (LEAST_SCALE, MOST_SCALE), "max_curtailment_percent": (0, 100)}
        for name, (low, high) in ranges.items():
            value = getattr(self, name)
            if not (isinstance(value, Real) and low <= float(value) <= high):
                flag = name.removesuffix("_percent").replace("_", "-")
                raise InputError(f"--{flag} is {value!r}. Give a number from {low:g} to {high:g}.")
            object.__setattr__(self, name, float(value))
        if not isinstance(self.baselines_only, bool):
            raise InputError(f"baselines_only is {self.baselines_only!r}. Give True or False.")

    @property
    def controls(self) -> tuple[str, ...]:
        return BASELINES if self.baselines_only else CONTROLS


@dataclass(frozen=True, kw_only=True)
class Stop:
    """What went wrong in AC at some scale."""

    kind: StopKind
    scale: float
    #: A service point, line, transformer, inverter or switch; empty for a power flow or a verdict.
    element: str = ""
    bus: str = ""
    #: The day of the data from 1, its date if the data have dates, and the time of day.
    day: int | None = None
    date: str | None = None
    time: str | None = None
    #: In pu of voltage, or in per cent of a rating or of the PV's energy.
    value: float | None = None
    allowed: float | None = None
    text: str
    #: The name of the what-if in which it was seen; empty for the feeder as it is.
    what_if: str = ""

    def after(self, what_if: str) -> "Stop":
        return replace(self, what_if=what_if, text=f"after {what_if}, {self.text}") if what_if else self


@dataclass(frozen=True)
class Size:
    """One scale that was run in AC, on the hardest days at least."""

    scale: float
    v_min_pu: float
    v_max_pu: float
    #: Of the element nearest to what it may carry: its rating, or its peak with no PV if that is more.
    loading_percent_of_allowed: float

    def joined(self, other: "Size") -> "Size":
        """The extremes of two states of the feeder."""
        return Size(
            self.scale,
            min(self.v_min_pu, other.v_min_pu),
            max(self.v_max_pu, other.v_max_pu),
            max(self.loading_percent_of_allowed, other.loading_percent_of_allowed),
        )


@dataclass(frozen=True, kw_only=True)
class Hosted:
    """One control's capacity. A scale is of the studied PV's kW, kVA and var ratings."""

    #: By voltage alone; 0 if even the smallest size fails. With no `stop`, nothing binds within the search.
    scale: float
    pv_kw: float
    stop: Stop | None
    #: By the ratings of lines and transformers alone.
    thermal_scale: float
    thermal_pv_kw: float
    thermal_stop: Stop | None
    #: At `scale`, over all solved days.
    v_min_pu: float
    v_max_pu: float
    loss_kwh: float
    curtailed_kwh: float
    curtailed_percent: float
    voltage_sizes: tuple[Size, ...] = ()
    thermal_sizes: tuple[Size, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def hosted_kw(self) -> float:
        """What both limits allow."""
        return min(self.pv_kw, self.thermal_pv_kw)

    @property
    def binding_stop(self) -> Stop | None:
        """Of the limit that comes first."""
        return self.thermal_stop if self.thermal_scale < self.scale else self.stop or self.thermal_stop


@dataclass(frozen=True, kw_only=True)
class NoPv:
    """The feeder without the studied PV, over all solved days."""

    v_min_pu: float
    v_max_pu: float
    loss_kwh: float
    points_outside_limits: int
    overloaded_elements: int
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Placement:
    """The search on one placement of the PV. While it runs, some of `CONTROLS` are missing."""

    #: At scale 1.
    pv_kw: float
    days: DayPlan
    no_pv: NoPv
    runs: dict[str, Hosted]
    #: The most that a baseline held by voltage, beyond the end of the search too: the next control's start.
    baseline_scale: float = 0.0


@dataclass(frozen=True)
class Spread:
    """The kW hosted over several placements."""

    least_kw: float
    median_kw: float
    most_kw: float

    @classmethod
    def of(cls, kw: Sequence[float]) -> "Spread":
        return cls(min(kw), median(kw), max(kw))


@dataclass(frozen=True, eq=False, repr=False)
class Capacity:
    """A whole search. `feeder`, `runs` and `study` are those of the first placement."""

    feeder: Feeder
    timeline: Timeline
    settings: Settings
    bounds: Bounds
    placements: tuple[Placement, ...]
    #: The design at its own size; None if none was asked for, or none held at any size that was tried.
    study: Study | None
    #: The command line that repeats the search.
    command: str = ""
    #: The scripts after which every figure holds too.
    what_ifs: tuple[str, ...] = ()

    @property
    def runs(self) -> Mapping[str, Hosted]:
        return self.placements[0].runs

    def _spread(self, figure: str) -> dict[str, Spread]:
        return {run: Spread.of([getattr(p.runs[run], figure) for p in self.placements]) for run in self.runs}

    @property
    def spread(self) -> dict[str, Spread]:
        """By voltage, for each control."""
        return self._spread("pv_kw")

    @property
    def thermal_spread(self) -> dict[str, Spread]:
        return self._spread("thermal_pv_kw")

    @property
    def hosted_spread(self) -> dict[str, Spread]:
        """By both limits."""
        return self._spread("hosted_kw")

    @property
    def gained_kw(self) -> float | None:
        """What the design hosts beyond the default curves by both limits: the median over the placements."""
        if "designed" not in self.runs:
            return None
        return median(
            p.runs["designed"].hosted_kw - p.runs["ieee_default"].hosted_kw for p in self.placements
        )

    @property
    def failures(self) -> tuple[str, ...]:
        if self.study or "designed" not in self.runs:
            return ()
        return ("No design held at any size that was tried. What stopped it is given beside it.",)

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def notes(self) -> tuple[str, ...]:
        runs, notes = self.runs, list(self.placements[0].no_pv.notes)
        notes += [note for hosted in runs.values() for note in hosted.notes]
        if self.study and runs["designed"].scale < max(runs[name].scale for name in CONTROLS):
            notes.append(
                "By voltage, the design hosts less than a baseline. Unlike those, it must pass its verdict: "
                "it is certified, and may not add to an overload. What stops it is given beside it."
            )
        return tuple(notes)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} {hosted.hosted_kw:,.0f} kW" for name, hosted in self.runs.items())
        return f"<Capacity of {self.feeder.name}: {sizes}>"
