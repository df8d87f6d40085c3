"""CSV files that a spreadsheet opens as they were meant."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Mapping, Sequence

# Words that a spreadsheet turns into a truth value or a date, as it does with the gene SEPT2.
_CONVERTED = re.compile(
    r"true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-\s./,]*\d[-\s./,\d]*", re.IGNORECASE
)


def text_cell(name: str) -> str:
    """A name, behind an apostrophe if a spreadsheet could take it for a formula, number or date."""
    return name if name[:1].isalpha() and not _CONVERTED.fullmatch(name.strip()) else f"'{name}"


def number_cell(value: float) -> str:
    """A plain decimal, with no exponent, trailing zeros or negative zero."""
    return f"{round(value, 6) + 0.0:.6f}".rstrip("0").rstrip(".")


def value_cell(value: object) -> str:
    """A figure of a result to eight digits, or a name."""
    if isinstance(value, float):
        return f"{value + 0.0:.8g}"
    if isinstance(value, str):
        return value and text_cell(value)
    return "" if value is None else str(value)


def csv_bytes(rows: Iterable[Sequence[str]]) -> bytes:
    """UTF-8 with a byte-order mark, without which Excel assumes the local code page."""
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode("utf-8-sig")


def table_bytes(rows: Sequence[Mapping[str, str]], left_out: Collection[str] = ()) -> bytes:
    """With every column that some row has. The rows of inverters that are `left_out` give only those."""
    columns, unwanted = (
        list(dict.fromkeys(column for row in rows for column in row)),
        set(map(text_cell, left_out)),
    )
    kept = (row for row in rows if row.get("inverter") not in unwanted)
    return csv_bytes([columns, *([row.get(column, "") for column in columns] for row in kept)])
