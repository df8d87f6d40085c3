"""What `plant` and `hosting_map` both begin with: the feeder, its buses, the days and the plant's output."""

import contextlib
import inspect
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import with_places
from dss_voltvar.cases.months import hardest_by_month
from dss_voltvar.designs.screens import SHAPES, Screens, check_shape
from dss_voltvar.grid.clock import Timeline, moment_text
from dss_voltvar.grid.days import days_in_data
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.months import months_of
from dss_voltvar.grid.sites import Bus, Output, Site
from dss_voltvar.opendss.buses import find_buses
from dss_voltvar.opendss.demand import read_demand
from dss_voltvar.opendss.loading.sun_follower import SUN_FOLLOWER
from dss_voltvar.opendss.process import Jobs, parallel_jobs
from dss_voltvar.opendss.sun import read_output
from dss_voltvar.profiles import DataOptions
from dss_voltvar.results.sites import Basis
from dss_voltvar.siting.reduction import Reduced, reduce_feeder
from dss_voltvar.storage.folder import check_folder

from ..loading import FeederOptions, File, feeder_after, load_feeder, open_feeder
from ..progress import stage
from ..results import Folder
from ..timeline import Days, choose_timeline, with_time_warnings

WhatIf = File | Sequence[File] | None
#: Two days of each month are solved, whatever they cost. Days are compared at no more steps than this.
_FEWEST_DAYS, _STEPS_COMPARED = 24, 48
_SAID = ("column", "unit", "scale", "stamps", "file_zone")


def loaded(source: object, options: dict[str, Any]) -> Feeder:
    """As `load_feeder` does with these options, but the model needs no PV."""
    known = list(inspect.signature(load_feeder).parameters)[1:]
    if unknown := [name for name in options if name not in known]:
        raise InputError(
            f"There is no option {unknown[0]!r} here. Those of the feeder are {', '.join(known)}."
        )
    if isinstance(source, Feeder):
        if options:
            raise InputError(
                f"The feeder is loaded already, so {next(iter(options))} comes too late. Give its path."
            )
        return source
    rest = dict(options)
    said = {name: rest.pop(name, None) for name in _SAID}
    data = DataOptions.of(said, rest.pop("feeder_zone", None), rest.pop("interval_min", None))
    return open_feeder(source, FeederOptions(data=data, for_new_plant=True, **rest))


def _what_if_files(what_if: WhatIf) -> list[Path]:
    given: Sequence[Any] = (
        what_if if isinstance(what_if, list | tuple) else [] if what_if is None else [what_if]
    )
    if not all(isinstance(file, str | os.PathLike) for file in given):
        raise InputError("The what-ifs are not all files. Give a path, or a list of paths.")
    return [*map(Path, given)]


@dataclass(frozen=True, eq=False)
class Ground:
    """`asked` has all the days that the user asked for, and the basis those that are solved."""

    jobs: Jobs
    basis: Basis
    asked: Timeline
    output: Output
    buses: dict[str, Bus]
    #: The folder for the results.
    out: Path | None

    def reduce(self, sites: Sequence[Site]) -> Reduced:
        basis = self.basis
        advance = stage("AC run: no plant", basis.timeline.steps)
        return self.jobs.submit(
            reduce_feeder, basis.feeder, basis.timeline, sites, basis.screens, advance=advance
        ).result()


def _solved_days(jobs: Jobs, feeder: Feeder, asked: Timeline, output: Output, most_steps: int) -> Timeline:
    span, most = days_in_data(feeder), max(most_steps // asked.steps_per_day, _FEWEST_DAYS)
    if len(asked.days) <= most:
        return asked
    # Shapes start again at their end.
    different = replace(
        asked, days=tuple(sorted({(day - 1) % span: day for day in reversed(asked.days)}.values()))
    )
    days, stride = np.array(different.days), -(-asked.steps_per_day // _STEPS_COMPARED)
    hours = np.array([each[::stride] for each in different.each_day()])
    demand = jobs.submit(read_demand, feeder, different, hours).result()
    chosen = hardest_by_month(demand, output.at(hours), months_of(days, feeder.first_date), most)
    return replace(asked, days=tuple(days[chosen].tolist()))


@contextlib.contextmanager
def prepared(
    load: Callable[[], Feeder],
    out: Folder | None,
    most_steps: Callable[[Feeder], int],
    *,
    shape: str = SHAPES[0],
    what_if: WhatIf = None,
    window: str | None = None,
    step_min: float | None = None,
    days: Days = "all",
    **thresholds: Any,
) -> Iterator[Ground]:
    """The options are checked before the feeder is loaded. `thresholds` are the fields of `Screens`."""
    check_shape(shape)
    screens, files, feeder = Screens(**thresholds), _what_if_files(what_if), load()
    for file in files:
        feeder = feeder_after(feeder, file)
    if folder := None if out is None else Path(out):
        check_folder(folder, feeder.script.sources)
    asked = choose_timeline(feeder, window, step_min, days)
    span = max(days_in_data(feeder, asked.mode), int(np.ceil(asked.hours[-1] / 24 - 1e-9)))
    # A synthetic sun is meant to start again each day.
    measured = replace(feeder, shapes=tuple(each for each in feeder.shapes if each.origin != "synthetic"))
    # The study itself says where the plant's sun comes from.
    warnings = tuple(
        each
        for each in with_time_warnings(measured, asked).warnings
        if not each.lower().endswith(f"({SUN_FOLLOWER.lower()}).")
    )
    with parallel_jobs(feeder.engine) as jobs:
        buses = jobs.submit(find_buses, feeder, asked)
        output = jobs.submit(read_output, feeder, asked, shape, span).result()
        if not output.at(asked.hours).any():
            raise InputError(
                "The plant gives nothing in these hours. Choose a --window in daylight, or --shape flat."
            )
        basis = Basis(
            feeder=replace(feeder, warnings=warnings),
            timeline=_solved_days(jobs, feeder, asked, output, most_steps(feeder)),
            days_asked=len(asked.days),
            screens=screens,
            shape=shape,
            output_source=output.source,
            what_if=tuple(file.name for file in files),
        )
        yield Ground(jobs, basis, asked, output, buses.result(), folder)


def shared_notes(basis: Basis, model: Reduced, binding: Sequence[str]) -> list[str]:
    """`binding` are the elements whose rating stops a plant."""
    notes = [f"Without any new plant, {event.words(basis.feeder.calendar)}." for event in model.events[:3]]
    if len(unsettled := basis.timeline.hours[~model.settled]):
        first = moment_text(unsettled[0], basis.feeder.calendar)
        notes.append(
            f"The controls do not settle at {len(unsettled):,} steps without any new plant, first at {first}."
        )
    if unrated := [name for name in dict.fromkeys(binding) if name in basis.feeder.unrated]:
        notes.append(
            with_places("Loading is set by elements whose rating is only OpenDSS's default", unrated)
        )
    return notes
