"""The curves that a user asks to compare: standard ones by name, and their own as points or a file."""

import csv
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dss_voltvar.basics.documents import read_documents
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import excerpt
from dss_voltvar.grid.curves import PRESETS, Points, preset_points
from dss_voltvar.results.runs import RUN_TITLES

Preset = str | os.PathLike[str]
#: One, several, or the (V, Q) points of each name.
Presets = Preset | Sequence[Preset] | Mapping[str, Sequence[Sequence[float]]]

_HOW = "Give points V:Q in pu, such as 0.93:0.44,0.97:0,1.03:0,1.07:-0.44, or a file with a row V,Q for each"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_PAIR = rf"({_NUMBER})\s*:\s*({_NUMBER})"
_CELL = re.compile(rf"{_NUMBER}(?:[eE][-+]?\d+)?(?: ?%)?")
#: What spreadsheets and people write where a number is missing.
_NO_VALUE = re.compile(r"(?i)#.*|n/?a|n\.a\.|nan|null|none|tbd|err\w*|\?+")
_UNIT = re.compile(r"(?i)\W*(p\.?u\.?|of|kva|nominal|rated)?\W*")
#: A spreadsheet's errors, such as #REF!, start like a comment.
_COMMENT = re.compile(r'[\s"]*(#(?![A-Z/0]+[!?]|N/A|NV\b|#+[,;\t])|!|//|sep=)')
_VOLTS = r"(?i)\W*([vux]\d?(\b|_|pu)|volt|spannung|tensi)"
_VARS = r"(?i)\W*([qy](\b|_|pu)|k?vars?\b|reactive)"
_NAME = re.compile(r"\w[\w .+-]{0,39}")


def read_presets(presets: Presets) -> dict[str, Points]:
    """The points of each, by the name of its run."""
    if isinstance(presets, Mapping):
        read = [_own(str(name), pairs) for name, pairs in presets.items()]
    else:
        read = [_read(each) for each in (presets if isinstance(presets, list | tuple) else [presets])]
    found: dict[str, Points] = {}
    for name, points in read:
        if found.setdefault(name, points) != points:
            raise InputError(f"Two curves are called {excerpt(name)}. Name each, as in NAME=0.93:0.44,...")
    return found


def _read(preset: object) -> tuple[str, Points]:
    text = os.fspath(preset) if isinstance(preset, os.PathLike) else str(preset)
    if text in PRESETS:
        return text, preset_points(text)
    name, _, inline = text.replace("−", "-").rpartition("=")
    if re.fullmatch(rf"\s*{_PAIR}(?:[,;\s]+{_PAIR})*\s*", inline):
        return _own(name.strip() or "own curve", re.findall(_PAIR, inline))
    if not os.path.isfile(text):  # noqa: PTH113, since Path.is_file raises for text that is no path
        raise InputError(
            f"There is no preset or file {excerpt(text)}. Choose from {', '.join(PRESETS)}. Or: {_HOW}."
        )
    path = Path(text)
    return _own(re.sub(r"[^\w .+-]", "_", path.stem)[:40], _rows(path))


def _rows(path: Path) -> list[list[float]]:
    """Only a comment, or words that stand above or below the table, may be anything but a point."""
    document, *others = read_documents(path)
    if others:
        raise InputError(f"{path.name} holds several sheets or files. Save the curve as a file of its own.")
    text = document.text.replace("−", "-")
    lines = dict(enumerate(text.split("\n"), start=1))
    plain = _in_header_order({at: line for at, line in lines.items() if not _COMMENT.match(line)})
    rows = {at: cells for at, line in plain.items() if (cells := _cells(line))}
    points = {at: cells for at, cells in rows.items() if len(cells) == 2 and all(map(_CELL.fullmatch, cells))}
    first, last = min(points, default=len(lines)), max(points, default=0)
    header = max((at for at, cells in rows.items() if at < first and _is_header(cells)), default=0)
    for at, cells in rows.items():
        is_units = at < first and all(map(_UNIT.fullmatch, cells))
        is_outside = is_units or (at < first and not header) or at > last
        # Where a corner may be missing, any row with columns or a fraction may have been that corner.
        is_parted = re.search(r"[,;\t|]|\d\.\d", lines[at])
        may_be_corner = len(points) < 4 and is_parted and not (is_units and re.search(r"[\w%]", lines[at]))
        is_remark = is_outside and not may_be_corner and _is_prose(lines[at], cells)
        if not (at <= header or at in points or is_remark):
            raise InputError(
                f"{path.name}, line {at}: {excerpt(lines[at].strip())} is not a point V,Q. "
                "Give both numbers, or start the line with `# ` to leave it out."
            )
    return [[float(c.strip(" %")) / (100 if "%" in c else 1) for c in cells] for cells in points.values()]


def _in_header_order(lines: dict[int, str]) -> dict[int, str]:
    """Below a header that has V and Q in other places, or more columns, each row's V and Q alone."""
    for at, line in lines.items():
        delimiter = next((mark for mark in ";\t|" if mark in line), ",")
        header = _parted(line, delimiter)
        places = [[k for k, cell in enumerate(header) if re.match(name, cell)] for name in (_VOLTS, _VARS)]
        if list(map(len, places)) == [1, 1] and (places[0] > places[1] or sum(map(bool, header)) > 2):
            rows = {k: _parted(lines[k], delimiter) for k in lines if k >= at}
            rows = {k: row + [""] * len(header) for k, row in rows.items() if not any(row[len(header) :])}
            pairs = {k: (row[places[0][0]], row[places[1][0]]) for k, row in rows.items()}
            return lines | {k: ";".join(pair) for k, pair in pairs.items() if any(pair)}
    return lines


def _parted(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:1000].strip("\r")], delimiter=delimiter, skipinitialspace=True), [])


def _cells(line: str) -> list[str]:
    """A comma is a decimal mark within quotes, or where something else parts the cells."""
    line = re.sub(r'"([-+]?\d+),(\d+ ?%?)"', r"\1.\2", line).replace('"', "")
    line = line.replace(",", ".") if re.search(r"[;\t|]|\d,\d+%? +[-+]?\d", line) else line
    return re.findall(r"[^,;:|\s]+(?: %)?", line)


def _is_header(cells: list[str]) -> bool:
    return bool(re.match(_VOLTS, cells[0])) and len(set(cells)) > 1 and not any(map(_CELL.fullmatch, cells))


def _is_prose(line: str, cells: list[str]) -> bool:
    """Whether a line is a title such as `Rule 21` or a dated note, and no damaged point."""
    numbers = [float(number) for number in re.findall(r"\d*\.?\d+", " ".join(cells))]
    is_parted = re.search(r"[,;\t|]|^\s*[-+.\d]", line.rstrip(',; \t"'))
    is_short = len(cells) <= 2 and any(number % 1 or not number for number in numbers)
    is_point = bool(numbers) and max(numbers) <= 150 and (is_parted or is_short)
    return not (is_point or any(map(_NO_VALUE.fullmatch, cells)))


def _own(name: str, pairs: Sequence[Sequence[object]]) -> tuple[str, Points]:
    if not _NAME.fullmatch(name) or name in (*PRESETS, *RUN_TITLES, *RUN_TITLES.values()):
        raise InputError(
            f"A curve of your own cannot be called {excerpt(name)}. Give it a short, plain name."
        )
    what = f"The curve {excerpt(name)}"
    try:
        points = np.array(pairs, dtype=float)
    except (ValueError, TypeError):
        points = np.zeros(0)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2 or not np.isfinite(points).all():
        raise InputError(f"{what} is not two or more pairs of numbers. {_HOW}.")
    # Settings sheets give per cent.
    points = points / np.where(np.abs(points).max(axis=0) > 2, 100, 1)
    while len(points) > 4 and (points[0, 1] == points[1, 1] or points[-1, 1] == points[-2, 1]):
        points = points[1:] if points[0, 1] == points[1, 1] else points[:-1]  # it is flat beyond its ends
    if len(points) > 4:
        raise InputError(f"{what} has {len(points)} corners, and an inverter takes four. Leave some out.")
    if len(points) < 4:
        middle = points[1] if len(points) == 3 else points.mean(axis=0)
        points = np.array([points[0], middle, middle, points[-1]])
    (v_pu, q_pu), (rises, falls) = points.T, np.diff(points, axis=0).T * [[1], [-1]]
    if not (v_pu.min() > 0.5 and v_pu.max() < 1.5 and np.abs(q_pu).max() <= 1):
        raise InputError(f"{what} is not in per unit or per cent of nominal voltage and of kVA. {_HOW}.")
    if np.any(rises < 0) or np.any(falls < 0) or np.any((rises == 0) & (falls > 0)):
        raise InputError(
            f"{what} must fall as voltage rises, with no vertical step. Give its points in order of voltage, "
            "with Q positive where it injects."
        )
    return name, tuple((float(v), float(q)) for v, q in points.round(9))
