"""When regulators and capacitor controls act, given what their relays read and how they are set.

The signals of `grid.model` are always those that the model's own settings would give. Other settings
are a `Tuning`, and a regulator then acts on

    error = relay − set point − ΔVreg + ΔR·(∂relay/∂R) + ΔX·(∂relay/∂X),

with the three reverse settings in place of these while it is in reverse.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices, Values, like
from dss_voltvar.designs.set_points import SetPoint, set_points_for
from dss_voltvar.grid.devices import relay_scale
from dss_voltvar.grid.model import Operation, SlowControls

#: A relay this far outside its band, in volts on the 120 V base, shows a regulator that is not following it.
_BAND_SLACK_V = 0.05
#: A regulator whose own tap moves its relay by less than this cannot regulate.
_MIN_V_PER_TAP = 1e-3
#: Regulators in parallel share their work, so their effect on each other is inverted only this far.
_RANK_TOLERANCE = 1e-3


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

    def __bool__(self) -> bool:
        return bool(self.regulators.any() or self.capacitors.any())

    def moved(self, old: SlowControls, new: SlowControls) -> "Tuning":
        """The same settings on another state of the feeder, which may lack some devices or have more."""
        rows = [
            places(*(getattr(slow, kind) for slow in (old, new))) for kind in ("regulators", "capacitors")
        ]
        regulators, capacitors, own = (
            np.vstack([values, np.zeros(values.shape[1])])[row]
            for values, row in zip(
                (self.regulators, self.capacitors, own_settings(old)), [*rows, rows[0]], strict=True
            )
        )
        return Tuning(np.where(regulators, regulators + (own - own_settings(new)), 0), capacitors)

    def set_points(self, slow: SlowControls) -> tuple[SetPoint, ...]:
        shifts = np.column_stack([self.capacitors[:, 0], self.override_shifts_v])
        return set_points_for(slow.regulators, self.regulators, slow.capacitors, shifts)


def places(among: Sequence[Any], devices: Sequence[Any]) -> Indices:
    """Where each device stands among some others, by its name; −1 if it is not there."""
    place = {device.name.lower(): k for k, device in enumerate(among)}
    return np.array([place.get(device.name.lower(), -1) for device in devices], dtype=int)


def own_settings(slow: SlowControls) -> Array:
    """(Kr, 6), in the order of `Tuning.regulators`."""
    rows = [
        (r.set_point_v, r.r_v, r.x_v, r.reverse_set_point_v, r.reverse_r_v, r.reverse_x_v)
        for r in slow.regulators
    ]
    return np.reshape(rows, (-1, 6)) * 1.0


def relay_scales(slow: SlowControls) -> Array:
    """(Kr,): a volt on the 120 V base, in each relay's own units."""
    return np.array([relay_scale(regulator.nominal_v) for regulator in slow.regulators])


def relay_terms(slow: SlowControls, signal: Array) -> tuple[Array, Array, Array]:
    """(S, Kr) each: ∂relay/∂R, ∂relay/∂X and the mode. Models of the first format lack them."""
    count, first = len(slow.regulators), len(slow.start) + len(slow.capacitors)
    if signal.shape[1] == first:
        return np.zeros((len(signal), count)), np.zeros((len(signal), count)), np.ones((len(signal), count))
    per_r, per_x, mode = np.split(signal[:, first:], 3, axis=1)
    return per_r, per_x, mode


def in_force(reverse: np.ndarray, changes: Values) -> list[Values]:
    """(S, Kr) each: the changes of Vreg, R and X that act at each step."""
    backwards = like(changes, reverse)
    return [changes[:, k] * ~backwards + changes[:, k + 3] * backwards for k in range(3)]


def tuning_volts(slow: SlowControls, signal: Values, changes: Sequence[Values]) -> Values:
    """(S, Kr): what the changes that are in force add to each regulator's error."""
    (set_point, r, x), count, first = changes, len(slow.regulators), len(slow.start) + len(slow.capacitors)
    if signal.shape[1] == first:
        return -set_point
    return r * signal[:, first : first + count] + x * signal[:, first + count : first + 2 * count] - set_point


def in_reverse(slow: SlowControls, signal: Array) -> np.ndarray:
    return relay_terms(slow, signal)[2] < -0.5


def _added_v(slow: SlowControls, signal: Array, reverse: np.ndarray, tuning: Tuning) -> Array:
    return tuning_volts(slow, signal, in_force(reverse, tuning.regulators))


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
    return free & (np.abs(np.diag(volts_per_tap(slow))) > _MIN_V_PER_TAP * relay_scales(slow))


def undoing(slow: SlowControls, free: np.ndarray) -> Array:
    """(..., Kr, Kr): the taps with which the free regulators undo a volt on each relay."""
    scales = relay_scales(slow)
    per_tap = volts_per_tap(slow) / scales[:, None] * (free[..., :, None] & free[..., None, :])
    return -np.linalg.pinv(per_tap, _RANK_TOLERANCE) / scales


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
    in_band = np.abs(relay_error_v(slow, run.signal, tuning)) <= half_bands_v(
        slow
    ) + _BAND_SLACK_V * relay_scales(slow)
    on_a_stop = ((run.position <= lowest) | (run.position >= highest))[:, :count]
    cogen = np.array([regulator.on_reverse == "cogen" for regulator in slow.regulators], dtype=bool)
    mode = relay_terms(slow, run.signal)[2]
    regulators = (in_band | on_a_stop) & can_regulate(slow) & ((mode > 0.5) | (cogen & (mode < -0.5)))
    banks = np.array([bank.kind != "other" for bank in slow.capacitors], dtype=bool)
    return np.hstack([regulators, np.tile(banks, (len(mode), 1))])


class Switching:
    """OpenDSS's static control mode: of the devices that want to move, those with the least delay do."""

    def __init__(self, slow: SlowControls, tuning: Tuning) -> None:
        self._slow, banks, regulators = slow, slow.capacitors, slow.regulators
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
            [r.tap_v or max(abs(v), 1e-12) for r, v in zip(regulators, own_v, strict=True)]
        )
        self._max_change = np.array([regulator.max_change for regulator in regulators])
        self._set_point_v = own_settings(slow)[:, 0]
        self._stops = position_limits(slow)
        self._delay_up_s = np.array([r.delay_s for r in regulators] + [bank.delay_s for bank in banks])
        opening_s = [bank.delay_s if bank.delay_off_s is None else bank.delay_off_s for bank in banks]
        self._delay_down_s = np.append(self._delay_up_s[: len(regulators)], opening_s)
        self._dead_time_s = np.array([0.0] * len(regulators) + [bank.dead_time_s for bank in banks])

    def _taps_wanted(self, signal: Array, changes: Sequence[Array]) -> Array:
        error_v = signal[:, : len(self._raises)] - self._set_point_v
        error_v = error_v + tuning_volts(self._slow, signal, changes) if changes else error_v
        needed = np.rint(np.abs(error_v) / self._tap_v) * (np.abs(error_v) > self._half_band_v)
        # A regulator goes 70 % of the way at a time, and at least one tap.
        size = np.minimum(np.maximum(np.floor(0.7 * needed), needed > 0), self._max_change)
        return -self._raises * np.sign(error_v) * size

    def _steps_wanted(self, signal: Array, closed: np.ndarray) -> Array:
        readings = signal[:, len(self._raises) :][:, : len(self._low)]
        wishes = self._when_low * ((readings < self._low).astype(float) - (readings > self._high))
        main, override = wishes[:, : closed.shape[1]], wishes[:, closed.shape[1] :]
        # An override switches a bank, but does not hold it there against the main control.
        return np.where(override == np.where(closed, -1, 1), override, main)

    def waits_after(self, move: Array) -> Array:
        """(S, K): a bank that has opened must discharge, so the regulators act before it closes again."""
        return (move < 0) * self._dead_time_s

    def next_move(
        self, position: Array, signal: Array, follows: np.ndarray, changes: Sequence[Array], wait_s: Array
    ) -> Array:
        """(S, K), for S states side by side. `wait_s` adds to the delay of going up."""
        closed = position[:, len(self._raises) :] > 0
        wish = self._taps_wanted(signal, changes)
        wish = np.hstack([wish, self._steps_wanted(signal, closed)]) if closed.size else wish
        move = np.clip(position + wish * follows, *self._stops) - position
        delay_s = np.where(
            move > 0, self._delay_up_s + wait_s, np.where(move < 0, self._delay_down_s, np.inf)
        )
        return move * (delay_s == delay_s.min(axis=1, keepdims=True))
