"""From a file to its texts: unpacks archives, and writes sheets and Parquet out as tables."""

import csv
import gzip
import io
import re
import unicodedata
import zipfile
import zlib
from datetime import datetime, time, timedelta
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from . import limits
from .errors import InputError
from .text import check_size, decode, read_bytes

_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NOT_DATA = (".pdf", ".html", ".xsl", ".xslt", ".png", ".zip", ".ddy", ".stat")
#: The least that each takes when it is read.
_BYTES_PER_CELL, _BYTES_PER_SHEET_CELL, _BYTES_PER_MEMBER = 4, 32, 2**16
_HEAD_CHARACTERS = 20_000


class Document(NamedTuple):
    name: str
    text: str

    @property
    def head(self) -> str:
        """Its start, as if saved with commas, and with no quotes, padding or empty lines."""
        lines = self.text[:_HEAD_CHARACTERS].replace('"', "").replace("−", "-").splitlines()
        plain = (",".join(cell.strip() for cell in re.split("[,;\t]", line)).strip(",") for line in lines)
        return "\n".join(filter(None, plain))


def read_documents(path: Path) -> list[Document]:
    """All is unpacked and counted before anything is parsed, so that too much is refused at once."""
    unpacker = _Unpacker(path.name)
    texts = unpacker.unpack(read_bytes(path), path.name, is_member=False)
    # Full-width digits, odd spaces and the ² of W/m² become their plain forms.
    return [Document(name, unicodedata.normalize("NFKC", decode(text, name))) for name, text in texts]


def from_extra(module: str, package: str, extra: str, name: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{name} needs the `{extra}` extra. Install it: pip install {package}") from None


class _Unpacker:
    """Counts what a file unpacks to, over all its members, sheets and cells."""

    def __init__(self, name: str) -> None:
        self._name, self._bytes = f"What {name} unpacks to", 0

    def _count(self, size: int, keeps: bool = True) -> None:
        check_size(self._bytes + size, self._name)
        self._bytes += size * keeps

    def _text(self, content: bytes, name: str) -> list[tuple[str, bytes]]:
        """Tiny cells, rows and tags take far more room when read than they do in the file."""
        self._count(len(content), keeps=False)
        cells, rows = sum(map(content.count, b",;\t|")), max(map(content.count, b"\n\r"))
        rows += content.count(b"<") // 2
        self._count(max(len(content), _BYTES_PER_CELL * (cells + 8 * rows)))
        return [(name, content)]

    def unpack(self, content: bytes, name: str, is_member: bool) -> list[tuple[str, bytes]]:
        try:
            if content.startswith(b"\x1f\x8b"):
                room = limits.MAX_FILE_BYTES - self._bytes
                content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(room + 1)
                self._count(len(content), keeps=False)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name} is a damaged gzip file. Compress it again.") from error
        if content.startswith(b"PAR1"):
            return self._parquet(content, name)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            return self._sheets(content, name)
        if not content.startswith(b"PK\x03\x04"):
            return self._text(content, name)
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                is_book, members = _WORKBOOK_PARTS.intersection(archive.namelist()), archive.infolist()
                self._count(sum(max(m.file_size, _BYTES_PER_MEMBER) for m in members), keeps=False)
                wanted = [member for member in members if _may_be_data(member.filename)]
                # A member may hold more than it declares.
                packed = {member.filename: archive.open(member).read(member.file_size) for member in wanted}
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError) as error:
            raise InputError(f"{name} is a damaged or locked workbook or archive. Save it again.") from error
        if is_book:
            self._count(max(sum(map(len, packed.values())), _size_of_sheets(packed)))
            return self._sheets(content, name)
        if is_member or not packed:
            raise InputError(f"{name} is an archive with no table in it. Unpack it, and name the data.")
        return [text for n, member in packed.items() for text in self.unpack(member, f"{name}/{n}", True)]

    def _parquet(self, content: bytes, name: str) -> list[tuple[str, bytes]]:
        arrow, parquet, arrow_csv = (
            from_extra(module, "pyarrow", "parquet", f"{name} is a Parquet file, and")
            for module in ("pyarrow", "pyarrow.parquet", "pyarrow.csv")
        )
        try:
            file, text, batches, size = parquet.ParquetFile(io.BytesIO(content)), io.BytesIO(), [], 0
            facts, flat = file.metadata, [f for f in file.schema_arrow if not arrow.types.is_nested(f.type)]
            groups = [facts.row_group(at) for at in range(facts.num_row_groups)]
            chunks = [group.column(at) for group in groups for at in range(facts.num_columns)]
            cells = facts.num_rows * facts.num_columns
            self._count(max(8 * cells, sum(c.total_uncompressed_size for c in chunks)), False)
            # Every row may repeat a text that is stored once, so few are taken at a time.
            longest = sum(c.total_uncompressed_size for c in chunks if "BYTE_ARRAY" in c.physical_type)
            rows = min(max(limits.MAX_FILE_BYTES // (4 * longest + 1), 1), 2**16)
            for batch in file.iter_batches(rows, columns=[field.name for field in flat], use_threads=False):
                batches.append(batch)
                self._count(size := size + sum(map(_spelled_out, batch.columns)), keeps=False)
            table = arrow.Table.from_batches(batches, arrow.schema(flat))
            # Arrow may have no database of zones.
            columns = [c.to_pandas().map(str) if getattr(c.type, "tz", None) else c for c in table.columns]
            arrow_csv.write_csv(arrow.table(columns, table.column_names), text)
        except (arrow.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"{name} is a damaged Parquet file. Download it again.") from error
        return self._text(text.getvalue(), name)

    def _sheets(self, content: bytes, name: str) -> list[tuple[str, bytes]]:
        calamine = from_extra("python_calamine", "python-calamine", "excel", f"{name} is a workbook, and")
        texts = {}
        try:
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
            for title in book.sheet_names:
                sheet, text = book.get_sheet_by_name(title), io.StringIO()
                self._count(_BYTES_PER_CELL * (sheet.total_height + 1) * (sheet.total_width + 1))
                rows = sheet.to_python(skip_empty_area=False)
                csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
                texts[title] = text.getvalue().encode()
        except (calamine.CalamineError, OSError) as error:
            raise InputError(f"{name} is a damaged or locked workbook. Save it again.") from error
        filled = {title: text for title, text in texts.items() if text} or {"": b""}
        return [(name if len(filled) == 1 else f"{name}/{title}", text) for title, text in filled.items()]


def _may_be_data(member: str) -> bool:
    hidden = any(part.startswith((".", "__MACOSX")) for part in member.split("/"))
    return not (hidden or member.lower().endswith(("/", *_NOT_DATA)))


def _spelled_out(column: Any) -> int:
    """The bytes of an Arrow array, with each code of a dictionary as the text that it stands for."""
    if not hasattr(column, "dictionary"):
        return column.nbytes
    return len(column) * max(map(len, map(str, column.dictionary.to_pylist())), default=0)


def _size_of_sheets(parts: dict[str, bytes]) -> int:
    """A sheet is read as a full rectangle out to its last cell, with a copy of a shared text in each use."""
    texts, size = list(map(len, re.split(rb"<(?:\w+:)?si\b", parts.get("xl/sharedStrings.xml", b""))[1:])), 0
    for part in (part for name, part in parts.items() if name.startswith("xl/worksheets/")):
        columns = set(re.findall(rb"""\sr=["']([A-Z]{1,4})\d""", part))
        width = max((sum((c - 64) * 26**k for k, c in enumerate(each[::-1])) for each in columns), default=0)
        height = max(map(int, re.findall(rb"""\sr=["'][A-Z]+(\d{1,9})""", part)), default=0)
        shared = map(int, re.findall(rb"""\st=["']s["'][^<]{0,99}<[\w:]+>(\d{1,9})""", part))
        size += _BYTES_PER_SHEET_CELL * width * height + sum(texts[at] for at in shared if at < len(texts))
    return size + sum(map(_size_of_ods_table, parts.get("content.xml", b"").split(b"</table:table>")))


def _size_of_ods_table(table: bytes) -> int:
    """OpenDocument writes rows and cells once, with a count. Empty ones at the end are not read."""
    row = column = height = width = 0
    for kind, facts in re.findall(rb"<table:table-(row|cell)\b([^<>]*)", table):
        count = int(found[1]) if (found := re.search(rb"""-repeated=["'](\d{1,12})""", facts)) else 1
        row, column = (row + count, 0) if kind == b"row" else (row, column + count)
        height, width = (row, max(width, column)) if b"value" in facts else (height, width)
    return _BYTES_PER_SHEET_CELL * width * height


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    if isinstance(value, datetime) and value.year <= 1900:  # a time of day, of which 24:00 is a day later
        return "24:00" if value.time() == time() else str(value.time())
    return str(value)
