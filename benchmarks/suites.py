"""Each benchmark gives the rows of one table in docs/results.md."""

import time
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import dss_voltvar as vv
from dss_voltvar.values.curves import DEFAULT_PRESET, preset_curves
from dss_voltvar.values.devices import Ratings
from dss_voltvar.values.invcontrol import control_script

from .measure import NOON, Cost, measured, product

Rows = Iterator[Sequence[object]]
#: The damping factor that one would pick to be safe without knowing the loop gain.
_PLAIN_DAMPING = 0.2
_EPOCHS, _FEW_EPOCHS, _LARGE = 200, 3, 100


def _three(summary: dict, key: str, spec: str) -> str:
    return " / ".join(format(summary["runs"][run][key], spec) for run in ("none", "ieee_default", "designed"))


@cache
def _noon_study(case: Path, out: Path) -> tuple[dict, Cost]:
    return product("run", case, out, *NOON)


def gains(case: Path, out: Path) -> Rows:
    """Feeder | Inverters | Deviation | Predicted | Of ideal | Losses, kWh | kvarh | Taps | Outside Range A"""
    summary, _ = _noon_study(case, out)
    yield (
        case.stem,
        summary["runs"]["none"]["inverters"],
        _three(summary, "deviation", ".3g"),
        summary["forecast"]["deviation"],
        f"{summary['forecast']['share_of_ideal']:.0%}",
        *(_three(summary, key, ",.0f") for key in ("loss_kwh", "inverter_kvarh", "tap_operations")),
        _three(summary, "point_minutes_outside_range_a", ",.0f"),
    )


def unseen(case: Path, out: Path) -> Rows:
    """Feeder | 13:00-15:00 deviation | Losses, kWh | 18:00-20:00 deviation | Losses, kWh"""
    _noon_study(case, out)
    cells = []
    for window in ("13:00-15:00", "18:00-20:00"):
        summary, _ = product(
            "validate", case, out / "unseen", "--rules", out / "rules.json", "--window", window, "--step", 1
        )
        cells += [_three(summary, "deviation", ".3g"), _three(summary, "loss_kwh", ",.0f")]
    yield case.stem, *cells


def response(case: Path, out: Path) -> Rows:
    """Feeder | Deviation, weighted / response | Change | Losses, kWh | Loop gain | Default's gains"""
    both = (
        _noon_study(case, out)[0],
        product("run", case, out / "response", *NOON, "--stability", "response")[0],
    )
    before, after = (summary["runs"]["designed"] for summary in both)
    default = both[0]["stability"]["ieee_default"]
    yield (
        case.stem,
        f"{before['deviation']:.3g} / {after['deviation']:.3g}",
        f"{after['deviation'] / before['deviation'] - 1:+.0%}",
        f"{before['loss_kwh']:.0f} / {after['loss_kwh']:.0f}",
        both[1]["stability"]["designed"]["loop_gain"],
        f"{default['loop_gain']:.2f}, {default['response_gain']:.2f}",
    )


def speed(case: Path, out: Path) -> Rows:
    """Feeder | Run, s | Plain replay, s | Ratio | Peak memory, MB"""
    _, run = _noon_study(case, out)
    rules = vv.Rules.load(out / "rules.json")
    ratings = Ratings.of(rules.inverters)
    default = preset_curves(DEFAULT_PRESET, ratings.inject_pu, ratings.absorb_pu)
    script = control_script(rules.inverters, rules.controllers, default, _PLAIN_DAMPING, rules.tolerance_pu)
    (out / "default.dss").write_text(script, encoding="utf-8")
    replay = measured("-m", "benchmarks.plain_replay", out / "study.dss", out / "default.dss")
    yield case.stem, run.seconds, replay.seconds, run.seconds / replay.seconds, run.peak_mb


def trainers(case: Path, _: Path) -> Rows:
    """Feeder | Deviation, fast | Deviation, paper | Fast, s | Paper, s | Ratio"""
    model = vv.extract(case, window="11:00-13:00", step_min=1)
    vv.design(vv.GridModel.from_arrays([[1e-3]], [[1.02]], [10]), method="paper", epochs=1)  # imports

    def timed(**options: object) -> tuple[float, float]:
        began = time.perf_counter()
        rules = vv.design(model, stability="paper", form="symmetric", **options)
        return rules.forecast.deviation, time.perf_counter() - began

    fast, fast_s = timed(method="fast")
    if len(model.inverters) < _LARGE:
        paper, paper_s = timed(method="paper", epochs=_EPOCHS)
        yield case.stem, f"{fast:.4g}", f"{paper:.4g}", fast_s, paper_s, paper_s / fast_s
        return
    (_, one_s), (paper, few_s) = timed(method="paper", epochs=1), timed(method="paper", epochs=_FEW_EPOCHS)
    paper_s = one_s + (few_s - one_s) / (_FEW_EPOCHS - 1) * (_EPOCHS - 1)
    after = f"{paper:.4g} after {_FEW_EPOCHS} epochs"
    yield case.stem, f"{fast:.4g}", after, fast_s, f"{paper_s:,.0f}, extrapolated", paper_s / fast_s


def steps(case: Path, out: Path) -> Rows:
    """Feeder | Command | Steps | Time, s | Ratio | Peak memory, MB | Ratio"""
    rules = "--rules", out / "run" / "rules.json", "--step", 60
    for command, sizes, options in [
        ("run", "144, 1,440", [["--step", 10], ["--step", 1]]),
        ("validate", "864, 8,760", [[*rules, "--day", "1-36"], [*rules, "--day", "1-365"]]),
    ]:
        few, many = (product(command, case, out / command, *each)[1] for each in options)
        times, peaks = f"{few.seconds:.1f}, {many.seconds:.1f}", f"{few.peak_mb:.0f}, {many.peak_mb:.0f}"
        yield case.stem, command, sizes, times, many.seconds / few.seconds, peaks, many.peak_mb / few.peak_mb
