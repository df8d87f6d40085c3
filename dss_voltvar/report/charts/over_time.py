"""Charts against time: the voltage envelope, slow devices and fast dynamics."""

from collections.abc import Sequence

import numpy as np

from dss_voltvar.report.comparison import featured_run
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.results import Settling, Validation

from .style import Chart, axis, chart, margin, numbers, series, time_axis, tint, voltage_axis

EVENT_TITLES = {"worst_step": "Switched on at the worst step", "cloud_edge": "A cloud edge"}
UPDATE_TITLES = {
    "undamped": "all at once, undamped",
    "out_of_step": "out of step",
    "first_order": "at their response time",
}


def envelope(validation: Validation) -> Chart:
    """The highest and lowest service voltage of each run."""
    traces = {name: run.trace for name, run in validation.runs.items()}
    x, xaxis = time_axis(validation.timeline, next(iter(traces.values())).hours)
    lines = []
    for run, trace in traces.items():
        shaded = run in ("none", featured_run(validation))
        fill = {"fill": "tonexty", "fillcolor": tint(run, 0.14)} if shaded else {}
        low, high = numbers(trace.v_min_pu), numbers(trace.v_max_pu)
        lines += [
            series(run, x=x, y=low, showlegend=False, hoverinfo="skip"),
            series(run, x=x, y=high, customdata=low, hovertemplate="%{customdata:.4f} to %{y:.4f}", **fill),
        ]
    extremes = (v for trace in traces.values() for v in (trace.v_min_pu, trace.v_max_pu))
    yaxis, limits = voltage_axis(extremes, validation.settings.limits_pu)
    return chart(lines, xaxis, yaxis, 360, hovermode="x unified", margin=margin(r=64, b=26), **limits)


def slow_devices(feeder: Feeder, validation: Validation, most: int) -> list[tuple[str, Chart]]:
    """The position of the `most` regulators and capacitors that move most, each with its name."""
    devices = [(regulator.name, "Tap") for regulator in feeder.regulators]
    devices += [(capacitor.name, "Steps closed") for capacitor in feeder.capacitors]
    traces = {name: run.trace for name, run in validation.runs.items()}
    positions = np.stack([trace.position for trace in traces.values()])
    moves = np.abs(np.diff(positions, axis=1)).sum(axis=(0, 1))
    x, xaxis = time_axis(validation.timeline, next(iter(traces.values())).hours, most_ticks=4)
    charts = []
    for k in sorted(np.argsort(-moves, kind="stable")[:most].tolist()):
        name, unit = devices[k]
        low, high = float(positions[..., k].min()), float(positions[..., k].max())
        # Runs that stand on the same tap stay visible, as each is narrower than the one beneath it.
        widths = np.linspace(4.5, 1.6, len(traces)).tolist()
        lines = [
            series(run, x=x, y=numbers(trace.position[:, k], 1), line={"shape": "hv", "width": width})
            for (run, trace), width in zip(traces.items(), widths, strict=True)
        ]
        yaxis = axis(unit, range=[low - 0.6, high + 0.6], dtick=1 + int(high - low) // 6)
        layout: Chart = {"showlegend": False, "hovermode": "x unified", "margin": margin(l=48, t=6, b=26)}
        charts.append((name, chart(lines, xaxis, yaxis, 160, **layout)))
    return charts


def dynamics(settlings: Sequence[Settling]) -> list[tuple[str, Chart]]:
    """A chart for each event and way of updating, with its title."""
    groups: dict[str, list[Chart]] = {}
    for s in settlings:
        title = f"{EVENT_TITLES.get(s.event, s.event)}: {UPDATE_TITLES.get(s.update, s.update)}"
        groups.setdefault(title, []).append(series(s.run, x=numbers(s.time_s, 2), y=numbers(s.v_pu, 5)))
    axes = axis("Seconds"), axis("Voltage (pu)")
    return [
        (title, chart(lines, *axes, 220, showlegend=False, margin=margin(l=66, t=6)))
        for title, lines in groups.items()
    ]
