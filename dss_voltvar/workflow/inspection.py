"""What is in a model, what is wrong with it, and how near its curves are to hunting."""

from dataclasses import dataclass, field

import numpy as np

from dss_voltvar.basics.errors import InputError, VoltVarError
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import DAY_MIN, Mode, Timeline, Window
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.opendss.process import parallel_jobs
from dss_voltvar.results.stability import StabilityCheck

from .loading import FeederOptions, survey_feeder
from .timeline import choose_timeline
from .trial import Trial

#: Past so many service points, a day is solved in hours and not in the steps of a run.
_LARGE = 1000


@dataclass(frozen=True)
class Inspection:
    #: None if the model does not build.
    feeder: Feeder | None
    #: What would stop a run.
    problems: tuple[str, ...]
    #: Of `as_found`, if the model has Volt/VAR curves, and of `ieee_default`.
    loop_gains: dict[str, float] = field(default_factory=dict)
    #: Of the IEEE default curves, as a run with no options finds it.
    default_check: StabilityCheck | None = None


def inspect_feeder(source: object, options: FeederOptions) -> Inspection:
    feeder = None
    try:
        found = survey_feeder(source, options)
        feeder = found.feeder
        return Inspection(feeder, found.problems) if found.problems else _checked(feeder)
    except VoltVarError as error:
        return Inspection(feeder, error.problems if isinstance(error, InputError) else (str(error),))


def _first_day(feeder: Feeder) -> Timeline:
    """As a run takes it, or else what the profiles hold of it."""
    start, end = feeder.covered_min or (0, DAY_MIN)
    if start == 0 and end >= DAY_MIN and len(feeder.services) <= _LARGE:
        return choose_timeline(feeder, None, None, 1)
    day, start_min = divmod(int(np.ceil(start)), DAY_MIN)
    window = Window(start_min, start_min + int(np.clip(end - np.ceil(start), 1, DAY_MIN)))
    mode: Mode = "yearly" if feeder.needs_yearly or day else "daily"
    steps = 24 if window.length_min == DAY_MIN else 12
    return Timeline(window, window.length_min / steps, (day + 1,), mode)


def _checked(feeder: Feeder) -> Inspection:
    with parallel_jobs(feeder.engine) as jobs:
        trial = Trial(jobs, feeder.with_others(), _first_day(feeder), Settings(), record=False)
        check, gains = trial.check_default(), {}
        if any(inverter.own_curve for inverter in (*feeder.inverters, *feeder.others)):
            gains["as_found"] = trial.check_as_found().loop_gain
    return Inspection(feeder, (), gains | {"ieee_default": check.loop_gain}, check)
