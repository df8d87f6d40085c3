"""The rows that a column of quality flags calls bad."""

import re

import numpy as np

from .cells import BAD_WORDS
from .stamps import header_words
from .table import Table

_FLAG = re.compile(r"\b(quality|qual|flags?|status|qc|valid|good|bad|questionable)\b")
#: OPC's codes from this one up are good, and its next class down is uncertain.
_OPC_GOOD = 192


def flag_columns(table: Table) -> list[int]:
    return [index for index, label in enumerate(table.header) if _FLAG.search(" ".join(header_words(label)))]


def flagged(table: Table, flags: list[int], column: int) -> np.ndarray:
    """Flags speak for the column that they follow. Those at the end of a row, if alone, speak for all."""
    own: list[int] = []
    while column + len(own) + 1 in flags:
        own.append(column + len(own) + 1)
    are_last = flags == list(range(len(table.header) - len(flags), len(table.header)))
    names_another = any(
        label and label.lower() in table.header[flag].lower()
        for flag in flags
        for index, label in enumerate(table.header)
        if index not in flags
    )
    if not own and not names_another and (are_last or len(flags) == 1):
        own = flags
    bad = np.zeros(len(table.lines), dtype=bool)
    for flag in own:
        cells = table.columns[flag]
        words = _bad_cells(table.header[flag], set(cells))
        bad |= np.array([cell in words for cell in cells]) if words else False
    return bad


def _bad_cells(header: str, cells: set[str]) -> set[str]:
    words = set(header_words(header))
    answers: tuple[str, ...]
    if words & {"valid", "good"}:
        answers = ("false", "no", "n", "0")
    else:
        answers = ("true", "yes", "y", "1") if words & {"bad", "questionable"} else ()
    is_opc = str(_OPC_GOOD) in cells
    return {
        cell
        for cell in cells
        if BAD_WORDS.search(cell.replace("_", " "))
        or cell.lower() in answers
        or (is_opc and cell.isascii() and cell.isdigit() and int(cell[:9]) < _OPC_GOOD)
    }
