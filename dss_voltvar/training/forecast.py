"""Plays a design on the linear model step by step, with whole taps, deadbands and switched capacitors.

The twin smooths these away so that it has a gradient. This restores them, to judge its designs without
an engine. It follows OpenDSS's static control mode: inverters settle, the device with the shortest delay
acts, and so on until nothing moves.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.model import Operation

from .devices import Switching, Tuning, following, in_reverse, step_strength
from .equilibrium import damping_of, settle
from .inverters import Inverters, Weights, watt_gain
from .linear import Linear

#: Whole taps blur more than the first; with none, the second holds.
_TOLERANCE_PU, _FINE_TOLERANCE_PU = 1e-3, 3e-6
#: Devices with different delays move one at a time, so a step may take this many moves for each.
_MOVES_PER_DEVICE = 15
#: A long run is cut into lanes of so many steps, which are played side by side. A lane is played again if
#: the one before it ended elsewhere than it was thought to.
_LANE_STEPS, _MAX_REPLAYS = 24, 2


class Stage:
    """The linear model about a run that was made under some tuning, on which other designs are played."""

    def __init__(self, linear: Linear, run: Operation, tuning: Tuning | None = None) -> None:
        slow, steps = linear.model.slow, np.arange(len(run.loss_kw))
        self.linear, self._run, self._anchor = linear, run, linear.anchor(run, steps)
        self._follows = following(slow, run, tuning or Tuning.none(slow))
        self._reverse, self._watt_gain = in_reverse(slow, run.signal), watt_gain(linear.model)
        self._strength = step_strength(slow, run)

    def _moves(self, position: Array, rows: Indices | slice) -> Tensor:
        """In steps of the size that the model has measured."""
        return self.linear.tensor((position - self._run.position[rows]) * self._strength[rows])

    @torch.no_grad()
    def play(
        self, curves: Curves, loop_gain: float, tuning: Tuning | None = None, asleep: bool = False
    ) -> Operation:
        """What the feeder would do. With `asleep`, inverters give no vars in the dark."""
        linear, run, slow = self.linear, self._run, self.linear.model.slow
        inverters, weights = Inverters.of(linear, np.arange(len(run.loss_kw)), asleep), Weights.of(curves)
        switching, weights = Switching(slow, tuning or Tuning.none(slow)), weights.to(linear.dtype)
        damping, z, position = damping_of(loop_gain + self._watt_gain), self._anchor.state.z, run.position

        def settled(rows: Tensor, z: Tensor, moves: Tensor | None) -> Tensor:
            able, before, sensed_u = (
                inverters.at(rows),
                self._anchor.state.z[rows],
                self._anchor.sensed_u[rows],
            )

            def layer(z: Tensor) -> Tensor:
                return able(weights, sensed_u + linear.sensed(z - before, moves))

            return settle(layer, z, damping, _TOLERANCE_PU if position.size else _FINE_TOLERANCE_PU).value

        def step(rows: Indices, z: Tensor, before: Array) -> tuple[Tensor, Array, np.ndarray]:
            """Some steps of different lanes, from the positions of the steps before them."""
            now, z = np.where(self._follows[rows], before, run.position[rows]), z.clone()
            lanes, seen, restless = np.arange(len(rows)), [], np.zeros(now.shape, dtype=bool)
            wait_s, most_moves = np.zeros(now.shape), _MOVES_PER_DEVICE * max(now.shape[1], 2)
            for _ in range(most_moves):
                at, moves = rows[lanes], self._moves(now[lanes], rows[lanes])
                z[lanes] = found = settled(torch.from_numpy(at), z[lanes], moves)
                signal = run.signal[at] + linear.signal(found - self._anchor.state.z[at], moves).numpy()
                move = switching.next_move(
                    now[lanes], signal, self._follows[at], self._reverse[at], wait_s[lanes]
                )
                seen.append(np.hstack([now, wait_s]))
                then = now[lanes] + move
                wait_s[lanes] = np.maximum(wait_s[lanes], switching.waits_after(move))
                # A lane stops when nothing moves, or when its devices go round in a circle.
                going = (np.array(seen)[:, lanes] != np.hstack([then, wait_s[lanes]])).any(axis=2).all(axis=0)
                restless[lanes] = (then != now[lanes]) & ~going[:, None]
                if not going.any() or len(seen) == most_moves:
                    break
                lanes = lanes[going]
                now[lanes] = then[going]
            return z, now, restless

        hunting = np.zeros(position.shape, dtype=bool)
        if not position.size:
            z = settled(torch.arange(len(z)), z, None)
        else:
            z, position, firsts = z.clone(), position.copy(), np.arange(0, len(z), _LANE_STEPS)
            started = np.full((len(firsts), position.shape[1]), np.nan)
            for replay in range(1 + _MAX_REPLAYS):
                starts = np.vstack([slow.start, position[firsts[1:] - 1]])
                stale = (starts != started).any(axis=1)
                rows, before, guess, started = firsts[stale], starts[stale], z[firsts[stale]], starts
                for _ in range(_LANE_STEPS):
                    if not len(rows):
                        break
                    guess, now, hunting[rows] = step(rows, guess, before)
                    # A replayed lane that has met its earlier course need not go on.
                    going = (rows + 1 < len(z)) & ((now != position[rows]).any(axis=1) | (replay == 0))
                    z[rows], position[rows] = guess, now
                    rows, before, guess = rows[going] + 1, now[going], guess[torch.tensor(going)]
        played = linear.operation(run, self._anchor, z, self._moves(position, slice(None)))
        return replace(played, position=position, hunting=hunting)
