"""Splits a table into columns of readings, whether it is wide, long, or has a row for each day."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dss_voltvar.basics.arrays import Array, Indices

from .cells import as_flagged, decimal_mark, is_numeric, read_numbers, unit_in
from .guesses import family_of, guess_label
from .labels import NAMED, PLAIN, UNNAMED, Label, Ratings, any_unit_named, header_words, in_tag, read_label
from .notes import Log
from .table import BLOCK, Table
from .times import Times

_NAME_HEADER = re.compile(r"(?i)(element|meter|device|customer|asset|series|variable|block)?[ _]?(name|id)?")
_KEY_HEADER = re.compile(
    r"(meter|customer|account|site|home|house|building|inverter|tag|point|channel|direction|register|nmi|mprn|"
    r"class|type|kind|category)( (number|no|name))?|.*(id|name|category)"
)
#: The rows of different tags may hold different quantities, where those of different meters do not.
_TAG_HEADER = re.compile(r"(?i)tag|point|variable|parameter|sensor|metric|measure|quantity|entity")
_FLAG_HEADER = re.compile(r"\b(quality|qual|flags?|\w*status|qc|valid|good|bad|questionable)\b")
_KIND_HEADERS = ("class", "type", "kind", "category")
_UNIT_HEADERS = ("unit", "units", "uom", "unit of measure", "engunits", "eenheid", "einheit")


@dataclass(eq=False)
class Column:
    """One series as the file has it. Its numbers are read only if it may be used."""

    layout: "Layout"
    title: str
    label: Label
    #: Whether it may be power or sunlight.
    is_likely: bool
    #: Its header, and the cells that tell its rows from the others.
    header: str
    keys: tuple[str, ...]
    #: Meters of one kind have the same.
    family: str
    #: Of the table: one column, or one for each time of day.
    indices: tuple[int, ...]
    rows: Indices
    #: Whether the user said what it is, and named it for that by its very title.
    chosen: bool = False
    by_title: bool = False
    #: Whether it was read, and holds nothing but zeros.
    is_zero: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """All that an option may call it, alone or after its file."""
        own = (self.title, self.header, *self.keys, self.label.flow)
        return (*own, *(f"{self.layout.table.name}/{name}" for name in own))

    def read(self) -> tuple[Array, Array, Indices]:
        """The time, the value and the table's row of each reading."""
        times = self.layout.times
        within = times.slots.seconds if times.slots else np.zeros(1)
        values = np.column_stack([each[self.rows] for each in self.layout.numbers(self.indices)])
        seconds = times.seconds[self.rows, None] + within
        return seconds.ravel(), values.ravel(), np.repeat(self.rows, len(within))

    @property
    def capacity_kw(self) -> float | None:
        """The size of the PV, where each row states it."""
        cell = self.layout.table.first_under(r"(generator|pv|system) capacity( \(kwp?\))?", self.rows[0])
        return float(cell) if re.fullmatch(r"\d+\.?\d*", cell) else None


class Layout:
    def __init__(self, table: Table, times: Times, ratings: Ratings, log: Log) -> None:
        self.table, self.times, self._ratings, self._log = table, times, ratings, log
        self._numbers: dict[int, Array] = {}
        taken = {*times.columns, *(times.slots.columns if times.slots else ())}
        rest = {c: " ".join(header_words(label)) for c, label in enumerate(table.header) if c not in taken}
        rest = {c: words for c, words in rest.items() if any(table.columns[c])}
        self._flags = [c for c in rest if _FLAG_HEADER.search(rest[c]) and not read_label(rest[c], ratings)]
        self._units = [c for c in rest if rest[c] in _UNIT_HEADERS][:1]
        rest = {c: words for c, words in rest.items() if c not in self._flags + self._units}
        self._names = self._name_column(list(rest))
        self._keys, self._constant = self._key_columns(rest)
        values = [c for c in rest if c not in self._keys + self._constant and rest[c] != BLOCK]
        self.columns = self._split(values)

    def _name_column(self, columns: list[int]) -> int | None:
        """The column that names each row's element or class, if there is one."""
        table, has_repeats = self.table, pd.Series(self.times.seconds).duplicated().mean() > 0.01
        for column in sorted(columns, key=lambda column: table.header[column].lower() in _KIND_HEADERS):
            header, cells = table.header[column], table.columns[column]
            headed = bool(header and _NAME_HEADER.fullmatch(header))
            # Loads are often named by numbers, which only the header tells from values.
            if not headed and (not re.search("[a-df-zA-DF-Z]", cells[0]) or is_numeric(cells)):
                continue
            names = [cell for cell in set(cells) if headed or not cell.isdigit()]
            labels = (read_label(name, self._ratings, kind) for name in names for kind in self._ratings)
            # Codes that change from one time to the next may be spelled like an element by chance.
            is_code = len(names) == len(cells) > 2 if headed else len(names) > 1 and not has_repeats
            if (self.times.slots or not is_code) and any(label and label.kind for label in labels):
                return column
        return None

    def _key_columns(self, columns: dict[int, str]) -> tuple[list[int], list[int]]:
        """Those that tell apart the rows of one time, and those that say the same of every row."""
        cells, keys = self.table.columns, [] if self._names is None else [self._names]
        # A load may be called `house`, and `grid` ends like an id.
        headed = [c for c, words in columns.items() if _KEY_HEADER.fullmatch(words) and words != "grid"]
        headed = [c for c in headed if not (read_label(self.table.header[c], self._ratings) or Label()).name]
        texts = [c for c in columns if self.times.has_days and not is_numeric(cells[c])]
        guesses = {c: [guess_label(cell, False) or Label() for cell in set(cells[c][:5000])] for c in texts}
        telling = [c for c in texts if any(label.kind for label in guesses[c])]
        texts += [c for c, words in columns.items() if re.match("duration|interval length", words)]
        frame = pd.DataFrame({-1: self.times.seconds} | {c: cells[c] for c in keys + headed + texts})

        def distinct(*among: int) -> int:
            return int(np.sum(~frame.duplicated(list(among))))

        constant = [c for c in headed + telling if c not in keys and distinct(c) == 1]
        found = distinct(-1, *keys)
        for column in dict.fromkeys(headed + texts):
            if found < 0.99 * len(frame) and (more := distinct(-1, *keys, column)) > 1.01 * found:
                keys, found = [*keys, column], more
        # Numbers under any header are a key if there is one for each row of a time.
        for column in (c for c in list(columns)[:9] if self.times.has_days and found < 0.6 * len(frame)):
            frame[column] = cells[column]
            if distinct(column) < 1.5 * len(frame) / found and distinct(-1, *keys, column) == len(frame):
                keys, found = [*keys, column], len(frame)
        # These may add nothing to the others, and still say what a row is.
        keys += [c for c in telling if keys and c not in constant and distinct(*keys, c) == distinct(*keys)]
        return list(dict.fromkeys(keys)), list(dict.fromkeys(constant))

    def _split(self, values: list[int]) -> list[Column]:
        table, slots = self.table, self.times.slots
        by = {c: [cell.lower().rstrip(".") for cell in table.columns[c]] for c in self._units + self._keys}
        groups = pd.DataFrame(by).groupby(list(by)).indices.values() if by else [np.arange(len(table.lines))]
        headers: dict[tuple[int, ...], tuple[str, Label | None]]
        headers = {(c,): (table.header[c], self._header_label(c)) for c in values if not slots}
        headers |= {tuple(slots.columns): (slots.words.strip(), guess_label(slots.words))} if slots else {}
        usable = sum(head is not None for _, head in headers.values())
        constant = [table.columns[c][0] for c in self._constant]
        found = []
        for rows in sorted(groups, key=lambda rows: rows[0]):
            keys, units = ([table.columns[c][rows[0]] for c in among] for among in (self._keys, self._units))
            tags = [table.columns[c][rows[0]] for c in self._keys if _TAG_HEADER.search(table.header[c])]
            marks = (*keys, *constant)
            for indices, (header, head) in headers.items():
                told = keys if keys or (head and head.kind) else constant
                plain = head and (slots or (usable == 1 and head.rank == PLAIN))
                words = [*told, *([] if plain and told else ["readings" if slots else header])]
                label = head and self._label(head, told, "".join(units), indices[0])
                title = " ".join([*words, *units] if not label else words).strip()
                title += f" (column {indices[0] + 1})" * (table.header.count(header) > 1)
                family, own = family_of(" ".join([header, *tags])), label or Label(rank=UNNAMED)
                found.append(Column(self, title, own, bool(label), header, marks, family, indices, rows))
        return found

    def _header_label(self, column: int) -> Label | None:
        header = self.table.header[column]
        guessed = guess_label(header) if header and is_numeric(self.table.columns[column]) else None
        return read_label(header, self._ratings) or (guessed and in_tag(guessed, header, self._ratings))

    def _label(self, head: Label, told: list[str], unit_cell: str, column: int) -> Label | None:
        """What a header and the keys of some rows say together."""
        unit = unit_in(self.table.columns[column]) or any_unit_named(unit_cell)
        named = self._names is not None and not head.name
        said = guess_label(" ".join(told[named:]), is_header=False)
        own = read_label(told[0], self._ratings, head.kind or (said or head).kind) if named else None
        if own and own.kind:
            # Its class may stand beside it, even one that is neither load nor PV.
            said = said or (Label() if own.kind in map(str.lower, told) else None)
            is_reading = head.rank in (NAMED, PLAIN) or head.unit or self.times.slots
            fits = said and is_reading and (head.kind or said.kind) in ("", own.kind)
            label = own._replace(flow=said.flow) if said and fits else None
        elif named and said and not ((said := guess_label(told[0], is_header=False)) and said.flow):
            label = said and said._replace(kind="", rank=UNNAMED)  # an element that the model does not have
        else:
            label = said and (said._replace(unit=head.unit) if said.kind and not head.name else head)
        if not (label and said) or (unit_cell and not any_unit_named(unit_cell)):
            return None
        label = label._replace(unit=unit or label.unit or head.unit or said.unit)
        return label if label.name or named else in_tag(label, " ".join(told), self._ratings)

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark of the columns that name their load or PV, if there are any."""
        named = {i for c in self.columns if c.label and c.label.rank == NAMED for i in c.indices}
        return decimal_mark(self.table, sorted(named), self._log) if named else None

    def numbers(self, indices: tuple[int, ...]) -> list[Array]:
        if indices[0] not in self._numbers:
            mark = self._mark or decimal_mark(self.table, indices, self._log)
            for index in indices:
                values = read_numbers(self.table, index, mark, self._log)
                self._numbers[index] = as_flagged(values, self.table, self._flags, indices[-1], self._log)
        return [self._numbers[index] for index in indices]
