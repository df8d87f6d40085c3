"""study.toml, a stored format: every later release must read what this one reads."""

import difflib
import glob
import os
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import decode, excerpt, read_bytes
from dss_voltvar.grid.curves import PRESETS
from dss_voltvar.grid.feeder import STUDY_SCRIPT

from .jobs import Job
from .options import BACKSLASH_HINT, FILE_OPTIONS, OPTIONS, check_together, path_text, read_option, typed

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FORMAT = 1
DEFAULT_SETTING = "default"
_SECTIONS = ("format", "defaults", "settings", "feeders")
_WILDCARD = re.compile(r"[*?[]")
_POINT = re.compile(r"\d\s*:")
Table = dict[str, Any]


def read_study(path: Path) -> tuple[Job, ...]:
    """The jobs of a study file. Raises one InputError with every problem in it."""
    content = _parse(path)
    version = content.get("format", 1)  # a file without one stays format 1 for ever
    if type(version) is not int or version < 1:
        raise InputError(f"{path.name}: the format {version!r} is not a format number. Write format = 1.")
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this dss_voltvar reads up to {FORMAT}. Upgrade to a newer one."
        )
    reader = _Reader(path.absolute().parent)
    jobs = reader.jobs(content)
    if reader.problems:
        raise InputError(*(f"{path.name}, {problem}" for problem in reader.problems))
    return jobs


def _parse(path: Path) -> Table:
    text = decode(read_bytes(path), path.name)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(found[1]) - 1 if found else -1 :][:1] or [""]
        raise InputError(
            f"{path.name} is not valid TOML: {error}. {_syntax_hint(line[0].strip())}"
        ) from error


def _syntax_hint(line: str) -> str:
    if "\\" in line:
        hint = BACKSLASH_HINT
    elif re.search("[“”‘’]", line):
        hint = "Use straight quotes."
    elif re.search(r"[^\S \t]|\u200b", line):
        hint = "Retype its spaces, as one is not a plain space."
    else:
        hint = 'Write each key once, as in window = "11:00-13:00" or margin = 0.2.'
    return f"The line is {excerpt(line)}. {hint}"


def _unknown(key: str, known: Iterable[str]) -> str:
    if key in _SECTIONS and key not in known:
        return "It belongs at the top of the file, above the first [table]."
    if close := difflib.get_close_matches(key.lower().strip("-"), list(known), n=1):
        return f"There is no such key. Did you mean {close[0]}?"
    return f"There is no such key. Choose from {', '.join(known)}."


def _any_case(pattern: str) -> str:
    """From its first wildcard on, a pattern finds Master.dss and MASTER.DSS alike, as on Windows."""
    start = pattern.rfind("/", 0, len(_WILDCARD.split(pattern)[0])) + 1
    both = re.sub(
        r"\[[^]]*\]|([A-Za-z])",
        lambda m: f"[{m[1].lower()}{m[1].upper()}]" if m[1] else m[0],
        pattern[start:],
    )
    return pattern[:start] + both


def _is_result(file: Path) -> bool:
    return file.with_name(STUDY_SCRIPT).exists() and file.with_name("summary.json").exists()


class _Reader:
    """Gathers problems, and goes on with what is sound."""

    def __init__(self, home: Path) -> None:
        self._home = home
        self.problems: list[str] = []

    def _try(self, place: str, read: Callable[..., Any], *given: object) -> Any:
        try:
            return read(*given)
        except InputError as error:
            self.problems += [f"{place}: {problem}" for problem in error.problems]
            return None

    def _path(self, text: str) -> Path:
        return Path(os.path.normpath(self._home / text))

    def _located(self, files: str | tuple[str, ...]) -> str | tuple[str, ...]:
        return str(self._path(files)) if isinstance(files, str) else tuple(str(self._path(f)) for f in files)

    def _table(self, value: object, place: str, example: str) -> Table:
        if isinstance(value, dict):
            return value
        self.problems.append(f"{place}: It must be a table. Write {example}, with its options below.")
        return {}

    def _option(self, key: str, value: object) -> Any:
        is_file = (
            key == "preset" and isinstance(value, str) and not (value in PRESETS or _POINT.search(value))
        )
        return read_option(key, str(self._path(path_text(str(value)))) if is_file else value)

    def _options(self, table: Table, place: str, also: tuple[str, ...] = ()) -> Table:
        options = {}
        for key, value in table.items():
            if key in OPTIONS:
                if (read := self._try(f"{place}, {key}", self._option, key, value)) is not None:
                    options[key] = self._located(read) if key in FILE_OPTIONS else read
            elif key not in also:
                self.problems.append(f"{place}, {excerpt(key)}: {_unknown(key, [*also, *OPTIONS])}")
        return options

    def _masters(self, written: object) -> list[str]:
        """A file that is missing fails as a job, and the others still run. A barren pattern is a mistake."""
        text = path_text(typed(written, str))
        if not _WILDCARD.search(text) or os.path.isfile(self._path(text)):  # noqa: PTH113 (never raises)
            found = [text]
        else:
            # Path.glob takes no absolute patterns.
            found = glob.glob(_any_case(text), root_dir=self._home, recursive=True)  # noqa: PTH207
            found = [
                name for name in found if not (self._path(name).is_dir() or _is_result(self._path(name)))
            ]
        if not found:
            raise InputError(f"No file matches {excerpt(text)}, seen from {self._home}. Mend the pattern.")
        return sorted(Path(os.path.normpath(name)).as_posix() for name in found)

    def _feeders(self, entries: object) -> dict[str, tuple[Path, Table]]:
        """Entries without a name that reach the same file are one feeder, and the later options win."""
        entries = [entries] if isinstance(entries, str | dict) else entries
        if not (isinstance(entries, list) and entries):
            self.problems.append('feeders: There are none. Write [[feeders]], and path = "Master.dss" below.')
            return {}
        feeders: dict[str, tuple[Path, Table]] = {}
        unnamed: dict[Path, str] = {}
        for number, entry in enumerate(entries, 1):
            place, entry = f"feeder {number}", entry if isinstance(entry, dict) else {"path": entry}
            options = self._options(entry, place, also=("path", "name"))
            name = self._try(f"{place}, name", typed, entry.get("name", ""), str)
            if "path" not in entry:
                self.problems.append(f'{place}: It has no path. Add path = "Master.dss".')
                continue
            masters = self._try(f"{place}, path", self._masters, entry["path"]) or []
            if name and len(masters) > 1:
                self.problems.append(f"{place}: One name cannot serve {len(masters)} files. Leave it out.")
                continue
            for text in masters:
                master, label = self._path(text), name or text
                if not name and master in unnamed:
                    feeders[unnamed[master]][1].update(options)
                elif label in feeders:
                    self.problems.append(f"{place}: The name {excerpt(label)} is taken. Choose another.")
                else:
                    feeders[label] = master, dict(options)
                    if not name:
                        unnamed[master] = label
        return feeders

    def jobs(self, content: Table) -> tuple[Job, ...]:
        for key in content:
            if key not in _SECTIONS:
                hint = "Put it under [defaults]." if key in OPTIONS else _unknown(key, _SECTIONS)
                self.problems.append(f"{excerpt(key)}: {hint}")
        defaults = self._options(
            self._table(content.get("defaults", {}), "defaults", "[defaults]"), "defaults"
        )
        settings = {}
        for name, table in self._table(content.get("settings", {}), "settings", "[settings.NAME]").items():
            place = f"settings.{name}"
            settings[name] = self._options(self._table(table, place, "[settings.NAME]"), place)
        jobs = tuple(
            Job(feeder, setting, master, defaults | own | options)
            for feeder, (master, own) in self._feeders(content.get("feeders")).items()
            for setting, options in (settings or {DEFAULT_SETTING: {}}).items()
        )
        self._check_combinations(jobs)
        return jobs

    def _check_combinations(self, jobs: Iterable[Job]) -> None:
        """A clash that many jobs share is reported for the first."""
        clashes: dict[str, Job] = {}
        for job in jobs:
            try:
                check_together({"window": None} | dict(job.options))
            except InputError as error:
                for problem in error.problems:
                    clashes.setdefault(problem, job)
        self.problems += [f"{job.feeder} under {job.setting}: {clash}" for clash, job in clashes.items()]
