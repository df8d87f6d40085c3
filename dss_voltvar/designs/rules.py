"""A design: curves for each period, with their certificates."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dss_voltvar.basics.arrays import Array, ReadOnlyArrays
from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.devices import Controller, Inverter

from .set_points import SetPoint
from .settings import Settings, Stability

#: Decimals of the points in rules.json and the OpenDSS script.
DIGITS = 5
#: Whether a design was trained, or is one of the plain choices that training starts from.
Origin = Literal["trained", "no vars", "gentler default", "as found"]
_BASELINES = {
    "no vars": "the designed curves ask for no vars",
    "gentler default": "the design is only the IEEE default curves, made gentler where they must be",
    "as found": "the design is only the settings as found",
}
#: `converged`: no step promises a gain that is worth having. `ran_out`: one still did at the last.
Status = Literal["converged", "ran_out"]


def damping_for(loop_gain: float) -> float:
    """A deltaQ_factor that settles quickly: just under 2/(2 + g), the best for gains from 0 to g."""
    return max(round(1.96 / (2 + loop_gain), 3), 0.001)


@dataclass(frozen=True)
class Timing:
    """How fast inverters answer, as the settings have it."""

    response_time_s: float
    update_period_s: float
    max_delay_s: float

    @classmethod
    def of(cls, settings: Settings) -> "Timing":
        return cls(settings.response_time_s, settings.update_period_s, settings.max_delay_s)


@dataclass(frozen=True)
class FleetProof:
    """The numbers with which anyone can check a `fleet` certificate: G, c, r and η of docs/stability.md."""

    gain: float
    centre: float
    radius: float
    split: float


@dataclass(frozen=True, eq=False)
class Certificate(ReadOnlyArrays):
    """Proof that a set of curves does not hunt: `gain` is at most 1 − `margin`."""

    kind: Stability
    margin: float
    #: The figure that this kind of certificate bounds.
    gain: float
    #: The spectral radius of diag(α)|X|, whatever the kind.
    loop_gain: float
    #: (N,): the weights w of the maximum norm, in kvar. Those of `Rules.others` follow, if it counts them.
    weights: Array
    #: (N,): the certificate covers any curves no steeper than these, in pu of kVA per pu of voltage.
    slope_limit_pu: Array
    #: (N,): and that reach no further, in pu of kVA; past it an inverter would curtail more.
    q_limit_pu: Array | float = 1.0
    #: The times that it was made for. A file records them, so that an edit of its settings shows.
    timing: Timing | None = None
    #: Under `fleet`, unless the weights prove a lower gain.
    fleet: FleetProof | None = None

    @property
    def needs_timing(self) -> bool:
        """Whether it holds only for inverters that are no faster than stated."""
        return self.kind in ("response", "fleet")


@dataclass(frozen=True, eq=False)
class CurveSet:
    """The curves in force during one window."""

    window: Window
    curves: Curves
    certificate: Certificate
    #: InvControl's deltaQ_factor. It steers OpenDSS's iteration and is no setting of a real inverter.
    damping: float

    def __post_init__(self) -> None:
        # Only studied curves may be edited, so the others have no limits.
        proof, count = self.certificate, len(self.curves)
        if len(proof.slope_limit_pu) > count:
            reach_pu = np.broadcast_to(proof.q_limit_pu, len(proof.slope_limit_pu))[:count]
            proof = replace(proof, slope_limit_pu=proof.slope_limit_pu[:count], q_limit_pu=reach_pu)
            object.__setattr__(self, "certificate", proof)


@dataclass(frozen=True)
class Binding:
    """A limit that holds the design back."""

    limit: str
    #: The case in which it does, to end a sentence; empty for the feeder as it is.
    case: str
    #: A small easing of it, and how much that would lower the objective, in the objective's unit.
    easing: str
    gain: float


@dataclass(frozen=True)
class Forecast:
    """What the linear model says of a design, on the steps that it was trained on."""

    #: The twin's deviation from the target, after taps and capacitors have answered.
    deviation: float
    #: The objective with no control, with these curves, and with each step's kvar chosen freely.
    #: It is in kvarh for `band`, and in kWh for `losses` and `energy`. Only `deviation` has an ideal, and
    #: only where no tap or capacitor moves and nothing is curtailed.
    objective_none: float
    objective: float
    objective_ideal: float | None
    #: With groups: the objective of one curve per inverter.
    objective_ungrouped: float | None = None
    #: With the MINLP: the solver's relative gap between its best curves and its bound, at most 1.
    gap: float | None = None
    #: From the one whose easing buys most.
    bindings: tuple[Binding, ...] = ()
    status: Status = "converged"

    @property
    def share_of_ideal(self) -> float | None:
        """How much of the ideal dispatch's gain the curves capture; None if there is none to have."""
        if self.objective_ideal is None or self.objective_ideal >= 0.999 * self.objective_none:
            return None
        return (self.objective_none - self.objective) / (self.objective_none - self.objective_ideal)


@dataclass(frozen=True, eq=False, repr=False)
class Rules:
    """Designed curves, with all that is needed to export them without the feeder."""

    feeder: str
    inverters: tuple[Inverter, ...]
    windows: tuple[CurveSet, ...]
    #: The model's own controllers that these curves replace.
    controllers: tuple[Controller, ...]
    #: The steps that the curves were trained on.
    timeline: Timeline
    settings: Settings
    tolerance_pu: float
    forecast: Forecast | None = None
    #: Stands for the load and solar data that the curves were trained on.
    shapes_digest: str = ""
    #: The settings of regulators and capacitors that go with these curves, in every period.
    set_points: tuple[SetPoint, ...] = ()
    #: Those that would go best with the IEEE default curves, for comparison.
    default_set_points: tuple[SetPoint, ...] = ()
    #: The inverters that already have these settings in the field, so that `export --changed` omits them.
    unchanged: tuple[str, ...] = ()
    origin: Origin = "trained"
    #: For a baseline: a clause, to follow "since", that says why it was handed back.
    origin_reason: str = ""
    #: The inverters that were not studied but answer to voltage.
    others: tuple[Inverter, ...] = ()

    def __post_init__(self) -> None:
        # Older files name no origin, and curves may have been edited since.
        has_vars = any(curve_set.curves.q_pu.any() for curve_set in self.windows)
        if self.origin == "trained" and not has_vars:
            object.__setattr__(self, "origin", "no vars")
        elif self.origin == "no vars" and has_vars:
            object.__setattr__(self, "origin", "trained")
            object.__setattr__(self, "origin_reason", "")

    @property
    def baseline_text(self) -> str:
        """A clause that says which baseline it is, and why if that is known. Empty for a trained design."""
        what, why = _BASELINES.get(self.origin, ""), self.origin_reason.rstrip(".")
        return f"{what}, since {why}" if what and why else what

    @property
    def schedule(self) -> tuple[tuple[Window, Curves], ...]:
        return tuple((curve_set.window, curve_set.curves) for curve_set in self.windows)

    @property
    def damping(self) -> float:
        """The one damping factor of a run through all periods."""
        return min(curve_set.damping for curve_set in self.windows)

    def damped(self, damping: float) -> "Rules":
        return replace(self, windows=tuple(replace(each, damping=damping) for each in self.windows))

    def __repr__(self) -> str:
        windows = ", ".join(str(curve_set.window) for curve_set in self.windows)
        return f"<Rules for {self.feeder}: {len(self.inverters)} inverters, {windows}>"
