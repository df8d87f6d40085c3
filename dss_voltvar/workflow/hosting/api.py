"""The public function `capacity`, and its result."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.settings import Options, settings_of
from dss_voltvar.grid.devices import with_master_ratings
from dss_voltvar.report.capacity import render_capacity
from dss_voltvar.results import capacity as values
from dss_voltvar.results.capacity import Bounds, Placement
from dss_voltvar.storage.capacity_file import (
    CAPACITY,
    UNFINISHED,
    read_unfinished,
    summarise_capacity,
    unfinished_bytes,
)
from dss_voltvar.storage.folder import as_subfolder, check_folder, write_files
from dss_voltvar.storage.versions import json_bytes

from ..answers import saved
from ..api import _feeder
from ..idle_options import without_idle_options
from ..results import Feeder, Folder, Study, presented, presented_study
from ..saving import study_results
from ..timeline import Days, choose_timeline
from ..what_ifs import Files
from .options import check_options
from .search import Question, search

if TYPE_CHECKING:
    from pandas import DataFrame
    from typing_extensions import Unpack

DESIGNED = "designed"


class Capacity(values.Capacity):
    """The PV that a feeder hosts under each control, from `capacity`."""

    feeder: Feeder
    study: Study | None

    def summary(self) -> dict[str, Any]:
        """What capacity.json holds."""
        return json.loads(json_bytes(summarise_capacity(self)))

    def table(self) -> "DataFrame":
        """The controls side by side."""
        from pandas import DataFrame

        def row(hosted: values.Hosted) -> dict[str, Any]:
            stops = {name: (s := getattr(hosted, name)) and s.text for name in ("stop", "thermal_stop")}
            facts = {"hosted_kw": hosted.hosted_kw} | asdict(hosted) | stops
            return {name: value for name, value in facts.items() if not isinstance(value, tuple)}

        return DataFrame({name: row(hosted) for name, hosted in self.runs.items()})

    def save(self, out: Folder) -> tuple[Path, ...]:
        """Write capacity.json, capacity.html and the folder designed/, all or none."""
        _check(Path(out), [self.feeder])
        files = {
            CAPACITY: json_bytes(summarise_capacity(self)),
            "capacity.html": render_capacity(self).encode(),
        }
        if self.study:
            files |= as_subfolder(DESIGNED, study_results(replace(self.study, command=self.command)))
        return write_files(Path(out), {"capacity": files, UNFINISHED: {}})

    def _repr_html_(self) -> str:
        return self.table().to_html()


def _check(out: Path, feeders: Sequence[Feeder]) -> None:
    for folder in (out, out / DESIGNED):
        check_folder(folder, {source for feeder in feeders for source in feeder.script.sources})


def find_capacity(
    feeder: object,
    out: Folder | None,
    tell: Callable[[int, Placement], None] = lambda *_: None,
    *,
    window: str | None = None,
    step_min: float | None = None,
    days: Days = 1,
    validate_days: Days | None = None,
    dynamics: bool = False,
    max_scale: float = Bounds.max_scale,
    max_curtailment_percent: float = Bounds.max_curtailment_percent,
    baselines_only: bool = False,
    what_if: Files = None,
    **options: "Unpack[Options]",
) -> Capacity:
    """Writes into `out` only what has been found so far, and takes up from that. `tell` hears of it too."""
    has_start = cast(dict, options).pop("start", None) is not None
    settings, idle = without_idle_options(settings_of(options))
    bounds = Bounds(
        max_scale=max_scale, max_curtailment_percent=max_curtailment_percent, baselines_only=baselines_only
    )
    check_options(settings, bounds, dynamics, has_start)
    feeders = [_feeder(each) for each in (feeder if isinstance(feeder, list | tuple) else [feeder])]
    if len({(each.name, len(each.services), each.first_date) for each in feeders}) != 1:
        raise InputError("Give one feeder, or a list of the same feeder with its PV placed in several ways.")
    timeline = choose_timeline(feeders[0], window, step_min, days)
    judged_on = (
        None if validate_days is None else choose_timeline(feeders[0], window, step_min, validate_days)
    )
    known: dict[str, Placement] = {}
    if out is not None:
        _check(Path(out), feeders)
        known = read_unfinished(Path(out) / UNFINISHED)

    def keep(number: int, key: str, placement: Placement) -> None:
        known[key] = placement
        if out is not None:
            write_files(Path(out), {UNFINISHED: {UNFINISHED: unfinished_bytes(known)}})
        tell(number, placement)

    unused = tuple(note.text for note in idle)
    feeders = [
        replace(each, inverters=with_master_ratings(each.inverters), warnings=each.warnings + unused)
        for each in feeders
    ]
    found = search(feeders, what_if, Question(timeline, judged_on, settings, bounds, dynamics), known, keep)
    return presented(replace(found, study=found.study and presented_study(found.study)), Capacity)


def capacity(
    feeder: object,
    out: Folder | None = None,
    *,
    window: str | None = None,
    step_min: float | None = None,
    days: Days = 1,
    validate_days: Days | None = None,
    dynamics: bool = False,
    max_scale: float = Bounds.max_scale,
    max_curtailment_percent: float = Bounds.max_curtailment_percent,
    baselines_only: bool = False,
    what_if: Files = None,
    **options: "Unpack[Options]",
) -> Capacity:
    """Find how much of its studied PV a feeder hosts with no control, the IEEE default curves and a design.

    Parameters
    ----------
    feeder
        As for `run`, or a list of the same feeder with PV placed in several ways, such as by several seeds.
    out
        A folder for the results. A search that was interrupted takes up from what it left there.
    max_scale
        No figure is more than this many times the studied PV.
    max_curtailment_percent
        The share of the PV's energy that may be curtailed.
    baselines_only
        Make no design, which takes most of the time.
    what_if
        Scripts, each run after the feeder. A size must hold after each, against that state with no PV.

    Notes
    -----
    The rest is as for `run`.
    """
    found = find_capacity(
        feeder,
        out,
        window=window,
        step_min=step_min,
        days=days,
        validate_days=validate_days,
        dynamics=dynamics,
        max_scale=max_scale,
        max_curtailment_percent=max_curtailment_percent,
        baselines_only=baselines_only,
        what_if=what_if,
        **options,
    )
    return saved(found, out)
