"""Loads a model, mends what has one right reading, and describes it."""

from pathlib import Path

import numpy as np

from dss_voltvar.values.feeder import Feeder, Layout, Script, Shape

from . import survey
from .circuit import stage
from .engine import Engine
from .process import run_job
from .script import read_script


def _describe(engine: Engine, script: Script, source: Path) -> Feeder:
    stage(script)
    engine.reset()
    for command in script.commands:
        engine.command(command.text)
    engine.command("Set MaxIterations=100 Tolerance=1e-6")
    engine.solve_held()
    wiring = survey.Wiring(engine)
    return Feeder(
        name=source.stem,
        source=str(source),
        engine=engine.name,
        script=script,
        inverters=survey.find_inverters(engine, wiring),
        services=survey.find_services(engine, wiring),
        regulators=survey.find_regulators(engine),
        capacitors=survey.find_capacitors(engine),
        controllers=(),
        shapes=(Shape("default", 1440, 1.0, 1, "model"),),
        layout=Layout({}, np.zeros((0, 4))),
        has_own_settings=False,
        needs_yearly=False,
        tolerance_pu=1e-6,
        repairs=script.repairs,
        warnings=script.warnings,
    )


def load(source: Path, engine: str = "opendssdirect") -> Feeder:
    return run_job(engine, _describe, read_script(source), source)
