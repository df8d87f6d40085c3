"""From one file to its series."""

import re
from dataclasses import replace
from pathlib import Path

from dss_voltvar.basics.documents import Document, read_documents
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import excerpt

from .checks import check_metering
from .choice import UNUSED, choose, heed
from .combining import is_total
from .formats import read_format
from .intervals import as_power, in_order
from .labels import LOAD, PLAIN, PV, UNNAMED, Ratings
from .layout import Column, Layout
from .notes import Log, collect
from .options import DataOptions
from .series import Series, Stated, looks_like_sun
from .times import read_times
from .zones import zone_named

_UNTITLED = re.compile(r"(column )?[12]|readings")


def read_file(path: Path, ratings: Ratings, options: DataOptions, log: Log) -> list[Series]:
    documents, found, problems = read_documents(path), list[Series](), list[str]()
    for document in documents:
        with collect(problems, document.name):
            found += _read(document, ratings, options, log)
    if problems and not found:
        raise InputError(*problems)
    for problem in problems:
        log.warnings.add("Sheets and files that could not be read are left out", problem.rstrip("."))
    return found


def _read(document: Document, ratings: Ratings, options: DataOptions, log: Log) -> list[Series]:
    name, (tables, stated) = document.name, read_format(document, log)
    layouts = [Layout(table, read_times(table, options.interval_min, log), ratings, log) for table in tables]
    columns = [column for layout in layouts for column in layout.columns]
    for choice in options.column:
        heed(choice, columns, _file_names(name), ratings, log)
    found = check_metering(choose(columns, stated, lambda c: _series(c, stated, options, log), log), log)
    for series in list(found):
        parts = [part for part in found if part.label.name and part.label.kind == series.key]
        is_twice = len(parts) > 1 and not series.chosen and is_total(series, parts)
        if is_twice or not ratings[series.label.kind]:
            log.warnings.add(UNUSED, series.title)
            found.remove(series)
    if not found and not any(column.label.kind == "none" for column in columns):
        titles = ", ".join(column.title for column in columns) or ", ".join(tables[0].header)
        likely = next((column.title[:200] for column in columns if column.is_likely), "NAME")
        raise InputError(
            f"{name} has readings for no load or PV of the model; it has {excerpt(titles)}. "
            f'Say if a column is load, pv or some element\'s, as in --column "{likely}=load".'
        )
    return found


def _file_names(name: str) -> tuple[str, ...]:
    """What a user may call a file, or a sheet or member of one."""
    return tuple(each for part in (name, *name.split("/")) for each in (part, part.partition(".")[0]))


def _series(column: Column, stated: Stated, options: DataOptions, log: Log) -> Series | None:
    table, times, label = column.layout.table, column.layout.times, column.label
    if not (readings := in_order(column, log)):
        log.warnings.add("Columns with under two readings are not used", f"{column.title} in {table.name}")
        return None
    column.is_zero = not readings[1].any()
    unit = label.unit or ("" if label.irradiance else stated.unit)
    # A column with no unit and the name of a meter has no size that the model could know.
    is_meter = label.rank >= (PLAIN if column.keys else UNNAMED) and not (unit or column.chosen)
    is_meter = is_meter and (table.timed or len(table.header) > 1) and not _UNTITLED.fullmatch(column.title)
    known = replace(stated, zone=times.zone or stated.zone, home=times.home or stated.home, unit=unit)
    capacity_kw, is_site = stated.capacity_kw or column.capacity_kw, stated.is_site or is_meter
    series = Series(
        *readings,
        **vars(replace(known, capacity_kw=capacity_kw, is_site=is_site)),
        file=table.name,
        files=_file_names(table.name),
        title=column.title,
        aliases=column.names,
        family=column.family,
        keys=column.keys,
        label=label._replace(unit=unit),
        calendar=times.calendar,
        chosen=column.chosen,
    )
    # `--unit pv=kW` holds for a column that only its nights show to be PV.
    names = (series if label.kind else series.labelled(kind=PV if looks_like_sun(series) else LOAD)).names
    if said := log.heed("unit", options.unit, names):
        series = series.labelled(unit=said)
    elif unit != label.unit:
        log.repairs.add(f"Read columns with no unit as {unit}; --unit says otherwise", table.name)
    if said := log.heed("file_zone", options.file_zone, names):
        zone = None if said == "local" else zone_named(said)
        home = series.home or (zone if zone and zone.name != "UTC" else None)
        series = replace(series, zone=zone, home=home, standard=False, settled=True)
    edge = log.heed("stamps", options.stamps, names) or stated.edge or times.edge
    return as_power(replace(series, edge=edge), times.likely_edge, options.interval_min, log)
