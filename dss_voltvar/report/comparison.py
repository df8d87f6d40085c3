"""The table of gain and cost, for the page and the terminal alike."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from dss_voltvar.values.results import RUN_TITLES, Validation
from dss_voltvar.values.settings import RANGE_A_PU


def run_title(run: str) -> str:
    return RUN_TITLES.get(run, run)


def featured_run(validation: Validation) -> str:
    """The run that the study is about: the design, or else the last preset."""
    return "designed" if "designed" in validation.runs else list(validation.runs)[-1]


def baseline_runs(validation: Validation) -> list[str]:
    """The runs against which the featured one is measured."""
    featured = featured_run(validation)
    return [run for run in ("none", "ieee_default") if run in validation.runs and run != featured]


def figure_text(value: float | None) -> str:
    """Three significant digits, and whole numbers from 100 up."""
    if value is None or not math.isfinite(value):
        return "n/a"
    if value == 0 or abs(value) >= 99.95:
        return f"{value + 0:,.0f}"
    return f"{value:#.3g}"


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
    """One field of `Metrics`, and how to show it."""

    label: str
    field: str
    #: Decimals. None gives three significant digits.
    digits: int | None = None
    #: A voltage, which has no percentage change and no direction that is always better.
    level: bool = False

    def value(self, validation: Validation, run: str) -> float:
        return getattr(validation.runs[run].metrics, self.field)

    def text(self, validation: Validation, run: str) -> str:
        value = self.value(validation, run)
        if self.digits is None:
            return figure_text(value)
        return f"{round(value, self.digits) + 0:,.{self.digits}f}"

    def change(self, validation: Validation, run: str, baseline: str) -> Change:
        new, old = self.value(validation, run), self.value(validation, baseline)
        if self.text(validation, run) == self.text(validation, baseline):
            return Change("same", "")
        if self.level:
            return Change(f"{new - old:+.4f}", "")
        verdict = "better" if new < old else "worse"
        if not 0 <= new < 10 * old:  # a percentage of next to nothing says nothing
            return Change(f"{new - old:+,.{3 if self.digits is None else self.digits}f}", verdict)
        percent = 100 * (new / old - 1)
        return Change(f"{percent:+.{1 if abs(percent) < 1 or -100 < percent < -99 else 0}f}%", verdict)


def measures(validation: Validation) -> dict[str, list[Measure]]:
    """What the curves gain and what they cost. Rows that would say nothing are left out."""
    settings, (low, high) = validation.settings, validation.settings.limits_pu

    def if_any(label: str, field: str) -> list[Measure]:
        occurs = any(getattr(run.metrics, field) for run in validation.runs.values())
        return [Measure(label, field, 0)] if occurs else []

    minute_digits = 0 if float(validation.timeline.step_min).is_integer() else 1
    gain = [Measure("Voltage deviation", "deviation")]
    if settings.target_pu != 1:
        gain.append(Measure(f"Deviation from {settings.target_pu:g} pu", "deviation_from_target"))
    gain += [
        Measure("Lowest voltage (pu)", "v_min_pu", 4, level=True),
        Measure("Highest voltage (pu)", "v_max_pu", 4, level=True),
        Measure("Point-minutes outside Range A", "point_minutes_outside_range_a", minute_digits),
        *if_any("Point-minutes outside Range B", "point_minutes_outside_range_b"),
    ]
    gain += [Measure("Excess outside the limits (pu-minutes)", "excess_pu_minutes")]
    if (low, high) != RANGE_A_PU:
        label = f"Point-minutes outside {low:g} to {high:g} pu"
        gain.append(Measure(label, "point_minutes_outside_limits", minute_digits))
    cost = [
        Measure("Losses (kWh)", "loss_kwh", 1),
        Measure("Inverter vars (kvarh)", "inverter_kvarh", 0),
        Measure("Curtailed PV (kWh)", "curtailed_kwh", 1),
        *if_any("Highest loading (% of rating)", "max_loading_percent"),
        Measure("Highest kW from the source", "source_max_kw", 0),
        Measure("Highest kvar from the source", "source_max_kvar", 0),
        *if_any("Tap moves", "tap_operations"),
        *if_any("Tap reversals", "tap_reversals"),
        *if_any("Capacitor switchings", "capacitor_operations"),
        *if_any("Steps that did not settle", "unsettled_steps"),
    ]
    return {"Gain": gain, "Cost": cost}


def comparison_rows(validation: Validation) -> list[Row]:
    """The table as text. Its columns are `map(run_title, validation.runs)`."""
    return [
        Row(measure.label, tuple(measure.text(validation, run) for run in validation.runs))
        for group in measures(validation).values()
        for measure in group
    ]
