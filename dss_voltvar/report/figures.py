"""Plotly figures for notebooks. They are the report's charts."""

from typing import TYPE_CHECKING

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.rules import Rules
from dss_voltvar.results.study import Validation

from .charts import over_time
from .charts.curves import Family, all_curves
from .charts.style import Chart, label

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_MAX_COLUMNS = 3


def plot_curves(rules: Rules) -> "Figure":
    """The designed curves beside the IEEE default, with a panel for each period."""
    nowhere = np.empty((0, len(rules.inverters)))
    families = (
        Family("designed", str(p.window), rules.inverters, p.curves, nowhere, nowhere) for p in rules.windows
    )
    return _panels([(family.period, all_curves(family)) for family in families])


def plot_envelope(validation: Validation) -> "Figure":
    """The highest and lowest service voltage of each run over time, with the ANSI limits."""
    from plotly.graph_objects import Figure

    return Figure(over_time.envelope(validation))


def plot_dynamics(validation: Validation) -> "Figure":
    """The voltage in the seconds after each disturbance, for each way in which inverters may update."""
    if not validation.dynamics:
        raise InputError("This validation did not simulate the fast dynamics. Validate again with them on.")
    return _panels(over_time.dynamics(validation.dynamics))


def _panels(charts: list[tuple[str, Chart]]) -> "Figure":
    """Charts with the same axis titles, as a grid with one legend."""
    from plotly.subplots import make_subplots

    columns = min(len(charts), _MAX_COLUMNS)
    rows = -(-len(charts) // columns)
    figure = make_subplots(rows, columns, subplot_titles=[label(title) for title, _ in charts])
    listed = set()
    for k, (_, chart) in enumerate(charts):
        cell = {"row": k // columns + 1, "col": k % columns + 1}
        for trace in chart["data"]:
            name = trace["name"]
            figure.add_trace({**trace, "legendgroup": name, "showlegend": name not in listed}, **cell)
            listed.add(name)
        figure.update_xaxes(chart["layout"]["xaxis"], **cell)
        figure.update_yaxes(chart["layout"]["yaxis"], **cell)
    figure.update_annotations(font_size=12)
    font = charts[0][1]["layout"]["font"]
    return figure.update_layout(height=140 + 280 * rows, font=font, plot_bgcolor="white", margin={"t": 50})
