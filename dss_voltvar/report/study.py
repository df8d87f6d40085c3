"""report.html: what a study found, in the order in which a planner asks."""

from typing import Any

import numpy as np

from dss_voltvar.designs.rules import CurveSet
from dss_voltvar.results.notes import Severity
from dss_voltvar.results.study import Study

from . import choices, details, headline
from .charts import curves, over_space, over_time, spread, style
from .comparison import all_measures, baseline_runs, featured_run, measures, percent_text, rival_runs
from .families import busiest_period, families_of
from .page import environment, plotly_script
from .scales import Scales

_MAX_DEVICE_CHARTS = 6


def render_report(study: Study) -> str:
    """One HTML page that needs no network and no other file."""
    scales = Scales.of(study.feeder)
    context = _words(study, scales) | _tables(study, scales) | _charts(study, scales)
    return environment().get_template("report.html").render(context, plotly_script=plotly_script())


def _words(study: Study, scales: Scales) -> dict[str, Any]:
    feeder, validation = study.feeder, study.validation
    return {
        "study": study,
        "feeder": feeder,
        "validation": validation,
        "rules": study.rules,
        "settings": study.rules.settings if study.rules else validation.settings,
        "scales": scales,
        "featured": featured_run(validation),
        "baselines": baseline_runs(validation),
        "rivals": rival_runs(validation),
        "synthetic": headline.synthetic(feeder),
        "verdict": headline.verdict(study),
        "fleet_standing": headline.fleet_standing(validation),
        "urgent": {note.text for note in validation.notes if note.severity == Severity.ACTION},
        "findings": list(headline.findings(validation, scales)),
        "limits": headline.limits_text(validation, scales),
        "cautions": [note for note in validation.warnings if note not in feeder.warnings],
        "covered": study.rules is not None and all(map(_covered, study.rules.windows)),
        "without_distance": sum(not np.isfinite(point.distance_km) for point in feeder.services),
        "colour": style.colour,
        "percent": percent_text,
        "event_titles": over_time.EVENT_TITLES,
        "update_titles": over_time.UPDATE_TITLES,
    }


def _tables(study: Study, scales: Scales) -> dict[str, Any]:
    feeder, validation = study.feeder, study.validation
    tables = {
        "shapes": details.shapes(feeder, validation),
        "days": details.days(validation, scales),
        "further": details.further(validation, scales),
        "what_ifs": choices.what_ifs(validation, scales),
        "ladder": choices.ladder(study),
        "yearly": details.yearly(study),
        "points": details.points(validation, scales),
        "equipment": details.equipment(validation, scales),
        "head": details.head(validation),
        "devices": details.devices(feeder, validation),
        "night": details.night(validation, scales),
        "curtailment": details.curtailment(feeder, validation),
    }
    if study.rules:
        tables |= {"set_points": details.set_points(study.rules), "curves": details.curves(study.rules)}
    return {
        "tables": tables,
        "measures": measures(validation, scales),
        "known": all_measures(validation, scales),
        "head_power_factor": details.HEAD_POWER_FACTOR,
    }


def _charts(study: Study, scales: Scales) -> dict[str, Any]:
    feeder, validation = study.feeder, study.validation
    featured, baselines = featured_run(validation), baseline_runs(validation)
    shown, days = [*baselines, featured], len(validation.timeline.days)
    families = families_of(study, featured)
    return {
        "by_the_day": days > over_time.MOST_DAYS_IN_FULL,
        "envelope": over_time.envelope(validation, scales),
        "day_by_hour": over_time.day_by_hour(validation, shown, scales) if days > 1 else [],
        "worst_days": over_time.worst_day_envelopes(validation, scales) if days > 1 else [],
        "load_and_sun": over_time.load_and_sun(validation, scales),
        "durations": spread.voltage_durations(validation, scales),
        "loading": spread.loading_duration(validation),
        "head_power": spread.head_power(validation),
        "has_distances": over_space.has_distances(feeder),
        "profiles": over_space.profiles(feeder, validation, shown, scales),
        "maps": over_space.maps(feeder, validation, [*baselines[:1], featured], scales),
        "families": families,
        "opening": busiest_period(study, featured),
        "explorer": curves.explorer(families),
        "devices": over_time.slow_devices(feeder, validation, scales, _MAX_DEVICE_CHARTS),
        "dynamics": over_time.dynamics(validation.dynamics),
    }


def _covered(period: CurveSet) -> bool:
    """Whether the certificate speaks for these curves, which may have been edited since."""
    certificate, found = period.certificate, period.curves
    gentle = found.slope_pu <= certificate.slope_limit_pu + 1e-5
    within_reach = np.abs(found.q_pu).max(axis=1) <= np.add(certificate.q_limit_pu, 1e-5)
    return certificate.gain < 1 and bool((gentle & within_reach).all())
