"""From one file to its series: in order, in the middle of their intervals, and as power."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import excerpt

from .checks import check_metering
from .choice import UNUSED, are_phases, choose
from .combining import added_up
from .documents import Document, read_documents
from .formats import Stated, read_format
from .grid import in_order, own_step_s, snapped
from .labels import HINTED, LOAD, NAMED, PV, UNNAMED, Label, Ratings
from .layout import Column, Layout
from .notes import Log, collect
from .options import DataOptions
from .series import Clock, Series, looks_like_sun
from .stamps import header_words
from .times import read_times
from .units import as_power
from .zones import zone_named

#: Half of a shorter interval is less than a study can tell.
_SHORTEST_CENTRED_S = 600
_PLAIN_WORDS = {"value", "values", "readings", "column", "mult", "power", "p", "1", "2"}


def read_file(path: Path, ratings: Ratings, options: DataOptions, log: Log) -> list[Series]:
    documents = read_documents(path)
    if len(documents) == 1:
        return _read(documents[0], ratings, options, log)
    found: list[Series] = []
    problems: list[str] = []
    for document in documents:
        with collect(problems, document.name):
            found += _read(document, ratings, options, log)
    if not found:
        raise InputError(*problems or [f"{path.name} has nothing left to use. Leave it out."])
    for problem in problems:
        log.warnings.add("Sheets and files that could not be read are left out", problem.rstrip("."))
    return found


def _read(document: Document, ratings: Ratings, options: DataOptions, log: Log) -> list[Series]:
    kind, table, stated = read_format(document, log)
    layout = Layout(table, read_times(table, options.interval_min, log), ratings, log)
    columns = choose(table.name, layout.columns, stated, options.column, ratings, log)
    found: dict[Column, Series] = {}
    problems: list[str] = []
    for column in columns:
        with collect(problems, table.name):
            if series := _series(layout, column, kind, stated, options, log, among=len(columns)):
                found[column] = series
    if problems:
        raise InputError(*problems)
    if columns and not found:
        raise InputError(f"{table.name} has only empty cells for the model's loads and PV. Add readings.")
    groups: dict[str, list[Column]] = {}
    for column, series in _credible(found, log).items():
        groups.setdefault(series.key, []).append(column)
    whole = [_whole([found[c] for c in group], are_phases(group), log) for group in groups.values()]
    whole = check_metering(whole, log)
    for series in whole:
        if not ratings[series.label.kind]:
            log.warnings.add(UNUSED, series.title)
    whole = [series for series in whole if ratings[series.label.kind]]
    if not whole and not any(choice.value.lower() in ("none", "ignore") for choice in options.column):
        titles = list(dict.fromkeys(column.title for column in layout.columns)) or table.header
        raise InputError(
            f"{table.name} has readings for no load or PV of the model; it has "
            f"{excerpt(', '.join(titles))}. Say if a column is load, pv or some element's, as in "
            f'--column "{titles[0][:60]}=load".'
        )
    return whole


def _series(
    layout: Layout, column: Column, kind: str, stated: Stated, options: DataOptions, log: Log, among: int
) -> Series | None:
    table, times, label = layout.table, layout.times, column.label or Label()
    seconds, values, rows = layout.read(column)
    # One of many meters may have been out all the time.
    if np.sum(~np.isnan(values)) < (2 if among > 3 and not label.name else 1):
        return None
    seconds, values = in_order(seconds, values, rows, times.has_days, column.title, table.place, log)
    step_s = own_step_s(seconds, column.title)
    series = Series(
        file=table.name,
        format=kind,
        title=column.title,
        label=label._replace(unit=label.unit or ("" if label.irradiance else stated.unit)),
        seconds=snapped(seconds, step_s),
        values=values,
        step_s=step_s,
        calendar=times.calendar,
        clock=Clock(
            zone=times.zone or stated.zone,
            home=times.home or stated.home,
            likely_home=stated.likely_home,
            standard=stated.standard,
        ),
        aliases=(column.header, *column.keys),
        capacity_kw=stated.capacity_kw or layout.capacity_kw(column),
        is_site=stated.is_site,
        chosen=column.chosen,
    )
    series = _with_kind(series, table.timed, is_alone=among == 1)
    if unit := log.heed("unit", options.unit, series.names):
        series = replace(series, label=series.label._replace(unit=unit))
    if zone := log.heed("file_zone", options.file_zone, series.names):
        known = None if zone == "local" else zone_named(zone)
        home = series.clock.home or (known if known and known.name != "UTC" else None)
        series = replace(
            series, clock=Clock(zone=known, home=home, likely_home=stated.likely_home, settled=True)
        )
    series, edge = as_power(
        series, log.heed("stamps", options.stamps, series.names) or stated.edge or times.edge, log
    )
    return _centred(series, edge, stated.offset_s, log)


def _credible(found: dict[Column, Series], log: Log) -> dict[Column, Series]:
    """Those whose class is known well enough, with a word on how."""
    kept = {}
    for column, series in found.items():
        what = "PV" if series.is_pv else "load"
        if series.label.rank != NAMED and not series.chosen and not series.values.any():
            log.repairs.add("Left out columns that are always zero", series.place)
            continue
        if series.label.rank == HINTED:
            log.repairs.add(f"Took as {what} by its name", series.place)
        elif series.label.rank == UNNAMED:
            # Among other columns, one that is dark at night may as well be an office.
            others = (each for each in found.values() if each.label.rank != UNNAMED or not each.is_pv)
            if not series.key or (series.is_pv and not series.chosen and any(others)):
                log.warnings.add(UNUSED, excerpt(series.title))
                continue
            why = ", since they are dark at night" if series.is_pv else ""
            log.warnings.add(
                f"Columns that name no load or PV are taken as {what}{why}; --column says otherwise",
                series.place,
            )
        kept[column] = series
    return kept


def _with_kind(series: Series, is_timed: bool, is_alone: bool) -> Series:
    """A column that names neither load nor PV is told by its nights, which takes a whole day."""
    label = series.label
    is_hinted_pv = label.rank == HINTED and series.is_pv and not label.irradiance
    if is_hinted_pv and series.spans_a_day and series.values.any() and not looks_like_sun(series):
        # `SUN CITY` is a substation, and a `Gen` may burn gas. Alone in its file, it is a load after all.
        label = label._replace(kind=LOAD if is_alone else "", rank=UNNAMED)
        series = replace(series, label=label)
    elif not label.kind and (series.spans_a_day or label.irradiance):
        is_sun = label.irradiance or looks_like_sun(series)
        series = replace(series, label=label._replace(kind=PV if is_sun else LOAD))
    # A column with no unit and the name of a meter has no size that the model could know.
    is_meter = (
        label.rank == UNNAMED and not label.unit and not _PLAIN_WORDS.issuperset(header_words(series.title))
    )
    return replace(series, is_site=True) if is_meter and (is_timed or not is_alone) else series


def _centred(series: Series, edge: str, offset_s: float, log: Log) -> Series:
    """The mean of an interval is nearest the truth at its middle."""
    if edge in ("start", "end") and series.step_s >= _SHORTEST_CENTRED_S:
        offset_s += series.step_s / 2 * (1 if edge == "start" else -1)
        log.repairs.add(
            f"Placed readings in the middle of the intervals that their times {edge}", series.file
        )
    moved = replace(series, seconds=series.seconds + offset_s)
    return moved.only(moved.seconds >= 0) if np.sum(moved.seconds >= 0) > 1 else series


def _whole(parts: Sequence[Series], phases: bool, log: Log) -> Series:
    if len(parts) == 1:
        return parts[0]
    total = added_up(parts, log)
    return total if phases or parts[0].chosen else replace(total, is_site=True)
