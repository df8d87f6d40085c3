"""A feeder at some weighted steps, and its figures over them.

The steps may be those of an AC run, of a time series on the linear model, or of the twin. The formulas are
the same, and in the last case they give tensors with a gradient.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices, Values, clip, like, plain, tracked
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.model import GridModel

from .margins import Margins, by_element
from .overload import LOADING_GIVE_PU, Law, past_allowance_pu

#: On the twin, rounds the corner of |q| at zero.
_SMOOTH_PU = 2e-3


def excess_pu(v_pu: Values, limits_pu: tuple[float, float]) -> Values:
    """How far each voltage lies outside the limits."""
    return (limits_pu[0] - v_pu).clip(0, None) + (v_pu - limits_pu[1]).clip(0, None)


def deviation(error_pu: Values) -> Values:
    """(S,): the paper's ½‖v − target‖², from (S, M) of v − target."""
    errors = plain(error_pu)
    return tracked(
        error_pu, 0.5 * np.einsum("sm,sm->s", errors, errors), lambda by_step: by_step[:, None] * errors
    )


def summed_hinge(values: Values, side: int, limit: float, give: Array) -> Values:
    """(S,): the sum over columns of max(past + ξ, 0), averaged over an error ξ that is uniform within ±give.

    `past` is how far a value is above the limit, or with a side of −1 below it. Each term is 0 up to −give,
    (past + give)²/(4·give) from there to +give, and `past` beyond.
    """
    whole, give = plain(values), np.broadcast_to(give, values.shape[1])
    furthest = whole.max(axis=0) if side > 0 else whole.min(axis=0)
    near = np.flatnonzero(side * (furthest - limit) + give > 0)
    columns = near if 3 * len(near) < len(give) else slice(None)
    give = give[columns]
    reach = whole[:, columns] - (limit - give) if side > 0 else (limit + give) - whole[:, columns]
    slope = clip(reach * (0.5 / give), 0, 1)

    def pull(by_step: np.ndarray) -> np.ndarray:
        if isinstance(columns, slice):
            return side * by_step[:, None] * slope
        gradient = np.zeros_like(whole)
        gradient[:, columns] = side * by_step[:, None] * slope
        return gradient

    return tracked(values, np.einsum("sm,sm->s", slope, reach) - (slope * slope) @ give, pull)


class Figures(Protocol):
    """What objectives and constraints read of a run: `Steps`, or the totals that an AC run keeps."""

    @property
    def deviation_from_target(self) -> Any: ...
    @property
    def excess_pu_minutes(self) -> Any: ...
    @property
    def v_min_pu(self) -> Any: ...
    @property
    def v_max_pu(self) -> Any: ...
    @property
    def loss_kwh(self) -> Any: ...
    @property
    def inverter_kvarh(self) -> Any: ...
    @property
    def inverter_kwh(self) -> Any: ...
    @property
    def source_kwh(self) -> Any: ...
    @property
    def curtailed_kwh(self) -> Any: ...
    @property
    def tap_operations(self) -> Any: ...
    @property
    def capacitor_operations(self) -> Any: ...
    @property
    def unsettled_steps(self) -> Any: ...
    @property
    def peak_loading_pu(self) -> Any:
        """Of each line or transformer, in per unit of its rating."""

    @property
    def mean_vars_pu(self) -> Any:
        """Of each studied inverter: its mean |kvar|, in per unit of its kVA."""


@dataclass(frozen=True, eq=False)
class Frame:
    """What is fixed about some steps of a model."""

    model: GridModel
    settings: Settings
    #: Their places among the model's steps, and how many steps of the study each stands for.
    steps: Indices
    counts: Array
    margins: Margins | None = None

    @classmethod
    def of(cls, model: GridModel, settings: Settings, margins: Margins | None = None) -> "Frame":
        return cls(model, settings, np.arange(len(model.step_weights)), model.step_weights, margins)

    def at(self, steps: Indices, counts: Array) -> "Frame":
        return Frame(self.model, self.settings, steps, counts, self.margins and self.margins.at(steps))

    @cached_property
    def hours(self) -> float:
        return float(self.model.step_weights.sum()) * self.model.timeline.step_min / 60

    @cached_property
    def weights(self) -> Array:
        return self.counts / self.model.step_weights.sum()

    @cached_property
    def pairs(self) -> Indices:
        """The rows whose step follows that of the row before."""
        return np.flatnonzero(np.diff(self.steps) == 1) + 1

    @cached_property
    def available_kw(self) -> Array:
        return self.model.scenarios.p_kw[self.steps]

    @cached_property
    def studied(self) -> int:
        """The studied inverters come first."""
        return sum(inverter.studied for inverter in self.model.inverters)


class Steps:
    """`state` is an `Operation` or a `State`. `resting_v` says how far from mid-band its regulators rest."""

    def __init__(self, state: Any, frame: Frame, resting_v: Values = None, law: Law | None = None) -> None:
        self.state, self.frame, self._resting_v, self._law = state, frame, resting_v, law

    def mean(self, per_step: Values) -> Values:
        """Over the study, in double precision."""
        per_step = per_step if isinstance(per_step, np.ndarray) else per_step.double()
        return like(per_step, self.frame.weights) @ per_step

    def _energy(self, power: Values) -> Values:
        return self.frame.hours * self.mean(power)

    def _own(self, per_inverter: Values) -> Values:
        count = self.frame.studied
        return per_inverter if per_inverter.shape[-1] == count else per_inverter[..., :count]

    @cached_property
    def service_u(self) -> Values:
        return self.state.service_u

    @cached_property
    def loading_pu(self) -> Values:
        return self.state.loading_pu

    @cached_property
    def q_kvar(self) -> Values:
        return self._own(self.state.q_kvar)

    @cached_property
    def p_kw(self) -> Values:
        return self._own(self.state.p_kw)

    @cached_property
    def curtailed_kw(self) -> Values:
        return self._own(like(self.p_kw, self.frame.available_kw)) - self.p_kw

    @cached_property
    def deviation_from_target(self) -> Values:
        offset_pu = self.frame.settings.target_pu - 1
        return self.mean(deviation(self.service_u - offset_pu if offset_pu else self.service_u))

    @cached_property
    def excess_pu_minutes(self) -> Values:
        low, high = self.frame.settings.limits_pu
        return 60 * self._energy(excess_pu(self.service_u, (low - 1, high - 1)).sum(1))

    @cached_property
    def v_min_pu(self) -> Values:
        return 1 + self.service_u.min()

    @cached_property
    def v_max_pu(self) -> Values:
        return 1 + self.service_u.max()

    @cached_property
    def loss_kwh(self) -> Values:
        return self._energy(self.state.loss_kw)

    @cached_property
    def mean_vars_pu(self) -> Values:
        q_pu = self.q_kvar / self._own(like(self.q_kvar, self.frame.model.ratings.kva))
        if isinstance(q_pu, np.ndarray):
            return self.mean(np.abs(q_pu))
        return self.mean((q_pu * q_pu + _SMOOTH_PU**2).sqrt() - _SMOOTH_PU)

    @cached_property
    def inverter_kvarh(self) -> Values:
        return (
            self.frame.hours * self.mean_vars_pu @ self._own(like(self.q_kvar, self.frame.model.ratings.kva))
        )

    @cached_property
    def inverter_kwh(self) -> Values:
        return self._energy(self.p_kw.sum(1))

    @cached_property
    def source_kwh(self) -> Values:
        return self._energy(self.state.source_kw)

    @cached_property
    def curtailed_kwh(self) -> Values:
        return self._energy(self.curtailed_kw.sum(1))

    def _moves(self, position: Values) -> tuple[Values, Values]:
        """From step to step, and how often each stands for a step of the study."""
        later = self.frame.pairs
        before, after = (position[like(position, rows)] for rows in (later - 1, later))
        return after - before, like(position, self.frame.counts[later])

    @cached_property
    def _operations(self) -> list[float]:
        moves, counts = self._moves(self.state.position)
        by_device = counts @ np.abs(moves)
        return [part.sum() for part in np.split(by_device, [len(self.frame.model.slow.regulators)])]

    @property
    def tap_operations(self) -> float:
        return self._operations[0]

    @property
    def capacitor_operations(self) -> float:
        return self._operations[1]

    @cached_property
    def unsettled_steps(self) -> int:
        return 0 if self.state.hunting is None else int(self.state.hunting.any(axis=1).sum())

    @cached_property
    def peak_loading_pu(self) -> Array:
        return by_element(self.frame.model, self.loading_pu[self.frame.counts > 0].max(axis=0))

    # Other days leave regulators elsewhere in their bands, so the risks below are judged from mid-band.

    def _from_resting(self, per_volt: Array) -> Values:
        return self._resting_v @ like(self._resting_v, per_volt)

    @property
    def _margins(self) -> Margins:
        assert self.frame.margins
        return self.frame.margins

    @cached_property
    def _mid_band_u(self) -> Values:
        per_volt = self._margins.pu_per_volt
        return self.service_u + self._from_resting(-per_volt) if len(per_volt) else self.service_u

    def past_limit_pu(self, side: int) -> Values:
        """(S, M): how far each voltage is above the upper limit, or with a side of −1 below the lower."""
        low, high = self.frame.settings.limits_pu
        return self._mid_band_u - (high - 1) if side > 0 else (low - 1) - self._mid_band_u

    def expected_excess_pu(self, side: int, margin_pu: Array, eased_pu: float = 0.0) -> Values:
        """Summed over the service points, if each may be anywhere within a margin of its mid-band value."""
        limit_u = self.frame.settings.limits_pu[side > 0] - 1 + side * eased_pu
        return self.mean(summed_hinge(self._mid_band_u, side, limit_u, margin_pu))

    @cached_property
    def near_overload_pu(self) -> Values:
        """(S, E): how far each current is past the start of its give."""
        if not self.loading_pu.shape[1]:
            return self.loading_pu
        assert self._law
        return past_allowance_pu(self.state, self._resting_v, self._law, self._margins) + LOADING_GIVE_PU

    def overload_risk(self, eased_pu: float = 0.0) -> Values:
        """At most 1 if no current passes its allowance. One step fails a design, so weights play no part."""
        near = ((self.near_overload_pu - eased_pu) / LOADING_GIVE_PU).clip(0, None)
        return (near * near).sum(1) @ like(near, (self.frame.counts > 0).astype(plain(near).dtype))

    @cached_property
    def tap_travel(self) -> Values:
        """Stands in for the moves of whole taps. A deadband swallows small changes, but not large ones."""
        position = self.state.position - self._from_resting(per_volt := self._margins.moves_per_volt)
        moves, counts = self._moves(position[:, : len(per_volt)])
        return (counts * ((moves * moves + 1) ** 0.5 - 1).sum(1)).sum()
