"""What all charts share: colours, axes, and the way numbers and names enter them."""

import html
from collections.abc import Iterable
from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import ArrayLike

from dss_voltvar.basics.arrays import Array
from dss_voltvar.designs.settings import RANGE_A_PU, RANGE_B_PU
from dss_voltvar.grid.clock import clock_text
from dss_voltvar.grid.curves import PRESETS
from dss_voltvar.report.comparison import run_title
from dss_voltvar.report.scales import PER_UNIT, Scales
from dss_voltvar.report.steps import Bins

Chart = dict[str, Any]

INK, MUTED, GRID, LIMIT = "#1c2733", "#5d6b7a", "#e8ecf0", "#b3261e"
# After Okabe and Ito's palette, which survives colour blindness.
_COLOURS = {
    "none": "#7b8794",
    "as_found": "#cc79a7",
    "ieee_default": "#e69f00",
    "default_retuned": "#009e73",
    "designed": "#0072b2",
    **dict(zip(PRESETS, ("#8c6d31", "#56b4e9", "#7e57c2", "#d55e00"), strict=False)),
}
#: For the user's own curves.
_SPARE_COLOURS = ("#882255", "#332288", "#44aa99", "#999933", "#aa4499", "#661100", "#117733")
_MAX_TICKS = 12


def colour(run: str) -> str:
    return _COLOURS.get(run) or _SPARE_COLOURS[crc32(run.encode()) % len(_SPARE_COLOURS)]


def tint(run: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour(run)[1:])
    return f"rgba({red},{green},{blue},{opacity:.2f})"


def label(name: str) -> str:
    """A name that Plotly shows as it is. It reads tags and entities in all text, and TeX in notebooks."""
    return html.escape(name, quote=False).replace("$", "&#36;")


def numbers(values: ArrayLike, digits: int = 4) -> list[Any]:
    """Rounded to keep the page small, with None, a gap, for what is not finite."""
    array = np.round(np.asarray(values, dtype=float), digits)
    cells = array.astype(object)
    cells[~np.isfinite(array)] = None
    return cells.tolist()


def strokes(rows: ArrayLike, digits: int = 4) -> list[Any]:
    """One coordinate of many separate lines, as a single trace with gaps."""
    array = np.asarray(rows, dtype=float)
    return numbers(np.column_stack([array, np.full(len(array), np.nan)]).ravel(), digits)


def backdrop(segments: Array, line: Chart, digits: int) -> Chart:
    """Straight lines (L, 4) as one shape. A trace would make a page element of each."""
    drawn = numbers(segments[np.isfinite(segments).all(axis=1)], digits)
    path = "".join("M{},{}L{},{}".format(*segment) for segment in drawn)
    return {"type": "path", "path": path, "line": line, "layer": "below"}


def series(run: str, **trace: Any) -> Chart:
    """A line in a run's colour, under its name."""
    line = {"color": colour(run), "width": 2 if run == "designed" else 1.4, **trace.pop("line", {})}
    mode = "lines" if len(trace["x"]) > 1 else "markers"
    return {"name": label(run_title(run)), "legendgroup": run, "mode": mode, "line": line, **trace}


def axis(title: str = "", **options: Any) -> Chart:
    style = {"gridcolor": GRID, "linecolor": GRID, "zeroline": False}
    return {"title": {"text": title, "standoff": 8}, **style, **options}


def margin(**pixels: int) -> Chart:
    """Fixed, because Plotly draws a chart again each time that it finds a margin too small."""
    return {"l": 58, "r": 20, "t": 30, "b": 44, **pixels}


def chart(traces: Iterable[Chart], xaxis: Chart, yaxis: Chart, height: int = 340, **layout: Any) -> Chart:
    font = {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "size": 12, "color": MUTED}
    return {
        "data": [{"type": "scatter", **trace} for trace in traces],
        "layout": {
            "xaxis": xaxis,
            "yaxis": yaxis,
            "height": height,
            "font": font,
            "margin": margin(),
            "legend": {
                "orientation": "h",
                "x": 0,
                "y": 1,
                "yanchor": "bottom",
                "traceorder": "normal",
            },
            "hoverlabel": {"namelength": -1},
            "plot_bgcolor": "white",
            "paper_bgcolor": "white",
            **layout,
        },
    }


def time_axis(bins: Bins, scales: Scales, most_ticks: int = _MAX_TICKS) -> tuple[list[str], Chart]:
    """A label for each bin, and an axis of those labels, so that hours and days not studied take no room."""
    labels, days = clock_labels(bins), bins.days
    if len(days) > 1:
        ticks, names = len(labels) * np.arange(len(days)), [scales.day(day, with_year=False) for day in days]
        # A typical year's dates come round again, and equal labels would share one place.
        dates = [scales.day(day) for day in days]
        dates = dates if len(set(dates)) == len(dates) else [f"day {day}" for day in days]
        labels = [f"{day}, {time}" for day in dates for time in labels] if labels[1:] else dates
    else:
        seconds = np.rint(60 * bins.end_min).astype(int)
        round_times = (np.flatnonzero(seconds % (60 * m) == 0) for m in (1, 5, 10, 15, 30, 60, 120, 240, 360))
        ticks = next((each for each in round_times if 0 < len(each) <= most_ticks), np.arange(len(labels)))
        names = [labels[k] for k in ticks]
    every = -(-len(ticks) // most_ticks)
    return labels, axis(
        type="category", tickvals=ticks[::every].tolist(), ticktext=names[::every], tickangle=0
    )


def clock_labels(bins: Bins) -> list[str]:
    """The time of day at which each bin ends."""
    seconds = np.rint(60 * bins.end_min).astype(int).tolist()
    odd = any(second % 60 for second in seconds)
    return [clock_text(second // 60) + (f":{second % 60:02d}" if odd else "") for second in seconds]


def level(y: float, name: str, dash: str = "dash") -> tuple[Chart, Chart]:
    """A red line across a chart, and its name in the right margin."""
    line = {"color": LIMIT, "width": 1, "dash": dash}
    place = {"xref": "paper", "x": 1, "y": y, "xanchor": "left", "xshift": 2}
    return (
        {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": line},
        {"text": name, "showarrow": False, "font": {"color": LIMIT, "size": 11}, **place},
    )


def voltage_axis(
    voltages: Iterable[Array], limits_pu: tuple[float, float], scales: Scales = PER_UNIT
) -> tuple[Chart, Chart]:
    """An axis that holds the voltages, given in per unit, and the limits; and the layout that draws those."""
    values, base_v = np.concatenate([*map(np.ravel, voltages), limits_pu]), scales.base_v
    low, high = float(np.nanmin(values)) - 0.006, float(np.nanmax(values)) + 0.006
    levels = [level(base_v * y, "Limit") for y in sorted(set(limits_pu))]
    if limits_pu == RANGE_A_PU and base_v <= 120:
        levels += [level(base_v * y, "Range B", "dot") for y in RANGE_B_PU if low < y < high]
    shapes, notes = map(list, zip(*levels, strict=True))
    yaxis = axis(f"Voltage ({scales.unit})", range=[base_v * low, base_v * high], nticks=10)
    return yaxis, {"shapes": shapes, "annotations": notes}


def voltage_colours(limits_pu: tuple[float, float], base_v: float) -> tuple[Chart, float, float]:
    """A scale with its ends: pale inside the limits and dark outside, with a jump at each."""
    low, high = limits_pu
    stops = [0, 1 / 6, 1 / 6, 0.5, 5 / 6, 5 / 6, 1]
    shades = ["#0b2a5b", "#1f5fbf", "#7fb6e0", "#dfe3dc", "#f3b761", "#d7301f", "#67000d"]
    bar = {"title": {"text": "pu" if base_v == 1 else "V"}, "thickness": 10, "len": 0.8, "outlinewidth": 0}
    scale = {"colorscale": list(zip(stops, shades, strict=True)), "colorbar": bar}
    return scale, base_v * (low - (high - low) / 4), base_v * (high + (high - low) / 4)
