"""Small files that unpack to very much, and the process that reads them."""

import gzip
import io
import os
import zipfile
from functools import partial

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from profiles.downloads import imported, lines, load

import dss_voltvar
from dss_voltvar.basics import limits
from dss_voltvar.basics.apart import call_apart
from dss_voltvar.basics.errors import InputError
from dss_voltvar.opendss.process import close_idle_workers, run_job

LIMIT = 2**21
TABLE = lines("time,load", lambda t: f"{t},{load(t)}")


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def parquet(texts, **options):
    content = io.BytesIO()
    pq.write_table(pa.table({"note": texts}), content, **options)
    return content.getvalue()


def workbook(*cells, text="note"):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in TABLE.splitlines():
        book.active.append(row.split(","))
    for cell in cells:
        book.active[cell] = text
    book.save(content)
    return content.getvalue()


def shared_text():
    sheet = "".join(f'<c r="A{row}" t="s"><v>0</v></c>' for row in range(1, 200))
    parts = {"xl/sharedStrings.xml": f"<si><t>{'x' * 30_000}</t></si>", "xl/worksheets/sheet1.xml": sheet}
    return zipped({"xl/workbook.xml": "", **parts})


def open_document(row_facts, cell):
    rows = [line.split(",") for line in TABLE.splitlines()]
    cells = ["".join(ODS_CELL.format("", text) for text in row) for row in rows]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
    body += f"<table:table-row {row_facts}>{cell}</table:table-row>"
    content = f'<office:body><table:table table:name="a">{body}</table:table></office:body>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


ODS_CELL = '<table:table-cell office:value-type="string" {}><text:p>{}</text:p></table:table-cell>'
MANY_ROWS, MANY_COLUMNS = 'table:number-rows-repeated="9999"', 'table:number-columns-repeated="99"'
LONG = "x" * 2**15
BOMBS = {
    "members": lambda: zipped({f"{k}.csv.gz": gzip.compress(b"x" * (LIMIT // 4)) for k in range(5)}),
    "many members": lambda: zipped({f"{k}.csv": "" for k in range(99)}),
    "gzip of a zip of gzip": lambda: gzip.compress(zipped({"a.gz": gzip.compress(b"x" * (LIMIT + 1))})),
    "empty rows": lambda: gzip.compress(b"\n" * (LIMIT // 8)),
    "empty cells": lambda: gzip.compress(b"," * (LIMIT // 2)),
    "rows padded to a wide header": lambda: TABLE.replace("load", "load" + ",x" * 20_000),
    "a repeated text": lambda: parquet([LONG] * 99),
    "a dictionary": lambda: parquet(pa.array([LONG] * 99).dictionary_encode()),
    "shared prefixes": lambda: parquet([LONG] * 99, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"),
    "a far cell": lambda: workbook("XFD2000"),
    "the last cell": lambda: workbook("XFD1048576"),
    "workbooks": lambda: zipped({f"{k}.xlsx": workbook("ZZ50") for k in range(3)}),
    "repeated cells": lambda: open_document(MANY_ROWS, ODS_CELL.format(MANY_COLUMNS, "x")),
    "a shared text": shared_text,
    "nested tags": lambda: f"<feed espi=''>{'<entry>' * 99}{'</entry>' * 99}</feed>",
}


@pytest.mark.parametrize("name", BOMBS)
def test_what_a_file_unpacks_to_is_limited(read_files, monkeypatch, name):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", LIMIT)
    content = BOMBS[name]()
    assert len(content) < LIMIT / 10
    with pytest.raises(InputError, match=r"a\.csv.*over the limit"):
        read_files(content)


def test_files_within_the_limit_are_read(read_files, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", LIMIT)
    padded = open_document(MANY_ROWS, f"<table:table-cell {MANY_COLUMNS}/>")
    for content in (workbook("F60"), padded, zipped({"a.csv.gz": gzip.compress(TABLE.encode())})):
        assert read_files(content).series["load"].max() == 0.9


def test_a_reader_that_dies_is_reported():
    with pytest.raises(InputError, match="died"):
        call_apart(partial(os._exit, 9), lambda: None, InputError("died"))


def test_the_engines_process_keeps_no_pandas(tmp_path):
    (tmp_path / "a.csv").write_text(TABLE, encoding="utf-8")
    close_idle_workers()
    feeder = dss_voltvar.load_feeder(dss_voltvar.example(), profiles=tmp_path / "a.csv")
    assert feeder.shapes[0].peak == 0.9
    assert "pandas" not in run_job(feeder.engine, imported)
