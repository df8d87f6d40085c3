"""Designs on the odd weeks of a year. Each function gives the rows of one table in docs/results.md."""

import json
import re
from functools import cache
from pathlib import Path

from .measure import SHARED, Cost, Rows, measured, product, replayed, rewritten

ODD_WEEKS, EVEN_WEEKS = (",".join(f"{day}-{day + 6}" for day in range(first, 359, 14)) for first in (1, 8))
CLOCK = ["--window", "00:00-24:00", "--step", 30]
#: A feeder with more inverters is replayed on one day in seven of the even weeks.
_LARGE, _SAMPLE, _SAMPLE_SHARE = 100, "10-364/14", 1 / 7
_TITLES = {
    "none": "No control",
    "ieee_default": "IEEE default",
    "default_retuned": "Default curves, new set points",
}


@cache
def _study(case: Path, out: Path, *options: object) -> tuple[dict, Cost, Path]:
    out = out / "-".join(map(str, ("run", *options)))
    return *product("run", case, out, *CLOCK, "--day", ODD_WEEKS, *options), out


def _unseen(case: Path, out: Path, *options: object) -> Rows:
    summary, cost, design = _study(case, out, *options)
    large = summary["runs"]["none"]["inverters"] > _LARGE
    clock = [*CLOCK, "--days", _SAMPLE if large else EVEN_WEEKS, "--loading"]
    runs = {"No control": [], "IEEE default": ["--ieee-default", "--stock"], "Designed": ["--design", design]}
    for title, curves in runs.items():
        run = replayed(case, *clock, *curves)[0]
        figures = run["excess_pu_minutes"], run["loss_kwh"] / 1e3, run["max_loading_percent"]
        yield case.stem, title, run["deviation"], *map(float, figures), f"{run['tap_operations']:,.0f}"
    if large:
        plain_s = replayed(case, *clock[:-1], *runs["IEEE default"])[1] / _SAMPLE_SHARE
        print(f"\n{case.stem} took {cost.seconds / plain_s:.2f} plain replays of {plain_s:.0f} s.\n")


def curves(case: Path, out: Path) -> Rows:
    """Feeder | Run | Deviation | Excess | Losses, MWh | Loading, % | Tap moves"""
    return _unseen(case, out)


def losses(case: Path, out: Path) -> Rows:
    """Feeder | Run | Deviation | Excess | Losses, MWh | Loading, % | Tap moves"""
    return _unseen(case, out, "--objective", "losses")


def set_points(case: Path, out: Path) -> Rows:
    """Feeder | Run | Deviation | Excess | Losses, MWh | Loading, % | Tap moves"""
    yield from _unseen(case, out, "--set-points")
    runs = _study(case, out, "--set-points")[0]["runs"]
    alone, both = (runs[name]["deviation"] for name in ("default_retuned", "designed"))
    print(
        f"\nOn held-out days, {case.stem} has {alone:.3g} with set points alone, and {both:.3g} with both.\n"
    )


def energy(case: Path, out: Path) -> Rows:
    """Feeder | Run | Loads, MWh | Losses, MWh | Lowest voltage, pu | Excess"""
    for name, run in _study(case, out, "--set-points", "--objective", "energy")[0]["runs"].items():
        figures = run["load_kwh"] / 1e3, run["loss_kwh"] / 1e3, run["v_min_pu"], run["excess_pu_minutes"]
        yield case.stem, _TITLES.get(name, "Designed"), *figures


def volt_watt(case: Path, out: Path) -> Rows:
    """Feeder, PV doubled | Run | Curtailed, MWh | Excess | Losses, MWh"""
    ratings = re.compile(r"\b(Pmpp|kVA|kvarMax|kvarMaxAbs)=([\d.]+)")
    doubled = rewritten(
        case, out / "model", lambda pv: ratings.sub(lambda m: f"{m[1]}={2 * float(m[2])}", pv)
    )
    summary = _study(doubled, out, "--volt-watt", "--validate-day", EVEN_WEEKS)[0]
    for name, run in summary["runs"].items():
        figures = run["curtailed_kwh"] / 1e3, run["excess_pu_minutes"], run["loss_kwh"] / 1e3
        yield case.stem, _TITLES.get(name, "Designed"), *figures
    kept = summary["rounds"][summary["kept_round"]]
    foreseen_kwh, ac_kwh = kept["predicted_curtailed_kwh"], kept["ac_curtailed_kwh"]
    print(f"\nThe twin foresaw {foreseen_kwh:.0f} kWh curtailed, and AC gave {ac_kwh:.0f}.\n")


def delays(case: Path, out: Path) -> Rows:
    """Feeder | Run | Tap moves | Reversals | Deviation | Excess"""
    rules = _study(case, out, "--set-points")[2] / "rules.json"
    cloudy, minutes = SHARED / "cases" / case.name, ["--window", "00:00-24:00", "--step", 1, "--day", 1]
    runs = product("validate", cloudy, out / "delays", "--rules", rules, *minutes, "--delays")[0]["runs"]
    for name, run in runs.items():
        keys = "tap_operations", "tap_reversals", "deviation", "excess_pu_minutes"
        yield case.stem, _TITLES.get(name, "Designed"), *(run[key] for key in keys)


def capacity(case: Path, out: Path, *options: object) -> Rows:
    """Feeder | Run | By voltage | PV, kW | By ratings | Stopped by | Times one run"""
    found = out / "-".join(map(str, ("hosting", *options)))
    cost = measured(
        "-m", "dss_voltvar", "capacity", case, *CLOCK, "--day", ODD_WEEKS, *options, "--out", found
    )
    ratio = cost.seconds / _study(case, out, *options)[1].seconds
    for name, run in json.loads((found / "capacity.json").read_text(encoding="utf-8"))["runs"].items():
        figures = run["scale"], run["pv_kw"], run["thermal_scale"], (run["stop"] or {}).get("text", "")
        yield case.stem, _TITLES.get(name, "Designed"), *figures, ratio


def capacity_with_set_points(case: Path, out: Path) -> Rows:
    """Feeder | Run | By voltage | PV, kW | By ratings | Stopped by | Times one run"""
    return capacity(case, out, "--set-points")


def days(case: Path, out: Path) -> Rows:
    """Feeder | Days asked for | Days solved | Seconds | Peak memory, MB"""
    for asked in (",".join(map(str, range(5, 365, 10))), "all"):
        summary, cost = product("run", case, out, "--step", 30, "--day", asked)
        plan = summary["day_plan"]
        yield (
            case.stem,
            plan["asked"],
            len(plan["design"]) + len(plan["held_out"]),
            cost.seconds,
            cost.peak_mb,
        )
