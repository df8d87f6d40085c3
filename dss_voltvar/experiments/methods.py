"""The two trainers against the MINLP, and against each other. Each experiment gives one table."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from pandas import DataFrame

from dss_voltvar.designs.settings import Options
from dss_voltvar.extraction.lines import line_sensitivities
from dss_voltvar.workflow import api
from dss_voltvar.workflow.loading import example, load_feeder
from dss_voltvar.workflow.results import GridModel

from .bench import HIGH_SOLAR_HOUR, IEEE37, IEEE123, UNLIMITED, Bench, deviation, deviation_of
from .inputs import edited

#: Enough to prove most small instances. A proof that comes sooner ends the wait.
_PROOF_TIME_S = 30
#: On a few scenarios an epoch is only a few steps.
_SMALL_EPOCHS = 3
#: Only the fast trainer heeds ratings, so a fair contest has none.
_UNRATED = ("BatchEdit Line..* normamps=1e9", "BatchEdit Transformer..* normhkva=1e9")


def _contest(bench: Bench, model: GridModel) -> dict[str, Any]:
    """Every method's deviation and time, under the same constraints."""
    row: dict[str, Any] = {"none": deviation(model.scenarios.v_service_pu)}
    for method in ("minlp", "paper", "fast"):
        began_s = time.perf_counter()
        rules = bench.design(model, method)
        row |= {f"{method}_s": round(time.perf_counter() - began_s, 1), method: deviation_of(model, rules)}
        if rules.forecast and method == "minlp":
            row |= {"proven": rules.forecast.gap == 0, "gap": rules.forecast.gap}
    return row


def minlp_by_scenarios(bench: Bench) -> DataFrame:
    models = {
        count: bench.model(IEEE37, HIGH_SOLAR_HOUR, count, inverters=5) for count in bench.size.scenarios
    }
    return DataFrame({"scenarios": count} | _contest(bench, model) for count, model in models.items())


def minlp_by_inverters(bench: Bench) -> DataFrame:
    models = {count: bench.model(IEEE37, HIGH_SOLAR_HOUR, inverters=count) for count in bench.size.inverters}
    return DataFrame({"inverters": count} | _contest(bench, model) for count, model in models.items())


def minlp_by_hour(bench: Bench) -> DataFrame:
    return DataFrame(
        {"hour": hour} | _contest(bench, bench.model(IEEE123, hour)) for hour in bench.size.hours
    )


def small_feeder(seed: int) -> GridModel:
    """A random radial feeder with two or three inverters, and five scenarios from heavy load to export."""
    rng, inverters, steps = np.random.default_rng(seed), 2 + seed % 2, 5
    buses = range(1, inverters + 5)
    lines = [(rng.integers(max(0, k - 3), k), k, rng.uniform(0.1, 0.4), rng.uniform(0.1, 0.4)) for k in buses]
    x, r = line_sensitivities(lines, source=0, buses=buses, base_kv=4.8)
    rows = rng.choice(len(buses), inverters, replace=False)
    p_kw = rng.uniform(-150, 250, (steps, 1)) + rng.normal(0, 80, (steps, len(buses)))
    kva = rng.uniform(200, 900, inverters)
    model = GridModel.from_arrays(x[:, rows], 1 + p_kw @ r, kva, inverter_rows=rows)
    assert isinstance(model, GridModel)
    return model


def proven_optima(bench: Bench) -> DataFrame:
    """How far above the MINLP the trainers end on small feeders. Only rows that are `proven` are optima."""
    patient = Bench(replace(bench.size, time_limit_s=_PROOF_TIME_S, epochs=_SMALL_EPOCHS * bench.size.epochs))
    seeds = range(bench.size.small_feeders)
    table = DataFrame({"seed": seed} | _contest(patient, small_feeder(seed)) for seed in seeds)
    above = {f"{name}_above_percent": 100 * (table[name] / table["minlp"] - 1) for name in ("paper", "fast")}
    return table.assign(**above, loads="synthetic")


def examples_in_ac(bench: Bench) -> DataFrame:
    """The examples with their own shapes, for a day, inside the paper's polytope at the default margin."""
    variants: dict[str, Options] = {
        "paper": {"method": "paper", "epochs": bench.size.epochs},
        "fast_symmetric": {"form": "symmetric"},
        "fast": {},
    }
    rows = []
    for name in bench.size.examples:
        feeder, row = edited(load_feeder(example(name)), *_UNRATED), dict[str, Any](example=name)
        for title, options in variants.items():
            chosen: Options = {"stability": "paper", **UNLIMITED, **options}
            runs = api.run(feeder, step_min=bench.size.example_step_min, **chosen).validation.runs
            titles = {"none": "none", "ieee_default": "default", "designed": title}
            row |= {column: runs[run].metrics.deviation for run, column in titles.items()}
        rows.append(row)
    return DataFrame(rows).assign(loads="synthetic")
