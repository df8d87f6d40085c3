"""The public function, and the files that it writes beside the feeders' folders."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dss_voltvar.basics.errors import InputError, VoltVarError
from dss_voltvar.basics.scratch import scratch_folder
from dss_voltvar.basics.version import __version__
from dss_voltvar.designs.settings import Options, Settings, settings_of
from dss_voltvar.exporters.spreadsheet import csv_bytes, number_cell, value_cell
from dss_voltvar.grid.curves import Points
from dss_voltvar.opendss.loader import feeder_name
from dss_voltvar.opendss.script import read_script
from dss_voltvar.report.page import counted
from dss_voltvar.report.standard import curve_text, findings
from dss_voltvar.results import standard as results
from dss_voltvar.results.notes import Note, Severity
from dss_voltvar.storage.folder import check_folder, write_files
from dss_voltvar.storage.versions import FORMAT, json_bytes
from dss_voltvar.workflow.idle_options import without_idle_options
from dss_voltvar.workflow.loading import load_feeder
from dss_voltvar.workflow.progress import stage, watching
from dss_voltvar.workflow.results import Feeder, Folder
from dss_voltvar.workflow.timeline import Days

from .steps import Ending, Entry, Shelf, concluded, extracted

if TYPE_CHECKING:
    from pandas import DataFrame
    from typing_extensions import Unpack

    from .rounds import ForEach

CURVE, TABLE, SUMMARY = "curve.csv", "feeders.csv", "standard.json"
DEFAULT_FORM, DEFAULT_ROUND_PERCENT = "asymmetric", 1.0
#: The options that make settings of one feeder's own, by their flags.
_OF_ONE_FEEDER = {
    "set_points": "--set-points",
    "every": "--every",
    "method": "--method",
    "max_changes": "--max-changes",
}


class Standard(results.Standard):
    """Curves that many feeders share, and how each feeder fares, from `standard`."""

    def table(self) -> "DataFrame":
        """A row for each feeder."""
        from pandas import DataFrame

        return DataFrame(map(asdict, self.feeders)).set_index("feeder")

    def summary(self) -> dict[str, Any]:
        """What standard.json holds."""
        return {
            "format": FORMAT,
            "version": __version__,
            "passed": self.passed,
            "curves": [[list(point) for point in points] for points in self.curves],
            "benefit_percent": self.benefit_percent,
            "findings": list(findings(self)),
            "notes": list(self.notes),
            "feeders": [asdict(each) for each in self.feeders],
            "settings": asdict(self.settings),
            "round_percent": self.round_percent,
            "command": self.command,
        }

    def _repr_html_(self) -> str:
        return self.table().to_html(max_rows=20)


def curve_file(number: int) -> str:
    return CURVE if number == 1 else f"curve-{number}.csv"


def _files(standard: Standard) -> dict[str, bytes]:
    files = {
        curve_file(number): csv_bytes([("V (pu)", "Q (pu)"), *([*map(number_cell, p)] for p in points)])
        for number, points in enumerate(standard.curves, 1)
    }
    columns = [field.name for field in fields(results.FeederResult)]
    rows = (
        [
            value_cell("\n".join(value) if isinstance(value, tuple) else value)
            for value in asdict(each).values()
        ]
        for each in standard.feeders
    )
    return files | {TABLE: csv_bytes([columns, *rows]), SUMMARY: json_bytes(standard.summary())}


def check_round(percent: object) -> float:
    parts = 1 / float(percent) if isinstance(percent, Real) and percent else 0
    if parts not in (1, 2, 4, 5, 10):
        raise InputError(f"--round is {percent!r}. Choose from 1, 0.5, 0.25, 0.2 and 0.1 per cent.")
    return 1 / parts


@dataclass(frozen=True)
class Request:
    """What holds for all feeders alike."""

    settings: Settings
    #: Whether the certificate was left open.
    may_widen: bool
    round_percent: float
    dynamics: bool
    series: bool
    command: str = ""

    @classmethod
    def of(
        cls,
        round_percent: float = DEFAULT_ROUND_PERCENT,
        dynamics: bool = False,
        series: bool = False,
        **options: Any,
    ) -> "Request":
        given = [
            flag
            for name, flag in _OF_ONE_FEEDER.items()
            if options.get(name, usual := getattr(Settings, name)) != usual
        ]
        if given:
            raise InputError(
                f"A standard is one curve for all feeders and hours, so it takes no {', '.join(given)}. "
                "Leave that out, or study each feeder with `run` or `batch`."
            )
        settings = settings_of({"form": DEFAULT_FORM, **options})
        settings = replace(settings, groups=settings.groups or 1)
        return cls(settings, "stability" not in options, check_round(round_percent), dynamics, series)


def folder_names(feeders: Sequence[Path | str]) -> list[str]:
    """A master's stem, or its folder's name where masters share one. Text is a name as it stands."""
    stems = Counter(each.stem.lower() for each in feeders if isinstance(each, Path))
    names, taken = [], set[str]()
    for each in feeders:
        name = (
            each
            if isinstance(each, str)
            else each.stem
            if stems[each.stem.lower()] == 1
            else feeder_name(each)
        )
        first = name = re.sub(r"[^\w .+-]|\.(?=(?i:csv|json)$)", "_", name)[:80].strip(" .") or "feeder"
        count = 1
        while name.lower() in taken:
            name = f"{first}-{(count := count + 1)}"
        taken.add(name.lower())
        names.append(name)
    return names


def entries_of(
    feeders: Iterable[object], load: Callable[[Path], Feeder], time: Mapping[str, Any]
) -> list[Entry]:
    """Files are loaded only when their turn comes."""
    given = [
        Path(each)
        if isinstance(each, str | os.PathLike)
        else each
        if isinstance(each, Feeder)
        else load_feeder(each)
        for each in feeders
    ]
    if not given:
        raise InputError("No feeder was named. Give the master .dss file of each.")
    masters = Counter(each.resolve() for each in given if isinstance(each, Path))
    if twice := [str(master) for master, count in masters.items() if count > 1]:
        raise InputError(f"{twice[0]} is named twice, and would count double. Name each feeder once.")
    names = folder_names([each if isinstance(each, Path) else each.name for each in given])
    return [
        Entry(name, each, partial(load, each), time)
        if isinstance(each, Path)
        else Entry(name, each, partial(replace, each), time)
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


def one_by_one(title: str, calls: Mapping[str, Callable[[], Any]]) -> dict[str, Any]:
    advance, found = stage(title, len(calls)), {}
    for name, call in calls.items():
        try:
            with watching(
                lambda *_: lambda _: None
            ):  # a bar for each run of each feeder would fill the screen
                found[name] = call()
        except VoltVarError as error:
            problems = error.problems if isinstance(error, InputError) else [str(error)]
            raise type(error)(*(f"{name}: {problem}" for problem in problems)) from error
        advance(1)
    return found


def _shared_note(points: Points, role: results.Role, feeders: int) -> Note:
    text = f"The curve {curve_text(points)} is a standard, from a study of {counted(feeders, 'feeder')}."
    held = " This one was held out: none of its days had a part in shaping the curve." * (role == "held out")
    return Note("standard", Severity.INFORMATION, text + held)


def find_standard(
    entries: Sequence[Entry], request: Request, out: Path | None, scratch: Path, each: "ForEach" = one_by_one
) -> Standard:
    """`scratch` is a folder that `each` call can reach."""
    from dss_voltvar.workflow.advice import widening_notes
    from dss_voltvar.workflow.designing import widened

    from .rounds import best_round, held_out

    settings, notes = without_idle_options(request.settings)
    shelves = {entry.name: Shelf(scratch / str(number)) for number, entry in enumerate(entries)}
    customers = each(
        "Extracting", {e.name: partial(extracted, shelves[e.name], e, settings) for e in entries}
    )
    held = held_out(customers)
    search = partial(best_round, shelves, held, request.round_percent / 100, each)
    best = widened(search, lambda found: found.failed, settings, request.may_widen)
    notes += widening_notes(best.settings, settings)
    served = Counter[Points]()
    for name, points in best.curves.items():
        served[points] += customers[name]
    curves, calls = tuple(points for points, _ in served.most_common()), {}
    for name, points in best.curves.items():
        role: results.Role = "held out" if name in best.unseen else "joined" if name in held else "trained"
        told = (
            [*notes, _shared_note(points, role, len(entries))],
            request.command,
            request.dynamics,
            request.series,
        )
        ending = Ending(name, role, curves.index(points) + 1, points, best.tag, out and out / name, *told)
        calls[name] = partial(concluded, shelves[name], ending)
    if out:  # an earlier curve must not stand beside new folders
        write_files(out, {"standard": {}})
    feeders = tuple(each("Validating", calls).values())
    texts = tuple(note.text for note in notes)
    found = Standard(curves, feeders, best.settings, request.round_percent, texts, request.command)
    if out:
        write_files(out, {"standard": _files(found)})
    return found


def standard_here(entries: Sequence[Entry], request: Request, out: Path | None) -> Standard:
    check_entries(entries, out)
    with scratch_folder("dss-voltvar-standard-") as scratch:
        return find_standard(entries, request, out, scratch)


def standard(
    feeders: Iterable[object],
    out: Folder | None = None,
    *,
    window: str | None = None,
    step_min: float | None = None,
    days: Days = 1,
    validate_days: Days | None = None,
    round_percent: float = DEFAULT_ROUND_PERCENT,
    dynamics: bool = False,
    series: bool = False,
    **options: "Unpack[Options]",
) -> Standard:
    """Train one curve for all these feeders, and validate it on each. With `out`, write every result there.

    Parameters
    ----------
    feeders
        Master files, or each a `Feeder` from `load_feeder`.
    round_percent
        The points are multiples of this share of nominal voltage and of kVA.
    options
        As for `run`, but `form` is `asymmetric` by default. With `groups`, each feeder gets one of so many.
    """
    request = Request.of(round_percent, dynamics, series, **options)
    time = {"window": window, "step_min": step_min, "days": days, "validate_days": validate_days}
    given = [feeders] if isinstance(feeders, str) or not isinstance(feeders, Iterable) else feeders
    return standard_here(entries_of(given, load_feeder, time), request, None if out is None else Path(out))
