"""Runs a program and measures it, and prints tables."""

import contextlib
import json
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

NOON = ["--window", "11:00-13:00", "--step", "1"]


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
