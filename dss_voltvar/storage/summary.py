"""summary.json."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from dss_voltvar.basics.version import __version__
from dss_voltvar.results.ladder import Ladder
from dss_voltvar.results.runs import Extremes
from dss_voltvar.results.study import Further, Study

from .versions import SUMMARY_FORMAT, read_json


def _curtailed(study: Study) -> dict[str, float]:
    """What each inverter loses under the design, if that is anything."""
    validation = study.validation
    lost_kwh = validation.lost_kwh("designed") if "designed" in validation.runs else None
    if lost_kwh is None or validation.available_kwh is None:
        return {}
    each = zip(study.feeder.inverters, lost_kwh.tolist(), validation.available_kwh.tolist(), strict=True)
    return {
        inverter.name: kwh for inverter, kwh, available_kwh in each if kwh > 1e-4 * abs(available_kwh) + 1e-6
    }


def _further(further: Further) -> dict[str, Any]:
    timeline, designed = further.timeline, further.runs.get("designed")
    return {
        "title": further.title,
        "window": str(timeline.window),
        "step_min": timeline.step_min,
        "days": list(timeline.days),
        "stability": {name: asdict(check) for name, check in further.stability.items()},
        "runs": {name: asdict(run.metrics) for name, run in further.runs.items()},
        "worst": asdict(Extremes.of([designed])) if designed else None,
    }


def _ladder(ladder: Ladder) -> dict[str, Any]:
    facts = ("name", "title", "inverters", "controls", "gain", "fault")
    rungs = [
        {key: getattr(rung, key) for key in facts} | {"metrics": asdict(rung.metrics)}
        for rung in ladder.rungs
    ]
    return {"stop": ladder.stop, "advice": ladder.advice, "rungs": rungs}


def summarise(study: Study) -> dict[str, Any]:
    validation, rules, model = study.validation, study.rules, study.model
    timeline, forecast = validation.timeline, rules.forecast if rules else None
    certificates = [
        {
            "window": str(s.window),
            **{k: getattr(s.certificate, k) for k in ("kind", "margin", "gain", "loop_gain")},
        }
        for s in (rules.windows if rules else ())
    ]
    dynamics = [
        {k: getattr(entry, k) for k in ("run", "event", "update", "settling_time_s", "oscillation_pu")}
        for entry in validation.dynamics
    ]
    return {
        "format": SUMMARY_FORMAT,
        "version": __version__,
        "feeder": study.feeder.name,
        "engine": study.feeder.engine,
        "date": study.made_on.isoformat(),
        "passed": validation.passed,
        "origin": rules.origin if rules else None,
        "origin_reason": rules.origin_reason if rules else "",
        "notes": [asdict(note) | {"severity": note.severity.name.lower()} for note in validation.notes],
        "failures": list(validation.failures),
        "warnings": [*validation.warnings, *study.feeder.warnings],
        "repairs": list(study.feeder.repairs),
        "mode": timeline.mode,
        "window": str(timeline.window),
        "step_min": timeline.step_min,
        "days": list(timeline.days),
        "first_date": study.feeder.first_date and study.feeder.first_date.isoformat(),
        "typical_year": study.feeder.typical_year,
        "in_sample": validation.in_sample,
        "settings": asdict(validation.settings),
        "runs": {name: asdict(run.metrics) for name, run in validation.runs.items()},
        "presets": {name: [list(point) for point in points] for name, points in validation.presets.items()},
        "asleep": {name: asdict(run.metrics) for name, run in validation.asleep.items()},
        "further": {name: _further(each) for name, each in validation.further.items()},
        "worst": asdict(worst) if (worst := validation.worst()) else None,
        "trips": [asdict(trip) for run in validation.all_runs("designed") for trip in run.trips],
        "yearly": {name: asdict(totals) for name, totals in study.yearly.items()},
        "ladder": _ladder(study.ladder) if study.ladder else None,
        "day_plan": asdict(study.days) if study.days else None,
        "set_points": [asdict(point) for point in rules.set_points] if rules else [],
        "saving": asdict(saving) if (saving := validation.saving()) else None,
        "curtailed_kwh": _curtailed(study),
        "column_check": asdict(model.agreement) if model and model.agreement else None,
        "certificates": certificates,
        "stability": {name: asdict(check) for name, check in validation.stability.items()},
        "linearity": asdict(model.linearity) if model and model.linearity else None,
        "rounds": [asdict(agreement) for agreement in study.rounds],
        "kept_round": study.kept_round,
        "forecast": asdict(forecast) | {"share_of_ideal": forecast.share_of_ideal} if forecast else None,
        "dynamics": dynamics,
        "timing_s": {step: round(seconds, 2) for step, seconds in study.timing_s.items()},
        "command": study.command,
    }


def read_summary(path: Path) -> dict[str, Any]:
    return read_json(path, "`dss-voltvar run` or `validate` writes a summary.json.", SUMMARY_FORMAT)
