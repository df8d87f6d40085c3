"""The curves that a user asks to compare: standard ones by name, and their own as points or a file."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import decode, excerpt, read_bytes
from dss_voltvar.grid.curves import PRESETS, Points, preset_points
from dss_voltvar.results.runs import RUN_TITLES

Preset = str | os.PathLike[str]
#: One, several, or the (V, Q) points of each name.
Presets = Preset | Sequence[Preset] | Mapping[str, Sequence[Sequence[float]]]

_HOW = "Give points V:Q in pu, such as 0.93:0.44,0.97:0,1.03:0,1.07:-0.44, or a file with a row V,Q for each"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_PAIR = rf"({_NUMBER})\s*:\s*({_NUMBER})"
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


def _rows(path: Path) -> list[list[str]]:
    """Lines that start with no number are titles, headers and comments."""
    rows = []
    for line in decode(read_bytes(path), path.name).replace('"', "").replace("−", "-").splitlines():
        if re.match(rf"\s*{_NUMBER}", line):
            plain = line.replace(",", ".") if re.search("[;\t]", line) else line
            rows.append(re.split(r"[,;:\s]+", plain.replace("%", "").strip(",; \t")))
    return rows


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
