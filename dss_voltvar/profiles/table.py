"""From a file to a table of text: finds its delimiter, its header and the rows that hold data."""

import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from dss_voltvar.values import limits
from dss_voltvar.values.errors import InputError
from dss_voltvar.values.text import check_size, decode, excerpt, read_bytes

from .labels import unit_named
from .notes import Log
from .stamps import clock_role, stamp_kind

_ROWS_SAMPLED = 300
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    name: str
    delimiter: str
    header: list[str]
    columns: list[tuple[str, ...]]
    #: The line in the file of each row.
    lines: list[int]

    def place(self, row: int) -> str:
        return f"{self.name}:{self.lines[row]}"


def read_table(path: Path, log: Log) -> Table:
    # Full-width digits, odd spaces and the ² of W/m² become their plain forms.
    text = unicodedata.normalize("NFKC", decode(_content(path), path.name))
    try:
        delimiter = _delimiter(text)
        rows = list(_rows(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{path.name} is not a CSV file ({error}). Look for an unclosed quote.") from error
    at, clock = _find_header(rows, path.name)
    header, body = rows[at][1], rows[at + 1 :]
    body = [row for row in body if row[1] != header]
    if body and _is_units(body[0][1], clock):
        units = body.pop(0)[1] + [""] * len(header)
        header = [
            f"{label} ({unit.strip('[]()')})" if unit_named(unit) else label
            for label, unit in zip(header, units, strict=False)
        ]
    body = [row for row in body if not _is_remark(row, clock, path.name, log)]
    if not body:
        raise InputError(f"{path.name} has a header but no data. Add rows of readings.")
    width = max(index for index, label in enumerate(header) if label or index == clock) + 1
    for line, cells in body:
        if any(cells[len(header) :]) or (delimiter == "," and any(cells[width:])):
            raise InputError(
                f"{path.name}:{line} has more cells than the header. Name every column, "
                "and put semicolons between columns if the numbers have decimal commas."
            )
        cells[width:] = []
        cells += [""] * (width - len(cells))
    columns = list(zip(*(cells for _, cells in body), strict=True))
    return Table(path.name, delimiter, header[:width], columns, [line for line, _ in body])


def _content(path: Path) -> bytes:
    content = read_bytes(path)
    if content.startswith(_WORKBOOKS):
        raise InputError(f"{path.name} is a workbook or an archive. Save the sheet as CSV.")
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        with gzip.open(io.BytesIO(content)) as stream:
            content = stream.read(limits.MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path.name} is a damaged gzip file. Compress it again.") from error
    check_size(len(content), path.name)
    return content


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
        split = Counter(len(cells) > 1 for _, cells in islice(_rows(sample, delimiter), _ROWS_SAMPLED))
        if split[True] > split[False]:
            return delimiter
    return " " if "," not in sample else ","


def _find_header(rows: list[Row], name: str) -> tuple[int, int]:
    """The header's row, and a column of it that holds times."""
    sample = [cells for _, cells in rows[:_ROWS_SAMPLED]]
    candidates = [at for at, cells in enumerate(sample) if len(cells) > 1 and not any(map(stamp_kind, cells))]
    for by_label in (True, False):
        for at in candidates:
            for column, label in enumerate(sample[at]):
                below = [cells[column] if column < len(cells) else "" for cells in sample[at + 1 : at + 7]]
                if below and _is_units(sample[at + 1], column) and any(sample[at][1:]):
                    below = below[1:]
                if by_label:
                    others = any(sample[at][:column] + sample[at][column + 1 :])
                    found = bool(clock_role(label) and others and (not below or re.search(r"\d", below[0])))
                else:
                    found = bool(below) and all(map(stamp_kind, below))
                if found:
                    return at, column
    if not rows:
        raise InputError(f"{name} is empty. It needs a header such as `time,load,pv`, and rows of readings.")
    raise InputError(
        f"{name} has no header with a column of times; it starts with {excerpt(' '.join(rows[0][1]))}. "
        "Give it a header such as `time,load,pv`, and one row for each time."
    )


def _is_units(cells: list[str], clock: int) -> bool:
    if re.search(r"\d", "".join(cells[clock : clock + 1])):
        return False
    return any(map(unit_named, cells)) or not re.search(r"\w", "".join(cells[:clock] + cells[clock + 1 :]))


def _is_remark(row: Row, clock: int, name: str, log: Log) -> bool:
    """Whether a row is a comment, a total or a footnote."""
    line, cells = row
    stamp = cells[clock] if clock < len(cells) else ""
    if stamp[:1].isdigit() and not cells[0].startswith("#"):
        return False
    alone = sum(map(bool, cells)) == 1
    total = re.match(r"(?i)(grand |sub)?(total|sum|average|avg|mean|max|min|gesamt)", stamp or cells[0])
    remark = bool(cells[0].startswith("#") or total or (alone and not stamp_kind(stamp)))
    if remark:
        log.repairs.add("Skipped rows of totals or remarks", f"{name}:{line}")
    return remark
