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

from dss_voltvar.basics import limits
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import check_size, decode, read_bytes

_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NOT_DATA = (".pdf", ".html", ".xsl", ".xslt", ".png", ".zip", ".ddy", ".stat")
_BYTES_PER_CELL = 8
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
    return _documents(read_bytes(path), path.name, unpack=True)


def from_extra(module: str, package: str, extra: str, name: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{name} needs the `{extra}` extra. Install it with: pip install {package}"
        ) from None


def _documents(content: bytes, name: str, unpack: bool) -> list[Document]:
    if content.startswith(b"\x1f\x8b"):
        content = _gunzipped(content, name)
    if content.startswith(b"PAR1"):
        return [_document(name, _parquet(content, name))]
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _sheets(content, name)
    if not content.startswith(b"PK\x03\x04"):
        return [_document(name, decode(content, name))]
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), name)
            if _WORKBOOK_PARTS.intersection(archive.namelist()):
                return _sheets(content, name)
            members = {n: archive.read(n) for n in archive.namelist() if unpack and _may_be_data(n)}
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError) as error:
        raise InputError(f"{name} is a damaged or locked workbook or archive. Save it again.") from error
    if not members:
        raise InputError(f"{name} is an archive with no table in it. Unpack it, and name the file of data.")
    return [each for n, packed in members.items() for each in _documents(packed, f"{name}/{n}", unpack=False)]


def _may_be_data(member: str) -> bool:
    hidden = any(part.startswith((".", "__MACOSX")) for part in member.split("/"))
    return not (hidden or member.lower().endswith(("/", *_NOT_DATA)))


def _document(name: str, text: str) -> Document:
    # Full-width digits, odd spaces and the ² of W/m² become their plain forms.
    return Document(name, unicodedata.normalize("NFKC", text))


def _gunzipped(content: bytes, name: str) -> bytes:
    try:
        with gzip.open(io.BytesIO(content)) as stream:
            content = stream.read(limits.MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is a damaged gzip file. Compress it again.") from error
    check_size(len(content), name)
    return content


def _parquet(content: bytes, name: str) -> str:
    arrow, parquet, arrow_csv = (
        from_extra(module, "pyarrow", "parquet", f"{name} is a Parquet file, and")
        for module in ("pyarrow", "pyarrow.parquet", "pyarrow.csv")
    )
    try:
        file, text = parquet.ParquetFile(io.BytesIO(content)), io.BytesIO()
        check_size(file.metadata.num_rows * file.metadata.num_columns * _BYTES_PER_CELL, name)
        flat = [field.name for field in file.schema_arrow if not arrow.types.is_nested(field.type)]
        arrow_csv.write_csv(file.read(flat, use_threads=False), text)
    except (arrow.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{name} is a damaged Parquet file. Download it again.") from error
    return decode(text.getvalue(), name)


def _sheets(content: bytes, name: str) -> list[Document]:
    calamine = from_extra("python_calamine", "python-calamine", "excel", f"{name} is a workbook, and")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            title: rows
            for title in book.sheet_names
            if (rows := book.get_sheet_by_name(title).to_python(skip_empty_area=False))
        }
    except (calamine.CalamineError, OSError) as error:
        raise InputError(f"{name} is a damaged or locked workbook. Save it again.") from error
    documents = []
    for title, rows in sheets.items():
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
        documents.append(_document(name if len(sheets) == 1 else f"{name}/{title}", text.getvalue()))
    return documents or [Document(name, "")]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    if isinstance(value, datetime) and value.year <= 1900:  # a time of day, of which 24:00 is a day later
        return "24:00" if value.time() == time() else str(value.time())
    return str(value)
