"""Puts every series on the feeder's clock."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .intervals import averaged
from .notes import Log
from .series import Series, daily_rhythm, looks_like_sun
from .zones import DAY_S, HOUR_S, Zone, as_times, fixed, zone_named

#: Nearer to noon than this, the sun cannot tell one zone from the next.
_SURELY_ELSEWHERE_H = 1.5
_SUMMER_TIME = (
    "Some files keep summer time and others may not, which puts them an hour apart; "
    "--feeder-zone, such as America/Denver, mends that"
)


def in_local_time(found: Sequence[Series], feeder_zone: str | None, log: Log) -> list[Series]:
    local, why = (zone_named(feeder_zone), "") if feeder_zone else _implied_zone(found)
    moved, has_zones = [], any(series.zone or series.standard for series in found)
    for series in found:
        target, home = local, series.home
        if local and not feeder_zone and home and abs(home.standard_s - local.standard_s) > HOUR_S:
            target = home  # data from afar keep their own noon
        zone = fixed(target.standard_s / HOUR_S) if target and series.standard else series.zone
        new = _moved(series, zone, target, log) if zone and target and zone is not target else None
        if zone and not target:
            remedy = "give the feeder's zone with --feeder-zone"
            log.warnings.add(f"Times are in {zone.name}, so windows are too; {remedy}", series.file)
        elif zone and target and (new or not feeder_zone):
            done = f"Moved times from {zone.name} to" if new else "Kept times in"
            notes = log.warnings if why else log.repairs
            notes.add(f"{done} {target.name}{why}; --feeder-zone gives another zone", series.file)
        elif not (zone or series.settled) and (feeder_zone or (has_zones and not series.standard)):
            guess = "Took times with no zone to be the study's; --file-zone and --feeder-zone say otherwise"
            log.repairs.add(guess, series.file)
            if not feeder_zone and _skips_an_hour(series):
                log.warnings.add(_SUMMER_TIME, series.file)
        moved.append(new or series)
    return moved


def _skips_an_hour(series: Series) -> bool:
    """Clocks go forward early on a Sunday."""
    skips = as_times(series.seconds[:-1][np.diff(series.seconds) == series.step_s + HOUR_S])
    return bool(np.any((skips.day_of_week == 6) & (skips.hour < 3)))


def _implied_zone(found: Sequence[Series]) -> tuple[Zone | None, str]:
    """The zone that the files state, a load's first, or else one that they suggest and the reason."""
    ordered = sorted(found, key=lambda series: series.is_pv)
    if stated := next((series.home for series in ordered if series.home), None):
        return stated, ""
    if likely := next((series.likely_home for series in ordered if series.likely_home), None):
        return likely, ", by the place that the file names"
    for series in ordered:
        if series.is_pv and series.zone and series.spans_a_day and looks_like_sun(series):
            early_h = 12 - daily_rhythm(series)[0]
            if abs(early_h) >= _SURELY_ELSEWHERE_H:
                hours = round(series.zone.standard_s / HOUR_S + early_h)
                return fixed(hours), ", which puts the sun's peak at noon"
    return None, ""


def _moved(series: Series, zone: Zone, target: Zone, log: Log) -> Series | None:
    """None if the clocks agree. A series of whole days keeps its dates."""
    own, start_s, end_s = series.seconds, series.midnight_s, series.midnight_s + series.days * DAY_S
    seconds = target.from_utc(zone.to_utc(own))
    if np.mean(np.abs(seconds - own) >= 1) < 0.002:  # all but the hour that a clock change repeats
        return None
    seconds, values = averaged(seconds, series.values)
    if max(own[0] - start_s, end_s - own[-1]) > series.step_s:
        days = 0 if series.calendar else (seconds[0] - start_s) // DAY_S
        return replace(series, seconds=seconds - DAY_S * days, values=values)
    if seconds[0] > own[0] or seconds[-1] < own[-1]:
        log.repairs.add("Took the hours that a change of zone leaves open from the day beside", series.file)
    before, after = seconds - DAY_S < seconds[0], seconds + DAY_S > seconds[-1]
    seconds = np.r_[seconds[before] - DAY_S, seconds, seconds[after] + DAY_S]
    padded = replace(series, seconds=seconds, values=np.r_[values[before], values, values[after]])
    return padded.only((seconds >= start_s) & ((seconds < end_s) | (seconds <= own[-1])))
