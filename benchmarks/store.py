"""The stored results: a JSON file for each suite, with a record for each of its entries."""

import json
import subprocess
from pathlib import Path
from typing import Any

Record = dict[str, Any]
Results = dict[str, Record]

_FOLDER = Path(__file__).with_name("results")


def load() -> Results:
    return {name: record for path in sorted(_FOLDER.glob("*.json")) for name, record in _read(path).items()}


def save(name: str, record: Record) -> None:
    """In place of the entry's old record. The others stay."""
    path = _FOLDER / f"{name.partition('/')[0]}.json"
    rounded = json.loads(json.dumps(record), parse_float=lambda text: float(f"{float(text):.6g}"))
    records = _read(path) | {name: {"commit": _commit(), **rounded}}
    path.write_text(json.dumps(dict(sorted(records.items())), indent=1) + "\n", encoding="utf-8")


def _read(path: Path) -> Results:
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def _commit() -> str:
    words = ["git", "rev-parse", "--short=7", "HEAD"]
    try:
        return subprocess.run(words, cwd=_FOLDER, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
