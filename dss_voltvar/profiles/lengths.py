"""How long each reading lasts. A step between two times *holds* if it is a reading's interval, and no gap."""

import numpy as np
import pandas as pd

from dss_voltvar.basics.arrays import Array

from .notes import Log
from .series import Series
from .zones import HOUR_S

LONGEST_STEP_S = 6 * HOUR_S


def _runs(steps: Array) -> tuple[np.ndarray, np.ndarray]:
    """For each step, the number of its run of equal steps, and how many that has."""
    numbers = np.cumsum(np.diff(steps, prepend=0) != 0)
    return numbers, np.bincount(numbers)[numbers]


def lasting_steps(series: Series) -> tuple[np.ndarray, float]:
    """The steps that hold because they repeat, unlike a gap; and the finest that lasts."""
    steps, usual_s = np.diff(series.seconds), series.step_s
    _, runs = _runs(steps)
    lasts = (runs >= 4) & (runs * steps >= LONGEST_STEP_S) & (steps <= LONGEST_STEP_S) & (steps >= 60)
    holds = lasts | (steps == usual_s) | ((runs >= 4) & (steps < 0.6 * usual_s))
    return holds, float(steps[lasts].min(initial=usual_s))


def metered_steps(series: Series, holds: np.ndarray, interval_min: float | None, log: Log) -> np.ndarray:
    """Of energy, the size of the readings tells too, unless the user names the longest interval."""
    steps = np.diff(series.seconds)
    is_longer, holds = steps > 1.4 * series.step_s, holds | _are_sized_for(steps, series, holds)
    if interval_min:
        holds = np.where(is_longer, steps <= 60 * interval_min, holds)
    if (longer := is_longer & holds).any():
        guess = "Took energy as that of a longer step; --interval with the usual minutes makes that a gap"
        log.warnings.add(guess, series.where(np.r_[longer, False]))
    if series.label.unit and (gaps := is_longer & ~holds & (steps <= LONGEST_STEP_S)).any():
        guess = "Took a longer step in energy as a gap; --interval with its minutes makes it an interval"
        log.repairs.add(guess, series.where(np.r_[gaps, False]))
    return holds


def _are_sized_for(steps: Array, series: Series, holds: np.ndarray) -> np.ndarray:
    """Whether a run of odd steps is nearer to the power on both sides as intervals than as gaps."""
    lengths_s = pd.Series(lengths_of(series, holds)).ffill().bfill().to_numpy()
    is_odd = ~holds & ((steps > 1.4 * lengths_s[:-1]) | (steps < 0.7 * lengths_s[:-1]))
    numbers, runs = _runs(steps)
    # One large reading proves little. So short runs of a step are judged together, and need a unit.
    is_odd &= (runs > 2) | bool(series.label.unit)
    peers = np.where(runs > 2, numbers, -steps * is_odd)
    power = np.abs(series.values) / lengths_s
    beside = pd.Series(power).mask(np.r_[is_odd, False] | np.r_[False, is_odd])
    beside = beside.rolling(5, 1, center=True).mean().interpolate(limit_direction="both").to_numpy()
    are_sized, opening, closing = np.zeros(len(steps), bool), slice(-1), slice(1, None)
    for own in {"start": [opening], "end": [closing]}.get(series.edge, [opening, closing]):
        ratio = steps / lengths_s[own]
        excess = pd.Series(power[own] - beside[own] * np.sqrt(ratio)).groupby(peers).transform("mean")
        are_sized |= excess.to_numpy() * (ratio - 1) > 0
    return is_odd & are_sized


def lengths_of(series: Series, holds: np.ndarray) -> Array:
    """The interval of each reading, and NaN where that is in doubt or too long to use."""
    steps = np.diff(series.seconds)
    if np.all(steps[holds] == series.step_s):
        return np.full(len(steps) + 1, series.step_s)
    after = pd.Series(np.r_[np.where(holds, steps, np.nan), np.nan])
    before = after.shift()
    lengths_s = (before.fillna(after) if series.edge == "end" else after.fillna(before)).ffill().bfill()
    # Where the step changes, only the edge tells which interval the reading has.
    is_doubtful = ((before - after).abs() > 0) & (series.edge not in ("start", "end"))
    return lengths_s.mask(is_doubtful | (lengths_s > LONGEST_STEP_S)).to_numpy()


def grow_with_length(series: Series, lengths_s: Array, log: Log) -> bool:
    """Whether readings with no unit are larger where they last longer, as energy is."""
    means = pd.Series(np.abs(series.values)).groupby(lengths_s).mean()
    grow = means.iloc[-1] > means.iloc[0] * np.sqrt(means.index[-1] / means.index[0])
    if grow:
        log.warnings.add("Took readings that grow with their step as energy; see --unit", series.place)
    return bool(grow)
