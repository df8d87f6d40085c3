"""Draws the experiments' tables. It uses no pyplot, so it needs no display and leaves no global state."""

import io
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame

Drawing = Callable[[Figure, DataFrame], None]

#: Okabe and Ito's colours, which stay apart in colour blindness.
_COLOURS = ("#D55E00", "#0072B2", "#009E73")
_TITLES = {"none": "No control", "default": "IEEE default", "minlp": "MINLP"}


def _title(column: str) -> str:
    name = column.removesuffix("_pu")
    return _TITLES.get(name, name.replace("_", " ").capitalize())


def _label_points(axes: Axes, table: DataFrame, y_label: str) -> None:
    buses = [point.split(".")[0] for point in table["point"].unique()]
    axes.set_xticks(range(len(buses)), buses, rotation=90, fontsize=8)
    axes.set(xlabel="Bus", ylabel=y_label)


def convergence(figure: Figure, table: DataFrame) -> None:
    """The objective, and the parameters of the first, middle and last inverter."""
    objective, *panels = figure.subplots(1, 4)
    objective.plot(1e3 * table.groupby("epoch")["deviation"].first(), color="black")
    objective.set(xlabel="Epoch", title="Deviation × 1000")
    names = table["inverter"].unique()
    titles = {"vref_pu": "v̄ (pu)", "sigma_pu": "σ (pu)", "slope_pu": "α (pu of kVA per pu)"}
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for name, colour in zip(names[[0, len(names) // 2, -1]], _COLOURS, strict=True):
            rows = table[table["inverter"] == name]
            axes.plot(rows["epoch"], rows[column], color=colour, label=name.partition(".")[2])
        axes.set(xlabel="Epoch", title=title)
    for axes in panels[1:]:
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    panels[-1].legend(fontsize=8)


def voltages(figure: Figure, table: DataFrame) -> None:
    """A dot for each scenario at each bus, under three kinds of control."""
    axes, place = figure.subplots(), table["point"].factorize()[0]
    columns = [column for column in table.columns if column.endswith("_pu")]
    for shift, column, colour in zip((-0.25, 0, 0.25), columns, _COLOURS, strict=True):
        axes.plot(place + shift, table[column], ".", markersize=2, color=colour, label=_title(column))
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.legend(markerscale=5, fontsize=8)
    _label_points(axes, table, "Voltage (pu)")


def curves(figure: Figure, table: DataFrame) -> None:
    """The curves of the first and the last inverter at each hour."""
    for axes, name in zip(
        figure.subplots(1, 2, sharey=True), table["inverter"].unique()[[0, -1]], strict=True
    ):
        for row, colour in zip(table[table["inverter"] == name].itertuples(), _COLOURS, strict=True):
            v_pu = row.vref_pu + np.array([-1, -row.sigma_pu, -row.delta_pu, row.delta_pu, row.sigma_pu, 1])
            label = f"{row.hour}:00, {row.deviation_none:.1e}"
            axes.plot(v_pu, row.q_bar_pu * np.array([1, 1, 0, 0, -1, -1]), color=colour, label=label)
        axes.set(xlim=(0.85, 1.15), xlabel="Voltage (pu)", title=name.partition(".")[2])
    figure.axes[0].set_ylabel("q (pu of kVA)")
    figure.axes[-1].legend(title="Deviation, no control", fontsize=8, title_fontsize=8)


def deviations(figure: Figure, table: DataFrame) -> None:
    """Each method's deviation against the table's first column."""
    axes, against = figure.subplots(), table.columns[0]
    styles = {"none": "k.:", "default": "k+--", "minlp": "s-", "paper": "o-", "fast": "x-"}
    for column, style in styles.items():
        if column in table:
            axes.plot(table[against], table[column], style, fillstyle="none", label=_title(column))
    axes.set(xlabel=_title(against), ylabel="Deviation", xticks=table[against])
    axes.legend(fontsize=8)


def errors(figure: Figure, table: DataFrame) -> None:
    axes, by_point = figure.subplots(), table.groupby("point", sort=False)["error_percent"]
    axes.boxplot([values for _, values in by_point], positions=range(len(by_point)), sym=".")
    _label_points(axes, table, "Linear less AC (% of AC)")


def png(draw: Drawing, table: DataFrame, title: str) -> bytes:
    figure, stream = Figure(figsize=(8, 3.2), layout="constrained"), io.BytesIO()
    draw(figure, table)
    for axes in figure.axes:
        axes.title.set_fontsize(9)
        axes.tick_params(labelsize=8)
    figure.suptitle(title, fontsize=10)
    figure.savefig(stream, format="png", dpi=100)
    return stream.getvalue()
