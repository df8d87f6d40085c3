"""The commands that run a study or one of its steps."""

import os
import shlex
import subprocess
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

from dss_voltvar.exporters import FORMATS
from dss_voltvar.report.page import counted
from dss_voltvar.storage.folder import check_folder, write_files
from dss_voltvar.storage.model_file import model_bytes
from dss_voltvar.values.curves import PRESETS
from dss_voltvar.values.results import Study
from dss_voltvar.workflow import api
from dss_voltvar.workflow.results import GridModel, Rules, save_study
from dss_voltvar.workflow.timeline import with_time_warnings

from . import display
from . import options as o


def _finish(context: Context, study: Study, out: Path, as_json: bool) -> None:
    words = ["dss-voltvar", *context.obj]
    study = replace(study, command=subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words))
    save_study(study, out)
    display.show_study(study, out, as_json)
    if not study.passed:
        raise Exit(display.FAILED_VALIDATION)


def run(
    context: Context,
    feeder: o.Master = None,
    example: o.Example = False,
    out: o.Out = o.DEFAULT_OUT,
    as_json: o.Json = False,
    window: o.Window = None,
    step_min: o.Step = None,
    day: o.Day = "1",
    validate_day: o.ValidateDay = None,
    engine: o.Engine = "opendssdirect",
    profiles: o.Profiles = None,
    add_pv: o.AddPv = None,
    seed: o.Seed = 0,
    inverters: o.Inverters = None,
    objective: o.Objective = o.DEFAULT.objective,
    target_pu: o.Target = o.DEFAULT.target_pu,
    limits_pu: o.Limits = o.DEFAULT_LIMITS,
    groups: o.Groups = None,
    every: o.Every = None,
    form: o.Form = o.DEFAULT.form,
    method: o.Method = o.DEFAULT.method,
    epochs: o.Epochs = o.DEFAULT.epochs,
    time_limit_s: o.TimeLimit = o.DEFAULT.time_limit_s,
    stability: o.Stability = o.DEFAULT.stability,
    margin: o.Margin = o.DEFAULT.margin,
    response_time_s: o.ResponseTime = o.DEFAULT.response_time_s,
    update_period_s: o.UpdatePeriod = o.DEFAULT.update_period_s,
    dynamics: o.Dynamics = False,
) -> None:
    """Extract, design, export and validate."""
    options = o.options_from(context.params)
    with display.progress_bars():
        loaded = o.feeder_from(context.params)
        check_folder(out, loaded.script.sources)
        time = {"window": window, "step_min": step_min, "days": day, "validate_days": validate_day}
        study = api.run(loaded, dynamics=dynamics, **(time | options))
    _finish(context, study, out, as_json)


def extract(
    context: Context,
    feeder: o.Master = None,
    example: o.Example = False,
    out: o.Out = o.DEFAULT_OUT,
    as_json: o.Json = False,
    window: o.Window = None,
    step_min: o.Step = None,
    day: o.Day = "1",
    engine: o.Engine = "opendssdirect",
    profiles: o.Profiles = None,
    add_pv: o.AddPv = None,
    seed: o.Seed = 0,
    inverters: o.Inverters = None,
) -> None:
    """Estimate X, R and the scenarios. Writes model.npz and study.dss."""
    with display.progress_bars():
        loaded = o.feeder_from(context.params)
        check_folder(out, loaded.script.sources)
        model = api.extract(loaded, window=window, step_min=step_min, days="1" if day is None else day)
    files = write_files(
        out, {"model.npz": {"model.npz": model_bytes(model)}, "feeder": loaded.script.as_files()}
    )
    assert model.linearity
    loaded = with_time_warnings(loaded, model.timeline)
    facts = {"linearity": asdict(model.linearity), "repairs": loaded.repairs, "warnings": loaded.warnings}
    lines = [
        f"{model.feeder}: {counted(len(model.inverters), 'inverter')}, "
        f"{counted(len(model.service_names), 'service point')}, {counted(model.timeline.steps, 'step')}.",
        display.linearity_text(model.linearity),
    ]
    display.show_step(files, lines, facts, as_json)


def design(
    context: Context,
    model: Annotated[Path, Argument(metavar="MODEL", help="A model.npz from `extract` or `run`.")],
    out: o.Out = o.DEFAULT_OUT,
    as_json: o.Json = False,
    objective: o.Objective = o.DEFAULT.objective,
    target_pu: o.Target = o.DEFAULT.target_pu,
    limits_pu: o.Limits = o.DEFAULT_LIMITS,
    groups: o.Groups = None,
    every: o.Every = None,
    form: o.Form = o.DEFAULT.form,
    method: o.Method = o.DEFAULT.method,
    epochs: o.Epochs = o.DEFAULT.epochs,
    time_limit_s: o.TimeLimit = o.DEFAULT.time_limit_s,
    stability: o.Stability = o.DEFAULT.stability,
    margin: o.Margin = o.DEFAULT.margin,
    response_time_s: o.ResponseTime = o.DEFAULT.response_time_s,
    update_period_s: o.UpdatePeriod = o.DEFAULT.update_period_s,
) -> None:
    """Train curves on a model, with no engine. Writes rules.json."""
    options = o.options_from(context.params)
    check_folder(out)
    with display.progress_bars():
        rules = api.design(GridModel.load(model), **options)
    assert rules.forecast
    gain = max(curve_set.certificate.gain for curve_set in rules.windows)
    lines = [
        f"Predicted deviation {rules.forecast.deviation:.4g}, with a certified gain of {gain:.2f}.",
        *display.forecast_lines(rules.forecast, rules.settings.unit),
        "These curves have not been run in AC yet: `dss-voltvar validate` does that.",
    ]
    display.show_step([rules.save(out)], lines, {"forecast": asdict(rules.forecast), "gain": gain}, as_json)


def export(
    rules: Annotated[Path, Argument(metavar="RULES", help="A rules.json from `design` or `run`.")],
    format: Annotated[str, Option("--format", metavar="NAME", help=f"{', '.join(FORMATS)}.")] = "opendss",
    out: o.Out = o.DEFAULT_OUT,
    as_json: o.Json = False,
) -> None:
    """Write curves as InvControl, or as settings for real inverters."""
    check_folder(out)
    display.show_step(api.export(Rules.load(rules), out, format=format), [], {}, as_json)


def validate(
    context: Context,
    feeder: o.Master = None,
    rules: Annotated[
        Path | None,
        Option("--rules", metavar="FILE", help="A rules.json. Its hours and days are the defaults."),
    ] = None,
    preset: Annotated[
        list[str] | None, Option("--preset", metavar="NAME", help=f"Standard curves: {', '.join(PRESETS)}.")
    ] = None,
    example: o.Example = False,
    out: o.Out = o.DEFAULT_OUT,
    as_json: o.Json = False,
    window: o.Window = None,
    step_min: o.Step = None,
    day: o.Day = None,
    validate_day: o.ValidateDay = None,
    dynamics: o.Dynamics = False,
    response_time_s: o.ResponseTime = None,
    engine: o.Engine = "opendssdirect",
    profiles: o.Profiles = None,
    add_pv: o.AddPv = None,
    seed: o.Seed = 0,
    inverters: o.Inverters = None,
) -> None:
    """Run curves in AC beside no control and the IEEE default. Writes summary.json and report.html."""
    designed = Rules.load(rules) if rules else None
    with display.progress_bars():
        loaded = o.feeder_from(context.params | {"inverters": inverters or api.inverters_for(designed)})
        check_folder(out, loaded.script.sources)
        time = window, step_min, validate_day or day
        study = api.validation_study(loaded, designed, preset or (), *time, dynamics, response_time_s)
    _finish(context, study, out, as_json)
