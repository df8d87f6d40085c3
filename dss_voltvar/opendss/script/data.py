"""Gathers the data files of a model, in a plain form that both engines read alike."""

import re
from collections.abc import Collection
from itertools import takewhile
from pathlib import Path

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import excerpt, read_bytes
from dss_voltvar.grid.feeder import STUDY_DATA

from .findings import Findings
from .flatten import Line, read_text, spellings
from .paths import Locator
from .tokens import Param, array, is_yes, number, split_array, tokenize
from .vocabulary import TABLES

FILE_PROPERTIES = frozenset({"CSVFile", "PQCSVFile", "SngFile", "DblFile"})

_REFERENCE = re.compile(r"\s*(file|sngfile|dblfile)\s*=", re.IGNORECASE)
_BYTES_PER_NUMBER = {"sngfile": 4, "dblfile": 8}
_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NOT_ONE_NUMBER = re.compile(rf"^(?!{_NUMBER}$)", re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"-?\d+(?:,\d+)?")


class DataFiles:
    """The study's data by name. Coordinates stay text, because their bus names may yet change."""

    def __init__(self, locator: Locator, findings: Findings, taken: Collection[str] = ()) -> None:
        """`taken` are the names of files that the study has already."""
        self._locator = locator
        numbers = (name.partition("-")[0] for name in taken)
        self._first = 1 + max((int(each) for each in numbers if each.isdigit()), default=0)
        self._findings = findings
        self._names: dict[tuple[Path, object], str] = {}
        self._counts: dict[str, int] = {}
        self.contents: dict[str, bytes] = {}
        self.coordinates: dict[str, str] = {}

    @property
    def sources(self) -> list[Path]:
        return [path for path, _ in self._names]

    def count(self, param: Param) -> int:
        """How many items an array has, or rows a text file, or numbers a binary file."""
        if param.name in FILE_PROPERTIES or _REFERENCE.match(param.value):
            return self._counts[param.value.rpartition("/")[2]]
        return len(split_array(param.value.replace("|", " ")))

    def localise(self, kind: str, params: list[Param], line: Line, faults: Findings) -> list[Param]:
        """The parameters, with every file that they name taken into the study. Problems go to `faults`."""
        local = []
        for param in params:
            try:
                if param.name in FILE_PROPERTIES:
                    path = self._locate([param.value], line)
                    param = Param(param.name, self._store(path, param.name.lower(), 0, False))
                elif param.opener and _REFERENCE.match(param.value):
                    param = self._array(kind, param, line)
                local.append(param)
            except InputError as error:
                faults.problem(line.origin, str(error))
        return local

    def add_coordinates(self, line: Line) -> str | None:
        """The study's path for the file of a BusCoords command, if it can be read."""
        try:
            path = self._locate(spellings(line.params), line)
            rows = [tokenize(row)[:3] for row in read_text(path, self._findings).split("\n")]
        except InputError:
            self._findings.repair("Left out bus coordinates whose file is missing or unreadable", line.origin)
            return None
        kept = []
        for count, row in enumerate(rows, start=1):
            if len(row) == 3 and all(number(cell.value) is not None for cell in row[1:]):
                kept.append(f"{Param('', row[0].value)},{row[1].value.strip()},{row[2].value.strip()}\n")
            elif row and count > 1:
                self._findings.repair("Left out coordinates that are not `bus, x, y`", f"{path.name}:{count}")
        name = self._name(path, "coordinates", ".csv")
        self.coordinates[name] = "".join(kept)
        return f"{STUDY_DATA}/{name}" if kept else None

    def _locate(self, names: list[str], line: Line) -> Path:
        if path := self._locator.file(names, line.folder, line.origin):
            return path
        missing = excerpt(names[-1] if names else "")
        raise InputError(
            f"there is no data file {missing}, seen from {line.folder}. Add it or mend the path."
        )

    def _array(self, kind: str, param: Param, line: Line) -> Param:
        params = tokenize(param.value) or [Param("file", "")]
        form = params[0].name.lower()
        words = [params[0]._replace(name=""), *(p for p in params[1:] if not p.name)]
        path = self._locate(spellings(words), line)
        if kind not in TABLES and form == "file":
            # A list of names or ratings is short, and the checks need to see it.
            self._names.setdefault((path, "list"), "")
            rows = (tokenize(row) for row in read_text(path, self._findings).split("\n"))
            return array(param.name, (row[0].value for row in rows if row))
        column, header = 1, False
        for option in params[1:]:
            if option.name and "column".startswith(option.name.lower()):
                column = max(1, int(number(option.value) or 1))
            elif option.name and "header".startswith(option.name.lower()):
                header = is_yes(option.value)
        return Param(param.name, f"{form}={self._store(path, form, column, header)}", "(")

    def _store(self, path: Path, form: str, column: int, header: bool) -> str:
        """Keeps one column of a file, or all for column 0, and gives its path in the study."""
        width = _BYTES_PER_NUMBER.get(form)
        name = self._name(path, (form, column, header), f".{form[:3]}" if width else ".csv")
        if name not in self.contents:
            content = read_bytes(path) if width else self._numbers(path, column, header).encode("ascii")
            count = len(content) // width if width else content.count(b"\n")
            if not count:
                raise InputError(f"{path.name} holds no numbers. Fill it, or remove the shape.")
            self.contents[name], self._counts[name] = content, count
        return f"{STUDY_DATA}/{name}"

    def _name(self, path: Path, reading: object, suffix: str) -> str:
        # The number keeps names apart in any case, and clear of Windows' reserved ones.
        stem = re.sub(r"[^a-z0-9_-]+", "_", path.stem.lower())[:40]
        return self._names.setdefault((path, reading), f"{self._first + len(self._names)}-{stem}{suffix}")

    def _numbers(self, path: Path, column: int, header: bool) -> str:
        text = read_text(path, self._findings).rstrip(", \t\n")
        if header:
            text = text.partition("\n")[2]
        if column <= 1 and not _NOT_ONE_NUMBER.search(text):
            return text + "\n"
        rows = text.split("\n") if text else []
        if rows and all(";" in row for row in rows):
            raise InputError(
                f"{path.name} has semicolons between its columns, which OpenDSS misreads. "
                "Use decimal points, and commas between columns."
            )
        if column == 1 and "," in text and all(map(_DECIMAL_COMMA.fullmatch, rows)):
            self._findings.warn("OpenDSS reads 0,5 as 0: only what precedes the comma is used", path.name)
        kept = []
        for count, row in enumerate(rows, start=1 + header):
            cells = [cell.value.strip() for cell in tokenize(row)]
            cells = cells[column - 1 : column] if column else cells[:3]
            numeric = list(takewhile(lambda cell: number(cell) is not None, cells))
            if numeric:
                kept.append(",".join(numeric) + "\n")
            elif not cells:
                self._findings.warn("OpenDSS reads blank cells of a shape as 0", f"{path.name}:{count}")
                kept.append("0\n")
            elif count == 1 and not cells[0][:1].isdigit():
                self._findings.repair("Skipped the header row of data files", path.name)
            else:
                raise InputError(
                    f"{path.name}:{count} has {excerpt(cells[0])} in place of a number. "
                    "Use decimal points, and commas between columns."
                )
        return "".join(kept)
