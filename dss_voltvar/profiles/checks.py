"""Common sense, for every series of every format: what a load or the sun cannot do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dss_voltvar.basics.errors import InputError

from .labels import LOAD, PV
from .notes import Log
from .series import Series, daily_rhythm, spell
from .zones import DAY_S, HOUR_S

#: Where the middle of a day's sunshine lies: as a rule, and at the edge of a zone with panels turned away.
_USUAL_NOON_H, _POSSIBLE_NOON_H = (10.25, 14.75), (8.0, 16.5)
#: Load in full sun over load in the dark, below which a meter nets out PV: by the data alone, and where
#: the columns are called import and export.
_NETTED, _NETTED_FLOWS = 0.05, 0.4
_SPIKE_RATIO = 4
_NET = "Load is net of any PV behind its meter, and then too low in the sun"


def check_metering(found: list[Series], log: Log) -> list[Series]:
    """A meter's imports and exports are not load and PV: the sun hides the load, and the load the sun."""
    load, pv = (next((s for s in found if s.key == key), None) for key in (LOAD, PV))
    if load and load.chosen and load.label.flow:
        log.warnings.add(_NET, load.place)
    if not (load and pv) or pv.label.irradiance:
        return found
    if not pv.values.any() and pv.is_site and not pv.chosen:
        log.repairs.add("Left out columns that are always zero", pv.place)
        return [series for series in found if series is not pv]
    sun = np.abs(np.interp(load.seconds, pv.seconds, pv.values))
    bright, dark = load.values[sun > 0.5 * sun.max()], load.values[sun <= 0.01 * sun.max()]
    are_flows = bool(load.label.flow or pv.label.flow)
    if min(len(bright), len(dark)) < 2 or np.median(dark) <= 0:
        return found
    if np.median(bright) > (_NETTED_FLOWS if are_flows else _NETTED) * np.median(dark):
        if are_flows:
            log.warnings.add(
                "Imports hold up in the sun, so the meter is taken as gross and its exports as PV; "
                "if it gives net flow, both are too low",
                load.file,
            )
        return found
    if not load.chosen:
        raise InputError(
            f"{load.file}: {load.title} and {pv.title} are the net flow in and out of a meter, since one "
            "stops when the other starts. They hide the load that the PV serves. Give data without PV, "
            f'or take the imports as load all the same with --column "{load.aliases[0]}=load".'
        )
    log.warnings.add(_NET, load.place)
    return found if pv.chosen else [series for series in found if series is not pv]


def check_sun(series: Series, log: Log) -> None:
    if not series.is_pv:
        return
    sizes, hours = np.abs(series.values), series.seconds % DAY_S / HOUR_S
    (noon_h, gathered), at_night = daily_rhythm(series), (hours >= 23) | (hours <= 3)
    noon, file = spell(round(noon_h * 4) * 900 % DAY_S)[-5:], series.files[0]
    remedy = f'If its times are in another zone, say so, as in --file-zone "{file}=UTC"'
    if not sizes.any():
        if series.spans_a_day and not series.label.name:
            log.warnings.add("PV is zero all day", series.place)
    elif series.spans_a_day and gathered > 0.5 and not _USUAL_NOON_H[0] <= noon_h <= _USUAL_NOON_H[1]:
        if not (_POSSIBLE_NOON_H[0] <= noon_h <= _POSSIBLE_NOON_H[1] or series.settled):
            raise InputError(
                f"{series.place} has the middle of its sunshine at {noon}. {remedy}, and give the "
                f'feeder\'s with --feeder-zone. If they are right, give --file-zone "{file}=local".'
            )
        doubt = "The sun peaks far from noon; check --file-zone and --feeder-zone"
        log.warnings.add(doubt, f"{series.place}, at {noon}")
    elif at_night.any() and np.median(sizes[at_night]) > 0.1 * sizes.max() and series.values.max() > 0:
        log.warnings.add("PV shines at night; check the column, and --file-zone", series.place)


def without_false_readings(series: Series, nominal_kw: float, log: Log) -> Series:
    """Spikes and dropouts become gaps. One customer may really do either, so only a class is judged."""
    if series.label.name or not series.spans_a_day or len(series.values) < 20:
        return series
    series = _without_spikes(series, log)
    if not (series.is_pv or np.ptp(series.values)):
        log.warnings.add("Load never changes, as if it were a rating; check --column", series.place)
    if not series.is_pv and series.values.min() < 0 and series.values.max() <= 0:
        log.repairs.add("Turned round load that was written as negative", series.place)
        series = replace(series, values=-series.values)
    return series if series.is_pv else _without_zeros(series, nominal_kw, log)


def _without_spikes(series: Series, log: Log) -> Series:
    """A few readings far above all others would decide the peak that a shape is scaled to."""
    sizes = np.abs(series.values)
    top = np.sort(sizes)[-max(1, len(sizes) // 100) - 1 :]
    jumps = np.flatnonzero((top[1:] > _SPIKE_RATIO * top[:-1]) & (top[:-1] > 0))
    if not len(jumps):
        return series
    spikes = sizes > top[jumps[0]]
    log.warnings.add(f"Spikes of over {_SPIKE_RATIO} times all other readings are gaps", series.where(spikes))
    return series.only(~spikes)


def _without_zeros(series: Series, nominal_kw: float, log: Log) -> Series:
    zeros = series.values == 0
    # Flow that reverses passes through zero.
    in_runs = zeros & (np.r_[zeros[1:], False] | np.r_[False, zeros[:-1]])
    zeros = in_runs if series.values.min() < 0 else zeros
    if not zeros.any():
        return series
    hours = series.seconds[zeros] % DAY_S / HOUR_S
    days = len(np.unique(series.seconds[zeros] // DAY_S))
    is_daily = np.mean((hours > 6) & (hours < 20)) > 0.95 and days > max(0.5 * series.days, 1)
    if is_daily and not series.chosen:
        raise InputError(
            f"{series.place} falls to zero in the sun on most days, like the imports of a meter that gives "
            "net flow. Give data without PV, or take it as load all the same with "
            f'--column "{series.aliases[0]}=load".'
        )
    # A customer may use nothing, and a meter that counts in coarse steps reads zero between them.
    levels = np.unique(np.abs(series.values).round(9))
    is_customer = series.label.unit == "kW" and (series.is_site or levels[-1] < 0.1 * nominal_kw)
    is_coarse = len(levels) > 2 and levels[1] <= np.diff(levels[1:]).min() * 1.01 and np.any(zeros & ~in_runs)
    is_coarse |= len(levels) == 2 and np.sum(np.diff(zeros)) > 4 * series.days
    if is_daily or zeros.mean() > 0.5:
        log.warnings.add("Load is often zero, as if it were net of PV or out of service", series.place)
        return series
    if is_customer or is_coarse:
        log.repairs.add("Kept zeros of load, since the meter may well have read them", series.where(zeros))
        return series
    log.warnings.add("A feeder's load is never exactly zero, so such readings are gaps", series.where(zeros))
    return series.only(~zeros)


def check_sizes(found: Sequence[Series]) -> None:
    """Of multipliers: a class that is next to nothing throughout has the wrong unit."""
    for kind in (LOAD, PV):
        judged = [series for series in found if series.label.kind == kind and series.spans_a_day]
        # A few dull days may really have next to no sunlight.
        judged = [s for s in judged if kind == LOAD or s.label.unit == "kW" or s.days >= 14]
        peaks = [float(np.abs(series.values).max()) for series in judged]
        if judged and 0 < max(peaks) < 0.02 and not any(series.scaling for series in judged):
            series = judged[int(np.argmax(peaks))]
            raise InputError(
                f"{series.place} peaks at {max(peaks):.2g} times the model's kW. Give its --unit, or --scale "
                "peak to use its shape, or --scale none if it is really so small."
            )
