"""The public way to get a feeder."""

import os
from collections.abc import Sequence
from pathlib import Path

from dss_voltvar.opendss.loader import load
from dss_voltvar.values.errors import InputError
from dss_voltvar.values.feeder import Feeder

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


def open_feeder(
    source: object,
    engine: str | None,
    profiles: str | os.PathLike[str] | None,
    add_pv: float | None,
    inverters: str | Sequence[str] | None,
    seed: int,
) -> Feeder:
    done = stage("Loading the feeder", 1)
    assert isinstance(source, str | os.PathLike)
    feeder = load(Path(source), engine or "opendssdirect")
    done(1)
    return feeder
