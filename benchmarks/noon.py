"""Designs on two noon hours. Each function gives the rows of one table in docs/results.md."""

import time
from functools import cache
from pathlib import Path

import dss_voltvar as vv

from .measure import Cost, Rows, product, replayed

NOON = ["--window", "11:00-13:00", "--step", "1"]


@cache
def _study(case: Path, out: Path) -> tuple[dict, Cost]:
    return product("run", case, out, *NOON)


def gains(case: Path, out: Path) -> Rows:
    """Feeder | Inverters | No control | IEEE default | Designed | Seconds | Plain replays | Peak MB"""
    summary, cost = _study(case, out)
    runs, plain_s = summary["runs"], replayed(case, *NOON, "--ieee-default", "--stock")[1]
    deviations = (runs[name]["deviation"] for name in ("none", "ieee_default", "designed"))
    yield (
        case.stem,
        runs["none"]["inverters"],
        *deviations,
        cost.seconds,
        cost.seconds / plain_s,
        cost.peak_mb,
    )


def response(case: Path, out: Path) -> Rows:
    """Feeder | `weighted` | `response` | Change | Loop gain of the design"""
    steep = product("run", case, out / "response", *NOON, "--stability", "response")[0]
    before, after = (summary["runs"]["designed"]["deviation"] for summary in (_study(case, out)[0], steep))
    yield case.stem, before, after, f"{after / before - 1:+.0%}", steep["stability"]["designed"]["loop_gain"]


def trainers(case: Path, _: Path) -> Rows:
    """Feeder | Method | Deviation | Seconds"""
    model = vv.extract(case, window="11:00-13:00", step_min=1)
    vv.design(vv.GridModel.from_arrays([[1e-3]], [[1.02]], [10]), method="paper", epochs=1)  # imports
    for method in ("fast", "paper"):
        began = time.perf_counter()
        rules = vv.design(model, method=method, stability="paper", form="symmetric")
        yield case.stem, method, f"{rules.forecast.deviation:.4g}", time.perf_counter() - began
