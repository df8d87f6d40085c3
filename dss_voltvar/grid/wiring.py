"""How a feeder's loads, generation and slow controls are wired into its network.

A *state* is one vector: the volts of every node, the amperes into every conductor, and a last entry of 0.
A *reading* is two places in a state, and stands for the first entry less the second.
"""

from dataclasses import dataclass

from dss_voltvar.basics.arrays import Array, Indices

Reading = tuple[int, int]
#: The place of the entry that is always 0, which is also the voltage of ground.
NOTHING = -1
#: How a relay takes the voltages or currents of several phases.
HIGHEST, LOWEST, MEAN = 1, -1, 0


@dataclass(frozen=True)
class Phases:
    """What a PT or CT reads: one phase, or the highest, lowest or mean of several."""

    readings: tuple[Reading, ...]
    ratio: float
    takes: int = HIGHEST


@dataclass(frozen=True)
class Flow:
    """The power into a terminal: over its conductors, the sum of V·conj(I)."""

    volts: tuple[Reading, ...]
    amperes: tuple[Reading, ...]
    #: −1 for the power out of it.
    sign: int = 1


@dataclass(frozen=True)
class TapWiring:
    """A regulator. Its `current` has a phase for each of its `voltage`."""

    transformer: str
    voltage: Phases
    current: Phases
    remote: Phases | None
    forward: Flow
    #: The tapped winding: the pairs of conductors whose voltages a tap scales, and by what share.
    legs: tuple[tuple[int, int], ...]
    share_per_tap: float
    #: Its tap in per unit, as it stood when this was read, and one step of it.
    tap_pu: float
    step_pu: float
    #: −1 if it taps another winding than the one that it watches.
    raises: int
    #: How long power must have turned before it does.
    turning_s: float


@dataclass(frozen=True)
class BankWiring:
    """A capacitor bank under a control."""

    voltage: Phases
    override: Phases
    current: Phases
    flow: Flow
    #: The voltage across each phase, and the siemens of one step there.
    legs: tuple[Reading, ...]
    siemens: float


@dataclass(frozen=True, eq=False)
class Converters:
    """The loads and generation, leg by leg."""

    names: tuple[str, ...]
    #: (legs,): the place of each leg's element among the names. (legs, 2): its voltage, as a reading.
    owner: Indices
    volts: Indices
    #: (elements, 2): the powers of voltage that kW and kvar go with, between these two voltages across a
    #: leg. Outside them every element is an impedance.
    exponents: Array
    within_v: Array
