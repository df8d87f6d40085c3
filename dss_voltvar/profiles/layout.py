"""Splits a wide or long table into one set of readings for each element or class."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from dss_voltvar.values.arrays import Array, Indices
from dss_voltvar.values.errors import InputError
from dss_voltvar.values.text import excerpt

from .cells import decimal_mark, read_numbers, unit_in
from .labels import Label, Ratings, read_label, unit_named
from .notes import Log
from .table import Table

_NAME_HEADER = re.compile(r"(?i)(element|meter|device|customer|asset|series|variable)?[ _]?(name|id)?")
_KIND_HEADERS = ("class", "type", "kind", "category")
_UNIT_HEADERS = ("unit", "units", "uom")
_UNUSED = "Profiles that match no load or PV of the model are not used"


@dataclass(frozen=True)
class Readings:
    #: As the file names them.
    title: str
    label: Label
    rows: Indices
    values: Array


_Source = tuple[str, Label, int, Indices]


def split_readings(table: Table, clock: frozenset[int], ratings: Ratings, log: Log) -> list[Readings]:
    columns = [
        index for index in range(len(table.header)) if index not in clock and any(table.columns[index])
    ]
    names = _name_column(table, columns, ratings)
    found = (
        _wide(table, columns, ratings, log) if names is None else _long(table, columns, names, ratings, log)
    )
    for title, label, *_ in found:
        if not ratings[label.kind]:
            log.warnings.add(_UNUSED, title)
    found = [source for source in found if ratings[source[1].kind]]
    if not found:
        seen = table.header if names is None else dict.fromkeys(table.columns[names])
        examples = "".join(f", or {name}" for known in ratings.values() for name in list(known)[:1])
        raise InputError(
            f"{table.name} has readings for no load or PV of the model; it has {excerpt(', '.join(seen))}. "
            f"Name them like load or pv{examples}."
        )
    titles: dict[str, str] = {}
    for title, label, *_ in found:
        if label.key in titles:
            raise InputError(
                f"{table.name}: {titles[label.key]} and {title} are both {label.key}. Remove one."
            )
        titles[label.key] = title
    used = dict.fromkeys(column for _, _, column, _ in found)
    mark = decimal_mark(table, used)
    values = {column: read_numbers(table, column, mark) for column in used}
    units = {column: unit_in(table.columns[column]) for column in used}
    return [
        Readings(title, label._replace(unit=units[column] or label.unit), rows, values[column][rows])
        for title, label, column, rows in found
    ]


def _name_column(table: Table, columns: list[int], ratings: Ratings) -> int | None:
    """The column that names each row's element, if the table is long."""
    for column in sorted(columns, key=lambda column: table.header[column].lower() in _KIND_HEADERS):
        header, cells = table.header[column], table.columns[column]
        headed = bool(header and _NAME_HEADER.fullmatch(header))
        # Loads are often named by numbers, which only the header tells from values.
        if not headed and not re.search("[a-df-zA-DF-Z]", cells[0]):
            continue
        names = [cell for cell in set(cells) if headed or not cell.isdigit()]
        labels = (read_label(name, ratings, kind) for name in names for kind in ratings)
        if any(label and label.kind for label in labels) and not (headed and len(names) == len(cells) > 2):
            return column
    return None


def _wide(table: Table, columns: list[int], ratings: Ratings, log: Log) -> list[_Source]:
    found: list[_Source] = []
    for column in columns:
        title = table.header[column]
        label = read_label(title, ratings)
        if label and label.kind:
            found.append((title, label, column, np.arange(len(table.lines))))
        elif title:
            log.warnings.add(_UNUSED, excerpt(title))
    return found


def _long(table: Table, columns: list[int], names: int, ratings: Ratings, log: Log) -> list[_Source]:
    def optional(headers: tuple[str, ...]) -> tuple[str, ...]:
        matches = (table.columns[c] for c in columns if c != names and table.header[c].lower() in headers)
        return next(matches, ("",) * len(table.lines))

    groups = defaultdict(list)
    for row, cells in enumerate(
        zip(table.columns[names], optional(_KIND_HEADERS), optional(_UNIT_HEADERS), strict=True)
    ):
        groups[tuple(cell.lower() for cell in cells)].append(row)
    headers = {column: read_label(table.header[column], ratings) for column in columns if column != names}
    values = {column: header for column, header in headers.items() if header and not header.name}
    if not values:
        raise InputError(
            f"{table.name} names an element in each row, but has no column `value` or `kW`. Add one."
        )
    found: list[_Source] = []
    for (name, kind, unit), rows in groups.items():
        before = len(found)
        for column, header in values.items():
            narrowed = header.kind or (read_label(kind, ratings) or Label()).kind
            label = read_label(name, ratings, narrowed)
            if label and label.kind and narrowed in ("", label.kind) and (unit_named(unit) or not unit):
                label = label._replace(unit=unit_named(unit) or label.unit or header.unit)
                title = name if len(values) == 1 else f"{name} {table.header[column]}"
                found.append((title, label, column, np.array(rows)))
        if len(found) == before:
            log.warnings.add(_UNUSED, excerpt(f"{name} {unit}".strip()))
    return found
