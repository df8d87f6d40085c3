"""Plays curves on the linear model step by step, with whole taps, deadbands and switched capacitors.

The twin smooths these away so that it has a gradient. This restores them, to judge its designs without
an engine. It follows OpenDSS's static control mode: inverters settle, the device with the shortest delay
acts, and so on until nothing moves.
"""

import numpy as np

from dss_voltvar.values.arrays import Array
from dss_voltvar.values.curves import Curves
from dss_voltvar.values.model import GridModel, Operation, SlowControls

from .taps import band_edges_v, following

_TOLERANCE_PU = 1e-5
_MAX_UPDATES = 300
_MAX_MOVES = 60


def _capacitor_wish(slow: SlowControls, signal: Array) -> Array:
    """1 for each bank that its control would close, −1 open, and 0 leave."""
    first, count = len(slow.regulators), len(slow.capacitors)
    wishes = []
    for bank, main, volts in zip(slow.capacitors, signal[first:], signal[first + count :], strict=False):
        rising = -1 if bank.kind == "voltage" else 1  # low voltage closes a bank, as high kvar and current do
        wish = 1 if rising * (main - bank.on) > 0 else -1 if rising * (main - bank.off) < 0 else 0
        if bank.override_v and not bank.override_v[0] <= volts <= bank.override_v[1]:
            wish = 1 if volts < bank.override_v[0] else -1
        wishes.append(0 if bank.kind == "other" else wish)
    return np.array(wishes, dtype=float)


def capacitor_limits(slow: SlowControls, run: Operation) -> tuple[Array, Array]:
    """(S, 2·capacitors): between which readings each bank stays as it is in a run."""
    first, count = len(slow.regulators), len(slow.capacitors)
    low, high = (np.full((len(run.position), 2 * count), bound) for bound in (-np.inf, np.inf))
    for c, bank in enumerate(slow.capacitors):
        can_close, can_open = run.position[:, first + c] < bank.steps, run.position[:, first + c] > 0
        if bank.kind == "voltage":
            low[can_close, c], high[can_open, c] = bank.on, bank.off
        elif bank.kind != "other":
            high[can_close, c], low[can_open, c] = bank.on, bank.off
        if bank.override_v:
            low[can_close, count + c], high[can_open, count + c] = bank.override_v
    return low, high


class _Devices:
    def __init__(self, slow: SlowControls) -> None:
        self._slow, self._count = slow, len(slow.regulators)
        self._low_v, self._high_v = band_edges_v(slow)
        self._v_per_tap = np.diag(slow.signal_per_step)[: self._count]
        self._max_change = np.array([r.max_change for r in slow.regulators])
        self._lowest = np.array([r.min_tap for r in slow.regulators] + [0] * len(slow.capacitors))
        self._highest = np.array([r.max_tap for r in slow.regulators] + [c.steps for c in slow.capacitors])
        self._delay_s = np.array([r.delay_s for r in slow.regulators] + [c.delay_s for c in slow.capacitors])

    def next_move(self, position: Array, signal: Array, active: np.ndarray) -> Array:
        relay_v = signal[: self._count]
        outside = active[: self._count] & ((relay_v < self._low_v) | (relay_v > self._high_v))
        error_v = (self._low_v + self._high_v) / 2 - relay_v
        needed = np.rint(np.divide(error_v, self._v_per_tap, where=outside, out=np.zeros(self._count)))
        # OpenDSS goes 70 % of the way at a time, and at least one tap.
        taps = np.sign(needed) * np.minimum(np.maximum(np.floor(0.7 * abs(needed)), 1), self._max_change)
        wish = np.concatenate([taps, _capacitor_wish(self._slow, signal)])
        move = np.clip(position + wish, self._lowest, self._highest) - position
        return move * (self._delay_s == self._delay_s[move != 0].min()) if move.any() else move


def forecast(
    model: GridModel, anchor: Operation, start: Array, curves: Curves, loop_gain: float
) -> Operation:
    """What the feeder would do under these curves from these positions, by the model anchored on a run."""
    slow, kva = model.slow, model.ratings.kva
    x = model.x_sensed_pu_per_kvar.mean(axis=0)
    x_pu = (x * kva).astype(np.float32)
    q_anchor, limit_pu = anchor.q_kvar / kva, model.ratings.limit_pu(model.scenarios.p_kw)
    predictable = np.tile(np.array([c.kind != "other" for c in slow.capacitors], bool), (len(q_anchor), 1))
    active, devices, damping = (
        np.hstack([following(slow, anchor), predictable]),
        _Devices(slow),
        2 / (2 + loop_gain),
    )
    (v1, v2, v3, v4), (low_slope, _, high_slope) = curves.v_pu.T, curves.segment_slopes_pu.T

    def settle(s: int, q: Array, moved: Array) -> Array:
        rest = anchor.v_sensed_pu[s] + slow.sensed_pu_per_step @ moved
        for _ in range(_MAX_UPDATES):
            v = rest + x_pu @ (q - q_anchor[s]).astype(np.float32)
            wanted = (
                low_slope * (v2 - v.clip(v1, v2)) - high_slope * (v.clip(v3, v4) - v3) + curves.q_pu[:, 1]
            )
            change = wanted.clip(-limit_pu[s], limit_pu[s]) - q
            q = q + damping * change
            if abs(change).max() < _TOLERANCE_PU:
                break
        return q

    q, position, qs, positions = q_anchor[0], start, [], []
    for s in range(len(q_anchor)):
        position = np.where(active[s], position, anchor.position[s])
        for attempt in range(_MAX_MOVES):
            moved = position - anchor.position[s]
            q = settle(s, q, moved)
            signal = anchor.signal[s] + slow.signal_per_kvar @ (kva * (q - q_anchor[s]))
            move = devices.next_move(position, signal + slow.signal_per_step @ moved, active[s])
            if not move.any() or attempt == _MAX_MOVES - 1:
                break
            position = position + move
        qs.append(q * kva)
        positions.append(position)
    return shifted(model, anchor, np.array(qs), np.array(positions))


def shifted(model: GridModel, anchor: Operation, q_kvar: Array, position: Array) -> Operation:
    """The linear model's state at other vars and positions than the anchor's."""
    slow, dq, moved = model.slow, q_kvar - anchor.q_kvar, position - anchor.position
    midway = model.loss_kw_per_kvar + 0.5 * (q_kvar + anchor.q_kvar) @ model.loss_kw_per_kvar2
    x_sensed = model.x_sensed_pu_per_kvar.mean(axis=0)
    return Operation(
        v_service_pu=anchor.v_service_pu + dq @ model.x_pu_per_kvar.T + moved @ slow.service_pu_per_step.T,
        v_sensed_pu=anchor.v_sensed_pu + dq @ x_sensed.T + moved @ slow.sensed_pu_per_step.T,
        q_kvar=q_kvar,
        p_kw=anchor.p_kw,
        position=position,
        signal=anchor.signal + dq @ slow.signal_per_kvar.T + moved @ slow.signal_per_step.T,
        loss_kw=anchor.loss_kw + (dq * midway).sum(axis=1) + moved @ slow.loss_kw_per_step,
    )
