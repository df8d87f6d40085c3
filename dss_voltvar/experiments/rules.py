"""The paper's experiments on what optimised rules look like and gain. Each gives one table."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pandas import DataFrame, concat

from dss_voltvar.basics.arrays import Array
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import Curves
from dss_voltvar.paper.methods import adam_curves
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.training.designer import curves_holding, one_thread
from dss_voltvar.workflow.results import GridModel

from .bench import (
    HIGH_SOLAR_HOUR,
    IEEE13,
    IEEE37,
    Bench,
    ac_voltages,
    default_curves,
    deviation,
    deviation_of,
    linear_voltages,
)

#: The out-of-sample test and the AC test dim the sun, as the paper does.
_DIMMED_SUN = 0.8
#: The paper's v̄ and δ where it compares hours.
_HELD_VREF_PU, _HELD_DEADBAND_PU = 0.95, 0.01


def _parameters(model: GridModel, curves: Curves) -> DataFrame:
    """The paper's v̄, δ, σ, q̄ and α of each inverter."""
    v1, v2, v3, v4 = curves.v_pu.T
    columns = {"vref_pu": (v2 + v3) / 2, "delta_pu": (v3 - v2) / 2, "sigma_pu": (v4 - v1) / 2}
    columns |= {"q_bar_pu": curves.q_pu[:, 0], "slope_pu": curves.slope_pu}
    return DataFrame({"inverter": [inverter.name for inverter in model.inverters], **columns})


def _by_point(model: GridModel, v_pu: dict[str, Array]) -> DataFrame:
    """A row for each scenario and service point."""
    hours, points = model.timeline.hours, model.service_names
    keys = {"hour": np.repeat(hours, len(points)), "point": np.tile(points, len(hours))}
    return DataFrame(keys | {f"{name}_pu": values.ravel() for name, values in v_pu.items()})


def _for_an_hour(bench: Bench, hour: int) -> GridModel:
    return bench.model(IEEE37, hour, scenarios=60 // bench.size.step_min, sun=_DIMMED_SUN)


def convergence(bench: Bench) -> DataFrame:
    model, epochs = bench.model(IEEE37, HIGH_SOLAR_HOUR), list[DataFrame]()

    def record(value: float, curves: Curves) -> None:
        epochs.append(_parameters(model, curves).assign(epoch=len(epochs) + 1, deviation=value))

    with one_thread():
        adam_curves(model, Settings(**dict[str, Any](bench.options("paper"))), Loop.of(model), record)
    return concat(epochs)


def voltages(bench: Bench) -> DataFrame:
    model = bench.model(IEEE37, HIGH_SOLAR_HOUR)
    curves = {"default": default_curves(model), "optimised": bench.design(model).windows[0].curves}
    v_pu = {name: linear_voltages(model, each) for name, each in curves.items()}
    return _by_point(model, {"none": model.scenarios.v_service_pu, **v_pu})


def _by_hour(bench: Bench, curves_for: Callable[[GridModel], Curves]) -> DataFrame:
    tables = []
    for hour in (9, 15, 18):
        model = bench.model(IEEE37, hour)
        table = _parameters(model, curves := curves_for(model))
        none, reached = deviation(model.scenarios.v_service_pu), deviation(linear_voltages(model, curves))
        tables.append(table.assign(hour=hour, deviation_none=none, deviation=reached))
    return concat(tables)


def curves_by_hour(bench: Bench) -> DataFrame:
    return _by_hour(bench, lambda model: bench.design(model).windows[0].curves)


def held_curves_by_hour(bench: Bench) -> DataFrame:
    """Only σ and α are trained, by `fast`."""
    settings = Settings(**dict[str, Any](bench.options("fast")))
    return _by_hour(bench, lambda model: curves_holding(model, settings, _HELD_VREF_PU, _HELD_DEADBAND_PU))


def margin_sweep(bench: Bench) -> DataFrame:
    model = bench.model(IEEE37, HIGH_SOLAR_HOUR)
    return DataFrame(
        {"margin": margin}
        | {m: deviation_of(model, bench.design(model, m, margin)) for m in ("paper", "fast")}
        for margin in bench.size.margins
    )


def out_of_sample(bench: Bench) -> DataFrame:
    """From 14:00 to 15:00, under rules designed on that hour and on the one before."""
    model = _for_an_hour(bench, 14)
    rules = {"in_sample": bench.design(model), "out_of_sample": bench.design(_for_an_hour(bench, 13))}
    v_pu = {name: linear_voltages(model, each.windows[0].curves) for name, each in rules.items()}
    return _by_point(model, {"none": model.scenarios.v_service_pu, **v_pu})


def linear_against_ac(bench: Bench) -> DataFrame:
    model = _for_an_hour(bench, 14)
    curves = bench.design(model).windows[0].curves
    linear, ac = linear_voltages(model, curves), ac_voltages(bench.feeder(IEEE37, _DIMMED_SUN), model, curves)
    return _by_point(model, {"linear": linear, "ac": ac}).assign(
        error_percent=100 * (linear / ac - 1).ravel()
    )


def multiphase(bench: Bench) -> DataFrame:
    rows = []
    for hour in bench.size.hours:
        model = bench.model(IEEE13, hour)
        rows.append(
            {
                "hour": hour,
                "none": deviation(model.scenarios.v_service_pu),
                "default": deviation(linear_voltages(model, default_curves(model))),
                "paper": deviation_of(model, bench.design(model)),
                "fast": deviation_of(model, bench.design(model, "fast")),
            }
        )
    return DataFrame(rows)
