"""Several series for one thing: meters that add up, and downloads that follow one another."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dss_voltvar.basics.errors import InputError

from .notes import Log
from .series import Series, averaged
from .zones import DAY_S


def added_up(parts: Sequence[Series], log: Log) -> Series:
    """Where some have no reading, the others stand for them, in proportion to their mean sizes."""
    _check_alike(parts)
    parts = _from_one_day(parts)
    finest = min(part.step_s for part in parts)
    seconds = np.unique(np.concatenate([part.seconds for part in parts if part.step_s == finest]))
    total, present = np.zeros(len(seconds)), np.zeros(len(seconds))
    sizes = [float(np.abs(part.values).mean()) or 1e-12 for part in parts]
    for part, size in zip(parts, sizes, strict=True):
        after = np.searchsorted(part.seconds, seconds).clip(1, len(part.seconds) - 1)
        away_s = np.minimum(abs(part.seconds[after] - seconds), abs(part.seconds[after - 1] - seconds))
        near = away_s <= part.step_s / 2
        total += near * np.interp(seconds, part.seconds, part.values)
        present += near * size
    # A small share of the meters says too little of the rest.
    known = present >= 0.2 * present.max()
    first, sizes_kw = parts[0], [part.capacity_kw or 0 for part in parts]
    title = f"the sum of {first.title} and {len(parts) - 1} more"
    log.repairs.add(
        "Added up columns for one load or PV", f"{first.title} and {len(parts) - 1} more in {first.file}"
    )
    is_share = first.label.unit in ("pu", "W/m2")
    return replace(
        first,
        title=title,
        pattern=first.label.flow or first.file,
        seconds=seconds[known],
        values=total[known] * sum(sizes) / present[known] / (len(parts) if is_share else 1),
        step_s=finest,
        aliases=tuple(name for part in parts for name in part.names),
        capacity_kw=sum(sizes_kw) if all(sizes_kw) else None,
    )


def joined(parts: Sequence[Series], log: Log) -> Series:
    """The series that several files have for one load or PV."""
    if len(parts) == 1:
        return parts[0]
    first, second = parts[:2]
    if all(part.calendar.first for part in parts):
        ordered = sorted(_from_one_day(parts), key=lambda part: part.seconds[0])
        if all(_follows(before, after) for before, after in pairwise(ordered)):
            _check_alike(parts)
            seconds, values = averaged(
                *(np.concatenate([getattr(p, name) for p in ordered]) for name in ("seconds", "values"))
            )
            log.repairs.add("Joined files that follow one another", ", ".join(part.file for part in ordered))
            return replace(
                ordered[0],
                file=f"{ordered[0].file} and {len(parts) - 1} more",
                seconds=seconds,
                values=values,
                step_s=max(part.step_s for part in parts),
                aliases=tuple(name for part in parts for name in part.names),
            )
        if all(part.chosen for part in parts) or (not first.is_pv and all(part.is_site for part in parts)):
            return added_up(parts, log)
    raise InputError(
        f"{first.place} and {second.place} are both {first.key}, and do not follow one another. "
        f'Leave one out with --column "{second.file}=none", or name its element in place of none.'
    )


def _follows(before: Series, after: Series) -> bool:
    """Downloads often overlap, and then agree."""
    shared, here, there = np.intersect1d(before.seconds, after.seconds, return_indices=True)
    if len(shared) > 1:
        return bool(np.mean(np.isclose(before.values[here], after.values[there], rtol=0.01)) > 0.9)
    return bool(-before.step_s <= after.seconds[0] - before.seconds[-1] <= 92 * DAY_S)


def _from_one_day(parts: Sequence[Series]) -> list[Series]:
    first = min(part.calendar.first or 0 for part in parts)
    return [part.from_day(first - (part.calendar.first or 0)) for part in parts]


def _check_alike(parts: Sequence[Series]) -> None:
    def zone(series: Series) -> float | None:
        return series.clock.zone.standard_s if series.clock.zone else None

    first = parts[0]
    for part in parts:
        if part.label.unit != first.label.unit:
            raise InputError(f"{first.place} and {part.place} differ in their unit. Give both with --unit.")
        if (zone(part) is None) != (zone(first) is None) or abs(
            (zone(part) or 0) - (zone(first) or 0)
        ) > 3600:
            raise InputError(f"{first.place} and {part.place} differ in their time zone. Give one of them.")
