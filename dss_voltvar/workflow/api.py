"""The public functions, one for each step. docs/api.md shows them in use."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.set_points import kept_devices
from dss_voltvar.designs.settings import Options, Settings
from dss_voltvar.grid.devices import patterns_for
from dss_voltvar.results import study as results
from dss_voltvar.storage.folder import check_folder
from dss_voltvar.storage.own_curves import Presets, read_presets

from .idle_options import without_idle_options
from .loading import load_feeder
from .results import Feeder, Folder, GridModel, Rules, Study, Validation, presented, presented_study, stored
from .studies import extract_model, run_study, validate_study
from .timeline import Days, choose_timeline
from .volt_watt import with_volt_watt

if TYPE_CHECKING:
    from typing_extensions import Unpack


def _feeder(source: object, inverters: Sequence[str] | None = None) -> Feeder:
    return source if isinstance(source, Feeder) else load_feeder(source, inverters=inverters)


def _settings(options: Options) -> Settings:
    if unknown := [name for name in options if name not in Options.__annotations__]:
        raise InputError(
            f"There is no option {unknown[0]!r} here. Options of the feeder go to `load_feeder`, and those "
            f"of the design are {', '.join(Options.__annotations__)}."
        )
    return Settings(**cast(dict[str, Any], options))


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


def design_notes(model: GridModel, settings: Settings | None = None) -> tuple[str, ...]:
    """A model of format 1 has no flows. One from arrays has no feeder to extract them from."""
    idle = tuple(note.text for note in without_idle_options(settings)[1]) if settings else ()
    if model.scenarios.source_kva is not None or not model.inverters[0].legs:
        return idle
    return (
        *idle,
        "This model holds no loading data, so the design cannot keep lines and transformers within their "
        "ratings. Extract it again, or see the loading that `validate` reports.",
    )


def design(model: GridModel | Folder, **options: "Unpack[Options]") -> Rules:
    """Train certified curves on a linear model, with no engine. `run` also refines them on AC runs.

    The options are `objective`, `target_pu`, `limits_pu`, `max_added_losses_percent`, `set_points`, `keep`,
    `volt_watt`, `volt_watt_time_s`, `method`, `stability`, `margin`, `form`, `groups`, `every`,
    `response_time_s`, `update_period_s`, `max_delay_s`, `epochs` and `time_limit_s`, as on the command line.
    """
    settings = _settings(options)
    model = presented(with_volt_watt(stored(model, GridModel), settings), GridModel)
    from .rounds import design_on_model

    for note in design_notes(model, settings):
        warnings.warn(note, stacklevel=2)
    settings = without_idle_options(settings)[0]
    kept_devices(model.slow.regulators, model.slow.capacitors, settings.keep)
    others = tuple(inverter for inverter in model.inverters if not inverter.studied)
    return presented(replace(design_on_model(model, settings), others=others), Rules)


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
) -> results.Study:
    compared = read_presets(presets)
    if rules is None and not compared:
        raise InputError("There is nothing to validate. Give rules, or a preset such as ieee1547-b.")
    settings = rules.settings if rules else Settings()
    if response_time_s is not None:
        settings = replace(settings, response_time_s=response_time_s)
    if volt_watt_time_s is not None:
        settings = replace(settings, volt_watt_time_s=volt_watt_time_s)
    if rules and window is None:
        window, step_min = (
            str(rules.timeline.window),
            rules.timeline.step_min if step_min is None else step_min,
        )
    if days is None:
        days = rules.timeline.days if rules else 1
    loaded = _feeder(feeder, inverters_for(rules))
    timeline = replace(choose_timeline(loaded, window, step_min, days), delays=bool(delays))
    return validate_study(loaded, timeline, settings, rules, compared, dynamics)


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
    """
    designed = None if rules is None else stored(rules, Rules)
    study = validation_study(
        feeder, designed, presets, window, step_min, days, dynamics, response_time_s, delays, volt_watt_time_s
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
    **options: "Unpack[Options]",
) -> Study:
    """Extract, design, refine on AC runs and validate. With `out`, write every result into that folder.

    `validate_days` are other days to validate on than those designed for. The rest is as for `extract`,
    `design` and `validate`. A design that fails raises nothing: see `Study.passed`.
    """
    settings, loaded = _settings(options), _feeder(feeder)
    if out is not None:
        check_folder(Path(out), loaded.script.sources)
    timeline = choose_timeline(loaded, window, step_min, days)
    judged_on = None if validate_days is None else choose_timeline(loaded, window, step_min, validate_days)
    study = presented_study(run_study(loaded, timeline, judged_on, settings, dynamics))
    if out is not None:
        study.save(out)
    return study
