"""A feeder as it is studied: the script that builds it, and what is in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Literal

from dss_voltvar.basics.arrays import Array, ReadOnlyArrays

from .clock import Calendar, Mode
from .devices import Capacitor, Controller, Inverter, Leg, Regulator

STUDY_SCRIPT = "study.dss"
STUDY_DATA = "study-data"


@dataclass(frozen=True)
class Command:
    """One OpenDSS command on one line, and where it came from (`Lines.dss:12`; empty for our own)."""

    text: str
    origin: str = ""


@dataclass(frozen=True, eq=False)
class Script:
    """A whole model as one flat list of commands, with no Redirect, that runs on either engine.

    Commands name data files as `study-data/NAME`, and `files` holds the bytes of each NAME.
    """

    commands: tuple[Command, ...]
    files: Mapping[str, bytes] = field(default_factory=dict)
    #: The user's files that were read, the master first.
    sources: tuple[Path, ...] = ()
    repairs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: The shapes that the model's own time series follow, if it sets a mode for one.
    mode: Literal["daily", "yearly", "duty"] | None = None
    #: If the model holds taps where its time series left them: the commands with those solves.
    rehearsal: tuple[Command, ...] = ()
    #: The model in its author's words, less its side effects. Loading uses these two, and drops them.
    original: tuple[Command, ...] = ()

    def as_files(self) -> dict[str, bytes]:
        """study.dss and its data, by relative path."""
        head = "! The feeder as dss_voltvar studied it, with repairs, added PV and shapes but no new curves."
        text = "\n".join([head, *(command.text for command in self.commands), ""])
        data = {f"{STUDY_DATA}/{name}": content for name, content in self.files.items()}
        return {STUDY_SCRIPT: text.encode(), **data}


@dataclass(frozen=True)
class ServicePoint:
    """A distinct voltage across an energised load's terminals."""

    bus: str
    leg: Leg
    #: Along the lines from the source; NaN where the model gives no lengths.
    distance_km: float

    @property
    def name(self) -> str:
        return ".".join([self.bus, *(str(node) for node in self.leg.nodes if node)])


@dataclass(frozen=True)
class Shape:
    """A load shape that some element follows."""

    name: str
    points: int
    interval_min: float
    users: int
    #: `model`, `profiles` or `synthetic`.
    origin: str
    #: The solution modes in which some element follows it.
    modes: tuple[Mode, ...] = ("daily", "yearly")
    #: Where it comes from, as words for a report: `synthetic`, `the model`, `GHI in sun.csv (NSRDB)`.
    source: str = ""
    #: What most of its followers are.
    kind: Literal["load", "solar", "other"] = "other"
    #: Its highest multiplier, or its highest kW if it is given in kW; and when, from the start of day 1.
    peak: float = 1.0
    peak_min: float = 0.0
    #: What the loads or the PV that follow it come to, before losses and limits. 0 for other followers.
    peak_kw: float = 0.0
    kwh_per_day: float = 0.0


@dataclass(frozen=True)
class FoundControl:
    """An enabled InvControl or ExpControl that came with the model."""

    name: str
    #: In OpenDSS's words: `voltvar`, `voltwatt`, `vv_vw` and so on; `expcontrol`; empty if it does nothing.
    function: str
    devices: tuple[str, ...]
    #: Whether it senses another bus than its inverters'.
    remote: bool = False


@dataclass(frozen=True, eq=False)
class Layout(ReadOnlyArrays):
    """Where things are, for the buses that have coordinates."""

    xy: Mapping[str, tuple[float, float]]
    #: (L, 4): x1, y1, x2, y2 of each line or transformer.
    segments: Array


@dataclass(frozen=True, eq=False, repr=False)
class Feeder:
    """A loaded and checked feeder. It holds no engine: every run starts again from `script`."""

    name: str
    #: The master file as the user named it; empty for a live circuit.
    source: str
    engine: str
    script: Script
    inverters: tuple[Inverter, ...]
    services: tuple[ServicePoint, ...]
    regulators: tuple[Regulator, ...]
    capacitors: tuple[Capacitor, ...]
    controllers: tuple[Controller, ...]
    shapes: tuple[Shape, ...]
    layout: Layout
    #: Whether the inverters come with controls or a power factor of their own.
    has_own_settings: bool
    #: Whether some element has a yearly shape and no daily one, so that day 1 too needs yearly mode.
    needs_yearly: bool
    #: The tightest power-flow tolerance that the model reaches.
    tolerance_pu: float
    repairs: tuple[str, ...]
    warnings: tuple[str, ...]
    found_controls: tuple[FoundControl, ...] = ()
    #: With profiles: the span that they cover, from the start of day 1.
    covered_min: tuple[float, float] | None = None
    #: The date of day 1, if the profiles have dates.
    first_date: date | None = None
    #: Whether only its month and day count. The year is then 2023, or 2024 if there is a 29 February.
    typical_year: bool = False
    frequency_hz: float = 60.0
    #: The inverters that are not studied but answer to voltage, each with the bus and legs that it senses.
    others: tuple[Inverter, ...] = ()
    #: The lines and transformers, in lower case, whose rating is only OpenDSS's default.
    unrated: frozenset[str] = frozenset()
    #: The inverters that are wired to ground on a delta winding, which is a likely cause of divergence.
    floating: tuple[str, ...] = ()
    #: Every Load, PVSystem and Storage that a source energises.
    energised: frozenset[str] = frozenset()
    #: Those that picked the inverters; with none, every PVSystem gets a curve.
    patterns: tuple[str, ...] = ()

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.first_date, self.typical_year)

    @property
    def studied(self) -> tuple[Inverter, ...]:
        """All of `inverters`, except after `with_others`."""
        return tuple(inverter for inverter in self.inverters if inverter.studied)

    def with_others(self) -> "Feeder":
        """For runs and models that measure every inverter which answers to voltage. The others come last."""
        others = (replace(other, studied=False) for other in self.others)
        return replace(self, inverters=(*self.inverters, *others), others=())

    def with_others_apart(self) -> "Feeder":
        """As it was before `with_others`."""
        studied = self.studied
        return replace(self, inverters=studied, others=(*self.inverters[len(studied) :], *self.others))

    def __repr__(self) -> str:
        return f"<Feeder {self.name}: {len(self.inverters)} inverters, {len(self.services)} service points>"
