"""A standard that is given, tried on one feeder and held to what a design must meet."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from dss_voltvar.designs.settings import settings_of
from dss_voltvar.grid.curves import DEFAULT_PRESET
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.results.notes import Note, Severity
from dss_voltvar.results.standard import PRESET_FAILS
from dss_voltvar.results.study import Study
from dss_voltvar.storage.own_curves import read_presets
from dss_voltvar.validation.harms import baselines_of, harm_words, harms_of
from dss_voltvar.validation.verdict import faults_of
from dss_voltvar.workflow.studies import validate_study
from dss_voltvar.workflow.timeline import Days, choose_timeline


def _findings(study: Study, name: str) -> Iterator[tuple[str, bool]]:
    """What the curve does, and whether a design would fail for that."""
    validation, settings, runs = study.validation, study.validation.settings, study.validation.runs
    if name not in runs:
        yield "could not be run to the end", True
        return
    run = runs[name]
    for fault in faults_of(run, runs["none"], validation.calendar):
        yield f"has a run in which {fault}", True
    if (gain := validation.stability[name].gain(settings)) >= 1:
        yield f"is not certified under --stability {settings.stability}: its gain is {gain:.2f}", True
    places = {
        "overload": run.peaks.elements if run.peaks else (),
        "vars": [i.name for i in study.feeder.inverters],
    }
    for harm in harms_of(run, baselines_of(study.feeder, validation.timeline, settings, runs)):
        if harm.constraint.name != "hunting":  # which is among the faults
            yield harm_words(harm, places.get(harm.constraint.name, ())), harm.constraint.fails


def preset_study(
    feeder: Feeder,
    preset: str,
    window: str | None = None,
    step_min: float | None = None,
    days: Days = 1,
    validate_days: Days | None = None,
    dynamics: bool = False,
    series: bool = False,
    **options: Any,
) -> Study:
    """With no certificate named, the widest that a design may take holds."""
    presets, settings = read_presets(preset), settings_of({"stability": "fleet", **options})
    timeline = choose_timeline(feeder, window, step_min, validate_days or days)
    study, (name,) = validate_study(feeder, timeline, settings, None, presets, dynamics, series), presets
    notes = [
        Note(
            PRESET_FAILS if fails else "preset_harms",
            Severity.ACTION,
            f"The curve '{name}' {words}.",
            f"'{name}' would fail as a design" * fails,
        )
        for words, fails in _findings(study, "ieee_default" if name == DEFAULT_PRESET else name)
    ]
    return replace(study, validation=study.validation.with_notes(notes))
