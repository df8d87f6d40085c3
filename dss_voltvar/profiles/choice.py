"""Which of a file's columns are used, and for what."""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import groupby

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import excerpt

from .combining import addable, added_up, take_turns
from .labels import FIXED, HINTED, LOAD, NAMED, PLAIN, PV, UNNAMED, Label, Ratings, header_words, read_label
from .layout import Column
from .notes import Log
from .options import Choice
from .series import Series, Stated, daily_rhythm, looks_like_sun
from .zones import DAY_S

UNUSED = "Profiles that match no load or PV of the model are not used; --column says what one is"
#: Where a file has the same thing in several ways, the lowest is used.
_TIERS = {"kWh": 1, "MWh": 1, "Wh": 1, "pu": 2, "%": 3, "kVA": 4, "A": 5, "": 6}
_PARTIAL = re.compile(r"\b(dc|max|maximum|(?<!\d )min|minimum)\b")
#: What monitors of PV call the load beside it.
_HOME = re.compile(r"(?i)(home|house|use)\b")

Reader = Callable[[Column], Series | None]


def heed(choice: Choice, columns: list[Column], files: Sequence[str], ratings: Ratings, log: Log) -> None:
    """Relabels the columns that a `--column` fits. A wildcard or a file's name fits only likely ones."""
    what = Label("none") if choice.value.lower() in ("none", "ignore") else read_label(choice.value, ratings)
    kind = what.kind if what and what.kind != FIXED else ""
    if choice.which and not kind:
        raise InputError(
            f"--column {choice.which}={choice.value}: the model has no load or PV "
            f"{excerpt(choice.value)}. Write load, pv, an element's name, or none."
        )
    # `--column NAME` leaves the meaning to be found, and `--column load` the column.
    asked = choice if kind else Choice(choice.value, "")
    fitting = [column for column in columns if asked.which and asked.fits(column.names)]
    if not fitting and asked.fits(files):
        free = [c for c in columns if c.is_likely and (kind == "none" or not c.label.name)]
        fitting = [c for c in free if c.label.kind == kind]
        fitting = fitting or [c for c in free if asked.which or not c.label.kind]
    for column in [column for column in fitting if column.is_likely] or fitting:
        log.heeded.add(("column", choice))
        column.chosen, column.by_title = True, column.title.lower() == asked.which.lower()
        column.label = column.label._replace(kind=kind, name=what.name) if what and kind else column.label


def choose(columns: list[Column], stated: Stated, read: Reader, log: Log) -> list[Series]:
    """The user's columns; then those of the format, those that are named, hinted at, or at last unnamed."""

    def of(some: list[Column], known: Collection[str] = ()) -> list[Series]:
        groups: dict[str, list[Column]] = {}
        for column in some:
            groups.setdefault(column.label.key, []).append(column)
        best = filter(None, (_one(group, read, len(likely) == 1, log) for group in groups.values()))
        return [each for series in best if (each := _with_kind(series, known, log))]

    told = [c for c in columns if c.chosen and c.label.kind != "none"]
    rest = [c for c in columns if not c.chosen]
    likely = [c for c in rest if c.is_likely and c.label.kind != FIXED and not (told and c.label.flow)]
    for pattern, label in stated.columns:
        if usual := [c for c in rest if re.fullmatch(pattern, c.header, re.IGNORECASE)]:
            for column in usual:
                column.label = label
            return of(told or usual)
    taken = {column.label.key for column in told}
    found = of(told + [c for c in likely if c.label.rank == NAMED and c.label.key not in taken])
    named = {series.label.kind for series in found} & {LOAD, PV}
    found += of([c for c in likely if c.label.rank == HINTED and c.label.kind not in named])
    kinds = {series.label.kind for series in found}
    unnamed = [c for c in likely if c.label.rank > HINTED and LOAD not in kinds]
    unnamed = [c for c in unnamed if PV not in kinds or _worth(c)[-1] not in (_TIERS["%"], _TIERS[""])]
    found += of([c for c in unnamed if not named or (not told and _HOME.match(c.title))], kinds)
    used = {title for series in found for title in series.aliases}
    for load in (s for s in found if s.key == LOAD and s.label.rank == HINTED and not s.chosen):
        _check_is_whole(load, [c for c in likely if c.label.rank > HINTED and c.title not in used], read)
    # A format's own columns for costs and remarks are no news.
    for column in (column for column in rest if column.title and column.title not in used):
        if column.is_zero:
            log.repairs.add("Left out columns that are always zero", excerpt(column.title))
        elif column.is_likely or not stated.is_site:
            log.warnings.add(UNUSED, excerpt(column.title))
    return found


def _check_is_whole(load: Series, unnamed: list[Column], read: Reader) -> None:
    """`Controlled load` has the word, but `General` beside it has most of the load."""
    for other in filter(None, (read(column) for column in unnamed if column.label.unit)):
        is_larger = other.label.unit == load.label.unit and other.values.mean() > load.values.mean()
        if is_larger and not (looks_like_sun(other) or _is_bookkeeping(other)):
            raise InputError(
                f"{load.file}: {load.title} reads as load, but {other.title} is larger. Say which is the "
                f'load, as in --column "{other.aliases[0]}=load". Name both to add them.'
            )


def _worth(column: Column) -> tuple[bool, bool, bool, int]:
    """Output goes before sunlight, the whole before a part or an extreme, and power before amps."""
    label, words = column.label, header_words(column.title)
    tier = _TIERS.get(label.unit, 0)
    if not label.unit and {"power", "p", "energy", "pac", "value"}.intersection(words):
        tier = 0 if label.rank == PLAIN and "value" not in words else 2
    if label.irradiance:  # what falls on the panels goes before what falls on the ground
        tier = not {"poa", "plane", "gti", "tilted"}.intersection(words)
    is_partial = label.flow in ("net", "export") or bool(_PARTIAL.search(" ".join(words)))
    is_plain = label.rank == PLAIN and bool(label.unit) and tier < 2
    return label.irradiance and bool(label.kind), is_partial, not is_plain, tier


def _one(columns: list[Column], read: Reader, is_alone: bool, log: Log) -> Series | None:
    """Of several columns for one thing: the best one, or the sum of those that add up to it."""
    are_listed = all(column.by_title for column in columns)
    tiers = [columns] if are_listed else [[*tier] for _, tier in groupby(sorted(columns, key=_worth), _worth)]
    for tier in tiers:
        parts = list(filter(None, map(read, tier)))
        if parts := parts if are_listed else _credible(parts, is_alone, tier is tiers[-1]):
            return added_up(parts if are_listed else addable(parts), log)
    return None


def _credible(parts: list[Series], is_alone: bool, is_last: bool) -> list[Series]:
    """Without those whose readings belie what a word, or the lack of one, made them seem."""
    moving = {series.family for series in parts if not _is_bookkeeping(series)}
    is_sure = (moving or is_last) and any(s.label.rank == NAMED or (s.chosen and not moving) for s in parts)
    parts = [series for series in parts if is_sure or (series.family in moving and series.values.any())]
    if is_sure or not parts or parts[0].chosen or parts[0].label.irradiance or not parts[0].spans_a_day:
        return parts
    first, dark = parts[0], list(filter(looks_like_sun, parts))
    # `SUN CITY` is a substation, and an inverter may call its output `delivered`.
    if is_alone and (not dark if first.is_pv else dark and first.label.flow):
        return [first.labelled(kind="", flow="", rank=UNNAMED)]
    if take_turns(parts):
        return parts
    # A `Gen` may burn gas. Among loads, one that is dark at night may be PV as well as an office.
    sunny = [series for series in dark if 8 < daily_rhythm(series)[0] < 16.5]
    # Beside sunlight under other names, what has no unit may be the weather.
    if not first.label.unit and {s.family for s in sunny}.isdisjoint(
        s.family for s in parts if s not in sunny
    ):
        sunny = []
    return dark if first.is_pv else [s for s in parts if first.key or s not in sunny] or parts


def _is_bookkeeping(series: Series) -> bool:
    """A rating, a number or a date stays the same all day, and a count rises evenly."""
    same_day = np.diff((series.seconds - 1) // DAY_S) + np.diff(series.seconds // DAY_S) == 0
    steps = np.diff(series.values)[same_day]
    return not steps.any() or (len(steps) > 5 and not series.label.unit and np.ptp(steps) == 0)


def _with_kind(series: Series, known: Collection[str], log: Log) -> Series | None:
    """A column that names neither load nor PV is told by its nights, which takes a whole day."""
    if series.label.rank == HINTED and not series.chosen:
        what = "PV" if series.is_pv else "load"
        log.repairs.add(f"Took as {what} by its name; --column says otherwise", series.place)
    if series.key:
        return series
    kind = PV if series.label.irradiance or looks_like_sun(series) else LOAD
    # Beside sunlight, power that is dark at night is the same plant's.
    if kind in known or not (series.spans_a_day or series.label.irradiance):
        return None
    what = "PV, since they are dark at night" if kind == PV else "load"
    guess = f"Columns that name no load or PV are taken as {what}; --column says otherwise"
    log.warnings.add(guess, series.place)
    return series.labelled(kind=kind)
