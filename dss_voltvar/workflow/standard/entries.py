"""The feeders that a standard is asked for, and the names of their folders."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from dss_voltvar.basics.errors import InputError
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.opendss.loader import feeder_name
from dss_voltvar.opendss.script import read_script
from dss_voltvar.storage.folder import check_folder
from dss_voltvar.workflow.loading import load_feeder


@dataclass(frozen=True)
class Entry:
    """A feeder that was asked for."""

    #: The name of its folder.
    name: str
    #: Its master file, unless it has been loaded already.
    source: Path | Feeder
    load: Callable[[], Feeder]
    #: `window`, `step_min`, `days` and `validate_days`, as for `run`.
    time: Mapping[str, Any]


def folder_names(feeders: Sequence[Path | str]) -> list[str]:
    """A master's stem, or its folder's name where masters share one. Text is a name as it stands."""
    stems = Counter(each.stem.lower() for each in feeders if isinstance(each, Path))

    def wanted(feeder: Path | str) -> str:
        if isinstance(feeder, Path):
            feeder = feeder.stem if stems[feeder.stem.lower()] == 1 else feeder_name(feeder)
        return re.sub(r"[^\w .+-]|\.(?=(?i:csv|json)$)", "_", feeder)[:80].strip(" .") or "feeder"

    names: dict[str, str] = {}
    for first in map(wanted, feeders):
        name, count = first, 1
        while name.lower() in names:
            count += 1
            name = f"{first}-{count}"
        names[name.lower()] = name
    return list(names.values())


def _source(feeder: object) -> Path | Feeder:
    if isinstance(feeder, str | os.PathLike):
        return Path(feeder)
    return feeder if isinstance(feeder, Feeder) else load_feeder(feeder)


def entries_of(
    feeders: Iterable[object], load: Callable[[Path], Feeder], time: Mapping[str, Any]
) -> list[Entry]:
    """Files are loaded only when their turn comes."""
    given = list(map(_source, feeders))
    if not given:
        raise InputError("No feeder was named. Give the master .dss file of each.")
    masters = Counter(each.resolve() for each in given if isinstance(each, Path))
    if twice := [str(master) for master, count in masters.items() if count > 1]:
        raise InputError(f"{twice[0]} is named twice, and would count double. Name each feeder once.")
    names = folder_names([each if isinstance(each, Path) else each.name for each in given])
    return [
        Entry(name, each, partial(load, each) if isinstance(each, Path) else partial(replace, each), time)
        for name, each in zip(names, given, strict=True)
    ]


def check_entries(entries: Sequence[Entry], out: Path | None) -> None:
    """Before any long work: every model can be read, and none lies in a folder that is written to."""
    sources, problems = dict[Path, Path](), list[str]()
    for entry in entries:
        try:
            script = read_script(entry.source) if isinstance(entry.source, Path) else entry.source.script
            sources |= {source.resolve().parent: source for source in script.sources}
        except InputError as error:
            problems += [f"{entry.name}: {problem}" for problem in error.problems]
    if problems:
        raise InputError(*problems)
    for folder in [out, *(out / entry.name for entry in entries)] if out else []:
        check_folder(folder, filter(None, [sources.get(folder.resolve())]))
