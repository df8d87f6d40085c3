"""The options that say which hours a study covers and what it designs."""

from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from dss_voltvar.designs.settings import Settings, parse_limits, settings_of

from .groups import option

_DEFAULT = Settings()
_time, _design, _stability, _changes = (
    partial(option, panel) for panel in ("Time", "Design", "Stability", "The feeder as it will be")
)

Day = Annotated[
    str | None,
    _time(
        "--day",
        "DAYS",
        "Which days of the data: all, 172, 1,90-92 or 2023-06-19..2023-06-21. "
        "With 14 days or more, some are held out of the design, and it is judged on those.",
    ),
]
ValidateDay = Annotated[
    str | None, _time("--validate-day", "DAYS", "Validate on these days, in place of those of --day.")
]
ResponseTime = Annotated[
    float | None,
    _stability("--response-time", "SECONDS", "The time that inverters take to make 90 % of a change."),
]
VoltWattTime = Annotated[
    float | None,
    _design("--volt-watt-time", "SECONDS", "Volt-watt's response time. Default: the model's, or 10."),
]
Series = Annotated[
    bool, _time("--series", None, "Also write voltages, vars and taps at every step, as CSV files.")
]
WhatIf = Annotated[
    list[Path] | None,
    _changes(
        "--what-if",
        "FILE",
        "A .dss script that changes the feeder, as by closing a tie. The settings must hold then too. "
        "May be repeated.",
    ),
]
StartRules = Annotated[
    Path | None,
    _changes("--start", "FILE", "The rules.json that is in the field now. Only changes that pay are made."),
]
Dynamics = Annotated[
    bool, _stability("--dynamics", None, "Also simulate second by second, to see if inverters settle.")
]


@dataclass(frozen=True)
class TimeFlags:
    """Each field has the name of its argument in `run` and `extract`."""

    window: Annotated[
        str | None,
        _time("--window", "HH:MM-HH:MM", "The hours of each day to study. Default: the whole day."),
    ] = None
    step_min: Annotated[
        float | None,
        _time(
            "--step",
            "MINUTES",
            "The time step. Default: the data's, coarsened to at most 144 steps a window.",
        ),
    ] = None
    days: Day = "1"

    def arguments(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class RunTimeFlags(TimeFlags):
    validate_days: ValidateDay = None


@dataclass(frozen=True)
class ValidationTimeFlags(RunTimeFlags):
    """With no day given, those of the rules hold."""

    days: Day = None


@dataclass(frozen=True)
class DesignFlags:
    """Each field has the name of its field in `Settings`."""

    objective: Annotated[
        str,
        _design(
            "--objective",
            "NAME",
            "The goal: deviation (voltage nearest the target), band (inside the limits with the fewest "
            "vars), losses (the least losses), or energy (the least energy from the sources).",
        ),
    ] = _DEFAULT.objective
    target_pu: Annotated[
        float, _design("--target", "PU", "The voltage that --objective deviation aims at.")
    ] = _DEFAULT.target_pu
    limits_pu: Annotated[
        str, _design("--limits", "LOW-HIGH", "The voltage limits in pu, or range-a, range-b or en50160.")
    ] = "{}-{}".format(*_DEFAULT.limits_pu)
    max_added_losses_percent: Annotated[
        float,
        _design(
            "--max-added-losses",
            "PERCENT",
            "The most that losses may rise above those under the IEEE default curves.",
        ),
    ] = _DEFAULT.max_added_losses_percent
    set_points: Annotated[
        bool, _design("--set-points", None, "Design regulator and capacitor settings too.")
    ] = False
    keep: Annotated[
        list[str] | None,
        _design("--keep", "PATTERN", "A regulator or capacitor that --set-points must leave alone."),
    ] = None
    volt_watt: Annotated[
        bool, _design("--volt-watt", None, "Add IEEE 1547's volt-watt, which cuts PV output at high voltage.")
    ] = False
    volt_watt_time_s: VoltWattTime = None
    no_night_vars: Annotated[
        bool, _design("--no-night-vars", None, "Design for inverters that give no vars below 5 % output.")
    ] = False
    max_vars_percent: Annotated[
        float | None, _design("--max-vars", "PERCENT", "Cap each inverter's mean kvar, in % of its kVA.")
    ] = None
    groups: Annotated[
        int | None, _design("--groups", "K", "Allow only K distinct curves. Default: one for each inverter.")
    ] = None
    every: Annotated[
        str | None, _design("--every", "PERIOD", "Design a set of curves for each period, such as 2h.")
    ] = None
    form: Annotated[
        str,
        _design(
            "--form",
            "NAME",
            "The curves' form: offset (may give vars inside the deadband), asymmetric (gives none there), "
            "or symmetric (the same on both sides).",
        ),
    ] = _DEFAULT.form
    method: Annotated[
        str,
        _design(
            "--method", "NAME", "The optimiser: fast, paper (as published) or minlp (exact, for small cases)."
        ),
    ] = _DEFAULT.method
    epochs: Annotated[int, _design("--epochs", "N", "Training epochs of --method paper.")] = _DEFAULT.epochs
    time_limit_s: Annotated[
        float, _design("--time-limit", "SECONDS", "The time that --method minlp may take.")
    ] = _DEFAULT.time_limit_s
    stability: Annotated[
        str | None,
        _stability(
            "--stability",
            "NAME",
            "The proof that inverters settle: weighted (at any speed), fleet (steeper curves, for inverters "
            "that keep their response time), or, for research, paper or response. "
            "Default: weighted, or fleet where nothing else can pass.",
        ),
    ] = None
    margin: Annotated[
        float,
        _stability(
            "--margin", "EPS", "The stability margin, between 0 and 1. A larger one gives gentler curves."
        ),
    ] = _DEFAULT.margin
    response_time_s: ResponseTime = _DEFAULT.response_time_s
    update_period_s: Annotated[
        float, _stability("--update-period", "SECONDS", "The time between an inverter's updates of its vars.")
    ] = _DEFAULT.update_period_s
    max_delay_s: Annotated[
        float, _stability("--max-delay", "SECONDS", "The longest measurement delay, for --stability fleet.")
    ] = _DEFAULT.max_delay_s
    idle_percent: Annotated[
        float, _changes("--idle", "PERCENT", "The share of inverters that may stay at unity power factor.")
    ] = _DEFAULT.idle_percent
    sensor_error_percent: Annotated[
        float, _changes("--sensor-error", "PERCENT", "How far each inverter may misread its voltage.")
    ] = _DEFAULT.sensor_error_percent
    max_changes: Annotated[int | None, _changes("--max-changes", "N", "Reprogram at most N inverters.")] = (
        None
    )

    def arguments(self) -> dict[str, Any]:
        """The options for `run` and `design`, checked before any long work."""
        options: dict[str, Any] = asdict(self) | {
            "limits_pu": parse_limits(self.limits_pu),
            "keep": tuple(self.keep or ()),
        }
        if self.stability is None:
            del options["stability"]
        settings_of(options)
        return options
