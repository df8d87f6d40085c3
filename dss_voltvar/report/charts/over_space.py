"""Charts of where voltage is high or low: along the feeder, and on its map."""

from collections.abc import Sequence

import numpy as np

from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.results import Validation

from .style import INK, Chart, axis, chart, colour, label, numbers, strokes, tint, voltage_axis

_CROWDED = 300
_LOW_TO_HIGH = [[0, "#2c5aa0"], [0.25, "#86b3dd"], [0.5, "#e6e6e0"], [0.75, "#f0a071"], [1, "#b3261e"]]


def has_distances(feeder: Feeder) -> bool:
    return any(point.distance_km > 0 for point in feeder.services)


def profiles(feeder: Feeder, validation: Validation, runs: Sequence[str]) -> list[tuple[str, Chart]]:
    """Each service point's range and mean against distance, or in order of voltage if none is known."""
    traces = {run: validation.runs[run].trace for run in runs}
    if has_distances(feeder):
        x, title = np.array([point.distance_km for point in feeder.services]), "Distance from the source (km)"
    else:
        x, title = 1.0 + np.argsort(np.argsort(-traces[runs[0]].point_mean_pu)), "Service points, by voltage"
    extremes = (v for trace in traces.values() for v in (trace.point_min_pu, trace.point_max_pu))
    yaxis, limits = voltage_axis(extremes, validation.settings.limits_pu)
    names, crowded = [label(point.name) for point in feeder.services], len(x) > _CROWDED
    charts = []
    for run, trace in traces.items():
        spans = np.column_stack([trace.point_min_pu, trace.point_max_pu])
        bars = {
            "x": strokes(np.column_stack([x, x]), 3),
            "y": strokes(spans),
            "mode": "lines",
            "line": {"color": tint(run, 0.3), "width": 0.6 if crowded else 2},
            "hoverinfo": "skip",
        }
        means = {
            "x": numbers(x, 3),
            "y": numbers(trace.point_mean_pu),
            "mode": "markers",
            "marker": {"color": colour(run), "size": 2.5 if crowded else 5},
            "text": names,
            "customdata": numbers(spans),
            "hovertemplate": "%{text}<br>%{customdata[0]:.4f} to %{customdata[1]:.4f} pu<extra></extra>",
        }
        charts.append((run, chart([bars, means], axis(title), yaxis, showlegend=False, **limits)))
    return charts


def maps(feeder: Feeder, validation: Validation, runs: Sequence[str]) -> list[tuple[str, Chart]]:
    """Service points coloured by their voltage farthest from the target; none without coordinates."""
    xy, target_pu = feeder.layout.xy, validation.settings.target_pu
    placed = np.array([m for m, point in enumerate(feeder.services) if point.bus in xy], dtype=int)
    everywhere = np.array(list(xy.values()), dtype=float).reshape(-1, 2)
    if not len(placed) or not np.ptp(everywhere, axis=0).max() > 0:
        return []

    def scaled(points: object) -> np.ndarray:
        """Degrees and state-plane feet alike become 0..1000, so that one decimal is enough."""
        shifted = np.array(points, dtype=float).reshape(-1, 2) - everywhere.min(axis=0)
        return 1000 * shifted / np.ptp(everywhere, axis=0).max()

    ends = scaled(feeder.layout.segments).reshape(-1, 2, 2)
    points = scaled([xy[feeder.services[m].bus] for m in placed])
    sites = scaled([xy[bus] for bus in dict.fromkeys(i.bus for i in feeder.inverters) if bus in xy])
    size = 5 if len(placed) > _CROWDED else 10
    wires = {"x": strokes(ends[..., 0], 1), "y": strokes(ends[..., 1], 1), "mode": "lines"}
    rings = {"x": numbers(sites[:, 0], 1), "y": numbers(sites[:, 1], 1), "mode": "markers"}
    ring = {"symbol": "circle-open", "size": size + 5, "color": INK, "line": {"width": 0.7}}
    backdrop = [{**wires, "line": {"color": "#aab4be", "width": 1}, "hoverinfo": "skip", "showlegend": False}]
    if len(sites) <= _CROWDED / 3:  # more rings would hide the colours
        backdrop.append({**rings, "marker": ring, "name": "Inverter", "hoverinfo": "skip"})
    hidden = {"visible": False}
    charts = []
    for run in runs:
        trace = validation.runs[run].trace
        low, high = trace.point_min_pu[placed], trace.point_max_pu[placed]
        worst = np.where(high - target_pu >= target_pu - low, high, low)
        order = np.argsort(np.abs(worst - target_pu))  # a bus's worst phase is drawn last, on top
        scale = {"colorscale": _LOW_TO_HIGH, "cmin": target_pu - 0.06, "cmax": target_pu + 0.06}
        bar = {"title": {"text": "pu"}, "thickness": 10, "len": 0.7, "outlinewidth": 0, "tickformat": ".2f"}
        dots = {
            "x": numbers(points[order, 0], 1),
            "y": numbers(points[order, 1], 1),
            "mode": "markers",
            "marker": {"color": numbers(worst[order]), "size": size, "colorbar": bar, **scale},
            "text": [label(feeder.services[m].name) for m in placed[order]],
            "hovertemplate": "%{text}<br>%{marker.color:.4f} pu<extra></extra>",
            "showlegend": False,
        }
        charts.append((run, chart([*backdrop, dots], hidden, {**hidden, "scaleanchor": "x"}, 420)))
    return charts
