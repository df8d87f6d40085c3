"""What a study of one new plant finds, and a map of hosting capacity."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from dss_voltvar.basics.arrays import Array
from dss_voltvar.designs.rules import Rules
from dss_voltvar.designs.screens import Screens
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.sites import Plant

#: The limits that a map gives a size for, and the other reasons why a size may end.
MAP_LIMITS = ("voltage", "sudden_change", "loading")
NO_SOLUTION, MAX_KW, DEAD = "no_solution", "max_kw", "dead"
HEAD = "the head of the feeder"
MAP_CONTROLS = ("none", "ieee_default")
#: A plant's settings, the simplest first.
OPTION_TITLES = {
    "unity": "Unity power factor",
    "power_factor": "Fixed power factor",
    "ieee_default": "IEEE default curve",
    "designed": "Designed curve",
}
OPTIONS = tuple(OPTION_TITLES)
#: A map fails if AC runs find its figures off by more than this share.
MAP_TOLERANCE = 0.2


@dataclass(frozen=True, eq=False, kw_only=True)
class Basis:
    """What was studied, and how."""

    feeder: Feeder
    #: The steps that were solved, and how many days were asked for.
    timeline: Timeline
    days_asked: int
    screens: Screens
    shape: str
    #: Where the plant's output comes from, as words.
    output_source: str
    what_if: tuple[str, ...] = ()


@dataclass(frozen=True)
class Bound:
    """The largest plant under one limit, and what stops a larger: that, no solution, or the search."""

    kw: float
    limit: str
    element: str = ""
    #: On the engine's clock.
    hour: float | None = None


@dataclass(frozen=True)
class BusCapacity:
    bus: str
    control: str
    #: The least of all, and that under each of `MAP_LIMITS`.
    binding: Bound
    by_limit: tuple[Bound, ...]


@dataclass(frozen=True)
class Check:
    """A figure of the reduced model, tried in AC."""

    bus: str
    control: str
    model_kw: float
    #: The largest size that was seen to hold, 0 if none was; and the next, None if none was seen to fail.
    holds_kw: float
    fails_kw: float | None

    @property
    def share(self) -> float:
        """Of the model's figure that holds, up to 1."""
        return min(self.holds_kw / self.model_kw, 1.0) if self.model_kw else 1.0


@dataclass(frozen=True, eq=False, repr=False)
class HostingMap:
    basis: Basis
    max_kw: float
    rows: tuple[BusCapacity, ...]
    checks: tuple[Check, ...]
    #: What all figures were multiplied by, since the checks found them too high; 1 if they did not.
    lowered_to: float
    #: The next bus on the way to the source, for every bus that one reaches.
    parents: Mapping[str, str]
    notes: tuple[str, ...] = ()
    command: str = ""

    @property
    def failures(self) -> tuple[str, ...]:
        """Any figure that is far too high; or most being far too low, as one may be by chance."""
        high = [each for each in self.checks if each.share < 1 - MAP_TOLERANCE]
        low = [each for each in self.checks if each.holds_kw > (1 + MAP_TOLERANCE) * each.model_kw]
        return tuple(
            f"At bus {check.bus} the reduced model gave {check.model_kw:,.0f} kW, but "
            f"{check.holds_kw:,.0f} kW held in AC. Others may be as far off: confirm a site with `plant`."
            for check in high + low * (2 * len(low) > len(self.checks))
        )

    @property
    def passed(self) -> bool:
        return not self.failures

    def __repr__(self) -> str:
        return f"<HostingMap of {self.basis.feeder.name}: {len(self.rows) // len(MAP_CONTROLS)} buses>"


@dataclass(frozen=True)
class Finding:
    """Where and when a plant comes nearest one limit, or goes furthest past it."""

    passed: bool
    #: In per unit, of nominal voltage or of a rating; in kW for backfeed.
    value: float
    allowed: float
    element: str
    hour: float


@dataclass(frozen=True, eq=False)
class Figures:
    """Of an AC run."""

    v_min_pu: float
    v_max_pu: float
    max_loading_percent: float
    #: The most that flows back at the head, and through each regulator.
    backfeed_kw: Mapping[str, float]
    tap_moves: float
    sudden_change_pu: float = 0.0
    plant_kvarh: float = 0.0


@dataclass(frozen=True, eq=False)
class Option:
    """A plant under one setting. It has no figures if its run broke off, and no plant if its design did."""

    plant: Plant | None
    failures: tuple[str, ...]
    figures: Figures | None = None
    findings: Mapping[str, Finding] = field(default_factory=dict)
    #: (12, 24, findings): whether it breaks each limit in a month's hour; NaN if that was not studied.
    broken: Array | None = None
    moves_too_often: bool = False
    #: Together with the feeder's other inverters. Below 1 they settle.
    stability_gain: float | None = None
    stability: str = ""

    @property
    def passed(self) -> bool:
        return not self.failures


@dataclass(frozen=True, eq=False)
class ExportLimit:
    """The most that the plant may export, by month and hour."""

    plant: Plant
    #: (12, 24); NaN where nothing was studied.
    limit_kw: Array
    #: Over all the days that were asked for.
    available_kwh: float
    lost_kwh: float


@dataclass(frozen=True, eq=False, repr=False)
class PlantStudy:
    basis: Basis
    #: At unity power factor.
    plant: Plant
    without: Figures
    options: Mapping[str, Option]
    #: The files that put the recommended option into a model, and its rules if it has a curve.
    scripts: Mapping[str, bytes] = field(default_factory=dict)
    rules: Rules | None = None
    #: If no option passes; each held in AC.
    largest: Plant | None = None
    export_limit: ExportLimit | None = None
    notes: tuple[str, ...] = ()
    command: str = ""

    @property
    def recommended(self) -> str | None:
        return next((name for name in OPTIONS if self.options[name].passed), None)

    @property
    def passed(self) -> bool:
        return self.recommended is not None

    def __repr__(self) -> str:
        return f"<PlantStudy of {self.plant.kw:g} kW at {self.plant.site.name}: {self.recommended}>"


def option_of(plant: Plant) -> str:
    """The name of a setting that needs no design."""
    return "ieee_default" if plant.curve else "unity" if plant.power_factor == 1 else "power_factor"
