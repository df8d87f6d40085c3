"""Splits a table into columns of readings, whether it is wide, long, or has a row for each day."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices

from .cells import decimal_mark, is_numeric, read_numbers, unit_in
from .flags import flag_columns, flagged
from .guesses import guess_label
from .labels import NAMED, UNNAMED, Label, Ratings, any_unit_named, read_label
from .notes import Log
from .stamps import header_words
from .table import Table
from .times import Times

_NAME_HEADER = re.compile(r"(?i)(element|meter|device|customer|asset|series|variable)?[ _]?(name|id)?")
_KEY_HEADER = re.compile(
    r"(meter|customer|account|site|home|house|tag|point|channel|direction|nmi|class|type|kind|category)"
    r"( (number|no|name))?|.*(id|name|category)"
)
_KIND_HEADERS = ("class", "type", "kind", "category")
_UNIT_HEADERS = ("unit", "units", "uom", "unit of measure", "engunits")


@dataclass(frozen=True, eq=False)
class Column:
    """One series as the file has it. Its numbers are read only if it is chosen."""

    title: str
    #: None if it is neither power nor sunlight.
    label: Label | None
    #: Its header, and the cells that tell its rows from the others.
    header: str
    keys: tuple[str, ...]
    #: Of the table: one column, or one for each time of day.
    indices: tuple[int, ...]
    rows: Indices
    #: Whether the user said what it is.
    chosen: bool = False


class Layout:
    def __init__(self, table: Table, times: Times, ratings: Ratings, log: Log) -> None:
        self.table, self.times, self._ratings, self._log = table, times, ratings, log
        self._flags = flag_columns(table)
        self._numbers: dict[int, Array] = {}
        taken = {*times.columns, *(times.slots.columns if times.slots else ())}
        rest = [c for c, cells in enumerate(table.columns) if c not in taken and any(cells)]
        self._flags = [c for c in self._flags if c in rest and not read_label(table.header[c], ratings)]
        rest = [c for c in rest if c not in self._flags]
        self._units = next((c for c in rest if table.header[c].lower() in _UNIT_HEADERS), None)
        rest = [c for c in rest if c != self._units]
        self._names = self._name_column(rest)
        self._keys, self._constant = self._key_columns(rest)
        self.columns = self._split([c for c in rest if c not in (*self._keys, *self._constant)])

    def _name_column(self, columns: list[int]) -> int | None:
        """The column that names each row's element or class, if there is one."""
        table = self.table
        for column in sorted(columns, key=lambda column: table.header[column].lower() in _KIND_HEADERS):
            header, cells = table.header[column], table.columns[column]
            headed = bool(header and _NAME_HEADER.fullmatch(header))
            # Loads are often named by numbers, which only the header tells from values.
            if not headed and (not re.search("[a-df-zA-DF-Z]", cells[0]) or is_numeric(cells)):
                continue
            names = [cell for cell in set(cells) if headed or not cell.isdigit()]
            labels = (read_label(name, self._ratings, kind) for name in names for kind in self._ratings)
            one_each = headed and len(names) == len(cells) > 2 and not self.times.slots
            if any(label and label.kind for label in labels) and not one_each:
                return column
        return None

    def _key_columns(self, columns: list[int]) -> tuple[list[int], list[int]]:
        """Those that tell apart the rows of one time, and those that say the same of every row."""
        table = self.table
        headed = [c for c in columns if _KEY_HEADER.fullmatch(" ".join(header_words(table.header[c])))]
        headed = [c for c in headed if not self._is_readings(c)]
        keys = [] if self._names is None else [self._names]
        constant = [c for c in headed if c not in keys and len(set(table.columns[c])) == 1]
        texts = [c for c in columns if self.times.has_days and not is_numeric(table.columns[c])]

        def distinct(among: list[int]) -> int:
            return len(set(zip(self.times.seconds.tolist(), *(table.columns[c] for c in among), strict=True)))

        found = distinct(keys)
        for column in dict.fromkeys(headed + texts):
            if column not in keys + constant and found < 0.99 * len(table.lines):
                more = distinct([*keys, column])
                if more > 1.01 * found:
                    keys, found = [*keys, column], more
        # These may add nothing to the others, and still say what a row is.
        telling = [c for c in headed if keys and table.header[c].lower() in ("class", "kind", "direction")]
        return list(dict.fromkeys(keys + [c for c in telling if c not in constant])), constant

    def _is_readings(self, column: int) -> bool:
        """A load may be called `house`, and `grid` ends like an id."""
        header = self.table.header[column]
        label = read_label(header, self._ratings)
        return bool(label and label.name) or header.lower() == "grid"

    def _split(self, values: list[int]) -> list[Column]:
        table, slots = self.table, self.times.slots
        groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
        units = table.columns[self._units] if self._units is not None else ("",) * len(table.lines)
        for row, cells in enumerate(zip(units, *(table.columns[c] for c in self._keys), strict=True)):
            groups[tuple(cell.lower() for cell in cells)].append(row)
        headers = (
            {tuple(slots.columns): (slots.words.strip(), guess_label(slots.words))}
            if slots
            else {(c,): (table.header[c], self._header_label(c)) for c in values}
        )
        usable = sum(head is not None for _, head in headers.values())
        constant = [table.columns[c][0] for c in self._constant]
        found = []
        for rows in groups.values():
            keys, unit = [table.columns[c][rows[0]] for c in self._keys], units[rows[0]]
            for indices, (header, head) in headers.items():
                told = keys if keys or (head and head.kind) else constant
                plain = head and (slots or (usable == 1 and not head.kind and head.rank == NAMED))
                words = [*told, *([] if plain and told else ["readings" if slots else header])]
                label = head and self._label(head, told, unit, indices[0])
                title = " ".join([*words, unit] if unit and not label else words)
                found.append(Column(title, label, header, (*keys, *constant), indices, np.array(rows)))
        return found

    def _header_label(self, column: int) -> Label | None:
        header = self.table.header[column]
        if label := read_label(header, self._ratings):
            return label
        return guess_label(header) if header and is_numeric(self.table.columns[column]) else None

    def _label(self, head: Label, told: list[str], unit_cell: str, column: int) -> Label | None:
        """What a header and the keys of some rows say together."""
        if unit_cell and not any_unit_named(unit_cell):
            return None
        unit = unit_in(self.table.columns[column]) or any_unit_named(unit_cell)
        named = self._names is not None and not head.name
        said = guess_label(" ".join(told[named:]), is_header=False)
        if said is None:
            return None
        if named:
            kind = head.kind or said.kind
            own = read_label(told[0], self._ratings, kind)
            if own and own.kind:
                fits = kind in ("", own.kind) and (head.rank == NAMED or head.unit or self.times.slots)
                return own._replace(unit=unit or own.unit or head.unit, flow=said.flow) if fits else None
            said = guess_label(told[0], is_header=False)
            if not (said and said.flow):  # an element that the model does not have
                return said and Label(unit=unit or head.unit, rank=UNNAMED)
        label = said if said.kind and not head.name else head
        rank = label.rank if label.kind else UNNAMED
        return label._replace(unit=unit or head.unit or said.unit, rank=rank)

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark of the columns that name their load or PV, if there are any."""
        named = {i for c in self.columns if c.label and c.label.rank == NAMED for i in c.indices}
        return decimal_mark(self.table, sorted(named), self._log) if named else None

    def _values(self, indices: tuple[int, ...]) -> list[Array]:
        if indices[0] not in self._numbers:
            mark = self._mark or decimal_mark(self.table, indices, self._log)
            for index in indices:
                values = read_numbers(self.table, index, mark, self._log)
                if (
                    bad := flagged(self.table, self._flags, indices[-1] if len(indices) > 1 else index)
                ).any():
                    place = f"{bad.sum():,} from {self.table.place(int(bad.argmax()))}"
                    self._log.warnings.add("Readings that are flagged as bad are gaps", place)
                self._numbers[index] = np.where(bad, np.nan, values)
        return [self._numbers[index] for index in indices]

    def read(self, column: Column) -> tuple[Array, Array, Indices]:
        """The time, the value and the table's row of each reading."""
        within = self.times.slots.seconds if self.times.slots else np.zeros(1)
        values = np.column_stack([each[column.rows] for each in self._values(column.indices)])
        seconds = self.times.seconds[column.rows, None] + within
        return seconds.ravel(), values.ravel(), np.repeat(column.rows, len(within))

    def capacity_kw(self, column: Column) -> float | None:
        """The size of the PV, where each row states it."""
        for header, cells in zip(self.table.header, self.table.columns, strict=True):
            if re.fullmatch(r"(?i)(generator|pv|system) capacity( \(kwp?\))?", header):
                size = re.fullmatch(r"\d+\.?\d*", cells[column.rows[0]])
                return float(size[0]) if size else None
        return None
