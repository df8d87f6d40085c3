"""How far a new plant may move each voltage and current. AC runs and the reduced model share this.

Every limit is told as a *share*: 1 is the limit, and more breaks it.
"""

from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.designs.screens import Screens

#: The columns of an array of shares.
LIMITS = ("voltage", "sudden_change", "loading", "backfeed")
VOLTAGE, SUDDEN, LOADING, BACKFEED = range(len(LIMITS))
#: A point that is outside the limits already may go this much further: one tap, where taps move.
TAP_PU, _SLACK_PU = 0.00625, 0.001
#: An overloaded element may carry this many times its own peak.
_MORE_CURRENT = 1.03
#: A voltage this far past its limit counts as a share of 2, and so does this much backfeed.
VOLTAGE_SPAN_PU, _BACKFEED_SPAN_KW = 0.1, 1000.0
#: Less backfeed than this is within a power flow's tolerance.
TRIFLE_KW = 1.0
#: A feeder whose controls move less often than this many times a day is taken to have that many moves.
_FEW_MOVES_A_DAY = 1.0


@dataclass(frozen=True, eq=False)
class Band:
    """The lowest and highest voltage that each of some points may have."""

    low_pu: Array
    high_pu: Array

    @classmethod
    def of(cls, without_pu: Array, screens: Screens, taps_move: bool) -> "Band":
        """From their voltages (steps, ...) without the plant."""
        slack_pu, (low, high) = TAP_PU if taps_move else _SLACK_PU, screens.limits_pu
        lowest, highest = without_pu.min(axis=0), without_pu.max(axis=0)
        return cls(np.minimum(low, lowest - slack_pu), np.maximum(high, highest + slack_pu))

    def __getitem__(self, points: np.ndarray | slice) -> "Band":
        return Band(self.low_pu[points], self.high_pu[points])

    def shares(self, v_pu: Array) -> Array:
        return 1 + np.maximum(v_pu - self.high_pu, self.low_pu - v_pu) / VOLTAGE_SPAN_PU


def sudden_shares(before_pu: Array, after_pu: Array, screens: Screens) -> Array:
    return np.abs(after_pu - before_pu) / (screens.max_change_percent / 100)


def allowed_loading_pu(without_pu: Array, element: np.ndarray, screens: Screens) -> Array:
    """For each conductor, from all their loadings (steps, conductors) and each one's element."""
    peak_pu = np.zeros(element.max(initial=-1) + 1, without_pu.dtype)
    np.maximum.at(peak_pu, element, without_pu.max(axis=0))
    return np.maximum(screens.max_loading_percent / 100, _MORE_CURRENT * peak_pu[element])


def allowed_backfeed_kw(without_kw: Array, screens: Screens) -> Array:
    """For each place, from its forward kW (steps, places). What flows back already may go on."""
    return np.maximum(screens.max_backfeed_kw or 0.0, -without_kw.min(axis=0)) + TRIFLE_KW


def backfeed_shares(forward_kw: Array, allowed_kw: Array) -> Array:
    return 1 - (forward_kw + allowed_kw) / _BACKFEED_SPAN_KW


def count_moves(position: Array, regulators: int) -> float:
    """From the positions (steps, devices) of a run."""
    return float(np.nansum(np.abs(np.diff(position[:, :regulators], axis=0))))


def allowed_moves(without: float, days: int, screens: Screens) -> float:
    """Of all regulators together."""
    if screens.max_added_taps_percent is None:
        return np.inf
    return without + max(without, _FEW_MOVES_A_DAY * days) * screens.max_added_taps_percent / 100


def enforced(screens: Screens) -> slice:
    """The columns of shares that can fail a plant."""
    return slice(BACKFEED + (screens.max_backfeed_kw is not None))
