"""A time series on the linear model, with whole taps, deadbands and switched capacitors.

The twin smooths these away so that it has a gradient. This keeps them, to judge a design without an engine.
It follows OpenDSS's static control mode: inverters settle, the device with the shortest delay acts, and so
on until nothing moves.
"""

from dataclasses import replace

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.model import Operation

from .devices import Switching, Tuning, following, in_force, in_reverse, step_strength
from .equilibrium import settle
from .inverters import Inverters, weights_of
from .linear import Linear, State

#: Whole taps blur more than the first; with none, the second holds.
_TOLERANCE_PU, _FINE_TOLERANCE_PU = 1e-3, 3e-6
#: Devices with different delays move one at a time, so a step may take this many moves for each.
_MOVES_PER_DEVICE = 15
#: A long run is cut into lanes of so many steps, which are solved side by side. A lane is solved again if
#: the one before it ended elsewhere than it was thought to.
_LANE_STEPS, _MAX_REPEATS = 24, 2


class LinearSimulator:
    """The linear model about a run that was made under some tuning, on which other settings are run."""

    def __init__(self, linear: Linear, run: Operation, tuning: Tuning | None = None) -> None:
        slow = linear.model.slow
        self.linear, self.run, self.base = linear, run, linear.about(run)
        self.follows = following(slow, run, Tuning.none(slow) if tuning is None else tuning)
        self.reverse, self._strength = in_reverse(slow, run.signal), step_strength(slow, run)

    def moves(self, position: Array, rows: Indices | slice) -> Array:
        """In steps of the size that the model has measured."""
        return self.linear.array((position - self.run.position[rows]) * self._strength[rows])

    def simulate(
        self,
        curves: Curves,
        loop_gain: float,
        tuning: Tuning | None = None,
        inverters: Inverters | None = None,
    ) -> Operation:
        """What the feeder would do. A step at which devices never rest is marked in `hunting`."""
        linear, slow = self.linear, self.linear.model.slow
        tuning = Tuning.none(slow) if tuning is None else tuning
        series = _Series(
            self, inverters or Inverters.of(linear), linear.array(weights_of(curves)), loop_gain, tuning
        )
        z, position, hunting = series.solved()
        state = State(linear, self.base, z, self.moves(position, slice(None)))
        return replace(state.operation(self.run), position=position, hunting=hunting)


class _Series:
    def __init__(
        self,
        simulator: LinearSimulator,
        inverters: Inverters,
        weights: Array,
        loop_gain: float,
        tuning: Tuning,
    ) -> None:
        self._simulator, self._linear, self._base = simulator, simulator.linear, simulator.base
        self._inverters, self._weights, self._gain = (
            inverters,
            inverters.following(weights),
            loop_gain + inverters.watt_gain,
        )
        self._switching = Switching(self._linear.model.slow, tuning)
        self._changes = in_force(simulator.reverse, tuning.regulators) if tuning.regulators.any() else []

    def _settled(self, rows: Indices, z: Array, moves: Array, tolerance_pu: float) -> Array:
        inverters, sensed = self._inverters.at(rows), self._linear.sensed
        weights = self._weights if self._weights.ndim == 2 else self._weights[:, rows]
        before, moved_u = self._base.z[rows], self._base.sensed_u[rows] + sensed.per_step.apply(moves)
        return settle(
            lambda z: inverters(weights, moved_u + sensed(z - before)), z, self._gain, tolerance_pu
        ).value

    def _step(self, rows: Indices, z: Array, before: Array) -> tuple[Array, Array, np.ndarray]:
        """Some steps of different lanes, from the positions of the steps before them."""
        simulator, switching, run = self._simulator, self._switching, self._simulator.run
        now, z = np.where(simulator.follows[rows], before, run.position[rows]), z.copy()
        lanes, restless, wait_s = np.arange(len(rows)), np.zeros(now.shape, dtype=bool), np.zeros(now.shape)
        seen = np.empty((_MOVES_PER_DEVICE * max(now.shape[1], 2), len(rows), 2 * now.shape[1]))
        for turn in range(len(seen)):
            at, here, waits_s = rows[lanes], now[lanes], wait_s[lanes]
            moves = simulator.moves(here, at)
            z[lanes] = found = self._settled(at, z[lanes], moves, _TOLERANCE_PU)
            signal = run.signal[at] + self._linear.signal(found - self._base.z[at], moves)
            changes = [part[at] for part in self._changes]
            move = switching.next_move(here, signal, simulator.follows[at], changes, waits_s)
            if not move.any():
                break
            seen[turn, lanes] = np.hstack([here, waits_s])
            wait_s[lanes] = waits_s = np.maximum(waits_s, switching.waits_after(move))
            # A lane stops when nothing moves, or when its devices go round in a circle or on without end.
            going = (seen[: turn + 1, lanes] != np.hstack([here + move, waits_s])).any(axis=2).all(axis=0)
            going &= turn + 1 < len(seen)
            restless[lanes] = (move != 0) & ~going[:, None]
            if not len(lanes := lanes[going]):
                break
            now[lanes] += move[going]
        return z, now, restless

    def solved(self) -> tuple[Array, Array, np.ndarray]:
        """z, the positions, and the devices that hunt."""
        z, position = self._base.z.copy(), self._simulator.run.position.copy()
        hunting = np.zeros(position.shape, dtype=bool)
        if not position.size:
            return self._settled(np.arange(len(z)), z, z[:, :0], _FINE_TOLERANCE_PU), position, hunting
        firsts = np.arange(0, len(z), _LANE_STEPS)
        started = np.full((len(firsts), position.shape[1]), np.nan)
        for repeat in range(1 + _MAX_REPEATS):
            starts = np.vstack([self._linear.model.slow.start, position[firsts[1:] - 1]])
            stale = (starts != started).any(axis=1)
            rows, before, guess, started = firsts[stale], starts[stale], z[firsts[stale]], starts
            for _ in range(_LANE_STEPS):
                if not len(rows):
                    break
                guess, now, hunting[rows] = self._step(rows, guess, before)
                # A lane that has met its earlier course need not go on.
                going = (rows + 1 < len(z)) & ((now != position[rows]).any(axis=1) | (repeat == 0))
                z[rows], position[rows] = guess, now
                rows, before, guess = rows[going] + 1, now[going], guess[going]
        return z, position, hunting
