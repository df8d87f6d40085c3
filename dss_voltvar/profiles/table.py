"""From a text to a table: finds its delimiter, its header and the rows that hold data."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import excerpt

from .day_rows import find_slots
from .documents import Document
from .labels import any_unit_named
from .notes import Log
from .stamps import clock_role, stamp_kind

_ROWS_SAMPLED = 300
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    columns: list[tuple[str, ...]]
    #: The line in the file of each row.
    lines: list[int]
    delimiter: str = ","
    #: The rows above the header.
    preamble: tuple[list[str], ...] = ()
    #: Without times, the rows are evenly spaced.
    timed: bool = True

    @classmethod
    def of(cls, name: str, header: Sequence[str], rows: Iterable[tuple[int, Sequence[str]]]) -> "Table":
        if not (body := list(rows)):
            raise InputError(f"{name} has a header but no data. Add rows of readings.")
        columns = list(zip(*(cells for _, cells in body), strict=True))
        return cls(name, list(header), columns, [line for line, _ in body])

    def place(self, row: int) -> str:
        return f"{self.name}:{self.lines[row]}"


def read_rows(document: Document, delimiter: str = "") -> list[Row]:
    try:
        return list(_rows(document.text, delimiter or _delimiter(document.text)))
    except csv.Error as error:
        raise InputError(
            f"{document.name} is not a CSV file ({error}). Look for an unclosed quote."
        ) from error


def read_table(document: Document, log: Log) -> Table:
    name, delimiter = document.name, _delimiter(document.text)
    rows = read_rows(document, delimiter)
    if not rows:
        raise InputError(f"{name} is empty. It needs a header such as `time,load,pv`, and rows of readings.")
    if stamp_kind(rows[0][1][0]) and any(map(_NUMBER.fullmatch, rows[0][1][1:])):
        rows.insert(0, (0, _numbered(len(rows[0][1]))))
    if not (found := _find_header(rows)):
        return _without_times(name, rows, delimiter)
    at, clock = found
    header = rows[at][1]
    body = [row for row in rows[at + 1 :] if row[1] != header]
    if body and _is_units(body[0][1], clock):
        units = [unit.strip("[]()") for unit in body.pop(0)[1]] + [""] * len(header)
        header = [
            f"{label} ({unit})" if re.search(r"[a-zA-Z%]", unit) and index != clock else label
            for index, (label, unit) in enumerate(zip(header, units, strict=False))
        ]
    body = _without_remarks(body, clock, name, log)
    width = max(index for index, label in enumerate(header) if label or index == clock) + 1
    for line, cells in body:
        if any(cells[len(header) :]) or (delimiter == "," and any(cells[width:])):
            raise InputError(
                f"{name}:{line} has more cells than the header. Name every column, "
                "and put semicolons between columns if the numbers have decimal commas."
            )
        cells[width:] = []
        cells += [""] * (width - len(cells))
    preamble = tuple(cells for _, cells in rows[:at])
    return replace(Table.of(name, header[:width], body), delimiter=delimiter, preamble=preamble)


def _numbered(width: int) -> list[str]:
    return [f"column {number}" for number in range(1, width + 1)]


def _without_times(name: str, rows: list[Row], delimiter: str) -> Table:
    """Columns of plain numbers, as OpenDSS keeps its multipliers, under a header or none."""
    rows = [(line, cells[: _width(cells)]) for line, cells in rows if not cells[0].startswith(("#", "!"))]
    header = rows.pop(0)[1] if rows and not all(map(_NUMBER.fullmatch, rows[0][1])) else []
    if len(header) < 2 and delimiter == "," and all(c[0] in "01" and c[-1].isdigit() for _, c in rows):
        rows, delimiter = [(line, [",".join(cells)]) for line, cells in rows], ";"  # decimal commas
    width = len(rows[0][1]) if rows else 0
    header = [" ".join(header)] if header and width == 1 else header or _numbered(width)
    if not rows or not all(map(_NUMBER.fullmatch, rows[0][1])) or len(header) != width:
        raise InputError(
            f"{name} has no header with a column of times; it starts with {excerpt(' '.join(header))}. "
            "Give it a header such as `time,load,pv`, and one row for each time."
        )
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"{name}:{line} has {len(cells)} cells, and the first row {width}. Mend the row."
            )
    return replace(Table.of(name, header, rows), delimiter=delimiter, timed=False)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield reader.line_num, cells


def _delimiter(text: str) -> str:
    """The first that splits most rows. Commas come last, because they also stand in numbers and dates."""
    sample = text[: 2**20]
    for delimiter in "\t;|,":
        with suppress(csv.Error):  # under the wrong delimiter, a quote may never close
            split = Counter(len(cells) > 1 for _, cells in islice(_rows(sample, delimiter), _ROWS_SAMPLED))
            if split[True] > split[False]:
                return delimiter
    return " " if "," not in sample else ","


def _width(cells: list[str]) -> int:
    return max(index for index, cell in enumerate(cells) if cell) + 1


def _find_header(rows: list[Row]) -> tuple[int, int] | None:
    """The header's row, and a column of it that holds times."""
    sample = [cells for _, cells in rows[:_ROWS_SAMPLED]]
    candidates = [
        at
        for at, cells in enumerate(sample)
        if len(cells) > 1 and (not any(map(stamp_kind, cells)) or find_slots(cells))
    ]
    # The lines of a preamble may look like a header, but are narrower than the data.
    ((usual, _),) = Counter(map(_width, sample[len(sample) // 2 :])).most_common(1)
    for among in ([at for at in candidates if _width(sample[at]) >= usual], candidates):
        for by_label in (True, False):
            for at in among:
                for column in range(len(sample[at])):
                    if _heads_times(sample[at], sample[at + 1 : at + 7], column, by_label):
                        return at, column
    return None


def _heads_times(header: list[str], rows: list[list[str]], column: int, by_label: bool) -> bool:
    if by_label and not (clock_role(header[column]) and any(header[:column] + header[column + 1 :])):
        return False
    below = [cells[column] if column < len(cells) else "" for cells in rows]
    if below and _is_units(rows[0], column) and any(header[1:]):
        below = below[1:]
    if by_label:
        return not below or bool(below[0][:1].isdigit() or stamp_kind(below[0]))
    return bool(below) and all(map(stamp_kind, below))


def _is_units(cells: list[str], clock: int) -> bool:
    if re.search(r"\d", "".join(cells[clock : clock + 1])):
        return False
    return any(map(any_unit_named, cells)) or not re.search(
        r"\w", "".join(cells[:clock] + cells[clock + 1 :])
    )


def _without_remarks(body: list[Row], clock: int, name: str, log: Log) -> list[Row]:
    """Comments, totals and footnotes have no time."""
    stamps = [cells[clock] if clock < len(cells) else "" for _, cells in body]
    timed = (at for at in reversed(range(len(body))) if stamps[at][:1].isdigit() or stamp_kind(stamps[at]))
    last, kept = next(timed, len(body)), []
    for at, ((line, cells), stamp) in enumerate(zip(body, stamps, strict=True)):
        if cells[0].startswith("#") or (not stamp[:1].isdigit() and _is_remark(cells, stamp, at > last)):
            log.repairs.add("Skipped rows of totals or remarks", f"{name}:{line}")
        else:
            kept.append((line, cells))
    return kept


def _is_remark(cells: list[str], stamp: str, at_foot: bool) -> bool:
    if re.match(r"(?i)(grand |sub)?(total|sum|average|avg|mean|max|min|gesamt)", stamp or cells[0]):
        return True
    if at_foot and not any(map(_NUMBER.fullmatch, cells)):
        return True
    return sum(map(bool, cells)) == 1 and not stamp_kind(stamp)
