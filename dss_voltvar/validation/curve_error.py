"""How far inverters end up from their curves.

InvControl compares only the size of an inverter's vars with that on its curve. So once in a long while it
stops on the way through zero, at the mirror image of where it was going. That says nothing of a design.
"""

import math

import numpy as np

from dss_voltvar.basics.arrays import Array

#: Twice the tolerance that InvControl is given.
_SAME_PU = 1e-3
#: An inverter that is mirrored at more than this share of the steps is wired or controlled wrongly.
_RARE = 0.01


class CurveError:
    def __init__(self, inverters: int) -> None:
        self._steps, self._plain_pu = 0, 0.0
        self._mirrorings, self._mirrored_pu = np.zeros((2, inverters))

    def add(self, q_pu: Array, wanted_pu: Array) -> None:
        """(S, N) each."""
        error_pu = np.abs(q_pu - wanted_pu)
        mirrored = (np.abs(q_pu + wanted_pu) < _SAME_PU) & (error_pu > _SAME_PU)
        self._steps += len(q_pu)
        self._plain_pu = max(self._plain_pu, float((error_pu * ~mirrored).max()))
        self._mirrorings += mirrored.sum(axis=0)
        self._mirrored_pu = np.maximum(self._mirrored_pu, (error_pu * mirrored).max(axis=0))

    def largest_pu(self) -> float | None:
        """None if no step had curves."""
        if not self._steps:
            return None
        often = self._mirrorings > min(math.ceil(_RARE * self._steps), self._steps - 1)
        return max(self._plain_pu, float((self._mirrored_pu * often).max()))
