"""What the commands print. Results go to standard output, and progress and errors to standard error."""

import contextlib
import json
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from dss_voltvar.basics.errors import VoltVarError
from dss_voltvar.designs.rules import Forecast
from dss_voltvar.designs.set_points import SETTING_TITLES
from dss_voltvar.grid.model import Linearity
from dss_voltvar.report import choices
from dss_voltvar.report.comparison import comparison_rows, run_title
from dss_voltvar.report.details import yearly
from dss_voltvar.report.headline import evidence, findings, fleet_standing, synthetic, verdict
from dss_voltvar.report.scales import Scales
from dss_voltvar.results.stability import Settling
from dss_voltvar.results.study import Study, Validation
from dss_voltvar.storage.summary import summarise
from dss_voltvar.storage.versions import json_bytes
from dss_voltvar.workflow.progress import Advance, watching

BAD_INPUT, FAILED_VALIDATION = 2, 3
_FILES_NAMED = 4
_COLOURS = {"passed": "green", "qualified": "yellow", "failed": "red"}


def console(stderr: bool = False) -> Console:
    """Markup is off, so that names from a model stay text."""
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="replace")  # legacy code pages lack some of our characters
    width = None if stream.isatty() else 120
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True, width=width)


def show_error(error: VoltVarError) -> None:
    console(stderr=True).print(f"Error: {error}", style="red")


def show_json(content: object) -> None:
    print(json.dumps(json.loads(json_bytes(content)), indent=1))  # strict JSON, in ASCII


def show_notes(title: str, notes: Iterable[str], style: str = "") -> None:
    for note in notes:
        console().print(f"{title}: {note}", style=style)


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    table = Table(box=box.SIMPLE_HEAD)
    for index, title in enumerate(header):
        table.add_column(title, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console().print(table, soft_wrap=False)


@contextlib.contextmanager
def progress_bars() -> Iterator[None]:
    """Bars for each stage of the work, on a terminal only."""
    if not sys.stderr.isatty():
        yield
        return
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as bars:

        def watcher(title: str, total: int) -> Advance:
            task = bars.add_task(title, total=total)
            return lambda units: bars.advance(task, units)

        with watching(watcher):
            yield


def linearity_text(linearity: Linearity) -> str:
    return (
        f"The linear model misses {linearity.solutions} unseen AC solutions by at most "
        f"{linearity.max_error_pu:.2g} pu, on changes of up to {linearity.max_change_pu:.2g} pu."
    )


def forecast_lines(forecast: Forecast, unit: str) -> Iterator[str]:
    if forecast.objective_ungrouped is not None:
        yield (
            f"With groups the objective is {forecast.objective:.4g}{unit}, against "
            f"{forecast.objective_ungrouped:.4g}{unit} predicted for one curve per inverter."
        )
    for binding in forecast.bindings[:1]:
        limit = f"{binding.limit[0].lower()}{binding.limit[1:]} {binding.case}".rstrip()
        yield (
            f"The limit that costs most: {limit}. With {binding.easing}, the objective would fall by about "
            f"{binding.gain:.2g}{unit}."
        )
    if forecast.gap is not None:
        yield f"The MINLP ended with a gap of {forecast.gap:.2%}{' or more' if forecast.gap >= 1 else ''}."


def show_step(files: Sequence[Path], lines: Iterable[str], facts: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        show_json({"files": [str(path) for path in files], **facts})
        return
    show_notes("Repaired", facts.get("repairs", ()))
    show_notes("Warning", facts.get("warnings", ()), "yellow")
    more = f" and {len(files) - _FILES_NAMED} more files" if len(files) > _FILES_NAMED else ""
    for line in (*lines, f"Wrote {', '.join(map(str, files[:_FILES_NAMED]))}{more}."):
        console().print(line)


def _settling_text(entry: Settling) -> str:
    if entry.settling_time_s is not None:
        return f"settles in {entry.settling_time_s:g} s"
    return "collapses" if math.isinf(entry.oscillation_pu) else f"hunts by {entry.oscillation_pu:.2g} pu"


def _show_dynamics(validation: Validation) -> None:
    cells: dict[tuple[str, str], dict[str, str]] = {}
    for entry in validation.dynamics:
        cells.setdefault((entry.event, entry.update), {})[entry.run] = _settling_text(entry)
    runs = list(dict.fromkeys(entry.run for entry in validation.dynamics))
    rows = [
        [", ".join(key).replace("_", " "), *(row.get(run, "") for run in runs)] for key, row in cells.items()
    ]
    show_table(["Fast dynamics", *map(run_title, runs)], rows)


def _findings(study: Study, scales: Scales) -> Iterator[str]:
    validation = study.validation
    if "designed" in validation.runs or not study.rules:
        yield from map(str, findings(validation, scales))
    for name, check in validation.stability.items():
        gain, curtailing = f"{check.loop_gain:.2f}", f"{check.curtailing_loop_gain:.2f}"
        gain += f" ({curtailing} when curtailing)" * (curtailing != gain)
        yield f"{run_title(name)}: loop gain {gain}, {check.words(validation.settings)}."
    if standing := fleet_standing(validation):
        yield standing
    if validation.stability:
        yield "A certificate holds in the feeder's linear model, with taps and capacitors held."
    if study.ladder:
        yield study.ladder.advice
    if study.days and study.days.asked > 1:
        yield str(study.days)
    if study.model and study.rules and study.rules.forecast:
        yield from forecast_lines(study.rules.forecast, study.rules.settings.unit)


def show_study(study: Study, out: Path, as_json: bool) -> None:
    if as_json:
        show_json(summarise(study))
        return
    validation, screen, scales = study.validation, console(), Scales.of(study.feeder)
    first = verdict(study)
    style = f"bold {_COLOURS.get(first.style, '')}"
    screen.print(f"{first.text}.", style=style)
    show_notes("Repaired", study.feeder.repairs)
    show_notes("Warning", study.feeder.warnings, "yellow")
    heading = f"{study.feeder.name}: {scales.steps(validation.timeline)}. {synthetic(study.feeder)}"
    screen.print(heading.rstrip(), style="bold")
    rows = [[row.label, *row.values] for row in comparison_rows(validation, scales)]
    show_table([f"On a {scales.base_v:g} V base", *map(run_title, validation.runs)], rows)
    if (totals := yearly(study)).rows:
        show_table(totals.header, totals.rows)
    for table in (choices.what_ifs(validation, scales), choices.ladder(study)):
        if table.rows:
            show_table(table.header, table.rows, table.text_columns)
    if study.rules and (changed := [point for point in study.rules.set_points if point.changed]):
        rows = [[p.device, SETTING_TITLES[p.setting], f"{p.old:g}", f"{p.new:g} {p.unit}"] for p in changed]
        show_table(["Device", "Setting", "Old", "New"], rows, text_columns=2)
    if validation.dynamics:
        _show_dynamics(validation)
    for line in _findings(study, scales):
        screen.print(line)
    show_notes("Failed", validation.failures, "bold red")
    show_notes("Note", validation.warnings, "yellow")
    # The first line has scrolled away by now.
    again = f"Passed {evidence(study)}" if first.style == "passed" else first.text
    screen.print(f"{again}. The results are in {out}; open report.html there.", style=style)
