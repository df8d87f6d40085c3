"""Runs the product and plain OpenDSS, and measures them."""

import contextlib
import json
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parents[1]
#: Holds the public feeders with their data, and a replay program that shares no code with the product.
_SHARED = ROOT.parent / "shared"
_RESULT_FILES = {"run": "summary.json", "validate": "summary.json", "capacity": "capacity.json"}
#: The replay program has one curve of its own, whose corners this moves.
_WITH_CORNERS = "import sys; sys.path.insert(0, {!r}); import replay; replay.DEFAULT_V[:] = {}; replay.main()"


class Missing(Exception):
    """A file from outside the project is not there."""


def shared(name: str) -> Path:
    if not (_SHARED / name).is_file():
        raise Missing(f"../shared/{name}")
    return _SHARED / name


@dataclass(frozen=True)
class Finished:
    """The output folder of a command, and its cost where that is known."""

    folder: Path
    seconds: float | None = None
    #: The resident memory of the command and all its workers together, at its peak.
    peak_mb: float | None = None

    def read(self, command: str = "run") -> dict[str, Any]:
        path = self.folder / _RESULT_FILES[command]
        if not path.is_file():
            raise SystemExit(f"{self.folder} has no {path.name}. Name the --out of a finished `{command}`.")
        return json.loads(path.read_text(encoding="utf-8"))

    @property
    def cost(self) -> dict[str, float | None]:
        return {"seconds": self.seconds, "peak_mb": self.peak_mb}


class Runner:
    """Runs each command once, into a folder of its own. A `given` output stands for the first."""

    def __init__(self, folder: Path, given: Finished | None = None) -> None:
        self.folder, self._given = folder, given
        self._done: dict[tuple[str, ...], Finished] = {}

    def product(self, label: str, command: str, *arguments: object) -> Finished:
        """The cost is that of the whole command, start-up included."""
        words = (command, *map(str, arguments))
        if self._given and not self._done:
            made_by = shlex.split(self._given.read(command)["command"])[1:]
            if _essence(made_by) != _essence(words):
                raise SystemExit(
                    f"{self._given.folder} is the output of `{shlex.join(made_by)}`. "
                    f"This entry needs that of `{shlex.join(words)}`."
                )
            self._done[words] = self._given
        if words not in self._done:
            self._done[words] = _measured(words, self.folder / re.sub(r"[ -]+", "-", label.strip()))
        return self._done[words]


def _essence(words: Sequence[str]) -> set[tuple[str, str]]:
    """The command, the feeder's file and folder, and each option with its value, in any order."""
    options = {(a, "" if b.startswith("--") else b) for a, b in pairwise([*words, "--"]) if a[:2] == "--"}
    feeder = "/".join(Path(words[1]).parts[-2:])
    return {(words[0], feeder)} | {option for option in options if option[0] != "--out"}


def _measured(words: Sequence[str], out: Path) -> Finished:
    began, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "dss_voltvar", *words, "--out", str(out)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
        time.sleep(0.25)  # listing processes is dear enough to slow the run
    if process.returncode not in (0, 3):
        raise SystemExit(f"`{shlex.join(words)}` ended with status {process.returncode}.")
    return Finished(out, time.perf_counter() - began, peak / 1e6)


def replayed(feeder: Path, *options: object, v_pu: Sequence[float] = ()) -> tuple[dict[str, Any], float]:
    """The figures and the seconds of a time series in plain OpenDSS. `v_pu` moves the default curve."""
    replay = shared("tools/replay.py")
    program = ["-c", _WITH_CORNERS.format(str(replay.parent), list(v_pu))] if v_pu else [replay]
    words, began = [sys.executable, *map(str, [*program, feeder, *options])], time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch:  # a model's debug traces go to the working folder
        printed = subprocess.run(words, stdout=subprocess.PIPE, check=True, cwd=scratch).stdout
    return json.loads(printed), time.perf_counter() - began


def figures(result: dict[str, Any], *keys: str) -> dict[str, dict[str, float]]:
    """Some figures of each run in a summary."""
    return {name: {key: run[key] for key in keys} for name, run in result["runs"].items()}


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
