"""When regulators and capacitor controls act, given what their relays read."""

import numpy as np

from dss_voltvar.values.arrays import Array
from dss_voltvar.values.model import Operation, SlowControls

#: A relay this far outside its band, in volts, shows a regulator that is not following it.
_BAND_SLACK_V = 0.05
#: A regulator whose own tap moves its relay by less, in volts, cannot regulate.
_MIN_V_PER_TAP = 1e-3


def tap_ranges(slow: SlowControls) -> Array:
    """Each regulator's lowest tap, highest tap, and largest move."""
    return np.array([(r.min_tap, r.max_tap, r.max_change) for r in slow.regulators]).reshape(-1, 3).T


def band_edges_v(slow: SlowControls) -> tuple[Array, Array]:
    centre, band = np.array([(r.set_point_v, r.band_v) for r in slow.regulators]).reshape(-1, 2).T
    return centre - band / 2, centre + band / 2


def _thresholds(slow: SlowControls) -> tuple[Array, Array, Array]:
    """For each of the J signals: its low and high threshold, and the move that a low reading asks for."""
    banks, never = slow.capacitors, (-np.inf, np.inf)
    main = [
        never if b.kind == "other" else (b.on, b.off) if b.kind == "voltage" else (b.off, b.on) for b in banks
    ]
    edges = [*zip(*band_edges_v(slow), strict=True), *main, *(bank.override_v or never for bank in banks)]
    low, high = np.array(edges).reshape(-1, 2).T
    # Low voltage closes a bank, but low kvar or current opens it.
    raises = np.sign(np.diag(slow.signal_per_step)[: len(slow.regulators)])
    return (
        low,
        high,
        np.array([*raises, *(1 if b.kind == "voltage" else -1 for b in banks), *[1] * len(banks)]),
    )


def band_widths(slow: SlowControls) -> Array:
    """(J,): the gap between each signal's thresholds, or 1 where it has none."""
    low, high, _ = _thresholds(slow)
    return np.where(np.isfinite(low) & (high > low), high - low, 1.0)


def _position_limits(slow: SlowControls) -> tuple[Array, Array]:
    lowest, highest, _ = tap_ranges(slow)
    return np.append(lowest, [0] * len(slow.capacitors)), np.append(
        highest, [c.steps for c in slow.capacitors]
    )


def following(slow: SlowControls, run: Operation) -> np.ndarray:
    """(S, K): which devices obey their relay. The rest are frozen, limited, timed or in reverse mode."""
    count, (low_v, high_v) = len(slow.regulators), band_edges_v(slow)
    relay_v, tap = run.signal[:, :count], run.position[:, :count]
    lowest, highest, max_change = tap_ranges(slow)
    in_band = (relay_v >= low_v - _BAND_SLACK_V) & (relay_v <= high_v + _BAND_SLACK_V)
    effective = np.abs(np.diag(slow.signal_per_step)[:count]) > _MIN_V_PER_TAP
    regulators = (in_band | (tap <= lowest) | (tap >= highest)) & (max_change > 0) & effective
    banks = np.array([bank.kind != "other" for bank in slow.capacitors], dtype=bool)
    return np.hstack([regulators, np.tile(banks, (len(tap), 1))])


def still_between(slow: SlowControls, run: Operation) -> tuple[Array, Array]:
    """(S, J): between which readings every device stays where a run has it."""
    (low, high, when_low), (lowest, highest) = _thresholds(slow), _position_limits(slow)
    device = np.append(np.arange(len(lowest)), np.arange(len(slow.regulators), len(lowest)))
    follows = following(slow, run)
    can_rise, can_fall = (
        (follows & can)[:, device] for can in (run.position < highest, run.position > lowest)
    )
    low = np.where(np.where(when_low > 0, can_rise, can_fall), low, -np.inf)
    high = np.where(np.where(when_low > 0, can_fall, can_rise), high, np.inf)
    # A voltage override may be holding a bank against its main reading.
    return np.where(run.signal < low, -np.inf, low), np.where(run.signal > high, np.inf, high)


class Switching:
    """OpenDSS's static control mode: of the devices that want to move, those with the least delay do."""

    def __init__(self, slow: SlowControls) -> None:
        self._count = count = len(slow.regulators)
        self._low, self._high, self._when_low = _thresholds(slow)
        self._lowest, self._highest = _position_limits(slow)
        self._set_point_v, self._max_change = np.mean(band_edges_v(slow), axis=0), tap_ranges(slow)[2]
        self._v_per_tap = np.maximum(np.abs(np.diag(slow.signal_per_step)[:count]), _MIN_V_PER_TAP)
        self._delay_s = np.array([r.delay_s for r in slow.regulators] + [c.delay_s for c in slow.capacitors])

    def next_move(self, position: Array, signal: Array, follows: np.ndarray) -> Array:
        wishes = self._when_low * ((signal < self._low).astype(float) - (signal > self._high))
        if not wishes.any():
            return np.zeros_like(position)
        count, wish, override = self._count, wishes[: len(position)], wishes[len(position) :]
        wish[count:] = np.where(override != 0, override, wish[count:])
        needed = np.rint(np.abs(self._set_point_v - signal[:count]) / self._v_per_tap)
        # A regulator goes 70 % of the way at a time, and at least one tap.
        wish[:count] *= np.minimum(np.maximum(np.floor(0.7 * needed), needed > 0), self._max_change)
        move = np.clip(position + wish * follows, self._lowest, self._highest) - position
        return move * (self._delay_s == self._delay_s[move != 0].min()) if move.any() else move
