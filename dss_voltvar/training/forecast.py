"""Plays curves on the linear model step by step, with whole taps, deadbands and switched capacitors.

The twin smooths these away so that it has a gradient. This restores them, to judge its designs without
an engine. It follows OpenDSS's static control mode: inverters settle, the device with the shortest delay
acts, and so on until nothing moves.
"""

import numpy as np

from dss_voltvar.values.arrays import Array
from dss_voltvar.values.curves import Curves
from dss_voltvar.values.model import GridModel, Operation

from .devices import Switching, band_widths, following
from .equilibrium import damping_of, settle

_TOLERANCE_PU = 5e-5
_MAX_MOVES = 60


def forecast(
    model: GridModel, anchor: Operation, start: Array, curves: Curves, loop_gain: float, bias: float = 0.0
) -> Operation:
    """What the feeder would do under these curves from these positions, by the model anchored on a run.

    `bias` shifts every relay by a share of its band, to see whether the outcome rests on a knife edge.
    """
    slow, kva = model.slow, model.ratings.kva
    x = model.x_sensed_pu_per_kvar.mean(axis=0)
    x_pu = (x * kva).astype(np.float32)
    q_anchor, limit_pu = anchor.q_kvar / kva, model.ratings.limit_pu(model.scenarios.p_kw)
    active, devices, damping = following(slow, anchor), Switching(slow), damping_of(loop_gain)

    def settled(s: int, q: Array, moved: Array) -> Array:
        rest = anchor.v_sensed_pu[s] + slow.sensed_pu_per_step @ moved

        def layer(q: Array) -> Array:
            return curves(rest + x_pu @ (q - q_anchor[s]).astype(np.float32)).clip(-limit_pu[s], limit_pu[s])

        return settle(layer, q, damping, _TOLERANCE_PU).value

    signals = anchor.signal + bias * band_widths(slow)
    q, position, qs, positions = q_anchor[0], start, [], []
    for s in range(len(q_anchor)):
        q = q + q_anchor[s] - q_anchor[max(s - 1, 0)]  # a better first guess than the last step
        position = np.where(active[s], position, anchor.position[s])
        for attempt in range(_MAX_MOVES):
            moved = position - anchor.position[s]
            q = settled(s, q, moved)
            signal = signals[s] + slow.signal_per_kvar @ (kva * (q - q_anchor[s]))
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
