"""Steps inverters' outputs towards their curves, and tells settling from hunting. It needs no engine."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import PowerFlowError
from dss_voltvar.designs.settings import Settings
from dss_voltvar.stability.disc import delay_updates

#: The settling time is that after which every sensed voltage stays this near its final value.
SETTLED_BAND_PU = 1e-4
#: A run has settled when every inverter is this near its curve.
ON_CURVE_PU = 1e-4
#: It hunts when its distance from the curves has kept this share over a block of update periods.
_STALLED_SHARE, _BLOCK_PERIODS, _MIN_BLOCKS = 0.97, 30, 4
_OUT_OF_STEP_TURNS = 4
#: The response times of a mixed fleet, as multiples of the shortest.
_SLOWER = (1, 1, 2, 4)


def update(q_pu: Array, wanted_pu: Array, share: Array | float) -> Array:
    """q ← (1 − γ)·q + γ·f(v). A share of 1 is the paper's jump to the curve, and 0 a missed turn."""
    return q_pu + share * (wanted_pu - q_pu)


@dataclass(frozen=True, eq=False)
class Way:
    """A way to update."""

    #: (turns, N): the share that each inverter moves at each turn of a period.
    shares: Array
    #: (N,): how many turns late each one reads its voltage. Between two turns it reads a blend of them.
    delays: Array | float = 0.0


def ways_to_update(count: int, settings: Settings) -> dict[str, Way]:
    rng, gamma = np.random.default_rng(0), settings.gamma
    turn = rng.permutation(count) % _OUT_OF_STEP_TURNS
    slower = rng.permutation(np.resize(_SLOWER, count))
    delays = rng.uniform(0, settings.max_delay_s / settings.update_period_s, count)
    return {
        "undamped": Way(np.ones((1, count))),
        "out_of_step": Way((turn == np.arange(_OUT_OF_STEP_TURNS)[:, None]).astype(float)),
        "first_order": Way(np.full((1, count), gamma)),
        "delayed": Way(np.full((1, count), gamma), delay_updates(settings)),
        "mixed": Way(1 - (1 - gamma) ** (1 / slower[None]), delays),
    }


@dataclass(frozen=True, eq=False)
class Motion:
    """Where the inverters went, from some start."""

    v_pu: Array  # (T, N): what they sensed before each turn
    state: Array  # their outputs at the end
    settled: bool
    #: The largest peak-to-peak swing of a voltage at the end: 0 if settled, inf if the power flow diverged.
    swing_pu: float

    @property
    def settling_turns(self) -> int:
        away = np.abs(self.v_pu - self.v_pu[-1]).max(axis=1) > SETTLED_BAND_PU
        return int(np.flatnonzero(away).max(initial=-1)) + 1


def _read_late(voltages: list[Array], delays: Array | float, before_pu: Array) -> Array:
    def at(turns_ago: int) -> Array:
        return voltages[-1 - turns_ago] if turns_ago < len(voltages) else before_pu

    turns = np.unique([np.floor(delays), np.ceil(delays)]).astype(int).tolist()
    return np.sum([np.maximum(1 - np.abs(delays - turn), 0) * at(turn) for turn in turns], axis=0)


def follow(
    sense: Callable[[Array], Array],
    wanted: Callable[[Array], Array],
    state: Array,
    shares: Array,
    tolerance_pu: float = ON_CURVE_PU,
    delays: Array | float = 0.0,
    before_pu: Array | None = None,
) -> Motion:
    """Update until the inverters are on their curves, or have stopped getting nearer.

    `sense` gives their voltages from their outputs, and `wanted` the reverse. With no time limit, a slow
    approach is followed to its end and is not taken for hunting. Late inverters read `before_pu` at first.
    """
    latest = math.ceil(np.max(delays))
    block = len(shares) * max(_BLOCK_PERIODS, math.ceil(6 / shares.max(axis=0).min())) + 4 * latest
    voltages: list[Array] = []
    gaps: list[float] = []
    while True:
        try:
            voltages.append(sense(state))
        except PowerFlowError:
            return Motion(np.array(voltages), state, False, math.inf)
        wanted_pu = wanted(_read_late(voltages, delays, voltages[0] if before_pu is None else before_pu))
        gaps.append(float(np.abs(wanted_pu - state).max()))
        # A late inverter may be on its curve while a reading that will move it is still on its way.
        if len(gaps) > latest and max(gaps[-1 - latest :]) <= tolerance_pu:
            return Motion(np.array(voltages), state, True, 0.0)
        blocks, within = divmod(len(gaps), block)
        if blocks >= _MIN_BLOCKS and not within:
            nearer = max(gaps[-block:]) < _STALLED_SHARE * max(gaps[-2 * block : -block])
            if not nearer:
                swing_pu = float(np.ptp(voltages[-block:], axis=0).max())
                return Motion(np.array(voltages), state, False, swing_pu)
        state = update(state, wanted_pu, shares[(len(gaps) - 1) % len(shares)])
