"""The commands that run a study or one of its steps."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, cast

from typer import Argument, Context, Exit, Option

from dss_voltvar.designs.settings import Options
from dss_voltvar.grid.curves import PRESETS
from dss_voltvar.opendss.process import close_idle_workers
from dss_voltvar.report.page import counted
from dss_voltvar.results.study import Study
from dss_voltvar.storage.folder import check_folder
from dss_voltvar.workflow import api
from dss_voltvar.workflow.results import GridModel, Rules, save_study
from dss_voltvar.workflow.saving import Saved, model_results, rules_results, save
from dss_voltvar.workflow.timeline import with_time_warnings

from . import display
from .ending import command_line
from .groups import with_groups
from .options import FeederFlags, OutputFlags
from .study_options import (
    DesignFlags,
    Dynamics,
    ResponseTime,
    RunTimeFlags,
    Series,
    StartRules,
    TimeFlags,
    ValidationTimeFlags,
    VoltWattTime,
    WhatIf,
)


def _finish(context: Context, study: Study, output: OutputFlags) -> None:
    close_idle_workers()  # each still holds a whole circuit, and writing is when memory peaks
    study = replace(study, command=command_line(context))
    for note in save_study(study, output.out).notes:
        display.console(stderr=True).print(f"Warning: {note}", style="yellow")
    display.show_study(study, output.out, output.as_json)
    if not study.passed:
        raise Exit(display.FAILED_VALIDATION)


@with_groups
def run(
    context: Context,
    source: FeederFlags,
    output: OutputFlags,
    time: RunTimeFlags,
    asked: DesignFlags,
    dynamics: Dynamics = False,
    series: Series = False,
    what_if: WhatIf = None,
    start: StartRules = None,
) -> None:
    """Design curves for a feeder, and validate them in AC. Start here.

    It extracts, designs, exports and validates, and writes report.html, invcontrol.dss and rules.json.
    """
    options = asked.arguments()
    with display.progress_bars():
        loaded = source.load()
        check_folder(output.out, loaded.script.sources)
        study = api.run(
            loaded,
            dynamics=dynamics,
            series=series,
            what_if=what_if,
            start=start,
            **time.arguments(),
            **options,
        )
    _finish(context, study, output)


@with_groups
def extract(source: FeederFlags, output: OutputFlags, time: TimeFlags) -> None:
    """Build the feeder's linear model, for `design`. Writes model.npz and study.dss."""
    with display.progress_bars():
        loaded = source.load()
        check_folder(output.out, loaded.script.sources)
        model = api.extract(loaded, **time.arguments())
    saved = save(output.out, model_results(model, loaded))
    assert model.linearity
    loaded = with_time_warnings(loaded, model.timeline)
    notes = (*loaded.warnings, *saved.notes)
    facts = {"linearity": asdict(model.linearity), "repairs": loaded.repairs, "warnings": notes}
    lines = [
        f"{model.feeder}: {counted(len(loaded.inverters), 'inverter')}, "
        f"{counted(len(model.service_names), 'service point')}, {counted(model.timeline.steps, 'step')}.",
        display.linearity_text(model.linearity),
    ]
    display.show_step(saved.paths, lines, facts, output.as_json)


@with_groups
def design(
    model: Annotated[Path, Argument(metavar="MODEL", help="A model.npz from `extract` or `run`.")],
    output: OutputFlags,
    asked: DesignFlags,
    start: StartRules = None,
) -> None:
    """Design curves on a linear model, without OpenDSS. Writes rules.json."""
    options = asked.arguments()
    check_folder(output.out)
    loaded = GridModel.load(model)
    with display.progress_bars():
        rules, notes = api.noted_design(loaded, cast(Options, options), start=start)
    assert rules.forecast
    gain = max(curve_set.certificate.gain for curve_set in rules.windows)
    standing = f"a certified gain of {gain:.2f}" if gain < 1 else f"a gain of {gain:.2f}: not certified"
    lines = [
        *([f"This is a baseline: {baseline}."] if (baseline := rules.baseline_text) else []),
        f"Predicted deviation {rules.forecast.deviation:.4g}, with {standing}.",
        *display.forecast_lines(rules.forecast, rules.settings.unit),
        "These curves have not been run in AC yet: `dss-voltvar validate` does that.",
    ]
    named = output.out.suffix == ".json" and not output.out.is_dir()
    saved = Saved((rules.save(output.out),)) if named else save(output.out, rules_results(rules))
    facts = {"forecast": asdict(rules.forecast), "gain": gain, "warnings": (*notes, *saved.notes)}
    display.show_step(saved.paths, lines, facts, output.as_json)


@with_groups
def validate(
    context: Context,
    source: FeederFlags,
    rules: Annotated[
        Path | None,
        Option("--rules", metavar="FILE", help="A rules.json. Its hours and days are the defaults."),
    ] = None,
    preset: Annotated[
        list[str] | None,
        Option(
            "--preset",
            metavar="NAME",
            help=f"A curve to compare: {', '.join(PRESETS)}, or your own, as a CSV file or as points "
            "in per unit such as 0.93:0.44,0.97:0,1.03:0,1.07:-0.44. May be repeated.",
        ),
    ] = None,
    *,
    output: OutputFlags,
    time: ValidationTimeFlags,
    dynamics: Dynamics = False,
    response_time_s: ResponseTime = None,
    volt_watt_time_s: VoltWattTime = None,
    delays: Annotated[
        bool,
        Option("--delays", help="Regulators and capacitors wait out their delays.", rich_help_panel="Time"),
    ] = False,
    series: Series = False,
    what_if: WhatIf = None,
) -> None:
    """Run curves in AC beside no control and the IEEE default. Writes summary.json and report.html."""
    designed = Rules.load(rules) if rules else None
    with display.progress_bars():
        loaded = source.load(api.inverters_for(designed))
        check_folder(output.out, loaded.script.sources)
        when = time.window, time.step_min, time.validate_days or time.days
        study = api.validation_study(
            loaded,
            designed,
            preset or (),
            *when,
            dynamics,
            response_time_s,
            delays,
            volt_watt_time_s,
            series,
            what_if,
        )
    _finish(context, study, output)
