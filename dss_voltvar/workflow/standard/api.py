"""The public function, and the order of its steps."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dss_voltvar.basics.errors import InputError, VoltVarError
from dss_voltvar.basics.scratch import scratch_folder
from dss_voltvar.designs.settings import Options
from dss_voltvar.grid.curves import Points
from dss_voltvar.report.page import counted
from dss_voltvar.report.standard import curve_text
from dss_voltvar.results.notes import Note, Severity
from dss_voltvar.results.standard import Role
from dss_voltvar.storage.folder import write_files
from dss_voltvar.workflow.idle_options import without_idle_options
from dss_voltvar.workflow.loading import load_feeder
from dss_voltvar.workflow.progress import stage, watching
from dss_voltvar.workflow.results import Folder
from dss_voltvar.workflow.timeline import Days

from .entries import Entry, check_entries, entries_of
from .files import Standard, curve_file, leftover_notes, standard_files
from .request import DEFAULT_FORM, DEFAULT_ROUND_PERCENT, Request
from .steps import Ending, Shelf, concluded, extracted

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from .rounds import ForEach

__all__ = [
    "DEFAULT_FORM",
    "DEFAULT_ROUND_PERCENT",
    "Request",
    "Standard",
    "curve_file",
    "entries_of",
    "find_standard",
    "standard",
    "standard_here",
]


def _no_bar(*_: object) -> Callable[[int], None]:
    return lambda _: None


def one_by_one(title: str, calls: Mapping[str, Callable[[], Any]]) -> dict[str, Any]:
    advance, found = stage(title, len(calls)), {}
    for name, call in calls.items():
        try:
            with watching(_no_bar):  # a bar for each run of each feeder would fill the screen
                found[name] = call()
        except VoltVarError as error:
            problems = error.problems if isinstance(error, InputError) else [str(error)]
            raise type(error)(*(f"{name}: {problem}" for problem in problems)) from error
        advance(1)
    return found


def _shared_note(points: Points, role: Role, feeders: int) -> Note:
    text = f"The curve {curve_text(points)} is a standard, from a study of {counted(feeders, 'feeder')}."
    held = " This one was held out: none of its days had a part in shaping the curve." * (role == "held out")
    return Note("standard", Severity.INFORMATION, text + held)


def _by_customers(curves: Mapping[str, Points], customers: Mapping[str, int]) -> tuple[Points, ...]:
    """The distinct curves, from the one that serves most."""
    served = Counter[Points]()
    for name, points in curves.items():
        served[points] += customers[name]
    return tuple(points for points, _ in served.most_common())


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
    curves = _by_customers(best.curves, customers)

    def ending(name: str) -> Ending:
        role: Role = "held out" if name in best.unseen else "joined" if name in held else "trained"
        points = best.curves[name]
        told = [*notes, _shared_note(points, role, len(entries))]
        return Ending(
            name, role, curves.index(points) + 1, points, best.tag, out and out / name, told, request
        )

    if out:  # an earlier curve must not stand beside new folders
        write_files(out, {"standard": {}})
    feeders = each("Validating", {name: partial(concluded, shelves[name], ending(name)) for name in shelves})
    texts = (*(note.text for note in notes), *(leftover_notes(out, shelves) if out else ()))
    found = Standard(
        curves, tuple(feeders.values()), best.settings, request.round_percent, texts, request.command
    )
    if out:
        write_files(out, {"standard": standard_files(found)})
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
