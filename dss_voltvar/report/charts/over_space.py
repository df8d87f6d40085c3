"""Charts of where voltage is high or low: along the feeder, and on its map."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.report.scales import PER_UNIT, Scales
from dss_voltvar.report.steps import nearest_to_a_limit
from dss_voltvar.results.study import Validation

from .style import (
    INK,
    Chart,
    axis,
    backdrop,
    chart,
    colour,
    label,
    margin,
    numbers,
    tint,
    voltage_axis,
    voltage_colours,
)

_CROWDED = 300
#: Markers that fit side by side across a chart.
_CELLS = 80


def has_distances(feeder: Feeder) -> bool:
    return any(point.distance_km > 0 for point in feeder.services)


def _distinct(xy: Array, priority: Array) -> Indices:
    """The points to mark, the most important last. In a crowd, one stands for all that it would hide."""
    order = np.argsort(-priority, kind="stable")
    order = order[np.isfinite(xy[order]).all(axis=1)]
    if len(order) > _CROWDED:
        cells = np.rint(_CELLS * xy[order] / np.maximum(np.ptp(xy[order], axis=0), 1e-9))
        order = order[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
    return order[::-1]


def profiles(
    feeder: Feeder, validation: Validation, runs: Sequence[str], scales: Scales = PER_UNIT
) -> list[tuple[str, Chart]]:
    """Each service point's range and mean against distance, or in order of voltage if none is known."""
    traces = {run: validation.runs[run].trace for run in runs}
    if has_distances(feeder):
        x, title = np.array([point.distance_km for point in feeder.services]), "Distance from the source (km)"
    else:
        x, title = 1.0 + np.argsort(np.argsort(-traces[runs[0]].point_mean_pu)), "Service points, by voltage"
    extremes = (v for trace in traces.values() for v in (trace.point_min_pu, trace.point_max_pu))
    yaxis, limits = voltage_axis(extremes, validation.settings.limits_pu, scales)
    crowded = len(x) > _CROWDED
    charts = []
    for run, trace in traces.items():
        spans = scales.base_v * np.column_stack([trace.point_min_pu, trace.point_max_pu])
        ends = np.column_stack([x, spans[:, 0], x, spans[:, 1]])
        bars = backdrop(ends, {"color": tint(run, 0.3), "width": 0.6 if crowded else 2}, 3)
        shown = _distinct(np.column_stack([x, trace.point_mean_pu]), np.ptp(spans, axis=1))
        means = {
            "x": numbers(x[shown], 3),
            "y": numbers(scales.base_v * trace.point_mean_pu[shown], scales.digits),
            "mode": "markers",
            "marker": {"color": colour(run), "size": 2.5 if crowded else 5},
            "text": [label(feeder.services[m].name) for m in shown],
            "customdata": numbers(spans[shown], scales.digits),
            "hovertemplate": "%{text}<br>%{customdata[0]} to %{customdata[1]}<extra></extra>",
        }
        layout: Chart = {"shapes": [bars, *limits["shapes"]], "margin": margin(r=8, t=6)}
        charts.append((run, chart([means], axis(title), yaxis, 310, showlegend=False, **layout)))
    return charts


def maps(
    feeder: Feeder, validation: Validation, runs: Sequence[str], scales: Scales = PER_UNIT
) -> list[tuple[str, Chart]]:
    """Service points coloured by their worst voltage; none without coordinates."""
    xy, limits_pu = feeder.layout.xy, validation.settings.limits_pu
    placed = np.array([m for m, point in enumerate(feeder.services) if point.bus in xy], dtype=int)
    everywhere = np.array(list(xy.values()), dtype=float).reshape(-1, 2)
    if not len(placed) or not np.ptp(everywhere, axis=0).max() > 0:
        return []

    def scaled(points: ArrayLike) -> Array:
        """Degrees and state-plane feet alike become 0..1000, so that one decimal is enough."""
        shifted = np.array(points, dtype=float).reshape(-1, 2) - everywhere.min(axis=0)
        return 1000 * shifted / np.ptp(everywhere, axis=0).max()

    ends = scaled(feeder.layout.segments).reshape(-1, 4)
    points = scaled([xy[feeder.services[m].bus] for m in placed])
    sites = scaled([xy[bus] for bus in dict.fromkeys(i.bus for i in feeder.inverters) if bus in xy])
    size = 5 if len(placed) > _CROWDED else 10
    wires = backdrop(ends, {"color": "#aab4be", "width": 1}, 1)
    rings = {
        "x": numbers(sites[:, 0], 1),
        "y": numbers(sites[:, 1], 1),
        "mode": "markers",
        "marker": {"symbol": "circle-open", "size": size + 5, "color": INK, "line": {"width": 0.7}},
        "name": "Inverter",
        "hoverinfo": "skip",
    }
    marks = [rings] if len(sites) <= _CROWDED / 3 else []  # more rings would hide the colours
    axes = {"visible": False}, {"visible": False, "scaleanchor": "x"}
    layout: Chart = {"shapes": [wires], "showlegend": True, "margin": margin(l=4, r=70, b=4)}
    charts = []
    for run in runs:
        trace = validation.runs[run].trace
        low, high = trace.point_min_pu[placed], trace.point_max_pu[placed]
        worst = nearest_to_a_limit(low, high, limits_pu)
        order = _distinct(points, np.abs(worst - np.mean(limits_pu)))
        colours, least, most = voltage_colours(limits_pu, scales.base_v)
        dots = {
            "x": numbers(points[order, 0], 1),
            "y": numbers(points[order, 1], 1),
            "mode": "markers",
            "marker": {
                "color": numbers(scales.base_v * worst[order], scales.digits),
                "size": size,
                "cmin": least,
                "cmax": most,
                **colours,
            },
            "text": [label(feeder.services[m].name) for m in placed[order]],
            "hovertemplate": "%{text}<br>%{marker.color}<extra></extra>",
            "showlegend": False,
        }
        charts.append((run, chart([*marks, dots], *axes, 420, **layout)))
    return charts
