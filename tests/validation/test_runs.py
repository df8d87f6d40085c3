"""AC runs in the background."""

import engine_jobs
import pytest
from tiny import customers, master

import dss_voltvar as vv
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.opendss.process import parallel_jobs
from dss_voltvar.validation.controls import Controls
from dss_voltvar.validation.timeseries import Task
from dss_voltvar.workflow.runs import Running


def test_a_spare_run_that_is_waited_for_passes_the_other_spare_jobs(tmp_path):
    feeder = vv.load_feeder(master(tmp_path, customers()))
    task = Task(feeder, Timeline(Window(), 60), Settings(), Controls(unity=True))
    with parallel_jobs(feeder.engine) as jobs:
        if jobs.width == 1:
            pytest.skip("One core has none to spare.")
        at_once = Running(jobs, task, "At once").outcome.run.metrics
        ahead = [jobs.submit_spare(engine_jobs.stall) for _ in range(jobs.width)]
        assert Running(jobs, task, "Spare", spare=True).outcome.run.metrics == at_once
        assert not any(future.done() for future in ahead)
