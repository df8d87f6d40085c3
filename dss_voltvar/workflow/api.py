"""The public functions, one for each step. docs/api.md shows them in use."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from dss_voltvar.basics.errors import InputError
from dss_voltvar.criteria.own import Caps, goal_of
from dss_voltvar.designs.set_points import kept_devices
from dss_voltvar.designs.settings import Options, Settings, settings_of
from dss_voltvar.grid.devices import patterns_for
from dss_voltvar.results import study as results
from dss_voltvar.results.notes import Severity
from dss_voltvar.storage.folder import check_folder
from dss_voltvar.storage.own_curves import Presets, read_presets

from .fitting import named_in
from .idle_options import without_idle_options
from .loading import load_feeder
from .results import Feeder, Folder, GridModel, Rules, Study, Validation, presented, presented_study, stored
from .start import start_of
from .studies import extract_model, run_study, validate_study
from .timeline import Days, choose_timeline
from .volt_watt import equipped
from .what_ifs import Files

if TYPE_CHECKING:
    from typing_extensions import Unpack


def _feeder(source: object, inverters: Sequence[str] | None = None) -> Feeder:
    return source if isinstance(source, Feeder) else load_feeder(source, inverters=inverters)


def inverters_for(rules: Rules | None) -> tuple[str, ...] | None:
    """The patterns with which a feeder must be loaded for these rules."""
    return (patterns_for(rules.inverters) or None) if rules else None


def extract(
    feeder: object, *, window: str | None = None, step_min: float | None = None, days: Days = 1
) -> GridModel:
    """Estimate X and R by perturbation, and take the scenarios from a time series with no control.

    Parameters
    ----------
    feeder
        A `Feeder`, or anything that `load_feeder` takes.
    window
        Hours such as `11:00-13:00`. By default the whole day.
    step_min
        By default the finest shape interval, coarsened to at most 144 steps a window.
    days
        Days of a yearly shape, from 1: `172`, `"1-7"` or a list.
    """
    loaded = _feeder(feeder)
    return presented(extract_model(loaded, choose_timeline(loaded, window, step_min, days)), GridModel)


def design_notes(model: GridModel) -> tuple[str, ...]:
    """A model of format 1 has no flows. One from arrays has no feeder to extract them from."""
    if model.scenarios.source_kva is not None or not model.inverters[0].legs:
        return ()
    return (
        "This model holds no loading data, so the design cannot keep lines and transformers within their "
        "ratings. Extract it again, or see the loading that `validate` reports.",
    )


def _start(given: Rules | Folder | None) -> Rules | None:
    return None if given is None else stored(given, Rules)


def _weighted(model: GridModel, weights: ArrayLike | None) -> GridModel:
    if weights is None:
        return model
    try:
        given, count = np.array(weights, dtype=float), len(model.step_weights)
    except (TypeError, ValueError):
        raise InputError("The weights are not all numbers.") from None
    if given.shape != (count,) or not (np.isfinite(given).all() and given.min() >= 0 < given.max()):
        raise InputError(f"Give a weight of 0 or more for each of the model's {count} steps, and not all 0.")
    return replace(model, weights=given * model.step_weights.sum() / given.sum())


def noted_design(
    model: GridModel,
    options: Options,
    constraints: Caps | None = None,
    weights: ArrayLike | None = None,
    start: Rules | Folder | None = None,
) -> tuple[Rules, list[str]]:
    """With what a reader should know of the rules."""
    objective, named = options.get("objective", Settings.objective), cast(Options, dict(options))
    if callable(objective):
        del named["objective"]
    settings, notes = without_idle_options(settings_of(named))
    kept_devices(model.slow.regulators, model.slow.capacitors, settings.keep)
    if (callable(objective) or constraints) and settings.method != "fast":
        raise InputError("An objective or constraints of your own need the method 'fast'.")
    settings = replace(settings, objective="custom") if callable(objective) else settings
    goal, model = goal_of(objective, constraints), _weighted(model, weights)
    found = start_of(model, model.timeline.periods(settings.every_min), settings, _start(start))
    from .advice import search_notes
    from .designing import design_on_model

    rules, harms = design_on_model(
        equipped(model, settings), settings, goal, "stability" not in options, found.curves
    )
    texts = [
        note.text for note in (*notes, *search_notes(rules, settings)) if note.severity < Severity.INFORMATION
    ]
    return presented(found.marked(rules), Rules), [*harms, *texts, *design_notes(model)]


def design(
    model: GridModel | Folder,
    *,
    constraints: Caps | None = None,
    weights: ArrayLike | None = None,
    start: Rules | Folder | None = None,
    **options: "Unpack[Options]",
) -> Rules:
    """Train certified curves on a linear model, with no engine. `run` also refines them on AC runs.

    Parameters
    ----------
    constraints
        Your own, by name: a function in torch of the feeder's arrays, and the most that it may be.
    weights
        One for each of the model's steps, in place of its own.
    start
        The rules that are in the field now. Only changes that are worth a visit are made.
    options
        As on the command line. `objective` may also be a function in torch of the feeder's arrays.
    """
    rules, notes = noted_design(stored(model, GridModel), options, constraints, weights, start)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return rules


def validation_study(
    feeder: object,
    rules: Rules | None,
    presets: Presets,
    window: str | None,
    step_min: float | None,
    days: Days | None,
    dynamics: bool,
    response_time_s: float | None,
    delays: bool = False,
    volt_watt_time_s: float | None = None,
    series: bool = False,
    what_if: Files = None,
) -> results.Study:
    compared = read_presets(presets)
    if rules is None and not compared:
        raise InputError("There is nothing to validate. Give rules, or a preset such as ieee1547-b.")
    settings = rules.settings if rules else Settings()
    if response_time_s is not None:
        settings = replace(settings, response_time_s=response_time_s)
    if volt_watt_time_s is not None:
        settings = replace(settings, volt_watt_time_s=volt_watt_time_s)
    if rules and window is None and rules.inverters[0].legs:
        window, step_min = (
            str(rules.timeline.window),
            rules.timeline.step_min if step_min is None else step_min,
        )
    if days is None:
        days = rules.timeline.days if rules else 1
    loaded = _feeder(feeder, inverters_for(rules))
    timeline = replace(choose_timeline(loaded, window, step_min, days), delays=bool(delays))
    return validate_study(
        loaded, timeline, settings, rules and named_in(loaded, rules), compared, dynamics, series, what_if
    )


def validate(
    feeder: object,
    rules: Rules | Folder | None = None,
    *,
    presets: Presets = (),
    window: str | None = None,
    step_min: float | None = None,
    days: Days | None = None,
    dynamics: bool = False,
    response_time_s: float | None = None,
    delays: bool = False,
    volt_watt_time_s: float | None = None,
    series: bool = False,
    what_if: Files = None,
) -> Validation:
    """Run rules in OpenDSS's own AC time series, beside no control and the IEEE 1547 default.

    Parameters
    ----------
    presets
        Further curves to compare: `ieee1547-a`, `hawaii-14h`, `australia-a`, or your own, as a file, as
        `"ours=0.93:0.44,0.97:0,1.03:0,1.07:-0.44"` or as `{"ours": [(0.93, 0.44), ...]}`.
    window, step_min, days
        As for `extract`. By default the steps that the rules were trained on.
    dynamics
        Also step the inverters second by second against the AC feeder, to see them settle or hunt.
    response_time_s, volt_watt_time_s
        The time to 90 % of a step, of the inverters' vars and of their volt-watt. By default as in the rules.
    delays
        Let regulators, capacitors and protection wait out their own delays, in place of settling each step.
        It shows whether they and the inverters fight, and wants steps of about a minute.
    series
        Keep every step of every run, for `Validation.series` and the folder series/.
    what_if
        Scripts, each run after the feeder, that give other states in which the rules must hold.
    """
    designed = None if rules is None else stored(rules, Rules)
    study = validation_study(
        feeder,
        designed,
        presets,
        window,
        step_min,
        days,
        dynamics,
        response_time_s,
        delays,
        volt_watt_time_s,
        series,
        what_if,
    )
    return presented(study.validation, Validation)


def run(
    feeder: object,
    out: Folder | None = None,
    *,
    window: str | None = None,
    step_min: float | None = None,
    days: Days = 1,
    validate_days: Days | None = None,
    dynamics: bool = False,
    series: bool = False,
    what_if: Files = None,
    start: Rules | Folder | None = None,
    **options: "Unpack[Options]",
) -> Study:
    """Extract, design, refine on AC runs and validate. With `out`, write every result into that folder.

    `validate_days` are other days to validate on than those designed for. The rest is as for `extract`,
    `design` and `validate`. A design that fails raises nothing: see `Study.passed`.
    """
    settings, loaded = settings_of(options), _feeder(feeder)
    if out is not None:
        check_folder(Path(out), loaded.script.sources)
    timeline = choose_timeline(loaded, window, step_min, days)
    judged_on = None if validate_days is None else choose_timeline(loaded, window, step_min, validate_days)
    study = presented_study(
        run_study(
            loaded,
            timeline,
            judged_on,
            settings,
            dynamics,
            "stability" not in options,
            series,
            what_if,
            _start(start),
        )
    )
    if out is not None:
        study.save(out)
    return study
