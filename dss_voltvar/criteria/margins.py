"""The room that a design keeps inside its limits: for where regulators rest, and for unseen days."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.model import GridModel, Operation
from dss_voltvar.simulation.devices import (
    Tuning,
    can_regulate,
    following,
    half_bands_v,
    relay_error_v,
    undoing,
)
from dss_voltvar.simulation.linear import Linear

#: Where a regulator rests in its band moves currents by about this share, so less is "as much as before".
LOADING_TOLERANCE = 0.03
#: The least margin is for the linear model's error, and the most for days that were not seen.
_VOLTAGE_MARGIN_PU, _LOADING_MARGIN_PU = (0.001, 0.005), (0.02, 0.1)
_DAYS_FOR_A_TAIL = 8
#: What a design may add to a current that is already past its rating. Lower set points raise the current of
#: every load that holds its power, so they get more, less what the regulators' bands may add.
_ADDED_LOADING, _ADDED_BY_SET_POINTS = 0.02, 0.026
#: That is counted from a heavy day's peak, since other days may never come up to the very heaviest.
_HEAVY_DAY = 0.9


def _beyond_the_worst(by_day: Array, least: float, most: float) -> Array:
    """How much further than the worst of some days others may go.

    Where the days' extremes have an exponential tail, that is the mean overshoot of the worst quarter.
    """
    if len(by_day) < _DAYS_FOR_A_TAIL:
        return np.full(by_day.shape[1:], least)
    tail = np.sort(by_day, axis=0)[-(len(by_day) // 4) - 1 :]
    return np.clip((tail[1:] - tail[0]).mean(axis=0), least, most)


def unseen_margin_pu(model: GridModel, run: Operation, limits_pu: tuple[float, float]) -> float:
    by_day = run.v_service_pu.reshape(len(model.timeline.days), -1)
    past_pu = np.maximum(by_day.max(axis=1) - limits_pu[1], limits_pu[0] - by_day.min(axis=1))
    return float(_beyond_the_worst(past_pu, *_VOLTAGE_MARGIN_PU))


def by_element(model: GridModel, loading_pu: Array) -> Array:
    """(..., E): for each watched conductor, the most that any conductor of its element carries."""
    if model.equipment is None or not loading_pu.size:
        return loading_pu
    element = np.unique(np.array(model.equipment.names, dtype=str), return_inverse=True)[1]
    order = np.argsort(element, kind="stable")
    firsts = np.flatnonzero(np.diff(element[order], prepend=-1))
    return np.maximum.reduceat(loading_pu[..., order], firsts, axis=-1)[..., element]


def most_loading_pu(peak_pu: Array) -> Array:
    """What a design may put on elements on which the baselines put at most this."""
    return np.maximum(1, (1 + LOADING_TOLERANCE) * peak_pu)


def _allowed_loading_pu(model: GridModel, before: Array, added: Array | float) -> Array:
    """(S, E): under the rating, or what a baseline puts on the element at that step or on a heavy day."""
    if not before.size:
        return before
    daily = before.reshape(len(model.timeline.days), -1, before.shape[1]).max(axis=1)
    level = np.maximum(before, np.quantile(daily, _HEAVY_DAY, axis=0))
    return np.maximum(1 - _beyond_the_worst(daily, *_LOADING_MARGIN_PU), (1 + added) * level)


@dataclass(frozen=True, eq=False)
class Margins:
    linear: Linear
    allowed_loading_pu: Array  # (S, E)
    #: (E,): what the verdict allows, which keeps nothing back.
    most_loading_pu: Array
    #: (Kr, K), (Kr, M) and (Kr, N): each position, service voltage and sensed voltage, per volt that a relay
    #: reads off its set point.
    moves_per_volt: Array
    pu_per_volt: Array
    sensed_per_volt: Array
    unseen_pu: float

    @classmethod
    def of(
        cls, linear: Linear, settings: Settings, baselines: Sequence[Operation], run: Operation
    ) -> "Margins":
        """`run` is of the design so far, whose own days tell how far others may go."""
        model, slow = linear.model, linear.model.slow
        moves_per_volt = np.pad(-undoing(slow, can_regulate(slow)).T, ((0, 0), (0, len(slow.capacitors))))
        pu_per_volt, sensed_per_volt, share_per_volt = (
            moves_per_volt @ per_step
            for per_step in (slow.service_pu_per_step.T, slow.sensed_pu_per_step.T, linear.current_share)
        )
        by_set_points = (_ADDED_BY_SET_POINTS - half_bands_v(slow) @ np.abs(share_per_volt)).clip(0)
        before = by_element(model, np.max([each.loading_pu for each in baselines], axis=0))
        allowed_pu = _allowed_loading_pu(
            model, before, by_set_points if settings.set_points else _ADDED_LOADING
        )
        most_pu = most_loading_pu(before.max(axis=0))
        parts = map(linear.array, (allowed_pu, most_pu, moves_per_volt, pu_per_volt, sensed_per_volt))
        return cls(linear, *parts, unseen_pu=unseen_margin_pu(model, run, settings.limits_pu))  # type: ignore[misc]

    @property
    def least_pu(self) -> Array:
        return np.full(1, _VOLTAGE_MARGIN_PU[0], self.pu_per_volt.dtype)

    def at(self, steps: Indices) -> "Margins":
        return replace(self, allowed_loading_pu=self.allowed_loading_pu[steps])

    def _reach_pu(self, per_volt: Array) -> Array:
        half_v = half_bands_v(self.linear.model.slow).astype(per_volt.dtype)
        return half_v @ np.abs(per_volt) + self.unseen_pu

    @property
    def voltage_pu(self) -> Array:
        """(M,): how far each voltage can be from its value with every relay in mid-band."""
        return self._reach_pu(self.pu_per_volt)

    @property
    def sensed_pu(self) -> Array:
        """(N,): the same for what each inverter senses."""
        return self._reach_pu(self.sensed_per_volt)

    def resting_v(self, run: Operation, tuning: Tuning) -> Array:
        """(S, Kr): how far from mid-band each regulator rests."""
        slow = self.linear.model.slow
        error_v = relay_error_v(slow, run.signal, tuning).clip(-half_bands_v(slow), half_bands_v(slow))
        return (error_v * following(slow, run, tuning)[:, : len(slow.regulators)]).astype(
            self.pu_per_volt.dtype
        )
