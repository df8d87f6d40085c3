"""What a regulator's deadband lets through.

A regulator that is inside its band stands where its last move put it. Vars at this step do not move it; those
at the step of that move did. So its relay feels

    leak = A·(taps that it would take at the step of its last move − taps that it would take now),

as far as its band allows. Where customers stand well above or below the target, this is most of what curves
gain.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from dss_voltvar.basics.arrays import Array, Indices, Values, plain, tracked
from dss_voltvar.grid.model import SlowControls
from dss_voltvar.simulation.devices import volts_per_tap

from .scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class Memory:
    #: From the moves of all rows and regulators to their leaks.
    matrix: csr_array
    transposed: csr_array

    @classmethod
    def of(
        cls, slow: SlowControls, position: Array, scenarios: Scenarios, steps: Indices, dtype: np.dtype
    ) -> "Memory":
        """For a twin on some `steps` of a run. Each row has the mean past of the steps that it stands for."""
        count = len(slow.regulators)
        moved = np.diff(position, axis=0, prepend=slow.start[None])[:, :count] != 0
        last = np.maximum.accumulate(np.where(moved, np.arange(len(position))[:, None], -1), axis=0)
        counted = np.flatnonzero(scenarios.own_weights)
        row = np.searchsorted(steps, scenarios.stand_in)
        now, then = (row[each] * count + np.arange(count) for each in (counted[:, None], last[counted]))
        share = scenarios.own_weights[counted] / scenarios.weights[scenarios.stand_in[counted]]
        volts = share[:, None] * np.diag(volts_per_tap(slow))
        # Before its first move, no design changes where a regulator stands.
        known = (last[counted] >= 0) & (scenarios.own_weights[last[counted]] > 0)
        rows, columns = np.append(now[known], now), np.append(then[known], now)
        matrix = csr_array(
            (np.append(volts[known], -volts), (rows, columns)), (len(steps) * count,) * 2, dtype
        )
        return cls(matrix, csr_array(matrix.T))

    def pull(self, by_leak: Array) -> Array:
        return (self.transposed @ by_leak.ravel()).reshape(by_leak.shape)

    def __call__(self, moves: Values) -> Values:
        """(S, Kr): the leak in volts, from the moves that regulators with no deadband would make."""
        return tracked(moves, (self.matrix @ plain(moves).ravel()).reshape(moves.shape), self.pull)
