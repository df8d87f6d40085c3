"""What is in a model, what is wrong with it, and how near its curves are to hunting."""

from dataclasses import dataclass, field

import numpy as np

from dss_voltvar.opendss.process import parallel_jobs
from dss_voltvar.stability.gains import loop_gain
from dss_voltvar.values.clock import DAY_MIN, Mode, Timeline, Window
from dss_voltvar.values.curves import DEFAULT_PRESET, preset_curves
from dss_voltvar.values.errors import InputError, VoltVarError
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.settings import Settings

from .loading import FeederOptions, survey_feeder
from .trial import Trial

_STEPS = 4


@dataclass(frozen=True)
class Inspection:
    #: None if the model does not build.
    feeder: Feeder | None
    #: What would stop a run.
    problems: tuple[str, ...]
    #: Of `as_found`, if the model has Volt/VAR curves, and of `ieee_default`.
    loop_gains: dict[str, float] = field(default_factory=dict)


def inspect_feeder(source: object, options: FeederOptions) -> Inspection:
    feeder = None
    try:
        found = survey_feeder(source, options)
        feeder = found.feeder
        return Inspection(feeder, found.problems, {} if found.problems else _loop_gains(feeder))
    except VoltVarError as error:
        return Inspection(feeder, error.problems if isinstance(error, InputError) else (str(error),))


def _few_steps(feeder: Feeder) -> Timeline:
    """Spread over the first day, or over what the profiles hold of it."""
    start, end = feeder.covered_min or (0, DAY_MIN)
    day, start_min = divmod(int(np.ceil(start)), DAY_MIN)
    window = Window(start_min, start_min + int(np.clip(end - np.ceil(start), 1, DAY_MIN)))
    mode: Mode = "yearly" if feeder.needs_yearly or day else "daily"
    return Timeline(window, window.length_min / _STEPS, (day + 1,), mode)


def _loop_gains(feeder: Feeder) -> dict[str, float]:
    """The spectral radius of diag(slopes)·|X|, with the largest X of a few steps."""
    with parallel_jobs(feeder.engine) as jobs:
        loop = Trial(jobs, feeder, _few_steps(feeder), Settings(), record=False).loop
    slopes = {}
    own: dict[str, float] = {}
    for control in feeder.found_controls:
        own = {**control.kvar_per_pu, **own}  # the first control of an inverter wins
    if own:
        slopes["as_found"] = np.array([own.get(inverter.name, 0.0) for inverter in feeder.inverters])
    default = preset_curves(DEFAULT_PRESET, loop.ratings.inject_pu, loop.ratings.absorb_pu)
    slopes["ieee_default"] = loop.alpha(default)
    x = np.abs(loop.x_pu_per_kvar).max(axis=0)
    return {name: loop_gain(alpha, x) for name, alpha in slopes.items()}
