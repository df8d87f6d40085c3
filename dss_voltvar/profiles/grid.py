"""Puts series on the study's regular grid, across their gaps."""

import math

import numpy as np
import pandas as pd

from dss_voltvar.basics import limits
from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError

from .intervals import USUAL_STEPS_S
from .lengths import LONGEST_STEP_S
from .notes import Log
from .series import Series, spell
from .zones import DAY_S, HOUR_S

#: PV below this multiplier is in the dark, where loggers often write nothing.
_DARK = 0.05
_SHORT_GAP_S, _NIGHT_S = 2 * HOUR_S, 10 * HOUR_S
_NIGHTS = "Took PV as zero in nights that have no readings"


def grid_for(found: list[Series], name: str) -> Array:
    """Point k, from 1, at k steps after midnight, up to the end of the last day."""
    step_s, days = min(map(_step_s, found)), math.ceil(max(each.seconds[-1] for each in found) / DAY_S)
    if days > limits.MAX_DAY or days * DAY_S // step_s > limits.MAX_VALIDATION_STEPS:
        raise InputError(
            f"{name} spans {days:,} days in steps of {step_s} s, over the limit of "
            f"{limits.MAX_DAY:,} days or {limits.MAX_VALIDATION_STEPS:,} steps. Cut it down."
        )
    return step_s * np.arange(1.0, days * DAY_S // step_s + 1)


def _step_s(series: Series) -> int:
    """A step that divides the day, and that meets readings such as hourly ones at half past."""
    common, own_s = math.gcd(DAY_S, int(np.gcd.reduce(series.seconds.astype(np.int64)))), series.step_s
    return common if own_s / 4 <= common <= own_s else int(USUAL_STEPS_S[own_s >= USUAL_STEPS_S][-1])


def on_grid(series: Series, grid: Array, log: Log) -> Array:
    seconds, values, title = series.seconds, series.values, series.title
    # OpenDSS takes time 0 from the last point.
    wraps = seconds[0] == 0 and seconds[-1] < grid[-1]
    held_s = [grid[-1] - grid[0]] * bool(grid[-1] - seconds[-1] > max(series.step_s, grid[0]))
    more = ([*held_s, grid[-1]], [values[-1]] * len(held_s) + [values[0]]) if wraps else ([], [])
    result = np.interp(grid, np.r_[seconds, more[0]], np.r_[values, more[1]])
    if np.any(seconds % grid[0]):
        log.repairs.add(f"Interpolated uneven times onto steps of {grid[0] / 60:g} min", title)
    long_gaps, known = {}, (grid >= seconds[0]) & (grid <= seconds[-1])
    for gap in np.flatnonzero(np.diff(seconds) > 1.5 * series.step_s):
        start, end = seconds[gap : gap + 2]
        inside = slice(np.searchsorted(grid, start, "right"), np.searchsorted(grid, end))
        if end - start <= _SHORT_GAP_S + series.step_s:
            log.repairs.add("Interpolated short gaps and clock changes", f"{title} after {spell(start)}")
        elif series.is_pv and values[gap : gap + 2].max() < _DARK and _is_night(start, end):
            result[inside] = 0
            log.repairs.add(_NIGHTS, title)
        else:
            long_gaps[start, end], known[inside] = inside, False
    usual = pd.Series(result).where(known).groupby(grid % DAY_S).transform("mean") if long_gaps else result
    for (start, end), inside in long_gaps.items():
        where, means = f"{title} from {spell(start)} to {spell(end)}", np.asarray(usual)[inside]
        if not np.isnan(means).any():
            result[inside] = means
            log.warnings.add("Long gaps hold the mean of the other days, not measurements", where)
        elif series.is_pv and _is_night(start, end) and start // DAY_S != end // DAY_S:
            result[inside] = 0
            log.repairs.add(_NIGHTS, title)
        elif end - start <= LONGEST_STEP_S:
            log.warnings.add("Long gaps hold a straight line, not measurements", where)
        else:
            raise InputError(f"There are no readings of {where}, nor then on other days. Fill the gap.")
    return result


def _is_night(start_s: float, end_s: float) -> bool:
    """Whether no noon lies between the times."""
    return (start_s - DAY_S / 2) // DAY_S == (end_s - DAY_S / 2) // DAY_S


def covered_s(series: Series, end_s: float, log: Log) -> tuple[float, float]:
    """The span of the readings, out to midnight if that is a short gap away or the PV is dark until then."""
    first, last = float(series.seconds[0]), float(series.seconds[-1])
    reached = []
    for gap_s, value in ((first, series.values[0]), (end_s - last, series.values[-1])):
        is_whole = gap_s <= (_NIGHT_S if series.is_pv and value < _DARK else series.step_s)
        is_short = series.spans_a_day and gap_s <= series.step_s + _SHORT_GAP_S
        if is_short and not is_whole:
            log.repairs.add("Filled short gaps at the start or the end", series.title)
        reached.append(is_whole or is_short)
    return 0.0 if reached[0] else first, float(end_s) if reached[1] else last
