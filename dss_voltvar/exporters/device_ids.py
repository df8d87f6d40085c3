"""A table of the user's own IDs: a column of the model's names, and one of those used in the field."""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import decode, excerpt, read_bytes
from dss_voltvar.designs.rules import Rules

#: A file, or the IDs by the model's names.
Ids = str | os.PathLike[str] | Mapping[str, str]
#: Where it stands, the model's name and the ID.
Entry = tuple[str, str, str]
Row = tuple[int, list[str]]

_DELIMITERS = (",", ";", "\t", "|", " ")
_ID_HEADERS = (re.compile(r"device[\W_]*id", re.IGNORECASE), re.compile(r"(.*[\W_])?id", re.IGNORECASE))
#: What a spreadsheet makes of a long serial number.
_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d+", re.IGNORECASE)
_FORM = "Give a CSV file with two columns, such as PVSystem.roof,DER-0012."


def _spellings(rules: Rules) -> dict[str, set[str]]:
    """The devices that each name may mean: with its class or without, and a stand-in by its Generator."""
    names = [(inverter.name, inverter.name) for inverter in rules.inverters]
    names += [(i.stand_in.generator, i.name) for i in rules.inverters if i.stand_in]
    names += [(point.device, point.device) for point in rules.set_points]
    found: dict[str, set[str]] = {}
    for name, device in names:
        for spelling in filter(None, (name, name.partition(".")[2])):
            found.setdefault(spelling.lower(), set()).add(device)
    return found


def _rows(text: str, delimiter: str, file: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        # A spreadsheet keeps a cell as text by an apostrophe in front, or as ="0012".
        return [
            (reader.line_num, [re.sub(r"""^="(.*)"$|^'(.*?)'?$""", r"\1\2", c.strip()) for c in row])
            for row in reader
        ]
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} of {file} cannot be read ({error}). {_FORM}") from error


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _id_column(rows: list[Row], above: list[Row], names: int, file: str) -> int:
    filled = {column for _, cells in rows for column, cell in enumerate(cells) if cell and column != names}
    headers = [cells for _, cells in above if _cell(cells, names)]
    titled = (
        {c for cells in headers for c, cell in enumerate(cells) if c != names and pattern.fullmatch(cell)}
        for pattern in _ID_HEADERS
    )
    for columns in (*titled, filled):
        if len(columns) == 1:
            return columns.pop()
    if not filled:
        raise InputError(f"{file} has names, but no IDs beside them. {_FORM}")
    raise InputError(f"{file} has several columns that may be the IDs. Head the right one device_id.")


def _entries(path: Path, is_known: Callable[[str], bool]) -> list[Entry]:
    """The column with most of the model's names tells the layout, so that headers and titles need no form."""
    content = read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path.name} is a workbook. Save its sheet as CSV.")
    text, best = decode(content, path.name), (0, 0, list[Row]())
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter, path.name)
        counts = Counter(column for _, cells in rows for column, cell in enumerate(cells) if is_known(cell))
        for column in sorted(counts):
            if counts[column] > best[0]:
                best = counts[column], column, rows
    _, names, rows = best
    if not (ours := [row for row in rows if is_known(_cell(row[1], names))]):
        return []
    above = [row for row in rows if row[0] < ours[0][0]]
    # Where IDs are spelled like names, only a header tells which column is which.
    if any(_ID_HEADERS[0].fullmatch(_cell(cells, names)) for _, cells in above):
        raise InputError(f"The IDs in {path.name} look like the model's names. Write those with their class.")
    ids = _id_column(ours, above, names, path.name)
    return [(f"line {line} of {path.name}", cells[names], _cell(cells, ids)) for line, cells in ours]


def _checked(entries: Iterable[Entry], spellings: Mapping[str, set[str]]) -> dict[str, str]:
    ids: dict[str, str] = {}
    owners: dict[str, str] = {}
    problems = []
    for place, name, given in entries:
        device, *others = sorted(spellings[name.lower()])
        subject = f"In {place}, the ID {excerpt(given)} of {device}"
        if others:
            problems.append(f"In {place}, {excerpt(name)} may be {device} or {others[0]}. Add its class.")
        elif _ROUNDED.fullmatch(given):
            problems.append(f"{subject} was rounded by a spreadsheet. Enter it again, as text.")
        elif not given.isprintable():
            problems.append(f"{subject} has a line break or a control character. Enter it again.")
        elif ids.setdefault(device, given) != given:
            problems.append(f"{subject} is its second, after {excerpt(ids[device])}. Keep one.")
        elif (owner := owners.setdefault(given.lower(), device)) != device:
            problems.append(f"{subject} is that of {owner} too. Give each its own.")
    if problems:
        raise InputError(*problems)
    return ids


def read_ids(source: Ids, rules: Rules) -> dict[str, str]:
    """Rows for other devices are passed over, since one table may serve many feeders."""
    spellings = _spellings(rules)
    if isinstance(source, Mapping):
        pairs = ((str(name), "" if given is None else str(given).strip()) for name, given in source.items())
        entries = [("the IDs", name, given) for name, given in pairs if name.lower() in spellings]
    elif isinstance(source, str | os.PathLike):
        entries = _entries(Path(source), lambda cell: cell.lower() in spellings)
    else:
        raise InputError(f"A {type(source).__name__} is no table of IDs. Give a dict or the path of a file.")
    if not (entries := [entry for entry in entries if entry[2]]):
        raise InputError(
            f"The table of IDs has none for a device of {rules.feeder}, such as {rules.inverters[0].name}. "
            + _FORM
        )
    return _checked(entries, spellings)
