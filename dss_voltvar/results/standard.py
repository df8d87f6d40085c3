"""Curves that many feeders share, and how each feeder fares under its one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import Points

#: `joined`: held out at first, and trained on after a curve had failed there.
Role = Literal["trained", "held out", "joined"]
#: The kind of the notes on a given curve that would fail a design.
PRESET_FAILS = "preset_fails"


def benefit_percent(value: float, default: float) -> float | None:
    return 100 * (default - value) / abs(default) if default else None


@dataclass(frozen=True, kw_only=True)
class FeederResult:
    """Figures are from AC on the validated days, and None where a run broke off."""

    #: The name of its folder.
    feeder: str
    role: Role
    #: Its curve, counted from 1.
    curve: int
    passed: bool
    customers: int
    inverters: int
    #: What the certificate keeps below 1.
    certified_gain: float | None = None
    objective: float | None = None
    objective_ieee_default: float | None = None
    #: How much lower the objective is than under the default curves.
    benefit_percent: float | None = None
    excess_pu_minutes: float | None = None
    excess_pu_minutes_ieee_default: float | None = None
    added_loss_percent: float | None = None
    #: The benefit on the linear model of its few training days, and that of a curve for each inverter there.
    predicted_benefit_percent: float | None = None
    own_curves_benefit_percent: float | None = None
    failures: tuple[str, ...] = ()
    #: What needs a decision, though it fails nothing.
    actions: tuple[str, ...] = ()


def mean_of(feeders: Sequence[FeederResult], figure: str) -> float | None:
    """Weighted by customers, over the feeders that have it."""
    known = [(each.customers, value) for each in feeders if (value := getattr(each, figure)) is not None]
    return sum(count * value for count, value in known) / sum(count for count, _ in known) if known else None


@dataclass(frozen=True, eq=False, repr=False)
class Standard:
    #: The four (V, Q) of each, from the one that serves most customers.
    curves: tuple[Points, ...]
    feeders: tuple[FeederResult, ...]
    settings: Settings
    round_percent: float
    notes: tuple[str, ...] = ()
    command: str = ""

    @property
    def passed(self) -> bool:
        return all(each.passed for each in self.feeders)

    @property
    def benefit_percent(self) -> float | None:
        """Against the default curves, for the mean customer."""
        return mean_of(self.feeders, "benefit_percent")

    def __repr__(self) -> str:
        return f"<Standard for {len(self.feeders)} feeders: {'passed' if self.passed else 'failed'}>"
