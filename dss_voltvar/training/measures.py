"""What a state of the twin gains and risks, as a few numbers that have a gradient."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.model import GridModel, Operation

from .devices import Tuning, can_regulate, following, half_bands_v, relay_error_v, volts_per_tap
from .linear import Linear, State
from .taps import undoing

#: The margin for the linear model's error, and the most that is kept for days that were not seen.
_LEAST_MARGIN_PU, _MOST_MARGIN_PU = 0.001, 0.005
_DAYS_FOR_A_TAIL = 8
#: Currents are kept this far under a rating.
_LOADING_MARGIN_PU = 0.02
#: What a design may add to a current that is already past its rating. Lower set points raise the current of
#: every load that holds its power, so they get more, less what the regulators' bands may add.
_ADDED_LOADING, _ADDED_BY_SET_POINTS = 0.02, 0.026
_HEAVY_DAY = 0.9
_LOADING_GIVE_PU = 0.004
#: One overloaded step fails a design, so however rare it is, it counts as this share of the study.
_LEAST_SHARE = 0.001
#: Rounds the corner of |q| at zero.
_SMOOTH_PU = 2e-3
#: An inverter that loses this share of its energy has its loss counted twice.
_UNFAIR_SHARE = 0.02


def hinge(past: Tensor, give: Tensor | float) -> Tensor:
    """max(past + ξ, 0), averaged over an error ξ that is uniform within ±give.

    It is 0 up to −give, (past + give)²/(4·give) from there to +give, and `past` beyond.
    """
    reach = past + give
    slope = (reach.detach() / (2 * give)).clamp(0, 1)
    return slope * (reach - give * slope)


class Measures(NamedTuple):
    """Means over weighted steps. Excess is summed over service points, and overload over conductors."""

    objective: Tensor
    #: The excess to expect above and below the limits, wherever regulators rest and on other days.
    over_pu: Tensor
    under_pu: Tensor
    excess_pu: Tensor
    #: The same, both ways, while inverters give no vars in the dark.
    asleep_pu: Tensor
    overload_pu: Tensor
    loss_kw: Tensor
    curtailed_kw: Tensor
    #: How far smooth taps move from step to step, which stands in for the moves of whole ones.
    travel: Tensor


class Rows(NamedTuple):
    """What is fixed about each step that is measured."""

    #: (2, pairs): the rows of steps that follow each other.
    pairs: Tensor
    #: Weights as shares of the study. A step has one or the other.
    awake: Tensor
    asleep: Tensor
    #: (S, Kr): how far from mid-band each regulator rests.
    resting_v: Tensor
    allowed_loading_pu: Tensor
    available: Tensor


def unseen_margin_pu(model: GridModel, run: Operation, limits_pu: tuple[float, float]) -> float:
    """How much further out than its worst day a design may go on others.

    Where the days' extremes have an exponential tail, that is the mean overshoot of the worst quarter.
    """
    days = len(model.timeline.days)
    if days < _DAYS_FOR_A_TAIL:
        return _LEAST_MARGIN_PU
    by_day = run.v_service_pu.reshape(days, -1)
    worst = np.sort(np.maximum(by_day.max(axis=1) - limits_pu[1], limits_pu[0] - by_day.min(axis=1)))
    tail = worst[-(days // 4) - 1 :]
    return float(np.clip((tail[1:] - tail[0]).mean(), _LEAST_MARGIN_PU, _MOST_MARGIN_PU))


def element_loading_pu(model: GridModel, run: Operation) -> Array:
    """(S, E): for each watched conductor, the most that any conductor of its element carries."""
    if model.equipment is None or run.current_pu is None:
        return np.zeros((len(run.loss_kw), 0))
    element = np.unique(np.array(model.equipment.names, dtype=str), return_inverse=True)[1]
    most = np.zeros((len(element), len(run.loss_kw)))
    np.maximum.at(most, element, np.abs(run.current_pu).T)
    return most[element].T


def allowed_loading_pu(model: GridModel, baselines: list[Operation], added: Array | float) -> Array:
    """(S, E): the rating, or what a baseline puts on the element at that step or at the peak of a heavy day.

    Not the very heaviest day, since other days may never come up to that.
    """
    before = np.max([element_loading_pu(model, run) for run in baselines], axis=0)
    daily = before.reshape(
        len(model.timeline.days), len(before) // len(model.timeline.days), -1 if before.size else 0
    ).max(axis=1)
    level = np.maximum(before, np.quantile(daily, _HEAVY_DAY, axis=0))
    return np.maximum(1 - _LOADING_MARGIN_PU, (1 + added) * level)


@dataclass(frozen=True, eq=False)
class Yardstick:
    """Measures states against the settings' objective and limits."""

    linear: Linear
    settings: Settings
    allowed_loading_pu: Array  # (S, E)
    #: (Kr, Kr) and (M, Kr): each tap and service voltage, per volt that a relay reads off its set point.
    taps_per_volt: Array
    pu_per_volt: Array
    #: (E, Kr): the same for each current, as a share of it.
    share_per_volt: Array
    unseen_margin_pu: float

    @classmethod
    def of(cls, linear: Linear, settings: Settings, baselines: list[Operation]) -> "Yardstick":
        slow = linear.model.slow
        taps_per_volt = -undoing(volts_per_tap(slow), can_regulate(slow))
        pu_per_volt = slow.service_pu_per_step[:, : len(slow.regulators)] @ taps_per_volt
        margin_pu = unseen_margin_pu(linear.model, baselines[-1], settings.limits_pu)
        share_per_volt = linear.current_share.double().numpy().T[:, : len(slow.regulators)] @ taps_per_volt
        by_set_points = (_ADDED_BY_SET_POINTS - np.abs(share_per_volt) @ half_bands_v(slow)).clip(0)
        added = by_set_points if settings.set_points else _ADDED_LOADING
        allowed_pu = allowed_loading_pu(linear.model, baselines, added)
        return cls(linear, settings, allowed_pu, taps_per_volt, pu_per_volt, share_per_volt, margin_pu)

    @property
    def margin_pu(self) -> Array:
        """(M,): how far each voltage can be from its value with every relay in mid-band."""
        return np.abs(self.pu_per_volt) @ half_bands_v(self.linear.model.slow) + self.unseen_margin_pu

    def _resting_v(self, run: Operation, tuning: Tuning) -> Array:
        """(S, Kr): how far from mid-band each regulator rests."""
        slow = self.linear.model.slow
        error_v = relay_error_v(slow, run.signal, tuning).clip(-half_bands_v(slow), half_bands_v(slow))
        return error_v * following(slow, run, tuning)[:, : len(slow.regulators)]

    def rows(self, run: Operation, tuning: Tuning, steps: Indices, shares: Array, asleep: np.ndarray) -> Rows:
        model, resting_v, awake = self.linear.model, self._resting_v(run, tuning), shares * ~asleep
        row_of = np.full(len(self.allowed_loading_pu) + 1, -1)
        row_of[steps[~asleep] + 1] = np.flatnonzero(~asleep)
        later = np.flatnonzero((row_of[steps] >= 0) & (awake > 0))
        parts = (
            awake,
            shares * asleep,
            resting_v,
            self.allowed_loading_pu[steps],
            model.scenarios.p_kw[steps] / model.ratings.kva,
        )
        return Rows(torch.tensor(np.array([row_of[steps[later]], later])), *map(self.linear.tensor, parts))

    def depths_pu(self, run: Operation, tuning: Tuning) -> list[Array]:
        """(S, places) each: how far a run is into the margin of the upper limit, the lower, and ratings."""
        resting_v = self._resting_v(run, tuning)
        v_pu = run.v_service_pu - resting_v @ self.pu_per_volt.T
        low, high = self.settings.limits_pu
        depths: list[Array] = [v_pu - high + self.margin_pu, low - v_pu + self.margin_pu]
        if run.current_pu is not None:
            loading_pu = np.abs(run.current_pu) * (1 - resting_v @ self.share_per_volt.T)
            depths.append(loading_pu - self.allowed_loading_pu + _LOADING_GIVE_PU)
        return depths

    def __call__(self, state: State, rows: Rows) -> Measures:
        def mean(per_step: Tensor, shares: Tensor = rows.awake) -> Tensor:
            return per_step.double() @ shares.double()

        (low, high), margin = self.settings.limits_pu, self.linear.tensor(self.margin_pu)
        # Other days leave regulators elsewhere in their bands, so risks are judged from mid-band.
        resting_v = rows.resting_v + state.leak_v
        u = torch.addmm(state.service_u, resting_v, self.linear.tensor(-self.pu_per_volt.T))
        over, under = (hinge(past, margin).sum(dim=1) for past in (u - (high - 1), (low - 1) - u))
        loading_pu = state.current_pu.abs() * (1 - resting_v @ self.linear.tensor(self.share_per_volt.T))
        overload = hinge(loading_pu - rows.allowed_loading_pu, _LOADING_GIVE_PU).sum(dim=1)
        before, after = (
            state.position[:, : len(self.taps_per_volt)]
            - resting_v @ self.linear.tensor(self.taps_per_volt.T)
        )[rows.pairs]
        # A deadband swallows small changes, and passes on large ones.
        moved = (((after - before) ** 2 + 1).sqrt() - 1).sum(dim=1)
        lost_kw = rows.awake @ self._curtailed_kw(state, rows)
        return Measures(
            objective=self._objective(state, rows, lost_kw),
            over_pu=mean(over),
            under_pu=mean(under),
            excess_pu=mean(over + under),
            asleep_pu=mean(over + under, rows.asleep),
            overload_pu=mean(overload, rows.awake.clamp(min=_LEAST_SHARE) * (rows.awake > 0)),
            loss_kw=mean(state.loss_kw),
            curtailed_kw=lost_kw.sum().double(),
            travel=mean(moved, rows.awake[rows.pairs[1]]),
        )

    def _curtailed_kw(self, state: State, rows: Rows) -> Tensor:
        if not self.linear.curtails:
            return torch.zeros_like(rows.available)
        return (rows.available - state.z[:, self.linear.count :]) * self.linear.kva

    def _objective(self, state: State, rows: Rows, lost_kw: Tensor) -> Tensor:
        """½‖v − target‖², the kvar given, or the kW lost; with `energy`, the loads' kW too."""
        name, kva, shares = self.settings.objective, self.linear.kva, rows.awake.double()
        if name == "deviation":
            error = state.service_u - (self.settings.target_pu - 1)
            return 0.5 * (error * error).sum(dim=1).double() @ shares
        if name == "band":
            size = (state.z[:, : len(kva)] ** 2 + _SMOOTH_PU**2).sqrt() - _SMOOTH_PU
            return (size @ kva).double() @ shares
        # The square keeps curtailment from piling on a few inverters.
        unfair_kw = lost_kw**2 / (_UNFAIR_SHARE * (rows.awake @ rows.available.abs()) * kva + 1e-9)
        drawn_kw = state.loss_kw.double() + (state.load_kw.double() if name == "energy" else 0)
        return drawn_kw @ shares + (lost_kw + unfair_kw).sum()
