"""Cells as numbers, and the flags that call some bad. One decimal mark holds for the whole file."""

import re
from collections.abc import Iterable, Sequence
from itertools import count, islice, takewhile

import numpy as np
import pandas as pd

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import excerpt

from .labels import header_words, unit_named
from .notes import Log
from .table import Table

_MISSING = {
    *("", "-", "--", "---", "?", ".", "na", "n/a", "n.a.", "nan", "null", "none", "missing"),
    *("#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!"),
}
#: What historians and loggers write in place of a reading, or flag one with.
_BAD_WORDS = re.compile(
    r"(?i)\b(bad|invalid|fail\w*|err(or)?|comm|i/o|time ?out|timed out|no (good )?(data|result|sample|value)|"
    r"not connect\w*|off ?line|scan off|shut ?down|intf shut|pt created|configure|(over|under) ?range|"
    r"out of serv\w*|unit down|questionable|suspect|uncertain|stale|missing|unavailable)\b"
)
_NOTHING_USED = re.compile(r"(?i)no consumption|geen verbruik")
#: OPC's codes from this one up are good, and its next class down is uncertain.
_OPC_GOOD = 192
_SENTINELS = (-999, -999.9, -7999, -9900, -9999, -9999.9, -99999)
_SPACING = str.maketrans("−–", "--", " '’")
_UNIT = re.compile(r"(?<=\d)\s*(%|[a-zA-Z][a-zA-Z./2]*)$")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def decimal_mark(table: Table, columns: Iterable[int], log: Log) -> str:
    """The mark that the numbers prove. `1,234` proves nothing, but `0,234` and `1,23` do."""
    doubtful: dict[str, tuple[int, str]] = {}
    grouped, whole = set(), False
    for column in columns:
        for row, cell in enumerate(table.columns[column]):
            text = _digits(cell)
            marks = [mark for mark in text if mark in _OTHER]
            if not text[-1:].isdigit():
                continue
            if not marks:
                whole |= text != "0"
            elif len(marks) > 1:
                return marks[-1] if len(set(marks)) > 1 else _OTHER[marks[0]]
            elif _GROUPED[marks[0]].fullmatch(text):
                doubtful.setdefault(marks[0], (row, cell))
                grouped.add(text)
            else:
                return marks[0]
    usual = "," if table.delimiter == ";" else "."
    if not doubtful or (doubtful.keys() == {"."} and (usual == "." or not whole)):
        return "."
    if doubtful.keys() == {usual} and not whole:
        return usual
    row, cell = doubtful.get(",") or doubtful["."]
    # Those who write decimal commas part their columns with something else.
    if table.delimiter == "," and doubtful.keys() == {","} and len(grouped) >= 5:
        log.warnings.add("Commas in numbers are read as thousands", f"{excerpt(cell)} at {table.place(row)}")
        return "."
    raise InputError(
        f"{table.place(row)}: {excerpt(cell)} could have a decimal mark or a thousands separator. "
        "Save the numbers with decimal points and no separators."
    )


def unit_in(cells: Sequence[str]) -> str:
    """The unit that the cells carry, as in `3.2 kW`."""
    match = _UNIT.search(next((cell for cell in cells if cell.lower() not in _MISSING), ""))
    return unit_named(match[1]) if match else ""


def is_numeric(cells: Sequence[str]) -> bool:
    """Whether most of the first distinct cells that hold something are numbers."""
    known = (c for c in dict.fromkeys(cells[:5000]) if c.lower() not in _MISSING and not _BAD_WORDS.search(c))
    numbers = [bool(re.fullmatch(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?", _digits(c))) for c in islice(known, 20)]
    return 2 * sum(numbers) >= len(numbers)


def read_numbers(table: Table, column: int, mark: str, log: Log) -> Array:
    """A column's values, with NaN where one is missing."""
    cells = table.columns[column]
    try:
        values = np.array([float(cell.replace(_OTHER[mark], "?") or "nan") for cell in cells])
    except ValueError:
        unit = unit_in(cells)
        known = {cell: _number(cell, mark, unit) for cell in set(cells)}
        for word in sorted(cell for cell in known if np.isinf(known[cell]) and _BAD_WORDS.search(cell)):
            known[word] = np.nan
            log.warnings.add("Words in place of readings are gaps", f"{excerpt(word)} in {table.name}")
        values = np.array([known[cell] for cell in cells])
    for row in np.flatnonzero(np.abs(values) > 1e15)[:1]:
        raise InputError(
            f"{table.place(row)}: {excerpt(cells[row])} under {excerpt(table.header[column])} is not a "
            "number like the others. Correct it, or leave the cell empty."
        )
    return np.where(np.isin(values, _SENTINELS), np.nan, values)


def _digits(cell: str) -> str:
    match = _UNIT.search(cell)
    return (cell[: match.start()] if match and unit_named(match[1]) else cell).translate(_SPACING)


def _number(cell: str, mark: str, unit: str) -> float:
    """The cell's value: NaN if it is missing, and infinite if it is no number in the column's unit."""
    if cell.lower() in _MISSING:
        return np.nan
    whole, point, fraction = _digits(cell).partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER[mark], "")
    if _OTHER[mark] in whole or unit_in([cell]) not in ("", unit):
        return np.inf
    try:
        return float(f"{whole}.{fraction}" if point else whole)
    except ValueError:
        return np.inf


def as_flagged(values: Array, table: Table, flags: list[int], column: int, log: Log) -> Array:
    """Flags speak for the column that they follow. Those at the end of a row, if alone, speak for all."""
    own = list(takewhile(flags.__contains__, count(column + 1)))
    are_last = flags == list(range(len(table.header) - len(flags), len(table.header)))
    labels = [label.lower() for index, label in enumerate(table.header) if label and index not in flags]
    if not own and (are_last or len(flags) == 1):
        own = [] if any(label in table.header[f].lower() for f in flags for label in labels) else flags
    for flag in own:
        cells = pd.Series(table.columns[flag], dtype=object)
        idle = cells.isin(list(filter(_NOTHING_USED.match, set(cells))))
        bad = cells.isin(_bad_cells(table.header[flag], set(cells))).to_numpy()
        values = np.where(bad, np.nan, np.where(idle, np.nan_to_num(values), values))
        if bad.any():
            place = f"{bad.sum():,} from {table.place(int(bad.argmax()))}"
            log.warnings.add("Readings that are flagged as bad are gaps", place)
    return values


def _bad_cells(header: str, cells: set[str]) -> list[str]:
    words = set(header_words(header))
    answers = ("true", "yes", "y", "1") * bool(words & {"bad", "questionable"})
    answers = ("false", "no", "n", "0") if words & {"valid", "good"} else answers
    answers += tuple(map(str, range(_OPC_GOOD))) * (str(_OPC_GOOD) in cells)
    return [cell for cell in cells if _BAD_WORDS.search(cell.replace("_", " ")) or cell.lower() in answers]
