"""A new plant: where it could connect, what it gives, and the limits that it must keep."""

import math
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array, ReadOnlyArrays

from .curves import DEFAULT_PRESET, DEFAULT_VAR_RATING_PU, Curves, preset_curves
from .devices import Leg

#: A plant's kW over its inverter's kVA, which leaves IEEE 1547's vars free at full output.
KW_PER_KVA = 0.89
STEP_UP_X_OVER_R = 8.0
#: The volts to ground between which a bus is on the primary.
_PRIMARY_V = (600.0, 25_000.0)
_RATING_PU = np.array([DEFAULT_VAR_RATING_PU])
DEFAULT_CURVE = preset_curves(DEFAULT_PRESET, _RATING_PU, _RATING_PU)


@dataclass(frozen=True)
class Site:
    """The legs of a bus that a plant is wired across: one, or three."""

    bus: str
    legs: tuple[Leg, ...]

    @property
    def is_delta(self) -> bool:
        return len(self.legs) == 3 and bool(self.legs[0].nodes[1])

    @property
    def name(self) -> str:
        """As OpenDSS writes it."""
        return self.bus if len(self.legs) == 3 else self.leg_names[0]

    @property
    def leg_names(self) -> list[str]:
        return [".".join([self.bus, *(str(node) for node in leg.nodes if node)]) for leg in self.legs]

    @property
    def kv(self) -> float:
        """Line to line on three phases, and across the terminals on one."""
        return self.legs[0].base_v / 1e3 * (math.sqrt(3) if len(self.legs) == 3 and not self.is_delta else 1)


@dataclass(frozen=True)
class Bus:
    name: str
    #: To ground; 0 if it is dead and the model gives none.
    base_v: float
    #: In the order that MonBus counts them.
    nodes: tuple[int, ...]
    #: The volts to ground of each phase that a source reaches.
    live: dict[int, complex]
    #: False behind a delta winding that nothing grounds.
    grounded: bool
    is_source: bool
    #: The next bus on the way to a source; empty if there is none.
    parent: str = ""

    @property
    def is_three_phase_primary(self) -> bool:
        on_primary = _PRIMARY_V[0] < self.base_v < _PRIMARY_V[1]
        return on_primary and {1, 2, 3} <= set(self.nodes) and not self.is_source

    @property
    def has_three_live_phases(self) -> bool:
        return {1, 2, 3} <= self.live.keys()

    def site(self, *pairs: tuple[int, int]) -> Site:
        """Across these pairs of nodes. By default on three phases, in delta where nothing is grounded."""
        pairs = pairs or tuple((k, 0 if self.grounded else k % 3 + 1) for k in (1, 2, 3))
        return Site(self.name, tuple(map(self._leg, pairs)))

    def _leg(self, pair: tuple[int, int]) -> Leg:
        high, low = (self.nodes.index(node) + 1 if node else 0 for node in pair)
        factor = 1.0
        if low:  # the two halves of a split-phase service stand opposite each other
            apart_deg = abs(np.angle(self.live[pair[0]] / self.live[pair[1]], deg=True))
            factor = 2.0 if apart_deg > 165 else math.sqrt(3)
        return Leg(pair, (high, low), factor * self.base_v)


@dataclass(frozen=True, eq=False)
class Output(ReadOnlyArrays):
    """What a plant gives, as a share of its kW. Point k, from 1, is k steps after the start of day 1."""

    shares: Array
    step_min: float
    #: Where it comes from, as words for a report.
    source: str

    @property
    def hours(self) -> Array:
        return self.step_min / 60 * np.arange(1, len(self.shares) + 1)

    def places(self, hours: Array) -> np.ndarray:
        """The points that OpenDSS takes at these hours."""
        return (np.rint(60 * hours / self.step_min).astype(int) - 1) % len(self.shares)

    def at(self, hours: Array) -> Array:
        return self.shares[self.places(hours)]


@dataclass(frozen=True, eq=False)
class Plant:
    site: Site
    kw: float
    output: Output
    #: As OpenDSS has it: negative to absorb vars. A curve takes its place.
    power_factor: float = 1.0
    curve: Curves | None = None
    #: The impedance of a transformer of the inverter's kVA between it and the site; 0 for none.
    step_up_percent: float = 0.0

    @property
    def kva(self) -> float:
        return self.kw / KW_PER_KVA

    @property
    def kvar_per_kw(self) -> float:
        return math.copysign(math.sqrt(1 / self.power_factor**2 - 1), self.power_factor)

    @property
    def step_up_pu(self) -> complex:
        """On the inverter's kVA."""
        return self.step_up_percent / 100 * complex(1, STEP_UP_X_OVER_R) / math.hypot(1, STEP_UP_X_OVER_R)
