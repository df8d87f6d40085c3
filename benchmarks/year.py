"""Designs on the odd weeks of a year. Each public function measures one kind of entry."""

import re
from pathlib import Path

from .measure import Finished, Runner, figures, replayed, rewritten, shared
from .store import Record

HAND_SET_V_PU = (0.94, 1, 1, 1.06)

_ODD_WEEKS, _EVEN_WEEKS = (",".join(f"{d}-{d + 6}" for d in range(first, 359, 14)) for first in (1, 8))
_DESIGN_DAYS = ("--step", 30, "--day", _ODD_WEEKS)
#: These are replayed on one day in seven of the even weeks.
_LARGE, _SAMPLE, _SAMPLE_SHARE = ("j1", "ieee8500"), "10-364/14", 1 / 7
_DEFAULT = ("--ieee-default", "--stock")
_REPLAYED = ("deviation", "excess_pu_minutes", "loss_kwh", "max_loading_percent", "tap_operations")


def _case(feeder: str) -> Path:
    return shared(f"cases/year/{feeder}.dss")


def _design(feeder: str, options: str, runner: Runner) -> Finished:
    return runner.product(f"{feeder} {options}", "run", _case(feeder), *_DESIGN_DAYS, *options.split())


def _unseen_days(feeder: str) -> tuple[object, ...]:
    return "--window", "00:00-24:00", "--step", 30, "--days", _SAMPLE if feeder in _LARGE else _EVEN_WEEKS


def _replay(feeder: str, *curves: object, v_pu: tuple[float, ...] = ()) -> Record:
    run, _ = replayed(_case(feeder), *_unseen_days(feeder), "--loading", *curves, v_pu=v_pu)
    return {key: run[key] for key in _REPLAYED}


def example(runner: Runner) -> Record:
    return runner.product("example", "run", "--example", "--day", "all").cost


def baselines(feeder: str, _: Runner) -> Record:
    """The product has no part in these, nor in the hand-set curve."""
    return {"runs": {"none": _replay(feeder), "ieee_default": _replay(feeder, *_DEFAULT)}}


def hand_set(feeder: str, _: Runner) -> Record:
    return {"unseen": _replay(feeder, *_DEFAULT, v_pu=HAND_SET_V_PU)}


def unseen(feeder: str, options: str, is_timed: bool, runner: Runner) -> Record:
    design = _design(feeder, options, runner)
    summary = design.read()
    record = {"passed": summary["passed"], **design.cost, "runs": figures(summary, "deviation")}
    if is_timed and design.seconds:
        _, sample_s = replayed(_case(feeder), *_unseen_days(feeder), *_DEFAULT)
        record["replays"] = design.seconds * _SAMPLE_SHARE / sample_s
    return record | {"unseen": _replay(feeder, "--design", design.folder)}


def energy(feeder: str, runner: Runner) -> Record:
    summary = _design(feeder, "--set-points --objective energy", runner).read()
    runs = figures(summary, "load_kwh", "loss_kwh", "v_min_pu", "excess_pu_minutes")
    return {"passed": summary["passed"], "runs": runs}


def volt_watt(feeder: str, runner: Runner) -> Record:
    def doubled(pv: str) -> str:
        return re.sub(r"\b(Pmpp|kVA|kvarMax|kvarMaxAbs)=([\d.]+)", lambda m: f"{m[1]}={2 * float(m[2])}", pv)

    case = rewritten(_case(feeder), runner.folder / "doubled", doubled)
    options = (*_DESIGN_DAYS, "--volt-watt", "--validate-day", _EVEN_WEEKS)
    summary = runner.product(f"{feeder} volt-watt", "run", case, *options).read()
    runs = figures(summary, "curtailed_kwh", "excess_pu_minutes", "loss_kwh")
    return {"passed": summary["passed"], "runs": runs}


def delays(feeder: str, runner: Runner) -> Record:
    """The design with set points, on a cloudy day in steps of one minute."""
    rules = _design(feeder, "--set-points", runner).folder / "rules.json"
    options = ("--rules", rules, "--window", "00:00-24:00", "--step", 1, "--day", 1, "--delays")
    summary = runner.product(f"{feeder} delays", "validate", shared(f"cases/{feeder}.dss"), *options).read()
    runs = figures(summary, "tap_operations", "tap_reversals", "deviation", "excess_pu_minutes")
    return {"passed": summary["passed"], "runs": runs}


def capacity(feeder: str, options: str, runner: Runner) -> Record:
    words = (_case(feeder), *_DESIGN_DAYS, *options.split())
    search = runner.product(f"{feeder} capacity {options}", "capacity", *words)
    return {**search.cost, "runs": figures(search.read("capacity"), "scale", "thermal_scale")}
