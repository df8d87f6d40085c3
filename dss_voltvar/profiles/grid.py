"""Puts readings in order and on a regular grid, across clock changes and gaps."""

import math
from collections.abc import Callable

import numpy as np

from dss_voltvar.basics import limits
from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.basics.errors import InputError

from .notes import Log
from .zones import DAY_S, HOUR_S

#: PV below this multiplier is in the dark, where loggers often write nothing.
DARK = 0.05

_DIVISORS_OF_60 = np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30])
_USUAL_STEPS_S = np.r_[_DIVISORS_OF_60, 60 * _DIVISORS_OF_60, HOUR_S * np.array([1, 2, 3, 4, 6])]
SHORT_GAP_S = 2 * HOUR_S
_LONGEST_BRIDGE_S = 6 * HOUR_S
_LONGEST_GAP_S = 366 * DAY_S


def in_order(
    seconds: Array,
    values: Array,
    rows: Indices,
    has_days: bool,
    title: str,
    place: Callable[[int], str],
    log: Log,
) -> tuple[Array, Array]:
    """The distinct times that have a reading, ascending, and their readings."""
    if not has_days:
        seconds = _across_midnights(seconds)
    order = np.argsort(seconds, kind="stable")
    order = order[~np.isnan(values[order])]
    seconds, rows, values = seconds[order], rows[order], values[order]
    distinct, first, counts = np.unique(seconds, return_index=True, return_counts=True)
    if len(distinct) < 2:
        raise InputError(f"{title} has readings at fewer than two times. Add more.")
    low, high = np.minimum.reduceat(values, first), np.maximum.reduceat(values, first)
    clash = low != high
    if clash.any():
        if not _is_clock_change(distinct[clash], distinct[counts > 1], distinct) or counts[clash].max() > 2:
            at = first[clash][0]
            raise InputError(
                f"{place(rows[at + 1])}: {title} has another reading for the same time at "
                f"{place(rows[at])}. Remove one, or add what tells them apart: a date, AM/PM or a name."
            )
        log.repairs.add("Averaged the hour that a clock change repeats", spell(distinct[clash][0]))
    elif counts.max() > 1:
        log.repairs.add("Dropped repeated rows", place(rows[first[counts > 1][0] + 1]))
    for gap in np.flatnonzero(np.diff(distinct) > _LONGEST_GAP_S)[:1]:
        raise InputError(
            f"{place(rows[first[gap + 1]])} is over a year after {place(rows[first[gap]])}, with nothing "
            "between. Correct the dates."
        )
    return distinct, (low + high) / 2


def _across_midnights(seconds: Array) -> Array:
    """Starts a new day wherever times with no date run on through midnight."""
    steps = np.diff(seconds)
    back = steps < 0
    if not back.any() or seconds.max() > DAY_S:
        return seconds
    forward = steps[~back]
    days_alike = np.ptp(seconds[np.r_[True, back]]) == 0 and back.sum() < len(forward)
    if days_alike or (steps[back] + DAY_S).max() <= min(forward.max(initial=0), _LONGEST_BRIDGE_S):
        return seconds + DAY_S * np.r_[0, np.cumsum(back)]
    return seconds


def _is_clock_change(clashes: Array, repeated: Array, every: Array) -> bool:
    """Whether the repeats are whole single hours, at night, and at most one a year."""
    for block in np.split(clashes, np.flatnonzero(np.diff(clashes) > 300 * DAY_S) + 1):
        at_night = (block[0] + HOUR_S) % DAY_S <= 5 * HOUR_S
        near = repeated[np.abs(repeated - block[0]) <= HOUR_S]
        if np.ptp(block) > HOUR_S or not at_night or len(near) * np.median(np.diff(every)) < 0.5 * HOUR_S:
            return False
    return True


def own_step_s(seconds: Array, title: str) -> float:
    """The usual time between readings."""
    steps = np.sort(np.diff(seconds))
    step_s = float(steps[(len(steps) - 1) // 2])
    if step_s > _USUAL_STEPS_S[-1]:
        raise InputError(
            f"{title} has a reading every {step_s / HOUR_S:g} h. It needs one at least every 6 h."
        )
    nearest = _USUAL_STEPS_S[np.argmin(np.abs(_USUAL_STEPS_S - step_s))]
    return float(nearest) if abs(nearest - step_s) <= 0.05 * nearest else step_s


def snapped(seconds: Array, step_s: float) -> Array:
    """Times without the jitter of a logger's clock or a spreadsheet's rounding."""
    nearest = np.round(seconds / step_s) * step_s
    close = np.abs(nearest - seconds).max() <= 0.05 * step_s and np.all(np.diff(nearest) > 0)
    return nearest if close else seconds


def grid_step_s(seconds: Array, step_s: float) -> int:
    """A step that divides the day, and that meets readings such as hourly ones at half past."""
    common = math.gcd(DAY_S, int(np.gcd.reduce(seconds.astype(np.int64))))
    return common if step_s / 4 <= common <= step_s else int(_USUAL_STEPS_S[step_s >= _USUAL_STEPS_S][-1])


def grid_points(last_s: float, step_s: int, name: str) -> Array:
    """Point k, from 1, at k steps after midnight, up to the end of the last day."""
    days = math.ceil(last_s / DAY_S)
    if days > limits.MAX_DAY or days * DAY_S // step_s > limits.MAX_VALIDATION_STEPS:
        raise InputError(
            f"{name} spans {days:,} days in steps of {step_s} s, over the limit of "
            f"{limits.MAX_DAY:,} days or {limits.MAX_VALIDATION_STEPS:,} steps. Cut it down."
        )
    return step_s * np.arange(1.0, days * DAY_S // step_s + 1)


def on_grid(
    seconds: Array, values: Array, step_s: float, grid: Array, title: str, is_pv: bool, log: Log
) -> Array:
    result = np.interp(grid, seconds, values)
    if seconds[0] == 0 and seconds[-1] < grid[-1]:
        # OpenDSS takes time 0 from the last point.
        result[-1] = values[0]
        if grid[-1] - seconds[-1] <= step_s:
            result = np.interp(grid, np.r_[seconds, grid[-1]], np.r_[values, values[0]])
    if np.any(seconds % grid[0]):
        log.repairs.add(f"Interpolated uneven times onto steps of {grid[0] / 60:g} min", title)
    long_gaps = []
    for gap in np.flatnonzero(np.diff(seconds) > 1.5 * step_s):
        start, end = seconds[gap : gap + 2]
        if end - start <= SHORT_GAP_S + step_s:
            log.repairs.add("Interpolated short gaps and clock changes", f"{title} after {spell(start)}")
        elif is_pv and values[gap : gap + 2].max() < DARK and _is_night(start, end):
            result[(grid > start) & (grid < end)] = 0
            log.repairs.add("Took PV as zero in nights that have no readings", title)
        else:
            long_gaps.append((start, end))
    return _filled(result, long_gaps, grid, (seconds[0], seconds[-1]), title, log) if long_gaps else result


def _is_night(start_s: float, end_s: float) -> bool:
    """Whether no noon lies between the times."""
    return (start_s - DAY_S / 2) // DAY_S == (end_s - DAY_S / 2) // DAY_S


def _filled(
    values: Array,
    gaps: list[tuple[float, float]],
    grid: Array,
    span: tuple[float, float],
    title: str,
    log: Log,
) -> Array:
    """Long gaps take the mean of the same time on the other days."""
    insides = [slice(np.searchsorted(grid, a, "right"), np.searchsorted(grid, b)) for a, b in gaps]
    known = (grid >= span[0]) & (grid <= span[1])
    for inside in insides:
        known[inside] = False
    by_day = (-1, round(DAY_S / grid[0]))
    days = len(grid) // by_day[1]
    counts = np.tile(known.reshape(by_day).sum(axis=0), days)
    sums = np.tile((values * known).reshape(by_day).sum(axis=0), days)
    for (start, end), inside in zip(gaps, insides, strict=True):
        where = f"{title} from {spell(start)} to {spell(end)}"
        if counts[inside].all():
            values[inside] = sums[inside] / counts[inside]
            log.warnings.add("Long gaps hold the mean of the other days, not measurements", where)
        elif end - start <= _LONGEST_BRIDGE_S:
            log.warnings.add("Long gaps hold a straight line, not measurements", where)
        else:
            raise InputError(
                f"There are no readings of {where}, nor at those hours of other days. Fill the gap."
            )
    return values


def spell(seconds: float) -> str:
    day, rest = divmod(int(seconds), DAY_S)
    return f"day {day + 1} {rest // HOUR_S:02}:{rest % HOUR_S // 60:02}"
