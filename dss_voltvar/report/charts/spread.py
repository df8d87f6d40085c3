"""Charts of how a figure is spread over the steps: duration curves, and power at the feeder head."""

import math

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.report.details import HEAD_POWER_FACTOR
from dss_voltvar.report.scales import Scales
from dss_voltvar.report.steps import series_of
from dss_voltvar.results.study import Validation

from .style import LIMIT, Chart, axis, backdrop, chart, colour, level, margin, numbers, series, voltage_axis

#: Shares of the time, closest together at the ends, where the rare steps are.
_SHARES = (1 - np.cos(np.linspace(0, np.pi, 121))) / 2
_MAX_MARKERS = 400
_TIME = "Share of the time above it (%)"


def _duration(run: str, values: Array, digits: int) -> Chart:
    y = numbers(np.quantile(values, 1 - _SHARES), digits)
    return series(run, x=numbers(100 * _SHARES, 2), y=y, hovertemplate="Above %{y} for %{x}% of the time")


def voltage_durations(validation: Validation, scales: Scales) -> list[tuple[str, Chart]]:
    """The feeder's highest and its lowest service voltage, each with its own limit."""
    found, charts = {name: series_of(run) for name, run in validation.runs.items()}, []
    low, high = validation.settings.limits_pu
    for title, limit_pu, voltages in (
        ("The highest voltage", high, {name: each.v_max_pu for name, each in found.items()}),
        ("The lowest voltage", low, {name: each.v_min_pu for name, each in found.items()}),
    ):
        lines = [_duration(run, scales.base_v * v_pu, scales.digits) for run, v_pu in voltages.items()]
        yaxis, limits = voltage_axis(voltages.values(), (limit_pu, limit_pu), scales)
        layout: Chart = {"showlegend": False, "margin": margin(r=44, t=6), **limits}
        charts.append((title, chart(lines, axis(_TIME), yaxis, 280, **layout)))
    return charts


def loading_duration(validation: Validation) -> Chart:
    """The loading of whichever element is loaded most at each step."""
    lines = [_duration(name, series_of(run).loading_percent, 1) for name, run in validation.runs.items()]
    line, note = level(100, "Rating")
    layout: Chart = {"shapes": [line], "annotations": [note], "margin": margin(r=50, t=6)}
    return chart(lines, axis(_TIME), axis("% of rating", rangemode="tozero"), 300, showlegend=False, **layout)


def head_power(validation: Validation) -> Chart:
    """kvar against kW from the sources at a sample of the steps, with the lines of one power factor."""
    steps = validation.timeline.steps
    sample = np.random.default_rng(0).permutation(steps)[:_MAX_MARKERS]
    clouds, everything = [], []
    for name, run in validation.runs.items():
        kva = series_of(run).source_kva
        extremes = [pick(part) for part in (kva.real, kva.imag) for pick in (np.argmin, np.argmax)]
        everything.append(kva := kva[np.union1d(sample, extremes)])
        marker = {"color": colour(name), "size": 4, "opacity": 0.6}
        hover = "%{x} kW, %{y} kvar"
        clouds.append(
            series(
                name,
                x=numbers(kva.real, 1),
                y=numbers(kva.imag, 1),
                mode="markers",
                marker=marker,
                hovertemplate=hover,
            )
        )
    kw, slope = np.concatenate(everything).real, math.tan(math.acos(HEAD_POWER_FACTOR))
    ends = np.array([kw.min(), kw.max()])
    rays = np.array([np.column_stack([ends, sign * slope * ends]).ravel() for sign in (1, -1)])
    lines = backdrop(rays, {"color": LIMIT, "width": 1, "dash": "dash"}, 1)
    layout: Chart = {"showlegend": False, "shapes": [lines], "margin": margin(t=6)}
    return chart(clouds, axis("kW from the sources"), axis("kvar from the sources"), 300, **layout)
