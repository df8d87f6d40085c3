"""The public way to get a feeder."""

import os
from collections.abc import Sequence
from functools import partial
from numbers import Integral, Real
from pathlib import Path

from dss_voltvar.opendss.engine import ENGINES, check_engine
from dss_voltvar.opendss.loader import Request, Survey, feeder_name, survey
from dss_voltvar.opendss.script import read_script
from dss_voltvar.profiles import read_profiles
from dss_voltvar.values.errors import InputError, PowerFlowError
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.limits import MAX_ADDED_PV_PERCENT

from .progress import stage

DEFAULT_EXAMPLE = "ieee13"


def example_path(name: str) -> Path:
    """The master file of a feeder that ships with the package."""
    package = Path(__file__).resolve().parents[1]
    # A wheel has the feeders inside the package, and a checkout beside it.
    folder = package / "feeders" if (package / "feeders").is_dir() else package.parent / "feeders"
    masters = {master.parent.name: master for master in sorted(folder.glob("*/master.dss"))}
    if name not in masters:
        raise InputError(f"There is no example {name!r}. Choose from {', '.join(masters)}.")
    return masters[name]


def _check_options(add_pv: object, seed: object, patterns: Sequence[object]) -> None:
    problems = []
    if add_pv is not None and not (isinstance(add_pv, Real) and 0 < float(add_pv) <= MAX_ADDED_PV_PERCENT):
        problems.append(
            f"--add-pv is {add_pv!r}. Give a percentage of peak load above 0, up to {MAX_ADDED_PV_PERCENT}."
        )
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        problems.append(f"The seed is {seed!r}. Give a whole number from 0.")
    if not all(isinstance(pattern, str) for pattern in patterns):
        problems.append("The inverters are not all names. Give patterns such as 'roof*' or 'Storage.*'.")
    if problems:
        raise InputError(*problems)


def survey_feeder(
    source: object,
    engine: str | None,
    profiles: str | os.PathLike[str] | None,
    add_pv: float | None,
    inverters: str | Sequence[str] | None,
    seed: int,
) -> Survey:
    """What is in a model, and what would stop a study of it."""
    patterns = (inverters,) if isinstance(inverters, str) else tuple(inverters or ())
    _check_options(add_pv, seed, patterns)
    if engine is not None:
        check_engine(engine)
    done = stage("Loading the feeder", 1)
    if isinstance(source, str | os.PathLike):
        master = Path(source)
        script, name, label, own_engine = read_script(master), feeder_name(master), str(master), ENGINES[0]
    else:
        from dss_voltvar.opendss.live import attach, copy_circuit

        with attach(source) as live:
            (script, name), label, own_engine = copy_circuit(live), "", live.name
    # The worker has another working directory.
    reader = None if profiles is None else partial(read_profiles, Path(profiles).absolute())
    percent = None if add_pv is None else float(add_pv)
    found = survey(Request(script, name, label, reader, percent, int(seed), patterns), engine or own_engine)
    done(1)
    return found


def open_feeder(
    source: object,
    engine: str | None,
    profiles: str | os.PathLike[str] | None,
    add_pv: float | None,
    inverters: str | Sequence[str] | None,
    seed: int,
) -> Feeder:
    found = survey_feeder(source, engine, profiles, add_pv, inverters, seed)
    if found.diverges and len(found.problems) == 1:
        raise PowerFlowError(*found.problems)
    if found.problems:
        raise InputError(*found.problems)
    return found.feeder
