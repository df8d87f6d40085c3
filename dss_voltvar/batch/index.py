"""A batch as one table and one page."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, fields
from importlib.resources import files
from typing import Any

from dss_voltvar.basics.text import amount
from dss_voltvar.exporters.spreadsheet import csv_bytes, value_cell
from dss_voltvar.report.page import counted, render_page

from .jobs import Status
from .options import command_words
from .ranking import Figures, Hosting, Room, Row, grouped

TABLE, PAGE = "results.csv", "index.html"
_TALLIED: dict[Status, str] = {
    "passed": "passed",
    "failed_validation": "failed validation",
    "bad_input": "had bad input",
    "lost": "lost",
    "bug": "met a bug of ours",
    "not_run": "not run",
}


def row_facts(row: Row) -> dict[str, Any]:
    """A line of the table, or of the JSON."""
    kind = Room if row.job.makes_map else Hosting if row.job.finds_capacity else Figures
    return {
        "setting": row.job.setting,
        "rank": row.rank,
        "feeder": row.job.feeder,
        "status": row.outcome.status,
        "objective": row.objective,
        **(asdict(row.figures) if row.figures else dict.fromkeys(field.name for field in fields(kind))),
        "report": row.report,
        "message": row.outcome.message,
    }


def tally(rows: Sequence[Row]) -> str:
    counts = Counter(row.outcome.status for row in rows)
    parts = (f"{counts[status]:,} {words}" for status, words in _TALLIED.items() if counts[status])
    return f"{counted(len(rows), 'job')}: {', '.join(parts)}"


def signed(value: float | None, digits: int = 1, unit: str = "") -> str:
    if value is None:
        return "n/a"
    return f"{value:+,.{digits}f}{unit}" if round(value, digits) else f"{0:.{digits}f}{unit}"


def _shared_options(rows: Sequence[Row]) -> str:
    first, *others = (row.job.options for row in rows)
    shared = {key: value for key, value in first.items() if all(o.get(key) == value for o in others)}
    return " ".join(command_words(shared))


def index_files(title: str, rows: Sequence[Row]) -> dict[str, bytes]:
    facts = [row_facts(row) for row in rows]
    page = render_page(
        files(__package__).joinpath(PAGE).read_text(encoding="utf-8"),
        title=title,
        tally=tally(rows),
        groups=grouped(row for row in rows if row.figures),
        failures=[row for row in rows if row.outcome.status != "passed"],
        shared_options=_shared_options,
        signed=signed,
        amount=amount,
        table=TABLE,
    )
    columns = list(dict.fromkeys(name for line in facts for name in line))
    table = csv_bytes([columns, *([value_cell(line.get(name)) for name in columns] for line in facts)])
    return {TABLE: table, PAGE: page.encode(errors="replace")}
