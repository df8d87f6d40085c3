"""The command `standard`."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar

from typer import Argument, Context, Exit

from dss_voltvar.basics.errors import InputError
from dss_voltvar.batch.standard import standard_of_study
from dss_voltvar.report import standard as words
from dss_voltvar.workflow.loading import example, open_feeder
from dss_voltvar.workflow.standard import api

from . import display
from .batch import Scheduler, Workers
from .ending import command_line
from .groups import option, with_groups
from .options import FeederFlags, OutputFlags
from .study_options import DesignFlags, Dynamics, RunTimeFlags, Series

_design = partial(option, "Design")


@dataclass(frozen=True)
class FeedersFlags(FeederFlags):
    feeder: Annotated[
        list[str] | None,
        Argument(metavar="FEEDER...", help="Master .dss files, one study.toml, or with --example names."),
    ] = None  # type: ignore[assignment]


@dataclass(frozen=True)
class CurveFlags(DesignFlags):
    groups: Annotated[int | None, _design("--groups", "K", "Give each feeder one of K curves.")] = None
    form: Annotated[
        str, _design("--form", "NAME", "asymmetric, symmetric, or offset (vars in the deadband too).")
    ] = api.DEFAULT_FORM
    # A class variable takes a flag away.
    set_points: ClassVar[Any] = None  # type: ignore[misc]
    max_changes: ClassVar[Any] = None  # type: ignore[misc]
    keep: ClassVar[Any] = None  # type: ignore[misc]
    every: ClassVar[Any] = None  # type: ignore[misc]
    method: ClassVar[Any] = None  # type: ignore[misc]
    epochs: ClassVar[Any] = None  # type: ignore[misc]
    time_limit_s: ClassVar[Any] = None  # type: ignore[misc]


def _show(found: api.Standard, out: Path) -> None:
    screen = display.console()
    for number, points in enumerate(found.curves, 1):
        screen.print(f"{api.curve_file(number)}, as V:Q in pu: {words.curve_text(points)}", style="bold")
    display.show_table(words.HEADER, map(words.table_row, found.feeders), text_columns=2)
    for line in words.findings(found):
        screen.print(line)
    display.show_notes("Note", found.notes, "yellow")
    for each in found.feeders:
        display.show_notes(f"Failed on {each.feeder}", each.failures, "bold red")
    ending = f"The results are in {out}, with a report.html in each feeder's folder."
    screen.print(f"{words.headline(found)} {ending}", style="bold")


@with_groups
def standard(
    context: Context,
    source: FeedersFlags,
    output: OutputFlags,
    time: RunTimeFlags,
    asked: CurveFlags,
    round_percent: Annotated[
        float,
        _design(
            "--round", "PERCENT", "Round the curve's points to this share of nominal voltage and of kVA."
        ),
    ] = api.DEFAULT_ROUND_PERCENT,
    dynamics: Dynamics = False,
    series: Series = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
) -> None:
    """Design one curve for many feeders, and validate it on each. Writes curve.csv."""
    command, named = command_line(context), source.feeder or []
    with display.progress_bars():
        if any(name.lower().endswith(".toml") for name in named):
            own = {"--out", "--json", "--scheduler", "--workers"}
            flags = {word.partition("=")[0] for word in context.obj if word.startswith("--")} - own
            if named[1:] or flags:
                raise InputError(
                    f"A study file holds all feeders and options. Put {min(flags or named[1:])} there."
                )
            notify = display.console(stderr=True).print
            found = standard_of_study(Path(named[0]), output.out, scheduler, workers, notify, command)
        elif scheduler or workers:
            raise InputError("--scheduler and --workers go with a study file. List the feeders in one.")
        else:
            request = api.Request.of(round_percent, dynamics, series, **asked.arguments())
            masters = map(example, named) if source.example else named
            entries = api.entries_of(
                masters, partial(open_feeder, options=source.options()), time.arguments()
            )
            found = api.standard_here(entries, replace(request, command=command), output.out)
    if output.as_json:
        display.show_json(found.summary())
    else:
        _show(found, output.out)
    if not found.passed:
        raise Exit(display.FAILED_VALIDATION)
