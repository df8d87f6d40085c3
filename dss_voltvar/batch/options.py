"""The options of a study file: those of `dss-voltvar run`, `capacity` and `map`, under the same names."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import msgspec

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.limits import MAX_ADDED_PV_PERCENT
from dss_voltvar.basics.text import excerpt
from dss_voltvar.designs.screens import SHAPES, Screens, check_map_options, check_shape
from dss_voltvar.designs.settings import Options, parse_limits, settings_of
from dss_voltvar.grid.clock import Timeline, Window, parse_days
from dss_voltvar.grid.curves import PRESETS
from dss_voltvar.opendss.engine import check_engine
from dss_voltvar.profiles import DataOptions
from dss_voltvar.report.standard import curve_text
from dss_voltvar.results.capacity import Bounds, placement_seeds
from dss_voltvar.storage.own_curves import read_presets
from dss_voltvar.workflow.hosting.options import check_options

BACKSLASH_HINT = r"Write Windows paths in single quotes, as in 'feeders\north.dss', or with forward slashes."

_Said = str | float | list[str] | dict[str, str | float]
_KINDS = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str | list[str]: "text in quotes, or a list of such",
    _Said: 'text in quotes, a list such as ["NAME=VALUE"], or a table such as { "NAME" = "VALUE" }',
    int | str | list[int]: 'a day, days such as "1-7", or a list of days',
    str | tuple[float, float]: 'two voltages, such as "0.95-1.05"',
}


def path_text(text: str) -> str:
    """A path from any system, with forward slashes."""
    # In double quotes, TOML has already turned the \n of "feeders\north.dss" into a line break.
    if re.search(r"[\x00-\x1f]", text):
        raise InputError(f"{excerpt(text)} holds a control character. {BACKSLASH_HINT}")
    if not text.strip():
        raise InputError("The path is empty. Name a file.")
    return text.strip().replace("\\", "/")


def _positive(value: float) -> float:
    if not 0 < value < math.inf:
        raise InputError(f"It must be above 0, not {value:g}.")
    return value


def _added_pv(percent: float) -> float:
    if percent > MAX_ADDED_PV_PERCENT:
        raise InputError(f"It must be at most {MAX_ADDED_PV_PERCENT}, not {percent:g}.")
    return _positive(percent)


def _seed(value: int) -> int:
    if value < 0:
        raise InputError(f"It must be 0 or more, not {value}.")
    return value


def _engine(name: str) -> str:
    check_engine(name)
    return name


def _patterns(value: str | list[str]) -> tuple[str, ...]:
    patterns = (value,) if isinstance(value, str) else tuple(value)
    if not (patterns and all(patterns)):
        raise InputError('It names no inverters. Give a pattern such as "roof*", or leave it out.')
    return patterns


def _files(value: str | list[str]) -> tuple[str, ...]:
    if value == []:
        raise InputError("It names no files. Give one, or leave it out.")
    return tuple(map(path_text, [value] if isinstance(value, str) else value))


def _said(parameter: str) -> "Option":
    """What the data's files do not say, as the words of the command line."""

    def read(value: object) -> tuple[str, ...]:
        choices = getattr(DataOptions.of({parameter: value}), parameter)
        return tuple(f"{which}={said}" if which else said for which, said in choices)

    return Option(parameter, _Said, read, repeats=True)


def _limits(value: str | tuple[float, float]) -> tuple[float, float]:
    return parse_limits(value) if isinstance(value, str) else value


def _days(value: int | str | list[int]) -> str | tuple[int, ...]:
    """Only a feeder can tell what `all` and dates mean."""
    if isinstance(value, str) and (value.strip().lower() == "all" or re.search(r"\d{4}-\d\d-\d\d", value)):
        return value.strip().lower()
    return parse_days(value)


def _kept(value: str | list[str]) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(value)


def _preset(text: str) -> str:
    """A file becomes its points, so that a job is redone when they change."""
    ((name, points),) = read_presets(text).items()
    return name if name in PRESETS else f"{name}={curve_text(points)}"


def _window(text: str) -> str:
    return str(Window.parse(text))


@dataclass(frozen=True)
class Option:
    #: Its name in `load_feeder` or `run`.
    parameter: str
    kind: Any
    #: Checks a value, and gives one spelling for all that mean the same.
    read: Callable[[Any], Any] = lambda value: value
    #: Whether the command line gives each of its items a flag.
    repeats: bool = False


FEEDER_OPTIONS = {
    "engine": Option("engine", str, _engine),
    "profiles": Option("profiles", str | list[str], _files, repeats=True),
    **{key: _said(key.replace("-", "_")) for key in ("column", "unit", "scale", "stamps", "file-zone")},
    "feeder-zone": Option("feeder_zone", str, lambda zone: DataOptions.of({}, zone).feeder_zone),
    "interval": Option("interval_min", float, lambda minutes: DataOptions.of({}, None, minutes).interval_min),
    "add-pv": Option("add_pv", float, _added_pv),
    "seed": Option("seed", int, _seed),
    "inverters": Option("inverters", str | list[str], _patterns, repeats=True),
}
RUN_OPTIONS = {
    "window": Option("window", str, _window),
    "step": Option("step_min", float, _positive),
    "day": Option("days", int | str | list[int], _days),
    "validate-day": Option("validate_days", int | str | list[int], _days),
    "objective": Option("objective", str),
    "target": Option("target_pu", float),
    "limits": Option("limits_pu", str | tuple[float, float], _limits),
    "max-added-losses": Option("max_added_losses_percent", float),
    "set-points": Option("set_points", bool),
    "keep": Option("keep", str | list[str], _kept, repeats=True),
    "volt-watt": Option("volt_watt", bool),
    "volt-watt-time": Option("volt_watt_time_s", float),
    "no-night-vars": Option("no_night_vars", bool),
    "max-vars": Option("max_vars_percent", float),
    "groups": Option("groups", int),
    "every": Option("every", str),
    "form": Option("form", str),
    "method": Option("method", str),
    "epochs": Option("epochs", int),
    "time-limit": Option("time_limit_s", float),
    "stability": Option("stability", str),
    "margin": Option("margin", float),
    "response-time": Option("response_time_s", float),
    "update-period": Option("update_period_s", float),
    "max-delay": Option("max_delay_s", float),
    "dynamics": Option("dynamics", bool),
    "series": Option("series", bool),
    "what-if": Option("what_if", str | list[str], _files, repeats=True),
    "idle": Option("idle_percent", float),
    "sensor-error": Option("sensor_error_percent", float),
    "start": Option("start", str, path_text),
    "max-changes": Option("max_changes", int),
}
BOUND_OPTIONS = {
    "max-scale": Option("max_scale", float),
    "max-curtailment": Option("max_curtailment_percent", float),
    "baselines-only": Option("baselines_only", bool),
}
#: With `capacity = true`, a job is that command in place of `run`.
CAPACITY_OPTIONS = {"capacity": Option("", bool), "placements": Option("", int), **BOUND_OPTIONS}
_SCREEN_OPTIONS = {
    "max-change": Option("max_change_percent", float),
    "max-loading": Option("max_loading_percent", float),
}
_SEARCH_OPTIONS = {"max-kw": Option("max_kw", float), "checks": Option("checks", int)}
#: With `map = true`, a job is that command, which takes these and the feeder's options.
MAP_OPTIONS = {
    **{key: RUN_OPTIONS[key] for key in ("window", "step", "day", "limits", "what-if")},
    "shape": Option("shape", str),
    **_SCREEN_OPTIONS,
    **_SEARCH_OPTIONS,
}
OPTIONS = FEEDER_OPTIONS | RUN_OPTIONS | CAPACITY_OPTIONS | MAP_OPTIONS | {"map": Option("", bool)}
#: Only for the command `standard`.
STANDARD_OPTIONS = {"round": Option("round_percent", float)}
#: With a `preset`, a job designs nothing. It judges that curve, by the options that bear on a verdict.
_VALIDATE_KEYS = "window", "step", "day", "validate-day", "response-time", "dynamics", "series"
VERDICT_KEYS = (
    *("objective", "target", "limits", "max-added-losses", "max-vars", "no-night-vars"),
    *("volt-watt", "volt-watt-time", "stability", "update-period", "max-delay"),
)
PRESET_OPTIONS = {
    "preset": Option("preset", str, _preset),
    **{key: RUN_OPTIONS[key] for key in (*_VALIDATE_KEYS, *VERDICT_KEYS)},
}
_NOT_WITH_A_PRESET = "map", "capacity", "what-if", "start", "idle", "sensor-error"
OPTIONS |= STANDARD_OPTIONS | PRESET_OPTIONS
#: The options that name files.
FILE_OPTIONS = ("profiles", "what-if", "start")
#: What some options need beside them, which another table may give.
_COMPANIONS: dict[str, dict[str, Any]] = {
    "keep": {"set-points": True},
    "placements": {"add-pv": 1},
}


def typed(value: object, kind: Any) -> Any:
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError:
        shown = f"the text {excerpt(value)}" if isinstance(value, str) else str(value)[:60].lower()
        raise InputError(f"It must be {_KINDS[kind]}, not {shown}.") from None


def read_option(key: str, value: object) -> Any:
    option = OPTIONS[key]
    read = option.read(typed(value, option.kind))
    check_together({key: read, **_COMPANIONS.get(key, {})})
    return read


def arguments(options: Mapping[str, Any], among: Mapping[str, Option]) -> dict[str, Any]:
    return {among[key].parameter: value for key, value in options.items() if key in among}


def check_together(options: Mapping[str, Any]) -> None:
    """Raise for options that no feeder could be run with."""
    given = arguments(options, RUN_OPTIONS)
    settings = settings_of({name: given[name] for name in Options.__annotations__ if name in given})
    if "step" in options and "window" in options:
        Timeline(Window.parse(options["window"]), options["step"]).periods(settings.every_min)
    bounds = Bounds(**arguments(options, BOUND_OPTIONS))
    if options.get("capacity"):
        check_options(settings, bounds, given.get("dynamics", False), "start" in given)
    seeds_of(options)
    if options.get("series") and options.get("capacity"):
        raise InputError("`capacity` writes no series. Leave `series` out, or run the design that it finds.")
    check_shape(options.get("shape", SHAPES[0]))
    check_map_options(**arguments(options, _SEARCH_OPTIONS))
    Screens(**arguments(options, _SCREEN_OPTIONS))
    if options.get("map") and options.get("capacity"):
        raise InputError("A job is either map or capacity. Give each a setting of its own.")
    if "preset" in options and (others := [key for key in _NOT_WITH_A_PRESET if options.get(key)]):
        raise InputError(f"A job with a preset takes no {others[0]}. Give each a setting of its own.")


def seeds_of(options: Mapping[str, Any]) -> range:
    """Of a capacity job's placements."""
    return placement_seeds(options.get("add-pv"), options.get("seed", 0), options.get("placements"))


def command_words(options: Mapping[str, Any]) -> list[str]:
    """The same options on the command line."""
    words, own = (
        [],
        MAP_OPTIONS if options.get("map") else PRESET_OPTIONS if "preset" in options else RUN_OPTIONS,
    )
    taken = FEEDER_OPTIONS | own | (CAPACITY_OPTIONS if options.get("capacity") else {})
    for key, value in options.items():
        if key == "capacity" or key not in taken:
            continue
        if isinstance(value, bool):
            words += [f"--{key}"] * value
        elif OPTIONS[key].repeats:
            words += [f"--{key}={item}" for item in value]
        elif isinstance(value, tuple):
            words += [f"--{key}", ("-" if key == "limits" else ",").join(map(str, value))]
        else:
            words += [f"--{key}", str(value).removesuffix(".0") if isinstance(value, float) else str(value)]
    return words
