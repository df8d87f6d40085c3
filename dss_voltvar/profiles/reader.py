"""From the users' files to multipliers for the loads and PV of a model."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError

from .checks import check_sizes, check_sun, without_false_readings
from .combining import joined
from .files import read_file
from .grid import DARK, SHORT_GAP_S, grid_points, grid_step_s, on_grid
from .labels import LOAD, PV, Ratings
from .local_time import in_local_time
from .matching import on_one_calendar
from .notes import Log, collect
from .options import DataOptions, flag
from .series import Series
from .units import SHAPE, as_power, infer_unit, multipliers

_NIGHT_S = 10 * 3600


@dataclass(frozen=True, eq=False)
class Profiles:
    """Measured shapes, laid out as OpenDSS indexes them."""

    interval_min: float
    #: Multipliers of the nominal kW, over whole days. Point k, from 1, is k intervals after midnight of the
    #: first date. The keys are `load` and `pvsystem` for a class, `load.name` for one element.
    series: Mapping[str, Array]
    #: The key in `series` that each `load.name` or `pvsystem.name` follows.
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
    options: DataOptions | None = None,
) -> Profiles:
    """`loads` and `pvs` give each element's lower-case name and nominal kW.

    The loads that are `generating` follow no series but their own.
    """
    ratings, options, log = {LOAD: loads, PV: pvs}, options or DataOptions(), Log()
    found = _read_all([paths] if isinstance(paths, Path) else paths, ratings, options, log)
    assigned, nominal_kw = _assign({series.key for series in found}, ratings, generating, log)
    files = ", ".join(dict.fromkeys(series.file for series in found)) or "the profiles"
    if not nominal_kw:
        raise InputError(f"No load or PV of the model is left to follow {files}. Check --column.")
    found = in_local_time([series for series in found if series.key in nominal_kw], options.feeder_zone, log)
    found = _sized(found, nominal_kw, options, log)
    _check_heeded(options, found, log)
    found = on_one_calendar(found, log)
    interval_s, series, covered_s = _on_one_grid(found, files, log)
    calendar = found[0].calendar
    return Profiles(
        interval_s / 60,
        series,
        assigned,
        (covered_s[0] / 60, covered_s[1] / 60),
        log.repairs.sentences(),
        log.warnings.sentences(),
        sources={each.key: each.source for each in found},
        metered=frozenset(each.key for each in found if each.is_pv and _is_output(each)),
        first_date=date.fromordinal(calendar.first) if calendar.first else None,
        typical_year=calendar.typical,
    )


def _is_output(series: Series) -> bool:
    return not series.label.irradiance and series.label.unit not in ("pu", "W/m2")


def _read_all(paths: Sequence[Path], ratings: Ratings, options: DataOptions, log: Log) -> list[Series]:
    """One series for each element or class."""
    by_key = defaultdict(list)
    problems: list[str] = []
    for path in dict.fromkeys(paths):
        with collect(problems, path.name):
            for series in read_file(path, ratings, options, log):
                by_key[series.key].append(series)
    if problems:
        raise InputError(*problems)
    return [joined(parts, log) for parts in by_key.values()]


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
                log.warnings.add("Elements with no profile in the files keep their own shapes", element)
    return assigned, dict(nominal_kw)


def _sized(found: list[Series], nominal_kw: dict[str, float], options: DataOptions, log: Log) -> list[Series]:
    """Checked, and as multipliers."""
    found = [without_false_readings(series, log) for series in found]
    scales = {series.key: log.heed("scale", options.scale, series.names) for series in found}
    problems: list[str] = []
    unmarked, units = defaultdict(list), {series.key: series.label.unit for series in found}
    for series in found:
        if not series.label.unit and scales[series.key] in ("", "none"):
            unmarked[series.file, series.label.kind, bool(series.label.name)].append(series)
        elif not series.label.unit:
            units[series.key] = SHAPE
    for group in unmarked.values():
        with collect(problems, group[0].file):
            units |= dict.fromkeys((series.key for series in group), infer_unit(group, nominal_kw, log))
    sized = []
    for series in found:
        with collect(problems, series.file):
            check_sun(series, log)
            if unit := units[series.key]:
                marked, _ = as_power(replace(series, label=series.label._replace(unit=unit)), "", log)
                sized.append(multipliers(marked, nominal_kw[series.key], scales[series.key], log))
    if problems:
        raise InputError(*problems)
    check_sizes(sized)
    return sized


def _check_heeded(options: DataOptions, found: list[Series], log: Log) -> None:
    read = "; ".join(series.place for series in found[:3])
    if problems := [
        f"{flag(option)} {'='.join(filter(None, choice))} fits no file or column. In use: {read}."
        for option in ("column", "unit", "scale", "stamps", "file_zone")
        for choice in getattr(options, option)
        if (option, choice) not in log.heeded
    ]:
        raise InputError(*problems)


def _on_one_grid(
    found: list[Series], files: str, log: Log
) -> tuple[int, dict[str, Array], tuple[float, float]]:
    """The step, each series at every step, and the span that all cover."""
    step_s = min(grid_step_s(each.seconds, each.step_s) for each in found)
    grid = grid_points(max(each.seconds[-1] for each in found), step_s, files)
    series: dict[str, Array] = {}
    problems: list[str] = []
    for each in found:
        with collect(problems, each.file):
            series[each.key] = on_grid(
                each.seconds, each.values, each.step_s, grid, each.title, each.is_pv, log
            )
            series[each.key].flags.writeable = False
    starts, ends = zip(*(_covered_s(each, grid[-1], log) for each in found), strict=True)
    if max(starts) >= min(ends):
        problems.append(f"{files}: the profiles share no span of time. Give them for the same days.")
    if problems:
        raise InputError(*problems)
    return step_s, series, (max(starts), min(ends))


def _covered_s(each: Series, end_s: float, log: Log) -> tuple[float, float]:
    """The span of the readings, out to midnight if that is a short gap away or the PV is dark until then."""
    first, last = float(each.seconds[0]), float(each.seconds[-1])
    reached = []
    for gap_s, value in ((first, each.values[0]), (end_s - last, each.values[-1])):
        is_whole = gap_s <= (_NIGHT_S if each.is_pv and value < DARK else each.step_s)
        is_short = each.spans_a_day and gap_s <= each.step_s + SHORT_GAP_S
        if is_short and not is_whole:
            log.repairs.add("Filled short gaps at the start or the end", each.title)
        reached.append(is_whole or is_short)
    return 0.0 if reached[0] else first, float(end_s) if reached[1] else last
