"""One feeder under one setting, and what became of it."""

import hashlib
import json
import re
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from dss_voltvar.basics.errors import VoltVarError
from dss_voltvar.basics.text import ascii_spelling
from dss_voltvar.results.standard import PRESET_FAILS

Status = Literal["passed", "failed_validation", "bad_input", "lost", "bug", "not_run"]
STATUS_TITLES: dict[Status, str] = {
    "passed": "Passed",
    "failed_validation": "Failed validation",
    "bad_input": "Bad input",
    "lost": "Lost",
    "bug": "A bug of ours",
    "not_run": "Not run",
}


def _slug(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", ascii_spelling(text)).strip("-")


@dataclass(frozen=True)
class Job:
    #: The feeder's `name`, or else its path as the study file has it.
    feeder: str
    setting: str
    master: Path
    #: By the keys of the study file.
    options: Mapping[str, Any]
    #: What to do in place of a whole study.
    call: Callable[[], Any] | None = None

    @property
    def finds_capacity(self) -> bool:
        return bool(self.options.get("capacity"))

    @property
    def makes_map(self) -> bool:
        return bool(self.options.get("map"))

    @property
    def folder(self) -> str:
        """A name that is safe on every system, and that no other job of the study has a say in."""
        tail = "/".join(re.sub(r"(?i)\.dss$", "", self.feeder).split("/")[-2:])
        code = hashlib.sha256(json.dumps([self.feeder, self.setting]).encode()).hexdigest()[:10]
        parts = _slug(tail)[-40:], _slug(self.setting)[:20], code
        return "-".join(filter(None, (part.strip("-") for part in parts)))


@dataclass(frozen=True)
class Outcome:
    status: Status
    message: str = ""
    #: The summary.json, capacity.json or map.json of a finished job.
    summary: Mapping[str, Any] | None = None
    #: Whether an earlier batch did the work.
    reused: bool = False
    #: By a job's `call`.
    returned: Any = None

    @classmethod
    def finished(cls, summary: Mapping[str, Any], reused: bool = False) -> "Outcome":
        notes = summary["notes"] if "presets" in summary else ()
        preset = [note["text"] for note in notes if note["kind"] == PRESET_FAILS]
        status: Status = "passed" if summary["passed"] and not preset else "failed_validation"
        return cls(status, "\n".join([*summary["failures"], *preset]), summary, reused)

    @classmethod
    def of_error(cls, error: Exception) -> "Outcome":
        if isinstance(error, VoltVarError):
            return cls("bad_input", str(error))
        if isinstance(error, MemoryError):
            return cls("lost", "The job ran out of memory. Run the batch again with fewer --workers.")
        trace = "".join(traceback.format_exception(error)).strip()
        return cls("bug", f"Please report this, with the feeder if you can.\n{trace}")
