"""What a regulator's deadband lets through.

A regulator that has not moved for hours stands where its last move put it. Vars at this step do not move
it; those at the step of that move did. So its relay feels

    leak = A·(taps at the steps of such moves − taps that it would take now),

as far as its band allows. On a stiff bus, where a tap may last for days, this is much of the curves' gain.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.model import GridModel

#: A move that is older than this was made under other load and sun than the present step's.
_MEMORY_H = 6.0
#: The moves of each regulator in each direction are stood for by at most so many.
_MOVES_KEPT = 3


def last_moves(model: GridModel, position: Array) -> tuple[Indices, Array, Array]:
    """(S, Kr) each: the step of each regulator's last move, its direction, and how far it is forgotten.

    Before its first move the direction is 0, and no design changes where it stands.
    """
    count, steps = len(model.slow.regulators), np.arange(len(position))[:, None]
    change = np.diff(position, axis=0, prepend=model.slow.start[None])[:, :count]
    step = np.maximum.accumulate(np.where(change != 0, steps, 0), axis=0)
    direction = np.sign(np.take_along_axis(change, step, axis=0))
    age_h = (steps - step) * model.timeline.step_min / 60
    return step, direction, np.where(direction == 0, 1, np.minimum(age_h / _MEMORY_H, 1))


def telling_moves(model: GridModel, position: Array) -> Indices:
    """The steps of the moves that last longest."""
    step, direction, stale = last_moves(model, position)
    found: list[int] = []
    for k, way in np.ndindex(step.shape[1], 2):
        lasting = np.bincount(step[:, k], stale[:, k] * (direction[:, k] == 2 * way - 1), len(step))
        longest = np.argsort(-lasting, kind="stable")[:_MOVES_KEPT]
        found += longest[lasting[longest] > 0].tolist()
    return np.unique(np.array(found, dtype=int))


class Memory(NamedTuple):
    #: (2, S, Kr), for moves down and up: each row's weight among such moves, and whether its last was one.
    among: Tensor
    after: Tensor
    #: (S, Kr): the share of a push that is let through, times the relay's volts per tap.
    volts_per_tap: Tensor

    @classmethod
    def of(
        cls, model: GridModel, position: Array, steps: Indices, awake: np.ndarray, dtype: torch.dtype
    ) -> "Memory":
        """For a twin on some `steps` of a run with these positions."""
        step, direction, stale = last_moves(model, position)
        count, ways = step.shape[1], np.array([direction == -1, direction == 1])
        lasting = [
            [np.bincount(step[:, k], stale[:, k] * way[:, k], len(step)) for k in range(count)]
            for way in ways
        ]
        among = np.transpose(lasting, (0, 2, 1))[:, steps] * awake[:, None]
        totals = among.sum(axis=1, keepdims=True)
        # With no such move among the rows, a regulator is taken to answer at once.
        known = (ways[:, steps] & (totals > 0)).any(axis=0) | (direction[steps] == 0)
        volts = stale[steps] * known * awake[:, None] * np.diag(model.slow.signal_per_step)[:count]
        return cls(
            *(
                torch.tensor(part, dtype=dtype)
                for part in (among / np.maximum(totals, 1e-9), ways[:, steps], volts)
            )
        )

    def __call__(self, moves: Tensor) -> Tensor:
        """(S, Kr): the leak in volts, from the moves that regulators with no deadband would make."""
        then = (self.after * (self.among * moves).sum(dim=1, keepdim=True)).sum(dim=0)
        return self.volts_per_tap * (then - moves)
