"""Runs a program and measures it, and prints tables."""

import contextlib
import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

#: Holds the public feeders with their data, and a replay program that shares no code with the product.
SHARED = Path("../shared").resolve()

Rows = Iterator[Sequence[object]]


@dataclass(frozen=True)
class Cost:
    seconds: float
    #: The resident memory of the program and all its workers together, at its peak.
    peak_mb: float


def measured(*words: object) -> Cost:
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, *map(str, words)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
        time.sleep(0.25)  # listing processes is dear enough to slow the run
    if process.returncode not in (0, 3):
        raise SystemExit(f"{' '.join(map(str, words))} ended with status {process.returncode}")
    return Cost(time.perf_counter() - began, peak / 1e6)


def product(command: str, feeder: Path, out: Path, *options: object) -> tuple[dict[str, Any], Cost]:
    """The summary and the cost of one whole command, start-up included."""
    cost = measured("-m", "dss_voltvar", command, feeder, "--out", out, *options)
    return json.loads((out / "summary.json").read_text(encoding="utf-8")), cost


def replayed(feeder: Path, *options: object) -> tuple[dict[str, Any], float]:
    """The figures and the seconds of a time series in plain OpenDSS."""
    words = [sys.executable, SHARED / "tools" / "replay.py", feeder.resolve(), *options]
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch:  # a model's debug traces go to the working folder
        printed = subprocess.run(list(map(str, words)), capture_output=True, check=True, cwd=scratch).stdout
    return json.loads(printed), time.perf_counter() - began


def rewritten(case: Path, folder: Path, change: Callable[[str], str]) -> Path:
    """A copy of a case in another folder, with a change to each line that defines a PV system."""
    lines = []
    for line in case.read_text(encoding="utf-8").splitlines():
        if redirect := re.match(r'Redirect "?([^"]+)', line):
            line = f'Redirect "{(case.parent / redirect[1]).resolve()}"'
        lines.append(change(line) if line.startswith("New PVSystem.") else line)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / case.name).write_text("\n".join([*lines, ""]), encoding="utf-8")
    return folder / case.name


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row at a time, since each takes a while."""

    def text(cell: object) -> str:
        return format(cell, ",.0f" if cell >= 1000 else ".3g") if isinstance(cell, float) else str(cell)

    def line(cells: Sequence[object]) -> None:
        print("|", " | ".join(map(text, cells)), "|", flush=True)

    print()
    line(header)
    print("|---" * len(header) + "|")
    for row in rows:
        line(row)
