"""What all charts share: colours, axes, and the way numbers and names enter them."""

import html
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dss_voltvar.report.comparison import run_title
from dss_voltvar.values.arrays import Array
from dss_voltvar.values.clock import DAY_MIN, Timeline, clock_text
from dss_voltvar.values.curves import PRESETS
from dss_voltvar.values.settings import RANGE_A_PU, RANGE_B_PU

Chart = dict[str, Any]

INK, MUTED, GRID, LIMIT = "#1c2733", "#5d6b7a", "#e8ecf0", "#b3261e"
# After Okabe and Ito's palette, which survives colour blindness.
_COLOURS = {
    "none": "#7b8794",
    "as_found": "#cc79a7",
    "ieee_default": "#e69f00",
    "designed": "#0072b2",
    **dict(zip(PRESETS, ("#8c6d31", "#009e73", "#7e57c2", "#d55e00"), strict=False)),
}
_MAX_TICKS = 12


def colour(run: str) -> str:
    return _COLOURS.get(run, INK)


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


def time_axis(timeline: Timeline, hours: Array, most_ticks: int = _MAX_TICKS) -> tuple[list[str], Chart]:
    """A label for each step, and an axis of those labels, so that unstudied hours take no room."""
    seconds = np.rint(3600 * hours).astype(int)
    days = (seconds - 60 * timeline.window.start_min - 1) // (60 * DAY_MIN) + 1
    in_day = seconds - 60 * DAY_MIN * (days - 1)
    labels = [clock_text(second // 60) for second in in_day.tolist()]
    if (seconds % 60).any():
        labels = [f"{text}:{second % 60:02d}" for text, second in zip(labels, seconds.tolist(), strict=True)]
    if len(timeline.days) > 1:
        labels = [f"day {day}, {text}" for day, text in zip(days.tolist(), labels, strict=True)]
        ticks = np.flatnonzero(np.diff(days, prepend=-1))
        names = [f"day {day}" for day in days[ticks].tolist()]
    else:
        round_times = (np.flatnonzero(seconds % (60 * m) == 0) for m in (1, 5, 10, 15, 30, 60, 120, 240, 360))
        ticks = next((found for found in round_times if 0 < len(found) <= most_ticks), np.arange(len(hours)))
        names = [labels[k] for k in ticks]
    every = -(-len(ticks) // most_ticks)
    return labels, axis(type="category", tickvals=ticks[::every].tolist(), ticktext=names[::every])


def voltage_axis(voltages: Iterable[Array], limits_pu: tuple[float, float]) -> tuple[Chart, Chart]:
    """An axis that holds the voltages and Range A, and the layout that draws the limits within it."""
    values = np.concatenate([*voltages, RANGE_A_PU, limits_pu])
    low, high = float(np.nanmin(values)) - 0.006, float(np.nanmax(values)) + 0.006
    ranges = {RANGE_B_PU: ("Range B", "dot"), RANGE_A_PU: ("Range A", "dash")}
    ranges.setdefault((limits_pu[0], limits_pu[1]), ("Your limit", "dashdot"))
    shapes, notes = [], []
    for limits, (name, dash) in ranges.items():
        for y in (y for y in limits if low < y < high):
            line = {"color": LIMIT, "width": 1, "dash": dash}
            shapes.append({"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": line})
            place = {"xref": "paper", "x": 1, "y": y, "xanchor": "left", "xshift": 2}
            notes.append({"text": name, "showarrow": False, "font": {"color": LIMIT, "size": 11}, **place})
    return axis("Voltage (pu)", range=[low, high], tickformat=".2f", nticks=10), {
        "shapes": shapes,
        "annotations": notes,
    }
