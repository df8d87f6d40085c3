"""What the tests of `capacity` share."""

from pathlib import Path

from capacity import two_bus

import dss_voltvar as vv
from dss_voltvar.designs.settings import Settings
from dss_voltvar.opendss.process import parallel_jobs
from dss_voltvar.results.capacity import Bounds
from dss_voltvar.workflow.days import split_days
from dss_voltvar.workflow.hosting.baselines import baseline
from dss_voltvar.workflow.hosting.scaled_runs import ScaledRuns
from dss_voltvar.workflow.timeline import choose_timeline

HERE = Path(__file__).parent
HOURS = ["--window", "10:00-13:00", "--step", "60"]
#: The default curve at 1.05 pu: half of 0.44.
DEFAULT_Q_PU = -0.22


def just_under(scale, exact):
    return exact / 1.05 <= scale <= exact * 1.0001


def hosted(feeder, name="none", hours=two_bus.HOURS, days=1, settings=Settings(), **bounds):  # noqa: B008
    """One baseline alone, which needs no training; and the feeder with no PV."""
    feeder = feeder if isinstance(feeder, vv.Feeder) else vv.load_feeder(feeder)
    with parallel_jobs(feeder.engine) as jobs:
        split = split_days(jobs, feeder, choose_timeline(feeder, *hours.values(), days), hold_out=True)
        runs = ScaledRuns(jobs, feeder, split, settings, Bounds(**bounds))
        return baseline(runs, runs.models(1), name, 1)[0], runs
