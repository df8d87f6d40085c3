"""Charts against time: voltage, load and sun, slow devices and fast dynamics."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.report.comparison import featured_run
from dss_voltvar.report.scales import PER_UNIT, Scales
from dss_voltvar.report.steps import (
    Bins,
    by_day,
    device_names,
    load_kw,
    nearest_to_a_limit,
    series_of,
    worst_days,
)
from dss_voltvar.results.stability import Settling
from dss_voltvar.results.study import Validation

from .style import (
    INK,
    Chart,
    axis,
    chart,
    clock_labels,
    margin,
    numbers,
    series,
    time_axis,
    tint,
    voltage_axis,
    voltage_colours,
)

#: Past this many days, a chart of them all has one point a day.
MOST_DAYS_IN_FULL = 10
_MAX_POINTS, _MAX_CELLS = 1440, 20_000
EVENT_TITLES = {"worst_step": "Switched on at the worst step", "cloud_edge": "A cloud edge"}
UPDATE_TITLES = {
    "undamped": "all at once, undamped",
    "out_of_step": "out of step",
    "first_order": "at their response time",
    "delayed": "at their response time, with the longest delay",
    "mixed": "with mixed response times and delays",
}


def _overview(timeline: Timeline) -> Bins:
    days = len(timeline.days)
    return Bins.of(timeline, 1 if days > MOST_DAYS_IN_FULL else _MAX_POINTS // days)


def _envelope(validation: Validation, bins: Bins, scales: Scales, most_ticks: int, **layout: Any) -> Chart:
    x, xaxis = time_axis(bins, scales, most_ticks)
    lines, extremes = [], []
    for name, run in validation.runs.items():
        shaded = name in ("none", featured_run(validation))
        fill = {"fill": "tonexty", "fillcolor": tint(name, 0.14)} if shaded else {}
        extremes += [bins.lowest(series_of(run).v_min_pu), bins.highest(series_of(run).v_max_pu)]
        low, high = (numbers(scales.base_v * v_pu.ravel(), scales.digits) for v_pu in extremes[-2:])
        lines += [
            series(name, x=x, y=low, showlegend=False, hoverinfo="skip"),
            series(name, x=x, y=high, customdata=low, hovertemplate="%{customdata} to %{y}", **fill),
        ]
    yaxis, limits = voltage_axis(extremes, validation.settings.limits_pu, scales)
    return chart(lines, xaxis, yaxis, 340, hovermode="x unified", **limits, **layout)


def envelope(validation: Validation, scales: Scales = PER_UNIT) -> Chart:
    """The highest and lowest service voltage of each run."""
    return _envelope(validation, _overview(validation.timeline), scales, 12, margin=margin(r=64, b=26))


def worst_day_envelopes(validation: Validation, scales: Scales) -> list[tuple[str, Chart]]:
    """The worst day with no control and the featured run's, step by step."""
    timeline, charts = validation.timeline, []
    before, after = (int(worst_days(validation, run)[0]) for run in ("none", featured_run(validation)))
    titles = {before: "The worst day with no control", after: "The worst day that is left"}
    for place, title in ({before: "The worst day"} if before == after else titles).items():
        bins, room = Bins.of(timeline, _MAX_POINTS, place), margin(r=64, b=26, t=6)
        drawn = _envelope(validation, bins, scales, 6, margin=room, showlegend=False)
        charts.append((f"{title}: {scales.day(timeline.days[place])}", drawn))
    return charts


def day_by_hour(validation: Validation, runs: Sequence[str], scales: Scales) -> list[tuple[str, Chart]]:
    """The worst service voltage of each day and hour, as colour."""
    timeline, limits_pu = validation.timeline, validation.settings.limits_pu
    bins = Bins.of(timeline, int(np.clip(_MAX_CELLS // len(timeline.days), 12, 96)))
    x, xaxis = time_axis(Bins.of(timeline, 1), scales, 4)
    yaxis = time_axis(Bins(timeline, bins.places[:1], bins.firsts), scales, 6)[1]
    colours, least, most = voltage_colours(limits_pu, scales.base_v)
    charts = []
    for run in runs:
        found = series_of(validation.runs[run])
        worst_pu = nearest_to_a_limit(bins.lowest(found.v_min_pu), bins.highest(found.v_max_pu), limits_pu)
        cells = {
            "type": "heatmap",
            "x": x,
            "y": clock_labels(bins),
            "z": numbers(scales.base_v * worst_pu.T, scales.digits),
            "zmin": least,
            "zmax": most,
            "hovertemplate": "%{x}, %{y}<br>%{z} " + scales.unit + "<extra></extra>",
            **colours,
        }
        charts.append((run, chart([cells], xaxis, yaxis, 270, margin=margin(l=46, r=56, t=6, b=26))))
    return charts


def load_and_sun(validation: Validation, scales: Scales) -> list[tuple[str, Chart]]:
    """What the loads draw and the studied inverters give with no control: over time, and on the mean day."""
    timeline, found = validation.timeline, series_of(validation.runs["none"])
    powers = {"Load": (load_kw(found), INK), "Studied inverters": (found.inverter_kw, "#d55e00")}

    def drawn(bins: Bins, values: list[np.ndarray]) -> Chart:
        x, xaxis = time_axis(bins, scales, 6)
        lines = [
            series(name, x=x, y=numbers(kw.ravel(), 1), line={"color": shade})
            for (name, (_, shade)), kw in zip(powers.items(), values, strict=True)
        ]
        return chart(
            lines, xaxis, axis("kW", rangemode="tozero"), 250, hovermode="x unified", margin=margin(b=26)
        )

    bins, days = _overview(timeline), len(timeline.days)
    title = "Each day's peak" if days > MOST_DAYS_IN_FULL else "Step by step"
    charts = [(title, drawn(bins, [bins.highest(kw) for kw, _ in powers.values()]))]
    if days > 1:
        means = [Bins.of(timeline, 288).mean(kw).mean(axis=0) for kw, _ in powers.values()]
        charts.append(("The mean day", drawn(Bins.of(timeline, 288, 0), means)))
    return charts


def slow_devices(
    feeder: Feeder, validation: Validation, scales: Scales, most: int
) -> list[tuple[str, Chart]]:
    """The `most` regulators and capacitors that move most, on their busiest days. Each run has a lane."""
    timeline, names = (
        validation.timeline,
        device_names(feeder),
    )
    positions = {name: series_of(run).position for name, run in validation.runs.items()}
    moves = np.sum(
        [np.abs(np.diff(by_day(timeline, p), axis=1)).sum(axis=1) for p in positions.values()], axis=0
    )
    charts, count = [], len(positions)
    for k in np.argsort(-moves.sum(axis=0), kind="stable")[:most].tolist():
        if not moves[:, k].any():
            break
        bins = Bins.of(timeline, _MAX_POINTS, int(moves[:, k].argmax()))
        x, xaxis = time_axis(bins, scales, 6)
        taps = {run: bins.last(position[:, k]).ravel().tolist() for run, position in positions.items()}
        # One scale for all lanes, each about its own taps.
        reach = max(max(each) - min(each) for each in taps.values()) / 2 * 1.15 + 0.5
        lines, lanes = [], {}
        for lane, (run, each) in enumerate(taps.items()):
            number, ends, top = str(lane + 1) if lane else "", [min(each), max(each)], 1 - lane / count
            lines.append(series(run, x=x, y=each, yaxis=f"y{number}", line={"shape": "hv", "width": 1.6}))
            lanes[f"yaxis{number}"] = axis(
                domain=[max(top - 0.84 / count, 0), top],
                range=[sum(ends) / 2 - reach, sum(ends) / 2 + reach],
                tickvals=ends,
            )
        layout: Chart = {"showlegend": False, "hovermode": "x", "margin": margin(l=32, t=6, b=26)}
        drawn = chart(
            lines, {**xaxis, "anchor": f"y{number}"}, lanes.pop("yaxis"), 32 + 58 * count, **lanes, **layout
        )
        day = f", {scales.day(bins.days[0])}" if len(timeline.days) > 1 else ""
        charts.append((names[k] + day, drawn))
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
