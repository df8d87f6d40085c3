"""Charts of hosting capacity: how much, how the limits are reached, and where."""

from collections.abc import Iterator

import numpy as np

from dss_voltvar.results.capacity import Capacity
from dss_voltvar.results.runs import RUN_TITLES

from .style import INK, LIMIT, Chart, axis, backdrop, chart, colour, label, margin, numbers, series, tint

_SIZE = "PV (kW)"


def _level(y: float) -> Chart:
    line = {"color": LIMIT, "width": 1, "dash": "dash"}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": line}


def hosted_bars(found: Capacity) -> Chart:
    """With several placements: the median, and whiskers from the least to the most."""
    traces = []
    for name, spread, opacity in (
        ("By voltage", found.spread, 1),
        ("By ratings", found.thermal_spread, 0.35),
    ):
        least, middle, most = np.array([[s.least_kw, s.median_kw, s.most_kw] for s in spread.values()]).T
        whiskers = {"array": numbers(most - middle), "arrayminus": numbers(middle - least), "color": INK}
        traces.append(
            {
                "type": "bar",
                "orientation": "h",
                "name": name,
                "y": [RUN_TITLES[run] for run in spread],
                "x": numbers(middle, 2),
                "text": [name] * len(spread),
                "textposition": "auto",
                "insidetextanchor": "start",
                "marker": {"color": [tint(run, opacity) for run in spread]},
                "error_x": {**whiskers, "thickness": 1, "visible": len(found.placements) > 1},
                "hovertemplate": "%{x:,} kW",
            }
        )
    axes = axis(_SIZE, rangemode="tozero"), axis(autorange="reversed")
    return chart(traces, *axes, 230, showlegend=False, margin=margin(l=90, t=6))


def _against_size(found: Capacity, sizes: str, *figures: str) -> Iterator[Chart]:
    for run in found.runs:
        tried = getattr(found.runs[run], sizes)
        kw = numbers([size.scale * found.placements[0].pv_kw for size in tried], 2)
        for figure in figures:
            y = numbers([getattr(size, figure) for size in tried])
            yield series(
                run, x=kw, y=y, mode="lines+markers", marker={"size": 5}, showlegend=figure == figures[0]
            )


def voltage_against_size(found: Capacity) -> Chart:
    traces, limits = _against_size(found, "voltage_sizes", "v_max_pu", "v_min_pu"), found.settings.limits_pu
    yaxis = axis("Voltage (pu)", tickformat=".2f")
    return chart(traces, axis(_SIZE, rangemode="tozero"), yaxis, shapes=[*map(_level, limits)])


def loading_against_size(found: Capacity) -> Chart:
    traces = _against_size(found, "thermal_sizes", "loading_percent_of_allowed")
    axes = axis(_SIZE, rangemode="tozero"), axis("% of what it may carry")
    return chart(traces, *axes, shapes=[_level(100)])


def stops_on_the_map(found: Capacity) -> Chart | None:
    """None without coordinates. Rings of different sizes show all controls that bind at one place."""
    xy = found.feeder.layout.xy
    everywhere = np.array(list(xy.values()), dtype=float).reshape(-1, 2)
    if not len(everywhere) or not (span := np.ptp(everywhere, axis=0).max()) > 0:
        return None

    def scaled(points: object) -> np.ndarray:
        return 1000 * (np.array(points, dtype=float).reshape(-1, 2) - everywhere.min(axis=0)) / span

    def marks(buses: list[str], name: str, **trace: object) -> Chart:
        x, y = scaled([xy[bus] for bus in buses]).T
        return {"x": numbers(x, 1), "y": numbers(y, 1), "mode": "markers", "name": name, **trace}

    sites = [bus for bus in dict.fromkeys(i.bus for i in found.feeder.inverters) if bus in xy]
    traces = [marks(sites, "PV", marker={"size": 4, "color": "#5d6b7a"}, hoverinfo="skip")]
    for number, run in enumerate(found.runs):
        hosted = found.runs[run]
        for limit, stop, symbol in (
            ("voltage", hosted.stop, "circle"),
            ("ratings", hosted.thermal_stop, "square"),
        ):
            if stop and stop.bus in xy:
                ring = {
                    "symbol": f"{symbol}-open",
                    "size": 13 + 8 * number,
                    "color": colour(run),
                    "line": {"width": 2.5},
                }
                name, text = f"{RUN_TITLES[run]}, by {limit}", [label(stop.element)]
                traces.append(marks([stop.bus], name, marker=ring, text=text, hoverinfo="text+name"))
    wires = backdrop(scaled(found.feeder.layout.segments).reshape(-1, 4), {"color": "#aab4be", "width": 1}, 1)
    axes = {"visible": False}, {"visible": False, "scaleanchor": "x"}
    return chart(traces, *axes, 440, shapes=[wires], legend={"x": 1, "y": 0.5}, margin=margin(l=4, t=6, b=4))
