"""Values as pandas frames. Units end the column names."""

from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

from dss_voltvar.designs.rules import Rules
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.results.runs import Metrics
from dss_voltvar.results.study import Validation

if TYPE_CHECKING:
    from pandas import DataFrame


def _frame(rows: list[list[Any]], index: list[str], columns: list[str]) -> "DataFrame":
    from pandas import DataFrame

    return DataFrame(rows, columns=[*index, *columns]).set_index(index)


def inverters_table(feeder: Feeder) -> "DataFrame":
    """A row for each inverter that gets a curve."""
    ratings = ["bus", "kva", "kw", "inject_kvar", "absorb_kvar"]
    rows = [[i.name, *(getattr(i, name) for name in ratings), bool(i.volt_watt)] for i in feeder.inverters]
    return _frame(rows, ["inverter"], [*ratings, "volt_watt"])


def curves_table(rules: Rules) -> "DataFrame":
    """A row for each period and inverter: its points, its slope and the steepest that is certified."""
    rows = []
    for period in rules.windows:
        curves, limit_pu = period.curves, period.certificate.slope_limit_pu
        columns = zip(rules.inverters, curves.v_pu, curves.q_pu, curves.slope_pu, limit_pu, strict=True)
        rows += [
            [str(period.window), i.name, i.kva, *v, *q, slope, limit] for i, v, q, slope, limit in columns
        ]
    points = [f"{axis}{k}_pu" for axis in "vq" for k in range(1, 5)]
    return _frame(rows, ["period", "inverter"], ["kva", *points, "slope_pu", "slope_limit_pu"])


def runs_table(validation: Validation) -> "DataFrame":
    """The runs side by side: a column for each, and a row for each figure of summary.json."""
    names = [field.name for field in fields(Metrics) if field.name != "worst_points"]
    rows = [[name, *(getattr(run.metrics, name) for run in validation.runs.values())] for name in names]
    return _frame(rows, ["metric"], list(validation.runs)).astype(float)


def worst_points_table(validation: Validation) -> "DataFrame":
    """The service points that fared worst in each run."""
    rows = [
        [name, *asdict(point).values()]
        for name, run in validation.runs.items()
        for point in run.metrics.worst_points
    ]
    return _frame(rows, ["run", "point"], ["v_min_pu", "v_max_pu", "minutes_outside_range_a"])
