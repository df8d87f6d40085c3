"""Finds the file that a path written on another machine means."""

import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path

from dss_voltvar.basics.errors import InputError

from .findings import Findings

_ABSOLUTE = re.compile(r"[A-Za-z]:|/")
#: How far above a script the rest of its project is looked for.
_PARENTS_SEARCHED = 3


class Locator:
    """Resolves paths as Windows would, and remembers the folders that it listed."""

    def __init__(self, home: Path, findings: Findings) -> None:
        self._home = home
        self._findings = findings
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def file(self, spellings: Sequence[str], folder: Path, origin: str) -> Path | None:
        """The file that the first usable spelling names, seen from `folder`."""
        found = (self._find(spelling, folder, origin, os.path.isfile) for spelling in spellings)
        return next(filter(None, found), None)

    def folder(self, written: str, folder: Path, origin: str) -> Path | None:
        return self._find(written, folder, origin, os.path.isdir)

    def _find(self, written: str, folder: Path, origin: str, fits: Callable[[Path], bool]) -> Path | None:
        text = written.strip().replace("\\", "/")
        path = _tidy(folder / text)
        if fits(path):
            return path
        matches = self._any_case(Path(path.anchor), path.parts[1:], fits)
        kind = "Found files whose names differ in case from what the model says"
        if not matches and _ABSOLUTE.match(text):
            matches = self._moved([part for part in text.split("/") if part], folder, fits)
            kind = "Found beside the model what it names by a path on another machine"
        if len(matches) > 1:
            raise InputError(f"{written} could be {' or '.join(map(str, matches))}. Give its exact path.")
        if matches:
            self._findings.repair(kind, f"{matches[0].name} at {origin}")
        return matches[0] if matches else None

    def _moved(self, parts: list[str], folder: Path, fits: Callable[[Path], bool]) -> list[Path]:
        """What matches the longest tail of a stale path. A bare name counts only in the model's folders."""
        near = [folder, self._home]
        above = [parent for root in near for parent in root.parents[:_PARENTS_SEARCHED]]
        for start in range(len(parts)):
            tail = parts[start:]
            roots = near + above if len(tail) > 1 else near
            if matches := {match for root in roots for match in self._any_case(root, tail, fits)}:
                return sorted(matches)
        return []

    def _any_case(self, root: Path, parts: Sequence[str], fits: Callable[[Path], bool]) -> list[Path]:
        paths = [root]
        for part in parts:
            paths = [path / name for path in paths for name in self._spellings(path, part)]
        return [path for path in paths if fits(path)]

    def _spellings(self, folder: Path, name: str) -> list[str]:
        if folder not in self._listings:
            listing = self._listings[folder] = {}
            try:
                for entry in sorted(folder.iterdir()):
                    listing.setdefault(_folded(entry.name), []).append(entry.name)
            except (OSError, ValueError):
                pass
        names = self._listings[folder].get(_folded(name), [])
        # A folder may be passable though it cannot be listed.
        return [name] if name in names or not self._listings[folder] else names


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).lower()


def _tidy(path: Path) -> Path:
    """Removes `..` without following links, as OpenDSS does."""
    return Path(os.path.normpath(path))
