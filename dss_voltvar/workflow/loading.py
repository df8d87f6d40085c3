"""The public way to get a feeder."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral, Real
from pathlib import Path

from dss_voltvar.basics.errors import InputError, PowerFlowError
from dss_voltvar.basics.limits import MAX_ADDED_PV_PERCENT
from dss_voltvar.grid import feeder as feeders
from dss_voltvar.opendss.engine import ENGINES, check_engine
from dss_voltvar.opendss.loader import Request, Survey, feeder_name, survey
from dss_voltvar.opendss.script import read_script
from dss_voltvar.opendss.what_if import survey_after
from dss_voltvar.profiles import DataOptions, Said, read_profiles

from .progress import stage
from .results import Feeder, presented

DEFAULT_EXAMPLE = "ieee13"

File = str | os.PathLike[str]


def _examples() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    # A wheel has the feeders inside the package, and a checkout beside it.
    folder = package / "feeders" if (package / "feeders").is_dir() else package.parent / "feeders"
    return {master.parent.name: master for master in sorted(folder.glob("*/master.dss"))}


def _with_synthetic_shapes(found: Survey) -> Survey:
    """Nothing in the examples' own shapes was measured."""
    shapes = tuple(
        replace(shape, origin="synthetic", source="synthetic") if shape.origin == "model" else shape
        for shape in found.feeder.shapes
    )
    return replace(found, feeder=replace(found.feeder, shapes=shapes))


def example(name: str = DEFAULT_EXAMPLE) -> Path:
    """The master file of a shipped feeder: `ieee13`, `ieee13-regulated`, `ieee37-1ph` or `ieee123-1ph`."""
    masters = _examples()
    if name not in masters:
        raise InputError(f"There is no example {name!r}. Choose from {', '.join(masters)}.")
    return masters[name]


@dataclass(frozen=True, kw_only=True)
class FeederOptions:
    """What a user asks of a model; `load_feeder` explains each."""

    engine: str | None = None
    profiles: File | Sequence[File] | None = None
    data: DataOptions = field(default_factory=DataOptions)
    add_pv: float | None = None
    inverters: str | Sequence[str] | None = None
    seed: int = 0
    for_new_plant: bool = False

    @property
    def patterns(self) -> tuple[str, ...]:
        return (self.inverters,) if isinstance(self.inverters, str) else tuple(self.inverters or ())

    @property
    def files(self) -> list[Path]:
        given = self.profiles if isinstance(self.profiles, list | tuple) else [self.profiles]
        if not all(isinstance(file, str | os.PathLike | None) for file in given):
            raise InputError("The profiles are not all files. Give a path, or a list of paths.")
        # The worker has another working directory.
        return [Path(file).absolute() for file in given if isinstance(file, str | os.PathLike)]

    def check(self) -> None:
        add_pv, seed, problems = self.add_pv, self.seed, []
        if add_pv is not None and not (
            isinstance(add_pv, Real) and 0 < float(add_pv) <= MAX_ADDED_PV_PERCENT
        ):
            problems.append(
                f"--add-pv is {add_pv!r}. "
                f"Give a percentage of peak load above 0, up to {MAX_ADDED_PV_PERCENT}."
            )
        if not (isinstance(seed, Integral) and int(seed) >= 0):
            problems.append(f"The seed is {seed!r}. Give a whole number from 0.")
        if not all(isinstance(pattern, str) for pattern in self.patterns):
            problems.append('The inverters are not all names. Give patterns such as "roof*" or "Storage.*".')
        if not self.files and self.data != DataOptions():
            problems.append("There are options for data, but no data. Name the files with --profiles.")
        if self.for_new_plant and self.patterns:
            problems.append("The feeder's inverters keep their own controls here. Leave --inverters out.")
        if problems:
            raise InputError(*problems)
        if self.engine is not None:
            check_engine(self.engine)


def survey_feeder(source: object, options: FeederOptions) -> Survey:
    """What is in a model, and what would stop a study of it."""
    options.check()
    done = stage("Loading the feeder", 1)
    if isinstance(source, str | os.PathLike):
        master = Path(source)
        script, name, label, own_engine = read_script(master), feeder_name(master), str(master), ENGINES[0]
    else:
        from dss_voltvar.opendss.live import attach, copy_circuit

        with attach(source) as live:
            (script, name), label, own_engine = copy_circuit(live), "", live.name
    reader = partial(read_profiles, options.files, options=options.data) if options.files else None
    percent = None if options.add_pv is None else float(options.add_pv)
    request = Request(script, name, label, reader, percent, int(options.seed), options.patterns)
    request = replace(request, for_new_plant=options.for_new_plant)
    found = survey(request, options.engine or own_engine)
    done(1)
    is_example = label and Path(label).resolve().parent in {each.parent for each in _examples().values()}
    return _with_synthetic_shapes(found) if is_example else found


def open_feeder(source: object, options: FeederOptions) -> Feeder:
    return accepted(survey_feeder(source, options))


def feeder_after(feeder: feeders.Feeder, what_if: File) -> Feeder:
    """The feeder with a script run after it. It may be left with other inverters and customers, or none."""
    done = stage(f"Loading {Path(what_if).name}", 1)
    found = survey_after(feeder, Path(what_if))
    done(1)
    return accepted(found)


def accepted(found: Survey) -> Feeder:
    if found.diverges and len(found.problems) == 1:
        raise PowerFlowError(*found.problems)
    if found.problems:
        raise InputError(*found.problems)
    return presented(found.feeder, Feeder)


def load_feeder(
    source: object,
    *,
    engine: str | None = None,
    profiles: File | Sequence[File] | None = None,
    add_pv: float | None = None,
    inverters: str | Sequence[str] | None = None,
    seed: int = 0,
    column: Said = None,
    unit: Said = None,
    scale: Said | float = None,
    stamps: Said = None,
    file_zone: Said = None,
    feeder_zone: str | None = None,
    interval_min: float | None = None,
) -> Feeder:
    """Load and check an OpenDSS model, without changing it or writing to its folder.

    Parameters
    ----------
    source
        A master file, or a live `opendssdirect` or `py_dss_interface` object, whose circuit is copied.
    engine
        `opendssdirect` or `py-dss-interface`. By default the live object's, and otherwise the first.
    profiles
        Files of load and solar data, one or a list, which take precedence over the model's shapes.
    add_pv
        PV to place at loads, in percent of peak load. `seed` decides where.
    inverters
        Patterns such as `roof*` or `Storage.*` for the inverters that get a curve. By default every PVSystem.
    column, unit, scale, stamps, file_zone
        What the files do not say; see docs/profiles.md. Each is `VALUE`, `WHICH=VALUE`, a list of those, or a
        mapping, as in `column={"FDR12.MW": "load"}`.
    feeder_zone
        The time zone of the study, such as `America/Denver`. By default that which the files state.
    interval_min
        The step of files that have no times, or the longest that a reading of energy covers.
    """
    said = {"column": column, "unit": unit, "scale": scale, "stamps": stamps, "file_zone": file_zone}
    data = DataOptions.of(said, feeder_zone, interval_min)
    options = FeederOptions(
        engine=engine, profiles=profiles, data=data, add_pv=add_pv, inverters=inverters, seed=seed
    )
    return open_feeder(source, options)
