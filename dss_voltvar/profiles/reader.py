"""From a CSV file to multipliers for the loads and PV of a model."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dss_voltvar.values.arrays import Array
from dss_voltvar.values.errors import InputError

from .grid import DARK, grid_points, grid_step_s, in_order, on_grid, own_step_s, snapped
from .labels import LOAD, PV, Ratings
from .layout import Readings, split_readings
from .notes import Log
from .table import Table, read_table
from .times import Times, read_times
from .units import infer_unit, multipliers


@dataclass(frozen=True, eq=False)
class Profiles:
    """Measured shapes, laid out as OpenDSS indexes them."""

    interval_min: float
    #: Multipliers of the nominal kW, over whole days. Point k, from 1, is k intervals after midnight of the
    #: file's first date. The keys are `load` and `pvsystem` for a class, `load.name` for one element.
    series: Mapping[str, Array]
    #: The key in `series` that each `load.name` or `pvsystem.name` follows.
    assigned: Mapping[str, str]
    #: The span that every series covers, from that midnight. Outside it they are only padding.
    covered_min: tuple[float, float]
    repairs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    sources: Mapping[str, str] = field(default_factory=dict)
    #: The PV series that are an inverter's output, and not sunlight.
    metered: frozenset[str] = frozenset()


@dataclass(frozen=True)
class _Measured:
    title: str
    is_pv: bool
    seconds: Array
    multipliers: Array
    step_s: float
    metered: bool


def read_profiles(
    path: Path, loads: Mapping[str, float], pvs: Mapping[str, float], generating: Collection[str] = ()
) -> Profiles:
    """Reads meter and solar data. `loads` and `pvs` give each element's lower-case name and nominal kW."""
    ratings, log = {LOAD: loads, PV: pvs}, Log()
    table = read_table(path, log)
    times = read_times(table, log)
    found = [r for r in split_readings(table, times.columns, ratings, log) if not np.isnan(r.values).all()]
    if not found:
        raise InputError(f"{table.name} has only empty cells for the model's loads and PV. Add readings.")
    assigned, nominal_kw = _assign({readings.label.key for readings in found}, ratings, generating, log)
    found = [readings for readings in found if readings.label.key in nominal_kw]
    measured = _measure(found, table, times, nominal_kw, log)

    step_s = min(grid_step_s(each.seconds, each.step_s) for each in measured.values())
    grid = grid_points(max(each.seconds[-1] for each in measured.values()), step_s, table.name)
    series: dict[str, Array] = {}
    problems: list[str] = []
    for key, each in measured.items():
        with _collect(problems, table):
            series[key] = on_grid(
                each.seconds, each.multipliers, each.step_s, grid, each.title, each.is_pv, log
            )
            series[key].flags.writeable = False
    starts, ends = zip(*(_covered_s(each, grid[-1]) for each in measured.values()), strict=True)
    if max(starts) >= min(ends):
        problems.append(f"{table.name}: its profiles share no span of time. Give them for the same days.")
    if problems:
        raise InputError(*problems)
    covered_min = (max(starts) / 60, min(ends) / 60)
    return Profiles(
        step_s / 60,
        series,
        assigned,
        covered_min,
        log.repairs.sentences(),
        log.warnings.sentences(),
        {key: f"{each.title} in {table.name}" for key, each in measured.items()},
        frozenset(key for key, each in measured.items() if each.metered),
    )


def _assign(
    keys: set[str], ratings: Ratings, generating: Collection[str], log: Log
) -> tuple[dict[str, str], dict[str, float]]:
    """The series that each element follows, and the nominal kW of all that follow each series."""
    assigned = {}
    nominal_kw: dict[str, float] = defaultdict(float)
    for kind, elements in ratings.items():
        for name, kw in elements.items():
            element = f"{kind}.{name}"
            if kind == LOAD and name in generating and element not in keys:
                continue
            if key := next((key for key in (element, kind) if key in keys), None):
                assigned[element] = key
                nominal_kw[key] += kw
            else:
                log.warnings.add("Elements with no profile in the file keep their own shapes", element)
    return assigned, dict(nominal_kw)


def _measure(
    found: list[Readings], table: Table, times: Times, nominal_kw: dict[str, float], log: Log
) -> dict[str, _Measured]:
    problems: list[str] = []
    units = {readings.label.key: readings.label.unit for readings in found}
    unmarked = defaultdict(list)
    for readings in found:
        if not readings.label.unit:
            unmarked[readings.label.kind, bool(readings.label.name)].append(readings)
    for group in unmarked.values():
        with _collect(problems, table):
            units |= dict.fromkeys((each.label.key for each in group), infer_unit(group, nominal_kw, log))
    measured = {}
    for readings in found:
        key, title = readings.label.key, readings.title
        with _collect(problems, table):
            seconds, ordered = in_order(readings, times, table.place, log)
            step_s = own_step_s(seconds, title)
            if units[key]:
                values = multipliers(ordered, units[key], nominal_kw[key], step_s, log)
                measured[key] = _Measured(
                    title,
                    ordered.label.kind == PV,
                    snapped(seconds, step_s),
                    values,
                    step_s,
                    units[key] not in ("pu", "%", "W/m2"),
                )
    if problems:
        raise InputError(*problems)
    return measured


def _covered_s(each: _Measured, end_s: float) -> tuple[float, float]:
    """The span of the readings, out to midnight if that is one step away or the PV is dark until then."""
    first, last = float(each.seconds[0]), float(each.seconds[-1])
    dark_first, dark_last = (each.is_pv and each.multipliers[end] < DARK for end in (0, -1))
    night_s = 10 * 3600
    return (
        0.0 if first <= (night_s if dark_first else each.step_s) else first,
        float(end_s) if end_s - last <= (night_s if dark_last else each.step_s) else last,
    )


@contextmanager
def _collect(problems: list[str], table: Table) -> Iterator[None]:
    """Notes a problem and carries on, so that all are named at once."""
    try:
        yield
    except InputError as error:
        problems += [p if p.startswith(table.name) else f"{table.name}: {p}" for p in error.problems]
