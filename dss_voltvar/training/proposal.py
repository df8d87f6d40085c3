"""Settings that could be put in force, and how they fare."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.designs.rules import Certificate
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.model import Operation
from dss_voltvar.simulation.devices import Tuning

#: The name of a case, and the title of one of its aims.
Key = tuple[str, str]


@dataclass(frozen=True, eq=False)
class Proposal:
    """Settings that could be put in force."""

    #: For each period, a curve for each device.
    curves: tuple[Curves, ...]
    #: Of the first case's regulators and capacitors.
    tuning: Tuning
    #: About how strong the inverters' loop is. It only sets the damping.
    loop_gain: float
    #: Once the curves are rounded: for each period, the certificate on each site.
    certificates: tuple[Mapping[str, Certificate], ...] = ()

    @property
    def has_vars(self) -> bool:
        return any(curves.q_pu.any() for curves in self.curves)

    @property
    def is_uncertified(self) -> bool:
        """Curves that may not change can leave it so."""
        return any(certificate.gain >= 1 for each in self.certificates for certificate in each.values())

    def runs_as(self, other: "Proposal") -> bool:
        mine, theirs = ((Curves.joined(each.curves), each.tuning) for each in (self, other))
        return all(
            np.allclose(getattr(a, part), getattr(b, part), rtol=0, atol=1e-5)
            for a, b in zip(mine, theirs, strict=True)
            for part in vars(a)
        )


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A proposal, and how it fares in every case."""

    proposal: Proposal
    runs: tuple[Operation, ...]
    #: The level of the objective, and of each aim's measure.
    cost: float
    levels: Mapping[Key, Array]
    #: How many constraints that fail a design it breaks: in the cases of the objective, and in the others.
    failures: tuple[int, int]
