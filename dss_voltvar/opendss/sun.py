"""What a new plant gives through the year."""

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.grid.clock import DAY_MIN, Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.sites import Output

from .circuit import Circuit
from .demand import multipliers_at
from .engine import Engine
from .loading import synthetic


def read_output(engine: Engine, feeder: Feeder, timeline: Timeline, shape: str, days: int) -> Output:
    """Over so many days, in the timeline's steps. `sun` is the shape that most of the feeder's PV follows."""
    flat = Output(np.ones(int(np.ceil(days * DAY_MIN / timeline.step_min))), timeline.step_min, "")
    if shape == "flat":
        return flat
    solar = [each for each in feeder.shapes if each.kind == "solar" and timeline.mode in each.modes]
    if sun := max(solar, key=lambda each: (each.origin != "synthetic", each.users), default=None):
        Circuit(engine, feeder, timeline)
        shares = multipliers_at(engine, sun, flat.hours)
        source = f"the model's shape {sun.name}" if sun.origin == "model" else sun.source
    else:
        source = "synthetic"
        shares = Output(synthetic.solar_shape(), synthetic.STEP_MIN, source).at(flat.hours)
    if not shares.max() > 0:
        raise InputError(
            f"The solar shape ({source}) gives nothing. Give one with --profiles, or use --shape flat."
        )
    return Output((shares / shares.max()).clip(0).round(6), timeline.step_min, source)
