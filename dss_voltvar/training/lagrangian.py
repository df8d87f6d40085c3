"""Holds constraints by multipliers: an augmented Lagrangian.

All is measured in levels, so a merit of 0.01 is 1 % of the objective. With `past` the gives by which a
measure is above its cap, each aim adds

    max over 0 ≤ force ≤ most of   force·past − (force − multiplier)²/(2ρ).

The force at a design becomes the next multiplier, which ends as the price of the constraint. A force that
reaches `most` shows an aim that cannot be met. By then its measure has been lowered as far as it pays, and it
is capped a little above that.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from dss_voltvar.basics.arrays import Array, Values, like, plain
from dss_voltvar.criteria.aims import Aim

from .proposal import Key

#: ρ: one give past a cap that has no multiplier yet costs half of this.
_STIFFNESS = 0.1
#: The give of an aim that has been capped.
_CAPPED_GIVE = 0.1


@dataclass(frozen=True, eq=False)
class Lagrangian:
    aims: Mapping[Key, Aim]
    multipliers: Mapping[Key, Array] = field(default_factory=dict)
    #: The cap of each aim that could not be met. It is no level, since new baselines change the scale.
    capped: Mapping[Key, float] = field(default_factory=dict)

    def holding(self, aims: Mapping[Key, Aim]) -> "Lagrangian":
        """For the aims of another problem, with what is known of those that it shares."""
        return Lagrangian(
            aims,
            {key: force for key, force in self.multipliers.items() if key in aims},
            {key: cap for key, cap in self.capped.items() if key in aims},
        )

    def give(self, key: Key) -> float:
        return min(self.aims[key].give, _CAPPED_GIVE) if key in self.capped else self.aims[key].give

    def past(self, key: Key, level: Values) -> Values:
        aim = self.aims[key]
        return (level - float(aim.scale(self.capped.get(key, aim.cap)))) / self.give(key)

    def _most(self, key: Key) -> float:
        return self.aims[key].worth * self.give(key)

    def force(self, key: Key, level: Values) -> Array:
        pushed = self.multipliers.get(key, 0.0) + _STIFFNESS * self.past(key, plain(level))
        return np.asarray(np.clip(pushed, 0, self._most(key)))

    def penalty(self, levels: Mapping[Key, Values]) -> Values:
        total = 0.0
        for key, level in levels.items():
            force = self.force(key, level)
            # Each entry of a vector moves only a part of the objective.
            weight = force.size**-0.5
            total = total - weight * float(((force - self.multipliers.get(key, 0.0)) ** 2).sum()) / (
                2 * _STIFFNESS
            )
            if force.any():
                total = total + (like(level, np.asarray(weight * force)) * self.past(key, level)).sum()
        return total

    def updated(self, levels: Mapping[Key, Array], caps: bool) -> "Lagrangian":
        """After a descent that ended at these levels."""
        capped, multipliers = dict(self.capped), dict(self.multipliers)
        for key, level in levels.items():
            aim, multipliers[key], reached = self.aims[key], self.force(key, level), float(level.max())
            if not caps or aim.slack is None:
                continue
            ceiling = np.inf if aim.ceiling is None else max(float(aim.scale(aim.ceiling)), reached)
            cap = max(aim.scale.figure(min(reached + aim.slack, ceiling)), aim.cap)
            # A force that is at its most at the end has been so all the way down.
            if (multipliers[key] >= self._most(key)).any():
                capped[key], multipliers[key] = cap, np.full_like(level, aim.worth * _CAPPED_GIVE / 2)
            elif key in capped:  # a firmer aim may have pushed the cap up for one step only
                capped[key] = min(capped[key], cap)
        return replace(self, multipliers=multipliers, capped=capped)

    def price(self, key: Key) -> Array:
        """What a level less of the aim's measure costs, as a level of the objective."""
        multiplier = np.asarray(self.multipliers.get(key, 0.0))
        return multiplier * multiplier.size**-0.5 / self.give(key)

    def pressing(self, levels: Mapping[Key, Array]) -> dict[Key, float]:
        """How many gives past its cap each aim is that pushes back."""
        pushing = (key for key, level in levels.items() if self.force(key, level).any())
        return {key: round(float(self.past(key, levels[key]).max()), 2) for key in pushing}
