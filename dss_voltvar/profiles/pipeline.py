"""From the users' files to multipliers for the elements of a model."""

from collections import defaultdict
from collections.abc import Collection
from itertools import chain
from pathlib import Path

from dss_voltvar.basics.errors import InputError

from .checks import check_sizes, check_sun, without_false_readings
from .combining import joined
from .files import read_file
from .grid import covered_s, grid_for, on_grid
from .intervals import in_base_unit
from .labels import LOAD, PV, Ratings
from .local_time import in_local_time
from .matching import on_one_calendar
from .notes import Log, for_each
from .options import DataOptions, flag
from .reader import Profiles
from .series import Series
from .units import SHAPE, infer_unit, multipliers


def read(paths: list[Path], ratings: Ratings, generating: Collection[str], options: DataOptions) -> Profiles:
    log, by_key = Log(), defaultdict(list)
    held = for_each({path: path.name for path in paths}, lambda path: read_file(path, ratings, options, log))
    for series in chain(*held):
        by_key[series.key].append(series)
    assigned, nominal_kw = _assign(by_key, ratings, generating, log)
    found = [joined(parts, log) for key, parts in by_key.items() if key in nominal_kw]
    files = ", ".join(dict.fromkeys(path.name for path in paths))
    if not found:
        raise InputError(f"No load or PV of the model is left to follow {files}. Check --column.")
    found = _sized(in_local_time(found, options.feeder_zone, log), nominal_kw, options, log)
    _check_heeded(options, found, log)
    found, first_date, is_typical = on_one_calendar(found, log)
    grid = grid_for(found, files)
    values = for_each({each: each.file for each in found}, lambda each: on_grid(each, grid, log))
    starts, ends = zip(*(covered_s(each, grid[-1], log) for each in found), strict=True)
    if max(starts) >= min(ends):
        raise InputError(f"{files}: the profiles share no span of time. Give them for the same days.")
    power = [series for series in found if not series.label.irradiance]
    return Profiles(
        float(grid[0]) / 60,
        {each.key: own for each, own in zip(found, values, strict=True)},
        assigned,
        (max(starts) / 60, min(ends) / 60),
        log.repairs.sentences(),
        log.warnings.sentences(),
        sources={s.key: s.place + (f" ({s.format})" if s.format else "") + s.scaling for s in found},
        metered=frozenset(s.key for s in power if s.is_pv and s.label.unit not in ("pu", "W/m2")),
        first_date=first_date,
        typical_year=is_typical,
    )


def _assign(
    keys: Collection[str], ratings: Ratings, generating: Collection[str], log: Log
) -> tuple[dict[str, str], dict[str, float]]:
    """The series that each element follows, and the nominal kW of all that follow each series."""
    assigned, nominal_kw = {}, defaultdict[str, float](float)
    for kind, elements in ratings.items():
        for name, kw in elements.items():
            element, is_usual = f"{kind}.{name}", kind == PV or (kind == LOAD and name not in generating)
            if element in keys or (is_usual and kind in keys):
                assigned[element] = element if element in keys else kind
                nominal_kw[assigned[element]] += kw
            elif is_usual:
                log.warnings.add("Elements with no profile in the files keep their own shapes", element)
    return assigned, dict(nominal_kw)


def _sized(found: list[Series], nominal_kw: dict[str, float], options: DataOptions, log: Log) -> list[Series]:
    """Checked, and as multipliers."""
    found = [without_false_readings(series, nominal_kw[series.key], log) for series in found]
    scales = {series: log.heed("scale", options.scale, series.names) for series in found}
    groups = defaultdict(list)
    for series in found:
        is_unmarked = not series.label.unit and scales[series] in ("", "none")
        peers = (series.label.kind, bool(series.label.name)) if is_unmarked else series
        groups[series.file, peers].append(series)

    def size(group: tuple[Series, ...]) -> list[Series]:
        for series in group:
            check_sun(series, log)
        is_shape = scales[group[0]] not in ("", "none")
        unit = group[0].label.unit or (SHAPE if is_shape else infer_unit(group, nominal_kw, log))
        return [multipliers(in_base_unit(s, unit), nominal_kw[s.key], scales[s], log) for s in group]

    done = for_each({tuple(group): file for (file, _), group in groups.items()}, size)
    sized = {series.key: series for group in done for series in group}
    check_sizes(list(sized.values()))
    return [sized[series.key] for series in found]


def _check_heeded(options: DataOptions, found: list[Series], log: Log) -> None:
    read = "; ".join(series.place for series in found[:3])
    if problems := [
        f"{flag(option)} {'='.join(filter(None, choice))} fits no file or column. In use: {read}."
        for option in ("column", "unit", "scale", "stamps", "file_zone")
        for choice in getattr(options, option)
        if (option, choice) not in log.heeded
    ]:
        raise InputError(*problems)
