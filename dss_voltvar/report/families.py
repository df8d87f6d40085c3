"""Which curves the page draws, and which of them it opens on."""

import numpy as np

from dss_voltvar.grid.curves import DEFAULT_PRESET, Curves, preset_curves
from dss_voltvar.grid.devices import Ratings
from dss_voltvar.results.study import Study

from .charts.curves import Family
from .steps import series_of

#: Curves and operating points kept in the page, over all periods.
_MAX_CURVES, _MAX_SAMPLES = 1200, 50_000
_MAX_INVERTERS, _MIN_INVERTERS = 400, 20


def families_of(study: Study, run: str) -> list[Family]:
    """The run's curves for each period, with the samples that fell in it.

    Inverters stand in the order of the vars that they gave. Of very many, an even sample is kept.
    """
    inverters, trace = study.feeder.inverters, study.validation.runs[run].trace
    if run == "designed" and study.rules:
        column = {inverter.name.lower(): n for n, inverter in enumerate(inverters)}
        inverters = study.rules.inverters
        columns = np.array([column[inverter.name.lower()] for inverter in inverters])
        periods = study.rules.schedule
    elif run == "ieee_default" or run in study.validation.presets:
        ratings, columns = Ratings.of(inverters), np.arange(len(inverters))
        preset = study.validation.presets.get(run, DEFAULT_PRESET)
        periods = (
            (study.validation.timeline.window, preset_curves(preset, ratings.inject_pu, ratings.absorb_pu)),
        )
    else:
        return []
    order = np.argsort(-np.abs(trace.sample_q_kvar[:, columns]).sum(axis=0), kind="stable")
    most = int(np.clip(_MAX_CURVES // len(periods), _MIN_INVERTERS, _MAX_INVERTERS))
    kept = order[np.linspace(0, len(order) - 1, min(len(order), most)).round().astype(int)]
    shown = [inverters[n] for n in kept]
    v_pu = trace.sample_v_pu[:, columns[kept]]
    q_pu = trace.sample_q_kvar[:, columns[kept]] / Ratings.of(shown).kva
    every = -(-v_pu.size // _MAX_SAMPLES) or 1
    families = []
    for window, curves in periods:
        # A single set of curves stays in force outside the hours that it was designed for.
        rows = np.flatnonzero(window.holds(trace.sample_hours) | (len(periods) == 1))[::every]
        theirs = Curves(curves.v_pu[kept], curves.q_pu[kept])
        families.append(Family(run, str(window), shown, theirs, v_pu[rows], q_pu[rows]))
    return families


def busiest_period(study: Study, run: str) -> int:
    """The period in which no control has the most excess, or else that in which the curves change most."""
    if run != "designed" or not study.rules:
        return 0
    before, after = (series_of(study.validation.runs[name]) for name in ("none", run))
    change = np.abs(before.deviation_from_target - after.deviation_from_target)
    steps = [window.holds(before.hours) for window, _ in study.rules.schedule]
    return max(range(len(steps)), key=lambda k: (before.excess_pu[steps[k]].sum(), change[steps[k]].sum()))
