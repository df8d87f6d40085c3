"""When regulators and capacitor controls act, given what their relays read and how they are set.

The signals of `grid.model` are always those that the model's own settings would give. Other settings
are a `Tuning`, and a regulator then acts on

    error = relay − set point − ΔVreg + ΔR·(∂relay/∂R) + ΔX·(∂relay/∂X),

with the three reverse settings in place of these while it is in reverse.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.model import Operation, SlowControls

#: A relay this far outside its band, in volts, shows a regulator that is not following it.
_BAND_SLACK_V = 0.05
#: A regulator whose own tap moves its relay by less, in volts, cannot regulate.
_MIN_V_PER_TAP = 1e-3


@dataclass(frozen=True, eq=False)
class Tuning:
    """Changes to the settings of the slow devices."""

    #: (Kr, 6), in volts: Vreg, R and X, then the same in reverse.
    regulators: Array
    #: (C, 2): the shift of both thresholds, and of the voltage override.
    capacitors: Array

    @property
    def override_shifts_v(self) -> Array:
        """(C, 2): of Vmin and Vmax. Only the one ahead moves: a bank hunts where its override acts."""
        shift_v = self.capacitors[:, 1]
        return np.column_stack([shift_v.clip(max=0), shift_v.clip(min=0)])

    @classmethod
    def none(cls, slow: SlowControls) -> "Tuning":
        return cls(np.zeros((len(slow.regulators), 6)), np.zeros((len(slow.capacitors), 2)))


def relay_terms(slow: SlowControls, signal: Array) -> tuple[Array, Array, Array]:
    """(S, Kr) each: ∂relay/∂R, ∂relay/∂X and the mode. Models of the first format lack them."""
    count, first = len(slow.regulators), len(slow.start) + len(slow.capacitors)
    if signal.shape[1] == first:
        return np.zeros((len(signal), count)), np.zeros((len(signal), count)), np.ones((len(signal), count))
    per_r, per_x, mode = np.split(signal[:, first:], 3, axis=1)
    return per_r, per_x, mode


def tuning_volts(slow: SlowControls, signal: Tensor, reverse: Tensor, changes: Tensor) -> Tensor:
    """(S, Kr): what `Tuning.regulators` adds to each regulator's error."""
    count, first = len(slow.regulators), len(slow.start) + len(slow.capacitors)
    set_point, r, x = torch.where(reverse[..., None], changes[:, 3:], changes[:, :3]).unbind(dim=-1)
    if signal.shape[1] == first:
        return -set_point
    return r * signal[:, first : first + count] + x * signal[:, first + count : first + 2 * count] - set_point


def in_reverse(slow: SlowControls, signal: Array) -> np.ndarray:
    return relay_terms(slow, signal)[2] < -0.5


def _added_v(slow: SlowControls, signal: Array, reverse: np.ndarray, tuning: Tuning) -> Array:
    return tuning_volts(slow, *map(torch.tensor, (signal, reverse, tuning.regulators))).numpy()


def relay_error_v(
    slow: SlowControls, signal: Array, tuning: Tuning, reverse: np.ndarray | None = None
) -> Array:
    """(S, Kr): how far each relay reads above its set point."""
    error_v = signal[:, : len(slow.regulators)] - [regulator.set_point_v for regulator in slow.regulators]
    if not tuning.regulators.any():
        return error_v
    return error_v + _added_v(slow, signal, in_reverse(slow, signal) if reverse is None else reverse, tuning)


def untuned(slow: SlowControls, run: Operation, tuning: Tuning) -> Operation:
    """An AC run that was made under a tuning, with the signals that the model's own settings would give."""
    signal = run.signal.copy()
    added_v = _added_v(slow, signal, in_reverse(slow, signal), tuning)
    signal[:, : len(slow.regulators)] -= added_v + tuning.regulators[:, 0]
    return replace(run, signal=signal)


def half_bands_v(slow: SlowControls) -> Array:
    return np.array([regulator.band_v / 2 for regulator in slow.regulators])


def position_limits(slow: SlowControls) -> tuple[Array, Array]:
    """(K,) each: the end stops."""
    stops = [(r.min_tap, r.max_tap) for r in slow.regulators] + [(0, c.steps) for c in slow.capacitors]
    lowest, highest = np.reshape(stops, (-1, 2)).T
    return lowest, highest


def volts_per_tap(slow: SlowControls) -> Array:
    """(Kr, Kr): what each relay reads more when each regulator goes up one tap."""
    return slow.signal_per_step[: len(slow.regulators), : len(slow.regulators)]


def can_regulate(slow: SlowControls) -> np.ndarray:
    free = np.array([regulator.max_change > 0 for regulator in slow.regulators], dtype=bool)
    return free & (np.abs(np.diag(volts_per_tap(slow))) > _MIN_V_PER_TAP)


def step_strength(slow: SlowControls, run: Operation) -> Array:
    """(S, K): a step's effect as a share of that at the typical step. A bank's kvar goes with V².

    This counts most where a voltage override has opened a bank, since closed it would stand far higher.
    """
    strength, count = np.ones(run.position.shape), len(slow.regulators)
    if slow.typical_signal is None or slow.typical_position is None:
        return strength
    rows = len(slow.start) + np.arange(len(slow.capacitors))
    own_v = np.diag(slow.signal_per_step[rows, count:])
    closed_v, typical_v = (
        signal[..., rows] + own_v * (position[..., count:] == 0)
        for signal, position in ((run.signal, run.position), (slow.typical_signal, slow.typical_position))
    )
    np.divide(closed_v**2, typical_v**2, out=strength[:, count:], where=typical_v > 0)
    return strength


def following(slow: SlowControls, run: Operation, tuning: Tuning) -> np.ndarray:
    """(S, K): which devices obey their relay. The rest are frozen, limited, timed or regulate backwards."""
    count, (lowest, highest) = len(slow.regulators), position_limits(slow)
    in_band = np.abs(relay_error_v(slow, run.signal, tuning)) <= half_bands_v(slow) + _BAND_SLACK_V
    on_a_stop = ((run.position <= lowest) | (run.position >= highest))[:, :count]
    cogen = np.array([regulator.on_reverse == "cogen" for regulator in slow.regulators], dtype=bool)
    mode = relay_terms(slow, run.signal)[2]
    regulators = (in_band | on_a_stop) & can_regulate(slow) & ((mode > 0.5) | (cogen & (mode < -0.5)))
    banks = np.array([bank.kind != "other" for bank in slow.capacitors], dtype=bool)
    return np.hstack([regulators, np.tile(banks, (len(mode), 1))])


class Switching:
    """OpenDSS's static control mode: of the devices that want to move, those with the least delay do."""

    def __init__(self, slow: SlowControls, tuning: Tuning) -> None:
        self._slow, self._tuning, banks, regulators = slow, tuning, slow.capacitors, slow.regulators
        never = (-np.inf, np.inf)
        main = [
            never if b.kind == "other" else (b.on, b.off) if b.kind == "voltage" else (b.off, b.on)
            for b in banks
        ]
        edges = np.reshape([*main, *(bank.override_v or never for bank in banks)], (-1, 2))
        shifts = np.vstack([tuning.capacitors[:, [0, 0]], tuning.override_shifts_v])
        self._low, self._high = (edges + shifts).T
        # Low voltage closes a bank, but low kvar or current opens it.
        self._when_low = np.array([1 if bank.kind == "voltage" else -1 for bank in banks] + [1] * len(banks))
        own_v = np.diag(volts_per_tap(slow))
        self._raises, self._half_band_v = np.sign(own_v), half_bands_v(slow)
        self._tap_v = np.array(
            [r.tap_v or max(abs(v), _MIN_V_PER_TAP) for r, v in zip(regulators, own_v, strict=True)]
        )
        self._max_change = np.array([regulator.max_change for regulator in regulators])
        self._stops = position_limits(slow)
        self._delay_up_s = np.array([r.delay_s for r in regulators] + [bank.delay_s for bank in banks])
        opening_s = [bank.delay_s if bank.delay_off_s is None else bank.delay_off_s for bank in banks]
        self._delay_down_s = np.append(self._delay_up_s[: len(regulators)], opening_s)
        self._dead_time_s = np.array([0.0] * len(regulators) + [bank.dead_time_s for bank in banks])

    def _taps_wanted(self, signal: Array, reverse: np.ndarray) -> Array:
        error_v = relay_error_v(self._slow, signal, self._tuning, reverse)
        needed = np.rint(np.abs(error_v) / self._tap_v) * (np.abs(error_v) > self._half_band_v)
        # A regulator goes 70 % of the way at a time, and at least one tap.
        size = np.minimum(np.maximum(np.floor(0.7 * needed), needed > 0), self._max_change)
        return -self._raises * np.sign(error_v) * size

    def _steps_wanted(self, signal: Array, closed: np.ndarray) -> Array:
        readings = signal[:, len(self._raises) :][:, : len(self._low)]
        wishes = self._when_low * ((readings < self._low).astype(float) - (readings > self._high))
        main, override = np.split(wishes, 2, axis=1)
        # An override switches a bank, but does not hold it there against the main control.
        return np.where(override == np.where(closed, -1, 1), override, main)

    def waits_after(self, move: Array) -> Array:
        """(S, K): a bank that has opened must discharge, so the regulators act before it closes again."""
        return (move < 0) * self._dead_time_s

    def next_move(
        self, position: Array, signal: Array, follows: np.ndarray, reverse: np.ndarray, wait_s: Array
    ) -> Array:
        """(S, K), for S states side by side. `wait_s` adds to the delay of going up."""
        closed = position[:, len(self._raises) :] > 0
        wish = np.hstack([self._taps_wanted(signal, reverse), self._steps_wanted(signal, closed)])
        move = np.clip(position + wish * follows, *self._stops) - position
        delay_s = np.select([move > 0, move < 0], [self._delay_up_s + wait_s, self._delay_down_s], np.inf)
        return move * (delay_s == delay_s.min(axis=1, keepdims=True))
