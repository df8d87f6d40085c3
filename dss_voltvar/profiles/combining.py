"""Several series for one thing: parts that add up, and downloads that follow one another."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import excerpt

from .guesses import TARIFF
from .intervals import averaged, evened, sampled, steps_through
from .labels import BRANCHES, LOAD, NAMED, header_words
from .notes import Log
from .series import Series, looks_like_sun
from .zones import DAY_S, HOUR_S, as_times

#: Beside a total, the others are its parts; beside what was measured, they are estimates.
_WHOLE_WORDS = {"total", "sum", "tot", "totaal", "gesamt", "summe", "actual"}
_PHASE_WORDS = {"a", "b", "c", "ia", "ib", "ic", "1", "2", "3", "r", "s", "t", "y"}


def addable(parts: list[Series]) -> list[Series]:
    """Meters, phases and registers add up. A total, two names for one thing, or two feeders do not."""
    first, *rest = sorted(parts, key=lambda part: -np.abs(part.values).sum() * part.step_s)
    totals = [part for part in parts if _WHOLE_WORDS.intersection(header_words(part.title))]
    are_alike = len({(part.family, part.label.flow) for part in parts}) == 1
    is_twice = first.label.rank == NAMED and len({part.keys for part in parts}) < len(parts)
    if not rest or (first.label.irradiance and len({part.keys for part in parts}) == 1):
        return parts[:1]
    if len(totals) == 1:
        return totals
    # Twins, and meters of one shape, may add up by chance.
    by_chance = is_twice or (are_alike and all(_are_twins(first, part) for part in rest))
    if not by_chance and is_total(first, rest):
        return [min(parts, key=lambda part: part.step_s) if len(rest) == 1 else first]
    if not is_twice and (inner := _without_subtotals(parts)) != parts:
        return addable(inner)
    if not is_twice and _hand_over(parts):
        return parts
    may_add = first.unit not in ("MW", "MWh", "kVA", "A") and not (is_twice or _are_years(parts))
    if first.chosen or _are_phases(parts) or (may_add and (are_alike or _stand_apart(first, rest))):
        return parts
    what = first.key or ("pv" if looks_like_sun(first) else LOAD)
    more = f" So may {excerpt(', '.join(part.title for part in rest[1:]))}." * bool(rest[1:])
    raise InputError(
        f"{first.file}: {first.title} and {rest[0].title} are both {what}, or seem so, and may not add up."
        f'{more} Choose, as in --column "{first.title}={what}". Repeat that, or use a wildcard, to add up.'
    )


def _without_subtotals(parts: list[Series]) -> list[Series]:
    """A subtotal stands just before or after its parts. Meters of one shape may add up by chance."""
    seconds = parts[0].seconds[:: len(parts[0].seconds) // 200 + 1]
    values = np.nan_to_num([sampled(part, seconds, part.step_s) for part in parts])
    for at, part in enumerate(parts):
        for step in (-1, 1):
            errors = np.abs(values[at::step][1:].cumsum(axis=0) - values[at]).sum(axis=1)
            is_sum = errors < 0.005 * np.abs(values[at]).sum()
            if is_sum[1:].any() and not _are_twins(part, parts[at + step]):
                return _without_subtotals(parts[:at] + parts[at + 1 :])
    return parts


def _beside(series: Series, parts: Sequence[Series]) -> Array:
    """A series' readings over the sum of the parts, where any of those has a reading."""
    total, count, _ = _summed(parts, series.seconds)
    return np.array([series.values, total])[:, count > 0]


def is_total(series: Series, parts: Sequence[Series]) -> bool:
    """Readings at another step agree only in their mean. The total of several may include some losses."""
    own, total = _beside(series, parts)
    with_losses = np.clip(own.sum() / (total.sum() or 1), 1, 1.1 if parts[1:] else 1) * total
    errors = own - with_losses if all(part.step_s == series.step_s for part in parts) else np.sum(own - total)
    return bool(np.abs(errors).sum() < 0.02 * np.abs(own).sum())


def _are_twins(one: Series, other: Series) -> bool:
    scale = np.abs(one.values).mean() / (np.abs(other.values).mean() or 1)
    return one.step_s == other.step_s and is_total(one, [replace(other, values=scale * other.values)])


def _stand_apart(largest: Series, rest: Sequence[Series]) -> bool:
    """Whether columns of unlike names can only be parts: all draw power, and none holds or mimics another."""
    own, total = _beside(largest, rest)
    kinds = {(part.label.unit, part.label.flow, part.values.min() >= 0) for part in (largest, *rest)}
    is_apart = np.sum(total > 1.02 * own) >= 0.1 * len(own) and np.abs(own - total).sum() >= 0.2 * own.sum()
    is_branch = any(part.title.lower().startswith(BRANCHES) for part in (largest, *rest))
    return kinds == {("kW", largest.label.flow, True)} and bool(is_apart) and not is_branch


def _hand_over(parts: Sequence[Series]) -> bool:
    """Registers count one at a time, and start at full size at set hours. Exports fade in with the sun."""
    counting = [part.seconds[part.values != 0] for part in parts]
    if len(np.unique(every := np.concatenate(counting))) < 0.99 * len(every):
        return False
    for part, seconds in zip(parts, counting, strict=True):
        sizes = np.abs(part.values[part.values != 0])
        starts = np.flatnonzero(np.diff(seconds) > part.step_s) + 1
        is_set = len(np.unique(seconds[starts] % DAY_S)) <= 6 and not part.label.flow
        if looks_like_sun(part) and not (
            len(starts) and is_set and sizes[starts].mean() > 0.6 * sizes.mean()
        ):
            return False
    return True


def take_turns(parts: Sequence[Series]) -> bool:
    """Whether they are registers, by their names or because no two have a reading at once."""
    every = np.concatenate([part.seconds for part in parts])
    are_named = all(TARIFF.search(" ".join(header_words(part.title))) for part in parts)
    return len(parts) > 1 and (are_named or len(np.unique(every)) > 0.99 * len(every) or _hand_over(parts))


def _are_years(parts: Sequence[Series]) -> bool:
    years = [re.search(r"\b20[0-4]\d\b", " ".join(header_words(part.title))) for part in parts]
    own = str(as_times(parts[0].seconds[:1])[0].year)
    return all(years) and [year[0] for year in years if year].count(own) == 1


def _are_phases(parts: Sequence[Series]) -> bool:
    words = [set(header_words(part.title)) for part in parts]
    own = set.union(*words) - (shared := set.intersection(*words))
    numbered = own <= {"1", "2", "3"} and not shared & {"l", "phase", "ph"}
    return len(parts) == 3 and own <= _PHASE_WORDS and not numbered and bool(parts[0].label.unit)


def _summed(parts: Sequence[Series], seconds: Array) -> Array:
    """At each time: the sum, the number and the mean sizes of those that have a reading."""
    sums = np.zeros((3, len(seconds)))
    for part in parts:
        is_there = ~np.isnan(values := sampled(part, seconds, part.step_s))
        sums += np.nan_to_num(values), is_there, is_there * (np.abs(part.values).mean() or 1e-12)
    return sums


def added_up(parts: Sequence[Series], log: Log) -> Series:
    """Where fewer have a reading than is usual at that time of day, the others stand for them.

    So registers that take turns are joined as they are, and a meter that is out leaves no dent.
    """
    if len(parts) == 1:
        return parts[0]
    _check_alike(parts)
    finest, first = min(parts, key=lambda part: part.step_s), parts[0]
    seconds = np.sort(pd.unique(np.concatenate([part.seconds for part in parts])))
    if any(part.step_s != finest.step_s for part in parts):
        seconds = steps_through(finest.seconds[0], finest.step_s, seconds[0], seconds[-1])
    sums = pd.DataFrame(_summed(parts, seconds).T, seconds, ["total", "parts", "weight"]).query("parts > 0")
    slots = sums.index % DAY_S * (np.ptp(seconds) > 1.5 * DAY_S)
    is_whole = sums.parts == sums.parts.groupby(slots).transform("max")
    share = (sums.weight / sums.weight.where(is_whole).groupby(slots).transform("mean")).mask(is_whole, 1)
    title, sizes_kw = f"{first.title} and {len(parts) - 1} more", [part.capacity_kw or 0 for part in parts]
    gaps = "" if is_whole.all() else ", and let the others stand for one with a gap"
    log.repairs.add(f"Added up columns for one load or PV{gaps}", f"{title} in {first.file}")
    # A small share of the meters says too little of the rest.
    total = (sums.total / share)[share >= 0.2]
    total /= sums.parts.max() if first.label.unit in ("pu", "W/m2") else 1
    return replace(
        first,
        title=f"the sum of {title}",
        seconds=total.index.to_numpy(),
        values=total.to_numpy(),
        step_s=finest.step_s,
        aliases=(first.label.flow or first.files[0], *(name for part in parts for name in part.names)),
        capacity_kw=sum(sizes_kw) if all(sizes_kw) else None,
        is_site=first.is_site or not (first.chosen or _are_phases(parts)),
    )


def joined(parts: Sequence[Series], log: Log) -> Series:
    """The series that several files have for one load or PV."""
    if len(parts) == 1:
        return parts[0]
    (first, second), ordered = parts[:2], sorted(parts, key=lambda part: part.seconds[0])
    are_dated = all(part.calendar for part in parts)
    if are_dated and all(_follows(before, after) for before, after in pairwise(ordered)):
        _check_alike(parts)
        log.repairs.add("Joined files that follow one another", ", ".join(part.file for part in ordered))
        every = np.hstack([(p.seconds, p.values, np.full(len(p.values), p.step_s)) for p in ordered])
        (seconds, values), (_, steps_s) = averaged(*every[:2]), averaged(*every[::2])
        file = f"{ordered[0].file} and {len(parts) - 1} more"
        names = (name for part in parts for name in part.names)
        whole = replace(ordered[0], file=file, files=(first.key,), aliases=(first.aliases[0], *names))
        return evened(replace(whole, seconds=seconds, values=values, step_s=steps_s.min()), steps_s)
    if are_dated and (all(p.chosen for p in parts) or all(p.is_site and not p.is_pv for p in parts)):
        return added_up(parts, log)
    which = second.file if second.aliases[0] == second.file else f"{second.file}/{second.aliases[0]}"
    raise InputError(
        f"{first.place} and {second.place} are both {first.key}, and do not follow one another. "
        f'Leave one out with --column "{which}=none", or name its element in place of none.'
    )


def _follows(before: Series, after: Series) -> bool:
    """Downloads often overlap, and then agree."""
    shared, here, there = np.intersect1d(before.seconds, after.seconds, return_indices=True)
    if len(shared) > 1:
        return bool(np.mean(np.isclose(before.values[here], after.values[there], rtol=0.01)) > 0.9)
    return bool(-before.step_s <= after.seconds[0] - before.seconds[-1] <= 92 * DAY_S)


def _check_alike(parts: Sequence[Series]) -> None:
    first = parts[0]
    for part in parts:
        if part.label.unit != first.label.unit:
            raise InputError(f"{first.place} and {part.place} differ in their unit. Give both with --unit.")
        zones = [each.zone.standard_s for each in (first, part) if each.zone]
        if len(zones) == 1 or np.ptp(zones or 0) > HOUR_S:
            raise InputError(f"{first.place} and {part.place} differ in their time zone. Give one of them.")
