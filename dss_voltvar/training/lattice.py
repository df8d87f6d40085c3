"""The curves that a tariff can state: points in round numbers, and the steps from one to the next."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import Curves, Points

#: What a step does to one side's outer and inner point, in notches away from the centre.
_SIDE_MOVES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1))
#: A notch of vars does far less than one of voltage, so vars also move by several.
_VAR_MOVES = (4, -4, 1, -1)
_STILL = (0, 0)


class Notches(NamedTuple):
    """A curve's voltages, and its vars below, in and above the deadband, as whole numbers of notches."""

    v: tuple[int, ...]
    q: tuple[int, ...]

    def lowered(self) -> "Notches":
        """With its steeper ramp gentler by a notch or a twentieth."""
        (v1, v2, v3, v4), (q1, middle, q4) = self
        low, high = (q1 - middle) * (v4 - v3), (middle - q4) * (v2 - v1)
        q1 -= (low >= high) * ceil(q1 / 20)
        q4 += (high >= low) * ceil(-q4 / 20)
        return Notches(self.v, (q1, middle if (q1, q4) != self.q[::2] else int(middle * 0.9), q4))


@dataclass(frozen=True)
class Lattice:
    settings: Settings
    notch_pu: float
    #: The most that a curve may inject and absorb.
    reach_pu: tuple[float, float]
    #: The least and the most that a per unit of a bus's voltage is to an inverter on it.
    scales: tuple[float, float] = (1.0, 1.0)

    def points(self, curve: Notches) -> Points:
        q = curve.q[0], curve.q[1], curve.q[1], curve.q[2]
        pairs = np.round(np.transpose([curve.v, q]) * self.notch_pu, 9) + 0.0
        return tuple((v_pu, q_pu) for v_pu, q_pu in pairs.tolist())

    def allows(self, curve: Notches) -> bool:
        """Whether it has the form, lies in IEEE 1547's ranges, and pushes no bad voltage further out."""
        ((v1, v2, v3, v4), (q1, middle, q4)), form = curve, self.settings.form
        if (middle and form != "offset") or (form == "symmetric" and (v2 - v1, q1) != (v4 - v3, -q4)):
            return False
        v_pu, q_pu = np.transpose(self.points(curve))
        seen = Curves(np.outer([1, *self.scales], v_pu), np.tile(q_pu, (3, 1)))
        if not seen.within_ieee_1547(*np.array(self.reach_pu)).all():
            return False
        at_low, at_high = np.interp(self.settings.limits_pu, v_pu, q_pu)
        return bool(at_low > -1e-9 and at_high < 1e-9)

    def _within_reach(self, q1: float, middle: float, q4: float) -> tuple[int, ...]:
        reach_pu = (min(self.reach_pu),) * 2 if self.settings.form == "symmetric" else self.reach_pu
        inject, absorb = (reach / self.notch_pu for reach in reach_pu)
        return tuple(int(q * (1 + 1e-9)) for q in (min(q1, inject), middle, max(q4, -absorb)))

    def around(self, points: Points) -> list[Notches]:
        """The allowed curves whose voltages are those given, rounded either way."""
        v, q = np.transpose(points) / self.notch_pu
        ways = (sorted({floor(each + 1e-6), ceil(each - 1e-6)}) for each in v)
        found = (Notches(each, self._within_reach(q[0], q[1], q[3])) for each in product(*ways))
        return list(filter(self.allows, found))

    def _moved(self, curve: Notches, low: tuple[int, int], high: tuple[int, int]) -> Iterator[Notches]:
        """With its heights kept, and with its slopes kept."""
        (v1, v2, v3, v4), (q1, middle, q4) = curve
        v = v1 - low[0], v2 - low[1], v3 + high[1], v4 + high[0]
        yield Notches(v, curve.q)
        rise, fall = (q1 - middle) * (v[1] - v[0]) / (v2 - v1), (middle - q4) * (v[3] - v[2]) / (v4 - v3)
        yield Notches(v, self._within_reach(middle + rise, middle, middle - fall))

    def near(self, curve: Notches) -> list[Notches]:
        """One side moved, both alike, the whole curve slid along, or its vars changed."""
        pairs = [pair for m in _SIDE_MOVES for pair in ((m, _STILL), (_STILL, m), (m, m))]
        pairs = [((1, 1), (-1, -1)), ((-1, -1), (1, 1)), *pairs]
        found = [each for pair in pairs for each in self._moved(curve, *pair)]
        for size, way in product(_VAR_MOVES, ((1, 0, 0), (0, 0, -1), (1, 0, -1), (0, 1, 0))):
            found.append(Notches(curve.v, self._within_reach(*np.add(curve.q, np.multiply(size, way)))))
        return list(filter(self.allows, dict.fromkeys(found)))

    def further(self, curve: Notches) -> list[Notches]:
        """Each side moved in a way of its own. Along a limit that binds, one must pay for the other."""
        found = (next(self._moved(curve, *pair)) for pair in product(_SIDE_MOVES, repeat=2))
        return list(filter(self.allows, found))
