"""Charts of Volt/VAR curves, and of the points at which inverters ran on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.curves import DEFAULT_PRESET, PRESETS, Curves
from dss_voltvar.grid.devices import Inverter

from .style import INK, Chart, axis, chart, colour, label, numbers, strokes, tint

# Every marker is an element of the page, so their number decides how fast it opens.
_MAX_MARKERS = 2000
_MAX_NAMED_CURVES = 200
_REACH_PU = (0.7, 1.3)


@dataclass(frozen=True, eq=False)
class Family:
    """One run's curves in one period, and samples (T, N) of where its inverters ran."""

    run: str
    period: str
    inverters: Sequence[Inverter]
    curves: Curves
    ran_v_pu: Array
    ran_q_pu: Array


def _outline(curves: Curves) -> tuple[Array, Array]:
    """(N, 6) voltages and vars, with the flat ends drawn out."""
    ends = np.tile(_REACH_PU, (len(curves), 1))
    return np.hstack([ends[:, :1], curves.v_pu, ends[:, 1:]]), curves.q_pu[:, [0, 0, 1, 2, 3, 3]]


def _chart(family: Family, lines: Chart, dots: Chart, dot_size: float) -> Chart:
    v_pu, q1, q4 = PRESETS[DEFAULT_PRESET]
    x, y = _outline(Curves(np.array([v_pu]), np.array([[q1, 0, 0, q4]])))
    default = {"x": numbers(x[0]), "y": numbers(y[0]), "mode": "lines", "name": "IEEE default"}
    style = {"line": {"color": colour("ieee_default"), "width": 1.5, "dash": "dash"}, "hoverinfo": "skip"}
    marker = {"color": INK, "size": dot_size, "opacity": 0.5}
    traces = [{**default, **style}, {"mode": "lines", **lines}]
    if family.ran_v_pu.size:
        traces.append({"mode": "markers", "name": "Where it ran", "marker": marker, **dots})
    voltages = np.concatenate([[0.91, 1.09], family.ran_v_pu.ravel()])
    if not family.ran_v_pu.size:
        voltages = np.concatenate([voltages, family.curves.v_pu.ravel()])
    q_pu = 1.1 * max(float(np.abs(family.curves.q_pu).max()), q1)
    return chart(
        traces,
        axis("Voltage (pu)", range=[float(np.nanmin(voltages)) - 0.005, float(np.nanmax(voltages)) + 0.005]),
        axis("Vars injected (pu of kVA)", range=[-q_pu, q_pu], zeroline=True, zerolinecolor="#c3cbd3"),
        380,
    )


def all_curves(family: Family, share: float = 1.0) -> Chart:
    """Every curve, with an even sample of the points. `share` is this chart's part of the page's room."""
    x, y = _outline(family.curves)
    count = len(x)
    line = {"color": tint(family.run, max(0.12, min(0.8, 3 / count**0.5))), "width": 1.2}
    lines: Chart = {"x": strokes(x), "y": strokes(y), "line": line, "name": "Curves", "hoverinfo": "skip"}
    if count <= _MAX_NAMED_CURVES * share:
        names = [label(inverter.name) for inverter in family.inverters for _ in range(x.shape[1] + 1)]
        lines.update(text=names, hoverinfo="text+x+y")
    size = family.ran_v_pu.size
    shown = np.random.default_rng(0).permutation(size)[:_MAX_MARKERS]
    dots = {"x": numbers(family.ran_v_pu.ravel()[shown]), "y": numbers(family.ran_q_pu.ravel()[shown])}
    return _chart(family, lines, {**dots, "hoverinfo": "skip", "name": "Where they ran"}, 2.5)


def explorer(families: Sequence[Family]) -> dict[str, Any]:
    """For each period, the chart of all curves, an empty chart for one, and the points that fill it."""
    periods = []
    for family in families:
        curve = {
            "name": "Its curve",
            "mode": "lines+markers",
            "line": {"color": colour(family.run), "width": 2},
        }
        periods.append(
            {
                "all": all_curves(family, 1 / len(families)),
                "one": _chart(family, curve, {}, 5),
                "v": numbers(family.ran_v_pu.T),
                "q": numbers(family.ran_q_pu.T),
            }
        )
    return {"periods": periods}
