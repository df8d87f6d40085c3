"""The two ways in: a feeder's whole linear model, or only its loop.

SciPy is slow to load, so what needs it is not imported until then.
"""

from collections.abc import Collection

from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.devices import Ratings
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import GridModel, Recording
from dss_voltvar.grid.sensitivity import Grouped
from dss_voltvar.opendss.process import Advance, Jobs
from dss_voltvar.stability.certificates import Loop


def column_count(feeder: Feeder, recording: Recording) -> int:
    """How many columns of sensitivities an extraction works out."""
    return (len(recording.points) + 1) * len(feeder.inverters)


def measure_loop(
    jobs: Jobs,
    feeder: Feeder,
    timeline: Timeline,
    recording: Recording,
    advance: Advance | None = None,
    like: Loop | None = None,
) -> Loop:
    """Only what a certificate needs, at the recording's points. Pass as `like` a loop that it will join."""
    from .columns import Columns

    work = Columns(jobs, feeder, timeline, recording.points, advance)
    columns = work.of_loop(like.r.group if like and isinstance(like.r, Grouped) else None)
    return Loop(
        x_at_points=tuple(columns[f"x{p}"] for p in range(len(recording.points))),
        r=columns["r"],
        ratings=Ratings.of(feeder.inverters),
        peak_kw=recording.peak_kw,
        x_ceiling=columns.get("x_bound"),
        r_ceiling=columns.get("r_bound"),
        watt_curves=tuple(inverter.watt_curve for inverter in feeder.inverters),
    )


def build_model(
    jobs: Jobs,
    feeder: Feeder,
    timeline: Timeline,
    recording: Recording,
    advance: Advance | None = None,
    also: Collection[str] = (),
) -> GridModel:
    """The linear model around a recorded run with no control. It watches the elements in `also` too."""
    from .parts import Extraction

    return Extraction(jobs, feeder, timeline, recording, advance, also).model()
