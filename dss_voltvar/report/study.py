"""report.html: what a study found, in the order in which a planner asks."""

from typing import Any

import numpy as np

from dss_voltvar.values.clock import Timeline
from dss_voltvar.values.curves import DEFAULT_PRESET, PRESETS, preset_curves
from dss_voltvar.values.devices import Ratings
from dss_voltvar.values.results import Study
from dss_voltvar.values.rules import CurveSet

from .charts import curves, over_space, over_time, style
from .comparison import baseline_runs, featured_run, measures
from .page import environment, plotly_script

_MAX_DEVICE_CHARTS = 9
#: Operating points kept in the page, over all inverters.
_MAX_SAMPLES = 50_000


def render_report(study: Study) -> str:
    """One HTML page that needs no network and no other file."""
    feeder, validation = study.feeder, study.validation
    featured, baselines = featured_run(validation), baseline_runs(validation)
    families = _families(study, featured)
    context: dict[str, Any] = {
        "study": study,
        "feeder": feeder,
        "validation": validation,
        "rules": study.rules,
        "settings": study.rules.settings if study.rules else validation.settings,
        "featured": featured,
        "baselines": baselines,
        "measures": measures(validation),
        "cautions": [warning for warning in validation.warnings if warning not in feeder.warnings],
        "covered": study.rules is not None and all(map(_covered, study.rules.windows)),
        "colour": style.colour,
        "days_text": _days_text,
        "event_titles": over_time.EVENT_TITLES,
        "update_titles": over_time.UPDATE_TITLES,
        "envelope": over_time.envelope(validation),
        "has_distances": over_space.has_distances(feeder),
        "without_distance": sum(not np.isfinite(point.distance_km) for point in feeder.services),
        "profiles": over_space.profiles(feeder, validation, [*baselines, featured]),
        "maps": over_space.maps(feeder, validation, [*baselines[:1], featured]),
        "families": families,
        "explorer": curves.explorer(families),
        "devices": over_time.slow_devices(feeder, validation, _MAX_DEVICE_CHARTS),
        "dynamics": over_time.dynamics(validation.dynamics),
        "plotly_script": plotly_script(),
    }
    return environment().get_template("report.html").render(context)


def _covered(period: CurveSet) -> bool:
    """Whether the certificate speaks for these curves, which may have been edited since."""
    certificate = period.certificate
    return certificate.gain < 1 and bool((period.curves.slope_pu <= certificate.slope_limit_pu + 1e-5).all())


def _days_text(timeline: Timeline) -> str:
    """`day 3`, or `days 1–7, 172`."""
    days = np.array(timeline.days)
    spans = np.split(days, np.flatnonzero(np.diff(days) != 1) + 1)
    text = ", ".join(f"{span[0]}–{span[-1]}" if len(span) > 1 else f"{span[0]}" for span in spans)
    return f"day{'s' if len(days) > 1 else ''} {text}"


def _families(study: Study, run: str) -> list[curves.Family]:
    """The run's curves for each period, with the samples that fell in it."""
    inverters, trace = study.feeder.inverters, study.validation.runs[run].trace
    preset = DEFAULT_PRESET if run == "ieee_default" else run
    if run == "designed" and study.rules:
        column = {inverter.name.lower(): n for n, inverter in enumerate(inverters)}
        inverters = study.rules.inverters
        columns = [column[inverter.name.lower()] for inverter in inverters]
        periods = [(period.window, period.curves) for period in study.rules.windows]
    elif preset in PRESETS:
        ratings, columns = Ratings.of(inverters), list(range(len(inverters)))
        standard = preset_curves(preset, ratings.inject_pu, ratings.absorb_pu)
        periods = [(study.validation.timeline.window, standard)]
    else:
        return []
    v_pu = trace.sample_v_pu[:, columns]
    q_pu = trace.sample_q_kvar[:, columns] / Ratings.of(inverters).kva
    every = -(-v_pu.size // _MAX_SAMPLES) or 1
    families = []
    for window, period_curves in periods:
        # A single set of curves stays in force outside the hours that it was designed for.
        rows = np.flatnonzero(window.holds(trace.sample_hours) | (len(periods) == 1))[::every]
        families.append(curves.Family(run, str(window), inverters, period_curves, v_pu[rows], q_pu[rows]))
    return families
