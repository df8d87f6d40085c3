"""The way in. It imports nothing heavy, since most starts read no profiles."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from dss_voltvar.basics.arrays import Array

from .labels import FIXED, GENERATOR, LOAD, PV, STORAGE, Ratings
from .options import DataOptions


@dataclass(frozen=True, eq=False)
class Profiles:
    """Measured shapes, laid out as OpenDSS indexes them."""

    interval_min: float
    #: Multipliers of the nominal kW, over whole days. Point k, from 1, is k intervals after midnight of the
    #: first date. The keys are `load` and `pvsystem` for a class, `load.name` for one element.
    series: Mapping[str, Array]
    #: The key in `series` that each element, such as `load.name`, follows.
    assigned: Mapping[str, str]
    #: The span that every series covers, from that midnight. Outside it they are only padding.
    covered_min: tuple[float, float]
    repairs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: Where each series comes from, as words for a report.
    sources: Mapping[str, str] = field(default_factory=dict)
    #: The PV series that are an inverter's output, and not sunlight.
    metered: frozenset[str] = frozenset()
    first_date: date | None = None
    #: Whether the year of that date is only nominal.
    typical_year: bool = False


def read_profiles(
    paths: Path | Sequence[Path],
    loads: Mapping[str, float],
    pvs: Mapping[str, float],
    generating: Collection[str] = (),
    others: Ratings | None = None,
    options: DataOptions | None = None,
) -> Profiles:
    """`loads` and `pvs` give each element's lower-case name and nominal kW.

    The loads that are `generating` follow no series but their own. Neither do the `others`, by class.
    """
    from .pipeline import read

    ratings = {LOAD: loads, PV: pvs, GENERATOR: {}, STORAGE: {}, FIXED: {}, **(others or {})}
    files = [paths] if isinstance(paths, Path) else list(paths)
    return read(files, ratings, generating, options or DataOptions())
