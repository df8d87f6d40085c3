"""The devices of a feeder that a design must know."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.arrays import Array

#: IEEE 1547 requires no vars of an inverter below this share of its rated output.
ASLEEP_BELOW = 0.05
#: Outside these shares of its own nominal voltage, its default settings have an inverter trip.
TRIP_PU = (0.88, 1.10)


@dataclass(frozen=True)
class Leg:
    """One voltage across two nodes of a bus; node 0 is ground.

    `positions` are the same nodes as MonBus counts them: by their order on the bus, from 1.
    """

    nodes: tuple[int, int]
    positions: tuple[int, int]
    base_v: float


@dataclass(frozen=True)
class VoltWatt:
    """The most power that an inverter gives at the voltage that it senses. Flat beyond its end points."""

    v_pu: tuple[float, ...]
    #: In per unit of `base_kw`, or of the power that is available if that is None.
    p_pu: tuple[float, ...]
    base_kw: float | None
    response_time_s: float = 10.0
    #: Whether the study adds it, so that neither the model nor the run with no control has it.
    added: bool = False
    #: The v and p of a Storage's further curve, which limits its charging.
    charging: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    #: The response time that it had before an option set another.
    model_time_s: float | None = None
    #: What was studied, against which an edit by hand is held: see `Inverter.watt_slope_pu`.
    slope_limit_pu: float | None = None
    shortest_time_s: float | None = None

    def limit_kw(self, v_pu: Array, available_kw: Array) -> Array:
        """The cap on the output at these voltages."""
        return np.interp(v_pu, self.v_pu, self.p_pu) * (
            available_kw if self.base_kw is None else self.base_kw
        )


@dataclass(frozen=True)
class StandIn:
    """The Generator that a PVSystem replaces, since only inverters follow curves, and what defines it."""

    generator: str
    properties: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class OwnCurve:
    """The Volt/VAR curve that an inverter follows in the model, in per unit of its legs' base and its kVA."""

    #: Four points that never rise, and are flat beyond their ends.
    v_pu: tuple[float, float, float, float]
    q_pu: tuple[float, float, float, float]
    #: Whether these are the control's whole law. If not, they are near it, and as steep as it gets anywhere.
    exact: bool = True


@dataclass(frozen=True)
class Inverter:
    """A PVSystem or Storage. It senses the mean of its legs' per-unit voltages."""

    name: str
    kva: float
    kw: float
    inject_kvar: float
    absorb_kvar: float
    bus: str
    legs: tuple[Leg, ...]
    #: InvControl properties of a volt-watt function that it already has and keeps.
    volt_watt: tuple[tuple[str, str], ...] = ()
    #: It gives no vars below the first output, and its full rating from the second.
    vars_from_kw: tuple[float, float] = (0.0, 0.0)
    #: What its own kV means across each leg; 0 if the model does not say.
    rated_v: float = 0.0
    #: Its volt-watt function, the model's own or an added one.
    watt_curve: VoltWatt | None = None
    #: The injected and absorbed kvar that its limits rise to, in proportion to its output, until the second
    #: of `vars_from_kw`. None stands for the larger of its ratings.
    ramp_kvar: tuple[float, float] | None = None
    stand_in: StandIn | None = None
    own_curve: OwnCurve | None = None
    #: One that is not studied stays under the model's own control in every run.
    studied: bool = True
    #: Whether the study takes its vars away at low output, although the model does not.
    sleeps: bool = False
    #: Its rating in the user's model, where a study may scale it.
    master_kva: float | None = None

    @property
    def is_pv(self) -> bool:
        """Otherwise it is storage."""
        return self.name.lower().startswith("pvsystem.")

    @property
    def device_pu_per_pu(self) -> float:
        """From per unit of its bus's base, which designs use, to per unit of its own nominal voltage.

        A kV that is over a tenth off is a slip, such as line to line for line to neutral, and is ignored.
        """
        ratio = self.legs[0].base_v / self.rated_v if self.legs and self.rated_v > 0 else 1.0
        return ratio if 1e-4 < abs(1 / ratio - 1) <= 0.1 else 1.0

    def asleep(self) -> "Inverter":
        """With no vars at an output at which IEEE 1547 requires none."""
        first_kw = ASLEEP_BELOW * self.kw
        if not (self.studied and self.is_pv and self.vars_from_kw[0] < first_kw):
            return self
        return replace(self, vars_from_kw=(first_kw, max(first_kw, self.vars_from_kw[1])), sleeps=True)

    @property
    def is_resized(self) -> bool:
        return self.master_kva is not None and not math.isclose(self.master_kva, self.kva, rel_tol=1e-6)

    @property
    def watt_slope_pu(self) -> float:
        """Its volt-watt's steepest ramp, in per unit of its kVA per pu of voltage."""
        if (curve := self.watt_curve) is None:
            return 0.0
        slopes = np.abs(np.diff(curve.p_pu)) / np.maximum(np.diff(curve.v_pu), 1e-9)
        return float(slopes.max(initial=0)) * (self.kw if curve.base_kw is None else curve.base_kw) / self.kva

    @property
    def var_bases_kvar(self) -> tuple[float, float]:
        """Its kvarMax and kvarMaxAbs under a curve. Unless they set a ramp, one base serves both signs."""
        if self.ramp_kvar is None:
            return (max(self.inject_kvar, self.absorb_kvar) or self.kva,) * 2
        # InvControl divides by them.
        return max(self.ramp_kvar[0], 1e-5 * self.kva), max(self.ramp_kvar[1], 1e-5 * self.kva)


def patterns_for(inverters: Sequence[Inverter]) -> tuple[str, ...]:
    """The patterns with which a feeder must be loaded to have these inverters."""
    generators = tuple(inverter.stand_in.generator for inverter in inverters if inverter.stand_in)
    has_storage = not all(inverter.is_pv for inverter in inverters)
    return ("*", *generators) if generators or has_storage else ()


def with_master_ratings(inverters: Sequence[Inverter]) -> tuple[Inverter, ...]:
    return tuple(replace(inverter, master_kva=inverter.kva) for inverter in inverters)


def with_ieee_volt_watt(inverters: Sequence[Inverter]) -> tuple[Inverter, ...]:
    """PV that has no volt-watt gets IEEE 1547's: rated power at 1.06 of its own voltage, and none at 1.10."""

    def equipped(inverter: Inverter) -> Inverter:
        is_pv = inverter.studied and inverter.is_pv and inverter.kw > 0
        if inverter.volt_watt or inverter.watt_curve or not is_pv:
            return inverter
        v_pu = tuple(v / inverter.device_pu_per_pu for v in (1.06, 1.10))
        return replace(
            inverter, watt_curve=VoltWatt(v_pu, (1.0, 0.0), min(inverter.kw, inverter.kva), added=True)
        )

    return tuple(map(equipped, inverters))


@dataclass(frozen=True)
class Controller:
    """A control of the model that must let go of our inverters, or stay idle when controls are turned on."""

    name: str
    #: The devices that stay under it. With none, it is disabled.
    keeps: tuple[str, ...] = ()
    #: Whether the model holds it by turning all controls off.
    holds: bool = False


#: Which settings steer a regulator at some step. None do while it is frozen, parked on its neutral tap or
#: held by its voltage limit.
FORWARD, REVERSE, IDLE = 1, -1, 0
#: Real controls are set in volts on this base.
RELAY_BASE_V = 120.0


def relay_scale(nominal_v: float) -> float:
    """What a volt on the 120 V base is in a relay's own units; just 1 for any that is on that base."""
    return 1.0 if 100 <= nominal_v <= 140 else nominal_v / RELAY_BASE_V


def _likely_nominal_v(setting_v: float) -> float:
    return RELAY_BASE_V * relay_scale(setting_v) if setting_v > 0 else RELAY_BASE_V


@dataclass(frozen=True)
class Regulator:
    """A RegControl. Its position is a tap number, and its relay reads volts on the PT's secondary."""

    name: str
    set_point_v: float
    band_v: float
    min_tap: int
    max_tap: int
    #: The most taps that it moves at once; 0 freezes it.
    max_change: int
    delay_s: float
    #: Line-drop compensation, in volts at the CT's rated current. A Z other than 0 replaces R and X.
    r_v: float = 0.0
    x_v: float = 0.0
    z_v: float = 0.0
    #: The bus that it watches in place of its own winding. Compensation and reversal do not act then.
    remote_bus: str = ""
    #: What it does while power flows backwards: `cogen` goes on regulating the same side, with the
    #: reverse settings; `reverse` regulates the other side with them; `neutral` runs to the neutral tap.
    on_reverse: str = ""
    reverse_set_point_v: float = 0.0
    reverse_band_v: float = 0.0
    #: The engines apply these only if some forward compensation is set too.
    reverse_r_v: float = 0.0
    reverse_x_v: float = 0.0
    reverse_z_v: float = 0.0
    #: It reverses beyond this much backward power, and returns beyond as much forward power.
    reverse_threshold_kw: float = 0.0
    #: The highest voltage that it allows at its own winding; 0 for no limit.
    limit_v: float = 0.0
    pt_ratio: float = 0.0
    #: What the engine takes one tap to be worth at the relay; 0 if unknown.
    tap_v: float = 0.0
    #: Regulators of one bank, or between the same two buses, share this name: that of the first of them.
    bank: str = ""
    #: What its relay reads at nominal voltage: about 120, but 1 or 7200 under a PT ratio of 7200 or 1.
    #: Where it is not given, it is guessed from the set point.
    nominal_v: float = 0.0
    #: The bus of the winding that it watches, and the CT's rated primary current; empty and 0 if unknown.
    bus: str = ""
    ct_primary_a: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "nominal_v", self.nominal_v or _likely_nominal_v(self.set_point_v))


@dataclass(frozen=True)
class Capacitor:
    """A capacitor bank under a CapControl. Its position is the number of closed steps."""

    name: str
    control: str
    #: What the control reads: `voltage`, `kvar`, `current`, or `other` if the twin cannot predict it.
    kind: str
    on: float
    off: float
    steps: int
    delay_s: float
    #: Volts below which it closes and above which it opens, whatever else it reads.
    override_v: tuple[float, float] | None = None
    #: `delay_s` is for closing, and this for opening; None if they are the same.
    delay_off_s: float | None = None
    #: How long it stays open before it may close again.
    dead_time_s: float = 0.0
    pt_ratio: float = 0.0
    #: What its control reads at nominal voltage, as for a regulator.
    nominal_v: float = 0.0
    #: The bank's bus; empty and 0 if unknown.
    bus: str = ""
    ct_ratio: float = 0.0
    #: Its position as the model leaves it; None if unknown.
    closed_steps: int | None = None

    def __post_init__(self) -> None:
        levels_v = (self.on, self.off) if self.kind == "voltage" else self.override_v or (0, 0)
        object.__setattr__(self, "nominal_v", self.nominal_v or _likely_nominal_v(sum(levels_v) / 2))


@dataclass(frozen=True, eq=False)
class Ratings:
    """The ratings of some inverters as arrays. Var ratings are in per unit of kVA."""

    kva: Array
    kw: Array
    inject_pu: Array
    absorb_pu: Array
    vars_from_kw: Array
    #: (N, 2): what the limits at low output rise to, injected and absorbed.
    ramp_pu: Array | None = None

    @classmethod
    def of(cls, inverters: Sequence[Inverter]) -> "Ratings":
        kva, kw, inject, absorb = np.array([(i.kva, i.kw, i.inject_kvar, i.absorb_kvar) for i in inverters]).T
        from_kw, ramp = np.array([(i.vars_from_kw, i.var_bases_kvar) for i in inverters]).swapaxes(0, 1)
        return cls(kva, kw, inject / kva, absorb / kva, from_kw, ramp / kva[:, None])

    def bounds_pu(self, p_kw: Array) -> tuple[Array, Array]:
        """The lowest and highest vars at outputs of shape (..., N); ∓1 where the output sets no limit."""
        first_kw, full_kw = self.vars_from_kw.T
        p_kw, larger_pu = np.abs(p_kw), np.maximum(self.inject_pu, self.absorb_pu)
        inject, absorb = (
            np.where(
                p_kw < first_kw, 0.0, np.where(p_kw < full_kw, top * p_kw / np.maximum(full_kw, 1e-12), 1)
            )
            for top in ((larger_pu, larger_pu) if self.ramp_pu is None else self.ramp_pu.T)
        )
        return -absorb, inject

    def limit_pu(self, p_kw: Array) -> Array:
        """The wider of `bounds_pu`, as a size."""
        low, high = self.bounds_pu(p_kw)
        return np.maximum(-low, high)
