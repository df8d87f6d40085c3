"""Which of a file's columns are used, and for what."""

import re
from collections.abc import Sequence
from dataclasses import replace

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import excerpt

from .formats import Stated
from .labels import HINTED, NAMED, PV, UNNAMED, Label, Ratings, read_label
from .layout import Column
from .notes import Log
from .options import Choice
from .stamps import header_words

UNUSED = "Profiles that match no load or PV of the model are not used; --column says what one is"
_IGNORED = ("none", "ignore")
#: Where a file has the same thing in several ways, the earlier is used.
_UNITS_BY_WORTH = (("kW", "MW", "W"), ("kWh", "MWh", "Wh"), ("pu", "%"), ("kVA",), ("A",), ("",))
_POWER_UNITS = (*_UNITS_BY_WORTH[0], *_UNITS_BY_WORTH[1], "kVA", "A")
_PHASE_WORDS = {"a", "b", "c", "ia", "ib", "ic", "1", "2", "3", "r", "s", "t", "y"}


def file_names(name: str) -> list[str]:
    """What a user may call a file, or a sheet or member of one."""
    parts = [name, *name.split("/")]
    return [*parts, *(part.partition(".")[0] for part in parts)]


def choose(
    name: str, columns: list[Column], stated: Stated, choices: Sequence[Choice], ratings: Ratings, log: Log
) -> list[Column]:
    """The user's columns; then those of the format, those that are named, hinted at, or at last unnamed."""
    told = {column: label for column in columns if (label := _told(name, column, choices, ratings, log))}
    picked = [replace(c, label=label, chosen=True) for c, label in told.items() if label.kind != "none"]
    rest = [column for column in columns if column not in told]
    taken = {_of(column).key for column in picked}
    for pattern, label in stated.columns:
        if usual := [replace(c, label=label) for c in rest if re.fullmatch(pattern, c.header, re.IGNORECASE)]:
            return picked or usual
    usable = [c for c in rest if c.label and not (picked and c.label.flow)]
    found = picked + [c for c in usable if _of(c).rank == NAMED and _of(c).key not in taken]
    named = {_of(column).kind for column in found}
    found += [c for c in usable if _of(c).rank == HINTED and _of(c).kind not in named]
    if all(_of(c).rank == HINTED and _of(c).kind == PV for c in found):
        unnamed = [c for c in usable if _of(c).rank == UNNAMED]
        found += [c for c in unnamed if not found or _of(c).unit in _POWER_UNITS]
    found = [
        column
        for key in dict.fromkeys(_of(column).key for column in found)
        for column in _best([c for c in found if _of(c).key == key], name)
    ]
    used = {(column.indices, int(column.rows[0])) for column in found}
    for column in rest:
        # A format's own columns for costs and remarks are no news.
        if (
            (column.indices, int(column.rows[0])) not in used
            and column.title
            and (column.label or not stated.is_site)
        ):
            log.warnings.add(UNUSED, excerpt(column.title))
    return found


def _of(column: Column) -> Label:
    assert column.label
    return column.label


def _told(name: str, column: Column, choices: Sequence[Choice], ratings: Ratings, log: Log) -> Label | None:
    """What the last `--column` that fits a column says of it."""
    own = column.label or Label()
    for choice in reversed(choices):
        what = _meaning(choice.value, ratings)
        # `--column NAME` leaves the meaning to be found, and `--column load` the column.
        asked = choice if choice.which or what else Choice(choice.value, "")
        if what is None and choice.which:
            raise InputError(
                f"--column {choice.which}={choice.value}: the model has no load or PV "
                f"{excerpt(choice.value)}. Write load, pv, an element's name, or none."
            )
        by_name = asked.which and asked.fits([column.title, column.header, *column.keys, own.flow])
        is_open = column.label and not own.name and (own.kind in ("", what and what.kind) or asked.which)
        if (by_name and (column.label or asked.fits([column.title, column.header]))) or (
            is_open and asked.fits(file_names(name))
        ):
            log.heeded.add(("column", choice))
            meant = what or own
            return own._replace(kind=meant.kind, name=meant.name, rank=NAMED if meant.kind else UNNAMED)
    return None


def _meaning(word: str, ratings: Ratings) -> Label | None:
    label = Label("none") if word.lower() in _IGNORED else read_label(word, ratings)
    return label if label and label.kind else None


def _best(columns: list[Column], name: str) -> list[Column]:
    """Of several columns for one thing: the best one, or those that add up to it."""
    if len({column.header for column in columns}) == 1 and len({_of(c).unit for c in columns}) == 1:
        columns = _distinct(columns, name)
    elif not columns[0].chosen:
        columns = _distinct(_most_telling(columns), name)
    return columns


def _most_telling(columns: list[Column]) -> list[Column]:
    def worth(column: Column) -> tuple[bool, bool, int]:
        label = _of(column)
        tier = next((at for at, units in enumerate(_UNITS_BY_WORTH) if label.unit in units), 0)
        if label.irradiance:  # what falls on the panels goes before what falls on the ground
            tier = 0 if {"poa", "plane", "gti", "tilted"}.intersection(header_words(column.title)) else 1
        return label.irradiance and bool(label.kind), label.flow == "net", tier

    best = min(map(worth, columns))
    columns = [column for column in columns if worth(column) == best]
    return columns[:1] if _of(columns[0]).irradiance else columns


def _distinct(columns: list[Column], name: str) -> list[Column]:
    """Meters and phases may be added up. Two names for one thing, or the tags of several feeders, may not."""
    if len(columns) == 1 or columns[0].chosen:
        return columns
    totals = [c for c in columns if {"total", "sum", "tot"}.intersection(header_words(c.title))]
    label, first, second = _of(columns[0]), columns[0].title, columns[1].title
    if label.rank == NAMED and len({column.keys for column in columns}) < len(columns):
        raise InputError(
            f'{name}: {first} and {second} are both {label.key}. Choose with --column "{first}".'
        )
    if len(totals) == 1 or are_phases(columns):
        return totals if len(totals) == 1 else columns
    if label.unit in ("MW", "MWh", "kVA", "A"):
        raise InputError(
            f"{name} has {len(columns)} columns that could be the feeder's, such as {excerpt(first)} and "
            f'{excerpt(second)}. Choose with --column "{first}=load", or add some up with a wildcard.'
        )
    return columns


def are_phases(columns: Sequence[Column]) -> bool:
    words = [header_words(column.title) for column in columns]
    shared = set.intersection(*map(set, words))
    own = {word for each in words for word in each} - shared
    numbered = own <= {"1", "2", "3"} and not shared & {"l", "phase", "ph"}
    return len(columns) == 3 and own <= _PHASE_WORDS and not numbered and bool(_of(columns[0]).unit)
