"""Certificates for curves on a feeder, across its operating points."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property, partial

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.designs.rules import Certificate, FleetProof
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import DEFAULT_VAR_RATING_PU, Curves
from dss_voltvar.grid.devices import Ratings, VoltWatt
from dss_voltvar.grid.model import GridModel
from dss_voltvar.grid.sensitivity import MAX_DENSE, Sensitivity, largest
from dss_voltvar.results.stability import StabilityCheck, WattCheck

from .disc import delay_updates
from .fleet import Fleet
from .frequency import Channel, response_bound
from .gains import best_weights, loop_gain, polytope_gains, response_gain, weighted_gain
from .gentler import scaled, within
from .volt_watt import WattLoop

#: An inverter with this share of its vars free at peak output is kept to those, and never curtails.
_ENOUGH_HEADROOM = 0.8
#: Measured output carries the power flow's tolerance.
_OUTPUT_SLACK = 1.0001
#: κ is infinite where vars take the whole rating.
_MAX_Q_PU = 0.99
#: The circle criterion of a large feeder is taken coarsely, and comes out about a tenth too high.
_LARGE_ARCS, _LARGE_SLACK = 4, 0.02
#: If volt-watt alone has more gain than this, what it leaves is not worth making the curves gentler for.
_MAX_ALONE_GAIN = 0.9
#: Where the curves that may not change are past the margin by themselves, the others may add this share.
_HARMLESS = 2e-3


@dataclass(frozen=True, eq=False)
class Loop:
    """How the inverters' voltages answer their own vars within seconds, while taps are held."""

    x_at_points: tuple[Sensitivity, ...]  # P of (N, N), in pu per kvar
    r: Sensitivity  # (N, N), in pu per kW
    ratings: Ratings
    peak_kw: Array  # (N,)
    #: Bounds on |X| and |R|, if the entries above are not enough.
    x_ceiling: Sensitivity | None = None
    r_ceiling: Sensitivity | None = None
    watt_curves: tuple[VoltWatt | None, ...] = ()

    @classmethod
    def of(cls, model: GridModel) -> "Loop":
        peak_kw = np.abs(model.scenarios.p_kw).max(axis=0)
        watt_curves = tuple(inverter.watt_curve for inverter in model.inverters)
        return cls(
            model.sensed_at_points,
            model.sensed_per_kw,
            model.ratings,
            peak_kw,
            model.x_bound,
            model.r_bound,
            watt_curves,
        )

    def joined(self, other: "Loop") -> "Loop":
        """The loop at the operating points of both."""
        return replace(
            self,
            x_at_points=self.x_at_points + other.x_at_points,
            peak_kw=np.maximum(self.peak_kw, other.peak_kw),
            x_ceiling=largest([self.x_bound, other.x_bound]) if self.x_ceiling or other.x_ceiling else None,
            r_ceiling=largest([self.r_bound, other.r_bound]),
        )

    def stored_in(self, model: GridModel) -> GridModel:
        """The model that this loop came from, with the operating points that were joined to it since."""
        added = len(self.x_at_points) - len(model.sensed_at_points)
        return replace(
            model,
            sensed_at_points=self.x_at_points,
            settled_points=model.settled_points + added,
            x_bound=self.x_ceiling,
            r_bound=self.r_ceiling,
        )

    @cached_property
    def x_pu_per_kvar(self) -> Array:
        """(P, N, N), dense."""
        return np.array([x.dense() for x in self.x_at_points])

    @cached_property
    def x_bound(self) -> Sensitivity:
        """The largest |X| of each entry."""
        return self.x_ceiling or largest(self.x_at_points)

    @cached_property
    def r_bound(self) -> Sensitivity:
        return self.r_ceiling or largest([self.r])

    def _headroom_pu(self, output_kw: Array) -> Array:
        return np.sqrt(np.maximum(1 - (output_kw / self.ratings.kva) ** 2, 0))

    @cached_property
    def usable(self) -> Ratings:
        """The var ratings that a design may use.

        An inverter is kept to the vars that are free at its rated output, or failing that at its peak in
        the window. Where too few are free it may curtail, but only for the standard's 0.44 pu.
        """

        def usable(rating_pu: Array) -> Array:
            allowed = required = np.minimum(rating_pu, DEFAULT_VAR_RATING_PU)
            for output_kw in (self.peak_kw, np.maximum(self.peak_kw, self.ratings.kw)):
                free = self._headroom_pu(output_kw * _OUTPUT_SLACK)
                allowed = np.where(free >= _ENOUGH_HEADROOM * required, np.minimum(rating_pu, free), allowed)
            return allowed

        inject, absorb = usable(self.ratings.inject_pu), usable(self.ratings.absorb_pu)
        return replace(self.ratings, inject_pu=inject, absorb_pu=absorb)

    def _kappa(self, q_pu: Array) -> Array:
        """The most kW that each inverter gives up per kvar, at its kVA limit with vars up to `q_pu`."""
        q_pu = np.minimum(q_pu, _MAX_Q_PU)
        return np.where(q_pu > self._headroom_pu(self.peak_kw), q_pu / np.sqrt(1 - q_pu**2), 0.0)

    def bound_operator(self, curves: Curves | None = None) -> Sensitivity:
        """(N, N): the largest |X| that these curves meet, or any within the usable ratings."""
        reach_pu = _reach_pu(curves) if curves else np.maximum(self.usable.inject_pu, self.usable.absorb_pu)
        kappa = self._kappa(reach_pu)
        return self.x_bound.plus(self.r_bound.scaled(kappa)) if kappa.any() else self.x_bound

    def bound(self, curves: Curves | None = None) -> Array:
        """The same as an array."""
        return self.bound_operator(curves).dense()

    def alpha(self, curves: Curves) -> Array:
        """Slopes in kvar per pu."""
        return curves.slope_pu * self.ratings.kva

    def loop_gain(self, curves: Curves) -> float:
        return loop_gain(self.alpha(curves), self.bound_operator(curves))

    def plain_gain(self, curves: Curves) -> float:
        """The loop gain as if no inverter had to curtail."""
        return loop_gain(self.alpha(curves), self.x_bound)

    def _signed(self, curves: Curves) -> list[Sensitivity]:
        """X at each operating point, with all short inverters curtailing either way."""
        kappa = self._kappa(_reach_pu(curves))
        if not kappa.any():
            return list(self.x_at_points)
        return [x.plus(self.r.scaled(sign * kappa)) for x in self.x_at_points for sign in (1, -1)]

    def response_gain(self, curves: Curves, gamma: float) -> float:
        """The circle criterion, at the worst operating point."""
        alpha = self.alpha(curves)
        if _rises(curves):
            return self.loop_gain(curves)
        if len(alpha) <= MAX_DENSE:
            return max(response_gain(alpha, x.dense(), gamma) for x in self._signed(curves))
        channels = (Channel(x, alpha, np.full(len(alpha), gamma)) for x in self._signed(curves))
        return max(response_bound([channel], _LARGE_ARCS, _LARGE_SLACK) for channel in channels)

    @cached_property
    def _r_stretch(self) -> Array:
        """(N,): how much each column of R grows at other operating points, of which only |R| is kept."""
        ones = np.ones(len(self.peak_kw))
        typical = largest([self.r]).pull(ones)
        return np.divide(self.r_bound.pull(ones), typical, out=ones, where=typical > 0)

    def _fleet(self, curves: Curves) -> Fleet:
        kappa = self._kappa(_reach_pu(curves))
        kappa = kappa * self._r_stretch if kappa.any() else kappa
        return Fleet(self.alpha(curves), self.x_at_points, self.r, kappa)

    @cached_property
    def _proofs(self) -> dict[tuple[bytes, float, int], FleetProof]:
        return {}

    def _fleet_proof(self, curves: Curves, settings: Settings) -> FleetProof | None:
        """Kept, since on a large feeder it takes a second or so."""
        if _rises(curves):
            return None
        fleet, timing = self._fleet(curves), (settings.gamma, delay_updates(settings))
        if (key := (np.append(fleet.alpha, fleet.kappa).tobytes(), *timing)) not in self._proofs:
            self._proofs[key] = fleet.proof(*timing)
        return self._proofs[key]

    def fleet_gain(self, curves: Curves, settings: Settings) -> float:
        """For inverters that each have their own response time and delay, within those of the settings."""
        proof = self._fleet_proof(curves, settings)
        return min(self.loop_gain(curves), proof.gain if proof else np.inf)

    @cached_property
    def _watts(self) -> WattLoop | None:
        return WattLoop.of(self.watt_curves, np.maximum(self.peak_kw, self.ratings.kw), self.peak_kw > 0)

    def watt_check(self, curves: Curves, settings: Settings) -> WattCheck | None:
        """These curves together with the inverters' volt-watt functions, if they have any."""
        if not (watts := self._watts):
            return None
        alpha, period_s = self.alpha(curves), settings.update_period_s
        both = self.bound_operator(curves).scaled(alpha).plus(self.r_bound.scaled(watts.beta))
        return WattCheck(
            loop_gain(np.ones(len(alpha)), both),
            np.inf
            if _rises(curves)
            else watts.response_gain(alpha, self._signed(curves), self.r, settings.gamma, period_s),
            watts.alone_gain(self.r, period_s),
        )

    def check(self, curves: Curves, gamma: float) -> StabilityCheck:
        """Without the fleet gain and volt-watt, which need the settings: see `check_all`."""
        return StabilityCheck(
            self.plain_gain(curves), self.response_gain(curves, gamma), self.loop_gain(curves)
        )

    def _gains(self, curves: Curves, settings: Settings) -> tuple[float, float, float, float]:
        fleet = self.fleet_gain(curves, settings)
        # A mixed fleet includes one that is all alike, and a large feeder's circle criterion takes long.
        is_settled = len(curves) > MAX_DENSE and fleet < 1 and settings.stability != "response"
        response = fleet if is_settled else self.response_gain(curves, settings.gamma)
        return self.plain_gain(curves), response, self.loop_gain(curves), fleet

    def check_all(self, periods: Sequence[Curves], settings: Settings) -> StabilityCheck:
        """The worst of each figure over several sets of curves, volt-watt included."""
        plain, response, curtailing, fleet = np.max(
            [self._gains(c, settings) for c in periods], axis=0
        ).tolist()
        watts = [astuple(check) for curves in periods if (check := self.watt_check(curves, settings))]
        volt_watt = WattCheck(*np.max(watts, axis=0).tolist()) if watts else None
        return StabilityCheck(plain, response, curtailing, volt_watt, fleet)

    def gain(self, curves: Curves, settings: Settings) -> float:
        """The figure that the chosen kind of certificate keeps at or below 1 − ε."""
        if settings.stability == "paper":
            return max(polytope_gains(self.alpha(curves), self.bound_operator(curves)))
        if settings.stability == "response":
            return min(self.loop_gain(curves), self.response_gain(curves, settings.gamma))
        if settings.stability == "fleet":
            return self.fleet_gain(curves, settings)
        return self.loop_gain(curves)

    def budget(self, curves: Curves, settings: Settings) -> float:
        """The loop gain at which curves in these proportions would just keep the certificate's margin.

        It guides a trainer, and proves nothing: `certify` has the last word.
        """
        allowed, loop = 1 - settings.margin, self.loop_gain(curves)
        if settings.stability == "fleet" and not _rises(curves):
            gain = min(loop, self._fleet(curves).estimate(settings.gamma, delay_updates(settings)).gain)
        else:
            gain = self.gain(curves, settings)
        return allowed * (loop / gain) if gain else allowed

    def _within_margin(self, curves: Curves, settings: Settings, free: np.ndarray) -> Curves:
        allowed, gain = 1 - settings.margin, partial(self.gain, settings=settings)
        if gain(curves) <= allowed:
            return curves
        if (floor := gain(scaled(curves, free, 0))) >= allowed:
            allowed = min(floor * (1 + _HARMLESS), (1 + floor) / 2 if floor < 1 else np.inf)
        return within(curves, free, gain, allowed, floor)

    def _beside_volt_watt(self, curves: Curves, settings: Settings, free: np.ndarray) -> Curves:
        """Gentler, until both keep the margin, or failing that half of what flat curves would leave."""
        if not self._watts:
            return curves

        def gain(each: Curves) -> float:
            check = self.watt_check(each, settings)
            return min(check.loop_gain, check.response_gain) if check else 0.0

        floor = self._watts.alone_gain(self.r, settings.update_period_s)
        if floor <= _MAX_ALONE_GAIN and not free.all():
            floor = max(floor, gain(scaled(curves, free, 0)))
        if floor > _MAX_ALONE_GAIN:
            return curves
        return within(curves, free, gain, max(1 - settings.margin, (1 + floor) / 2), floor)

    def certify(
        self, curves: Curves, settings: Settings, free: np.ndarray | None = None
    ) -> tuple[Curves, Certificate]:
        """The curves as they will be exported, made gentler if they must be, and their certificate.

        Only those that are `free` (N,) are rounded or changed. If the others alone are past the margin, the
        free ones add next to nothing to that, and the certificate has the true gain, which may be above 1.
        """
        free = np.ones(len(curves), dtype=bool) if free is None else np.asarray(free, dtype=bool)
        curves = self._within_margin(scaled(curves, free, 1), settings, free)
        if (gentler := self._beside_volt_watt(curves, settings, free)) is not curves:
            # Gains are bounds, so a small step down may not lower them.
            curves = self._within_margin(gentler, settings, free)
        allowed, gain = 1 - settings.margin, self.gain(curves, settings)
        proof = self._fleet_proof(curves, settings) if settings.stability == "fleet" else None
        alpha, bound = self.alpha(curves), self.bound_operator(curves)
        weights = best_weights(alpha, bound)
        certificate = Certificate(
            kind=settings.stability,
            margin=settings.margin,
            gain=gain,
            loop_gain=weighted_gain(alpha, bound, weights),
            weights=weights,
            slope_limit_pu=curves.slope_pu
            * (allowed / gain if 0 < gain < allowed and not self._watts else 1.0),
            q_limit_pu=np.maximum(_reach_pu(curves), self._headroom_pu(self.peak_kw)),
            fleet=proof if proof and 0 < proof.gain <= gain else None,
        )
        return curves, certificate


def _reach_pu(curves: Curves) -> Array:
    return np.abs(curves.q_pu).max(axis=1)


def _rises(curves: Curves) -> bool:
    """Only the loop gain covers a curve that gives more vars as the voltage rises."""
    return bool((np.diff(curves.q_pu) > 1e-12).any())
