"""The command that runs many feeders and settings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from dss_voltvar.basics.errors import InputError
from dss_voltvar.batch.index import PAGE, TABLE, row_facts, signed, tally
from dss_voltvar.batch.ranking import Hosting, Room, Row
from dss_voltvar.batch.runner import run_batch
from dss_voltvar.report.comparison import figure_text
from dss_voltvar.storage.versions import FORMAT

from . import INTERRUPTED, display
from . import options as o

Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="A Dask cluster. Default: processes on this machine."),
]
Workers = Annotated[
    int | None, Option("--workers", metavar="N", min=1, help="Jobs at a time. Default: by cores and memory.")
]
_BUG = 1
#: The first that some job has decides.
_EXIT_STATUS = {
    "bug": _BUG,
    "bad_input": display.BAD_INPUT,
    "lost": _BUG,
    "failed_validation": display.FAILED_VALIDATION,
}


def exit_status(rows: Sequence[Row]) -> int:
    met = {row.outcome.status for row in rows}
    return next((code for status, code in _EXIT_STATUS.items() if status in met), 0)


def _cells(row: Row) -> list[str]:
    cells = [row.job.setting, str(row.rank or ""), row.label, row.status_title]
    if isinstance(figures := row.figures, Hosting) and figures.gained_kw is None:
        cells += [f"{figures.hosted_kw_ieee_default:,.0f} kW of PV on the default curves"]
    elif isinstance(figures, Hosting):
        cells += [f"{signed(figures.gained_kw)} kW of PV ({signed(figures.gained_percent, 0, '%')})"]
    elif isinstance(figures, Room):
        cells += [f"{figures.median_kw_unity:,.0f} kW at the median bus"]
    elif figures:
        share = "" if figures.benefit_percent is None else f" ({figure_text(figures.benefit_percent)}%)"
        cells += [figure_text(figures.benefit) + share, signed(figures.added_loss_kwh)]
    return cells


def _show(rows: Sequence[Row], out: Path) -> None:
    header = ["Setting", "Rank", "Feeder", "Result", "Benefit", "Added losses (kWh)"]
    display.show_table(header, map(_cells, rows), text_columns=4)
    for row in rows:
        if row.outcome.status not in ("passed", "not_run"):
            display.show_notes(f"{row.label}, {row.job.setting}", [row.outcome.message], "red")
    reused = sum(row.outcome.reused for row in rows)
    skipped = f" Skipped as unchanged: {reused:,}." if reused else ""
    display.console().print(
        f"{tally(rows)}.{skipped} The results are in {out}; open {PAGE} there.", style="bold"
    )


def batch(
    study: Annotated[Path, Argument(metavar="STUDY", help="A TOML file of feeders and settings.")],
    out: o.Out = o.DEFAULT_OUT,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: o.Json = False,
) -> None:
    """Run many feeders and settings, and rank them. A rerun does only what is left."""
    with display.progress_bars():
        done = run_batch(
            study, out, scheduler, workers, lambda note: display.console(stderr=True).print(note)
        )
    if as_json:
        jobs = [
            row_facts(row) | {"folder": row.job.folder, "reused": row.outcome.reused} for row in done.rows
        ]
        display.show_json({"format": FORMAT, "files": [str(out / TABLE), str(out / PAGE)], "jobs": jobs})
    else:
        _show(done.rows, out)
    if isinstance(done.stopped_by, InputError):
        raise done.stopped_by
    raise Exit(INTERRUPTED if done.stopped_by else exit_status(done.rows))
