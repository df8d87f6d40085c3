"""The runs side by side in a planner's measures, the goal first, for the page and the terminal alike."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

from dss_voltvar.grid.clock import DAY_MIN
from dss_voltvar.grid.curves import PRESETS
from dss_voltvar.results.runs import RUN_TITLES, Run
from dss_voltvar.results.study import Validation

from .scales import PER_UNIT, Scales

#: The table gives MWh once the losses come to this much.
_MWH_FROM_KWH = 1000


def run_title(run: str) -> str:
    return RUN_TITLES.get(run, run)


def featured_run(validation: Validation) -> str:
    """The run that the study is about: the design, or else the last preset."""
    return [run for run in validation.runs if run != "default_retuned"][-1]


def baseline_runs(validation: Validation) -> list[str]:
    """The runs against which the featured one is measured."""
    featured = featured_run(validation)
    return [
        run
        for run in ("none", "ieee_default", *["as_found"] * validation.has_start)
        if run in validation.runs and run != featured
    ]


def own_curve_runs(validation: Validation) -> list[str]:
    """The user's own curves, where they stand beside a design."""
    own = (run for run in validation.runs if run in validation.presets and run not in PRESETS)
    return list(own) if "designed" in validation.runs else []


def rival_runs(validation: Validation) -> list[str]:
    """The runs that get a column of changes. No control gives way to a harder rival."""
    harder = [run for run in validation.runs if run == "default_retuned"] + own_curve_runs(validation)[:1]
    return baseline_runs(validation)[-1 if harder else 0 :] + harder


def figure_text(value: float | None) -> str:
    """Three significant digits, and whole numbers from 100 up."""
    if value is None or not math.isfinite(value):
        return "n/a"
    if value == 0 or abs(value) >= 99.95:
        return f"{value + 0:,.0f}"
    return f"{value:#.3g}"


def percent_text(share: float) -> str:
    """Its size, with the decimals that keep it from reading as nothing or as all."""
    percent = abs(100 * share)
    if 99 < percent < 100:
        return f"{min(percent, 99.9):.1f}%"
    return f"{percent:.{2 if 0 < percent < 1 else 1 if 0 < percent < 9.95 else 0}f}%"


class Row(NamedTuple):
    label: str
    #: One for each run, in the order of `Validation.runs`.
    values: tuple[str, ...]


class Change(NamedTuple):
    text: str
    #: `better`, `worse`, or empty where there is nothing to choose.
    verdict: str


@dataclass(frozen=True)
class Measure:
    """One figure of a run, and how to show it."""

    name: str
    value: Callable[[Run], float]
    unit: str = ""
    #: Decimals. None gives three significant digits.
    digits: int | None = None
    #: Shown as a difference, and as neither better nor worse.
    level: bool = False
    #: Whether the terminal shows it too.
    brief: bool = True
    #: What a change is a share of, if not of the baseline's own value.
    whole: Callable[[Run], float] | None = None

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def _text(self, value: float) -> str:
        if self.digits is None:
            return figure_text(value)
        return f"{round(value, self.digits) + 0:,.{self.digits}f}"

    def text(self, run: Run) -> str:
        return self._text(self.value(run))

    def share(self, run: Run, baseline: Run) -> float | None:
        """The change from the baseline; None where that is next to nothing, so that a share says nothing."""
        new, old, whole = self.value(run), self.value(baseline), (self.whole or self.value)(baseline)
        return (new - old) / whole if -whole <= new - old < 9 * whole else None

    def change(self, run: Run, baseline: Run) -> Change:
        if self.text(run) == self.text(baseline):
            return Change("same", "")
        difference, share = self.value(run) - self.value(baseline), self.share(run, baseline)
        size = self._text(abs(difference)) if self.level or share is None else percent_text(share)
        sign, verdict = ("−", "better") if difference < 0 else ("+", "worse")
        return Change(sign + size, "" if self.level else verdict)


def rms_pu(run: Run) -> float:
    """The root mean square of the distance from the target, over service points and steps."""
    return math.sqrt(2 * run.metrics.deviation_from_target / max(run.metrics.service_points, 1))


def overloads(run: Run) -> int:
    return int((run.peaks.loading_pu > 1).sum()) if run.peaks else 0


def used_kwh(run: Run) -> float:
    return run.metrics.used_kwh


def energy_unit(validation: Validation) -> tuple[str, float]:
    """`k` or `M`, and what turns kWh into that."""
    return ("M", 1e-3) if validation.runs["none"].metrics.loss_kwh >= _MWH_FROM_KWH else ("k", 1.0)


def _field(name: str, factor: float = 1.0) -> Callable[[Run], float]:
    read = attrgetter(f"metrics.{name}")
    return lambda run: factor * read(run)


def all_measures(validation: Validation, scales: Scales) -> dict[str, Measure]:
    timeline, base_v, volts = validation.timeline, scales.base_v, scales.unit
    prefix, energy = energy_unit(validation)
    wh, decimals, v_digits = f"{prefix}Wh", 2 if prefix == "M" else 1, 4 if base_v == 1 else 1
    days = len(timeline.days)
    daily = days > 1 or timeline.window.length_min == DAY_MIN
    a_day, moves = " a day" * daily, int(days > 1)
    hour_digits = 0 if timeline.step_min % 60 == 0 else 1 if timeline.step_min >= 6 else 2
    target = f"{round(base_v * validation.settings.target_pu, 3):g} {volts}"

    def wasted(run: Run) -> float:
        return energy * (run.metrics.loss_kwh + run.metrics.curtailed_kwh)

    def extreme(name: str, field: str) -> Measure:
        def value(run: Run) -> float:
            return base_v * scales.outward(getattr(run.metrics, field), validation.settings.limits_pu)

        return Measure(name, value, volts, v_digits, level=True)

    def hours(name: str, field: str, brief: bool = True) -> Measure:
        return Measure(name, _field(field, 1 / 60), digits=hour_digits, brief=brief)

    def counted_daily(name: str, field: str, brief: bool = True) -> Measure:
        return Measure(name + a_day, _field(field, 1 / days), digits=moves, brief=brief)

    return {
        "rms": Measure(f"RMS distance from {target}", lambda run: base_v * rms_pu(run), volts),
        "deviation": Measure("Deviation, a squared measure", _field("deviation_from_target")),
        "customers": Measure("Customers outside the limits", _field("points_outside_limits"), digits=0),
        "hours": hours("Hours with any outside", "minutes_outside_limits"),
        "customer_hours": hours("Customer-hours outside", "point_minutes_outside_limits", False),
        "excess": Measure("Excess", _field("excess_pu_minutes"), "pu-minutes", brief=False),
        "range_b": hours("Customer-hours outside Range B", "point_minutes_outside_range_b", False),
        "lowest": extreme("Lowest voltage", "v_min_pu"),
        "highest": extreme("Highest voltage", "v_max_pu"),
        "overloads": Measure("Overloaded elements", overloads, digits=0),
        "loading": Measure("Highest loading", _field("max_loading_percent"), "% of rating", 0, level=True),
        "taps": counted_daily("Tap moves", "tap_operations"),
        "reversals": counted_daily("Tap reversals", "tap_reversals", timeline.delays),
        "switchings": counted_daily("Capacitor switchings", "capacitor_operations"),
        "unsettled": Measure("Steps that did not settle", _field("unsettled_steps"), digits=0),
        "losses": Measure("Losses", _field("loss_kwh", energy), wh, decimals),
        "curtailed": Measure("Curtailed PV", _field("curtailed_kwh", energy), wh, decimals),
        "wasted": Measure("Losses and curtailed PV", wasted, wh, decimals),
        "vars": Measure("Inverter vars", _field("inverter_kvarh", energy), f"{prefix}varh", 1, brief=False),
        "source": Measure(
            "Energy from the sources",
            _field("source_kwh", energy),
            wh,
            decimals,
            brief=False,
            # With PV the sources may give next to nothing on balance.
            whole=lambda run: energy * used_kwh(run),
        ),
    }


_GOALS = {
    "deviation": ("rms", "deviation"),
    "band": ("customers", "hours", "vars"),
    "losses": ("wasted",),
    "energy": ("source",),
    "custom": ("rms", "deviation"),
}
_GROUPS = {
    "Voltage": ("customers", "hours", "customer_hours", "excess", "range_b", "lowest", "highest"),
    "Equipment": ("overloads", "loading", "taps", "reversals", "switchings", "unsettled"),
    "Energy": ("losses", "curtailed", "vars", "source"),
}
_SHOWN_AT_ZERO = ("customers", "hours", "losses")


def measures(validation: Validation, scales: Scales = PER_UNIT) -> dict[str, list[Measure]]:
    """By group, the goal first. Rows that would be nothing in every run are left out."""
    known, runs = all_measures(validation, scales), validation.runs.values()
    goal = _GOALS[validation.settings.objective]

    def says_something(key: str) -> bool:
        if key == "range_b" and scales.base_v > 120:  # ANSI's ranges mean nothing there
            return False
        witness = known["loading" if key == "overloads" else key]
        return key in _SHOWN_AT_ZERO or any(witness.value(run) for run in runs)

    groups = {"Goal": [replace(known[key], brief=True) for key in goal]}
    for title, keys in (_GROUPS | {"Voltage": (*_GROUPS["Voltage"], *_GOALS["deviation"])}).items():
        groups[title] = [known[key] for key in keys if key not in goal and says_something(key)]
    return {title: rows for title, rows in groups.items() if rows}


def comparison_rows(validation: Validation, scales: Scales = PER_UNIT) -> list[Row]:
    """The terminal's table as text. Its columns are `map(run_title, validation.runs)`."""
    return [
        Row(measure.label, tuple(map(measure.text, validation.runs.values())))
        for group in measures(validation, scales).values()
        for measure in group
        if measure.brief
    ]
