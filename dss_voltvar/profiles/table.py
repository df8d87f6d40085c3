"""From a text to a table: finds its delimiter, its header and the rows that hold data."""

import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate, groupby, islice

from dss_voltvar.basics import limits
from dss_voltvar.basics.documents import Document
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import check_size, excerpt

from .day_rows import find_slots
from .labels import any_unit_named, header_words
from .notes import Log
from .stamps import clock_role, stamp_kind

ISO = "Write times like 2024-06-21 13:15."
#: The header of the column of titles.
BLOCK = "block name"

_ROWS_SAMPLED = 300
_TOTAL = re.compile(r"(?i)(grand |sub)?(total|sum|average|avg|mean|max|min|gesamt)")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")

Row = tuple[int, list[str]]
Block = tuple[str, list[str], list[Row]]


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

    def first_under(self, pattern: str, row: int = 0) -> str:
        """The row's cell in the first column with such a header, if there is one."""
        fitting = (at for at, label in enumerate(self.header) if re.fullmatch(pattern, label, re.IGNORECASE))
        return next((self.columns[at][row] for at in fitting), "")

    def place(self, row: int) -> str:
        return f"{self.name}:{self.lines[row]}"


def read_rows(document: Document, delimiter: str = "", most: int | None = None) -> list[Row]:
    try:
        return list(islice(_rows(document.text, delimiter or _delimiter(document.text)), most))
    except csv.Error as error:
        raise InputError(f"{document.name} is no CSV file ({error}). Look for an unclosed quote.") from error


def read_tables(document: Document, log: Log) -> list[Table]:
    """One for each header. Where blocks under a header have different titles, a last column holds those."""
    name, delimiter = document.name, _delimiter(document.text)
    if not (rows := read_rows(document, delimiter, _ROWS_SAMPLED)):
        raise InputError(f"{name} is empty. It needs a header such as `time,load,pv`, and rows of readings.")
    is_bare = bool(stamp_kind(rows[0][1][0])) and any(map(_NUMBER.fullmatch, rows[0][1][1:]))
    found = _find_header((added := [(0, _numbered(len(rows[0][1])))] * is_bare) + rows)
    if not found and document.text.count("\n") > limits.MAX_VALIDATION_STEPS + _ROWS_SAMPLED:
        raise InputError(f"{name} is over the limit of {limits.MAX_VALIDATION_STEPS:,} steps. Cut it down.")
    rows = added + read_rows(document, delimiter)
    if not found:
        return [_without_times(name, rows, delimiter)]
    at, clock = found
    above = rows[at - 1][1] if at else []
    blocks, preamble = _blocks(rows, at, clock, name, log), tuple(cells for _, cells in rows[:at])
    is_titled = len({title for title, _, _ in blocks}) > 1
    bodies: dict[tuple[str, ...], list[Row]] = defaultdict(list)
    for title, header, body in blocks:
        header = _under(above, header, clock)
        width = max(_width(header), clock + 1)
        check_size(8 * width * len(rows), f"The table in {name}")
        for line, cells in body:
            if any(cells[len(header) :]) or (delimiter == "," and any(cells[width:])):
                raise InputError(
                    f"{name}:{line} has more cells than the header. Name every column, "
                    "and put semicolons between columns if the numbers have decimal commas."
                )
            cells[width:] = [""] * (width - len(cells)) + [title] * is_titled
        bodies[(*header[:width], *[BLOCK] * is_titled)] += body
    tables = [Table.of(name, header, body) for header, body in bodies.items() if body or len(bodies) == 1]
    tables = [part for table in tables for part in _side_by_side(table)]
    return [replace(table, delimiter=delimiter, preamble=preamble) for table in tables]


def _under(above: list[str], header: list[str], clock: int) -> list[str]:
    """Labels that repeat, such as units, follow the names in the row above. A name may span some columns."""
    labels = {at: label for at, label in enumerate(header) if label and not clock_role(label, "")}
    if len(set(labels.values())) == len(labels) or len(above) != len(header) or sum(map(bool, above)) < 2:
        return header
    names: Iterator[str] = accumulate(above, lambda last, name: name or last)
    return [
        f"{name} {header[at]}" if at > clock and at in labels else header[at] for at, name in enumerate(names)
    ]


def _side_by_side(table: Table) -> list[Table]:
    """Historians give each tag a column of times of its own."""
    starts = [at for at, cells in enumerate(table.columns) if stamp_kind(cells[0]) == "both"]
    width = len(table.header) // max(len(starts), 1)
    are_alike = starts[1:] and set.intersection(*(set(header_words(table.header[at])) for at in starts))
    if not (are_alike and width > 1 and starts == list(range(0, len(table.header), width))):
        return [table]
    rows = list(zip(table.lines, zip(*table.columns, strict=True), strict=True))
    spans = [slice(at, at + width) for at in starts]
    return [Table.of(table.name, table.header[s], [(n, c[s]) for n, c in rows if any(c[s])]) for s in spans]


def _blocks(rows: list[Row], at: int, clock: int, name: str, log: Log) -> list[Block]:
    """The title, header and rows of each stretch of data. Totals, comments and footnotes have no time."""
    header, blocks = rows[at][1], list[tuple[list[str], list[str], list[Row]]]()
    first_words, titles = header_words(header[clock]), list[str]()
    for is_data, group in groupby(rows[at:], lambda row: row[1] != rows[at][1] and _has_time(row[1], clock)):
        run = list(group)
        if is_data:
            blocks.append((titles, header, run))
            continue
        heads = [k for k, (_, c) in enumerate(run) if c == rows[at][1] or _is_header(c, clock, first_words)]
        above, below = (run[: heads[-1]], run[heads[-1] + 1 :]) if heads else ([], run)
        header = run[heads[-1]][1] if heads else header
        if heads and below and _is_units(below[0][1], clock):
            units = [unit.strip("[]()") for unit in below.pop(0)[1]] + [""] * len(header)
            header = [
                f"{label} ({unit})" if re.search(r"[a-zA-Z%]", unit) and index != clock else label
                for index, (label, unit) in enumerate(zip(header, units, strict=False))
            ]
        for line, cells in below:
            is_footnote = blocks and run[-1] is rows[-1] and not any(map(_NUMBER.fullmatch, cells))
            if not (_is_lone(cells) or _is_total(cells, clock) or is_footnote):
                raise InputError(f"{name}:{line}: {no_time(''.join(cells[clock : clock + 1]))}")
            log.repairs.add("Skipped rows of totals or remarks", f"{name}:{line}")
        titles = [_title(cells) for _, cells in above + below if not _is_total(cells, clock)] or titles
    if len(blocks) > 1:  # the first block's titles are the last lines of the preamble
        own = [*(_title(cells) for _, cells in rows[:at]), *blocks[0][0]]
        blocks[0] = (own[max(len(own) - len(blocks[1][0]), 0) :], *blocks[0][1:])
    blocks = blocks or [([], header, [])]
    lines = [[*titles, header[clock]] for titles, header, _ in blocks]
    shared = set.intersection(*map(set, lines))
    titles = [" ".join(line for line in each if line not in shared) for each in lines]
    return [(title, *block[1:]) for title, block in zip(titles, blocks, strict=True)]


def no_time(cell: str, what: str = "is not a date or time like the others") -> str:
    return f"{f'{excerpt(cell)} {what}' if cell else 'the row has no time'}. {ISO}"


def _has_time(cells: list[str], clock: int) -> bool:
    stamp = cells[clock] if clock < len(cells) and not cells[0].startswith("#") else ""
    return stamp[:1].isdigit() or bool(stamp_kind(stamp))


def _is_header(cells: list[str], clock: int, first_words: list[str]) -> bool:
    """Whether it heads the times in words like the first header's, and has other labels and no readings."""
    words = header_words("".join(cells[clock : clock + 1]))
    is_alike = words == first_words or bool(set(words) & set(first_words))
    has_readings = any(_NUMBER.fullmatch(cell) or stamp_kind(cell) for cell in cells)
    is_units = not words and _is_units(cells, clock)
    return is_alike and _width(cells) > max(clock, 1) and not has_readings and not is_units


def _title(cells: list[str]) -> str:
    """Up to its first date, which tells one day from the next but not one meter from another."""
    return re.split(r"\d+[-/.]\d+[-/.]\d+", " ".join(filter(None, cells)))[0].strip("# ")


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
            raise InputError(f"{name}:{line} has {len(cells)} cells, and the first row {width}. Mend it.")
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
    candidates = [at for at, c in enumerate(sample) if not any(map(stamp_kind, c)) or find_slots(c)]
    candidates = [at for at in candidates if len(sample[at]) > 1]
    below = {at: [c for c in sample[at + 1 : at + 7] if not _is_lone(c)] for at in candidates}
    # The lines of a preamble may look like a header, but are narrower than the data.
    ((usual, _),) = Counter(map(_width, sample[len(sample) // 2 :])).most_common(1)
    for among in ([at for at in candidates if _width(sample[at]) >= usual], candidates):
        for by_label in (True, False):
            for at in among:
                for column in range(len(sample[at])):
                    if _heads_times(sample[at], below[at], column, by_label):
                        return at, column
    return None


def _heads_times(header: list[str], rows: list[list[str]], column: int, by_label: bool) -> bool:
    rows = rows[1:] if rows and _is_units(rows[0], column) and any(header[1:]) else rows
    below = ["".join(cells[column : column + 1]) for cells in rows]
    if not by_label:
        return bool(below) and all(map(stamp_kind, below))
    # A first row with readings and a damaged time is no header.
    stamps = below[: 1 + any(map(_NUMBER.fullmatch, rows[0]))] if rows else ["0"]
    is_labelled = clock_role(header[column], stamps[0]) and any(header[:column] + header[column + 1 :])
    return bool(is_labelled) and any(cell[:1].isdigit() or stamp_kind(cell) for cell in stamps)


def _is_units(cells: list[str], clock: int) -> bool:
    stamp, others = "".join(cells[clock : clock + 1]), "".join(cells[:clock] + cells[clock + 1 :])
    is_blank = bool(others) and not re.search(r"\w", others)
    return not re.search(r"\d", stamp) and (is_blank or any(map(any_unit_named, cells)))


def _is_lone(cells: list[str]) -> bool:
    """A comment or a title."""
    return cells[0].startswith("#") or (sum(map(bool, cells)) == 1 and not stamp_kind("".join(cells)))


def _is_total(cells: list[str], clock: int) -> bool:
    return bool(_TOTAL.match("".join(cells[clock : clock + 1]) or cells[0]))
