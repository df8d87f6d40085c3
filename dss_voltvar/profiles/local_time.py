"""Puts every series on the feeder's clock."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .notes import Log
from .series import Series, averaged, daily_rhythm, looks_like_sun
from .zones import DAY_S, HOUR_S, Zone, fixed, zone_named

#: Nearer to noon than this, the sun cannot tell one zone from the next.
_SURELY_ELSEWHERE_H = 1.5


def in_local_time(found: Sequence[Series], feeder_zone: str | None, log: Log) -> list[Series]:
    local, why = (zone_named(feeder_zone), "") if feeder_zone else _implied_zone(found)
    moved = []
    for series in found:
        clock, target = series.clock, local
        if (
            local
            and not feeder_zone
            and clock.home
            and abs(clock.home.standard_s - local.standard_s) > HOUR_S
        ):
            target = clock.home  # data from afar keep their own noon
        zone = fixed(target.standard_s / HOUR_S) if target and clock.standard else clock.zone
        if zone and not target:
            log.warnings.add(
                f"Times are in {zone.name}, so windows are too; give the feeder's zone with --feeder-zone",
                series.file,
            )
        elif zone and target and zone is not target and (new := _moved(series, zone, target, log)):
            notes = log.warnings if why else log.repairs
            notes.add(f"Moved times from {zone.name} to {target.name}{why}", series.file)
            series = new
        moved.append(series)
    if not feeder_zone:
        _warn_of_summer_time(moved, log)
    return moved


def _implied_zone(found: Sequence[Series]) -> tuple[Zone | None, str]:
    """The zone that the files state, a load's first, or else one that they suggest and the reason."""
    ordered = sorted(found, key=lambda series: series.is_pv)
    if stated := next((series.clock.home for series in ordered if series.clock.home), None):
        return stated, ""
    remedy = "; --feeder-zone gives another"
    if likely := next((series.clock.likely_home for series in ordered if series.clock.likely_home), None):
        return likely, f", by the place that the file names{remedy}"
    for series in ordered:
        if series.is_pv and series.clock.zone and series.spans_a_day and looks_like_sun(series):
            early_h = 12 - daily_rhythm(series)[0]
            if abs(early_h) >= _SURELY_ELSEWHERE_H:
                hours = round(series.clock.zone.standard_s / HOUR_S + early_h)
                return fixed(hours), f", which puts the sun's peak at noon{remedy}"
    return None, ""


def _moved(series: Series, zone: Zone, target: Zone, log: Log) -> Series | None:
    """None if the clocks agree. A series of whole days keeps its dates."""
    own, midnight_s = series.seconds, series.midnight_s
    seconds = target.from_utc(zone.to_utc(own + midnight_s)) - midnight_s
    if np.mean(seconds != own) < 0.002:  # all but the hour that a clock change repeats
        return None
    seconds, values = averaged(seconds, series.values)
    end_s = series.days * DAY_S
    if own[0] > series.step_s or end_s - own[-1] > series.step_s:
        return replace(series, seconds=seconds, values=values).from_day(int(seconds[0] // DAY_S))
    before, after = seconds - DAY_S < seconds[0], seconds + DAY_S > seconds[-1]
    padded = replace(
        series,
        seconds=np.r_[seconds[before] - DAY_S, seconds, seconds[after] + DAY_S],
        values=np.r_[values[before], values, values[after]],
    )
    if seconds[0] > own[0] or seconds[-1] < own[-1]:
        log.repairs.add(
            "Took the hours that a change of zone leaves open from the next or last day", series.file
        )
    return padded.only((padded.seconds >= 0) & ((padded.seconds < end_s) | (padded.seconds <= own[-1])))


def _warn_of_summer_time(found: Sequence[Series], log: Log) -> None:
    if any(series.clock.zone or series.clock.standard for series in found):
        for series in found:
            if not (series.clock.zone or series.clock.standard or series.clock.settled) and _skips_an_hour(
                series
            ):
                log.warnings.add(
                    "Some files keep summer time and others may not, which puts them an hour apart; "
                    "--feeder-zone, such as America/Denver, mends that",
                    series.file,
                )


def _skips_an_hour(series: Series) -> bool:
    """Whether an hour is missing early on a Sunday, as when clocks go forward."""
    moments = series.seconds[:-1][np.diff(series.seconds) == series.step_s + HOUR_S] + series.midnight_s
    return bool(np.any((moments // DAY_S % 7 == 0) & (moments % DAY_S < 3 * HOUR_S)))
