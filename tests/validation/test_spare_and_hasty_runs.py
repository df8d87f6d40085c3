"""AC runs in the background, and in haste."""

from dataclasses import replace

import engine_jobs
import pytest
from tiny import PV, customers, master

import dss_voltvar as vv
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.grid.curves import flat_curves
from dss_voltvar.grid.feeder import Command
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


@pytest.mark.parametrize("kw", [200, 2000], ids=["within the tolerance", "beyond it"])
def test_a_power_flow_that_circles_at_a_jump_in_a_load_is_no_hunting(tmp_path, kw):
    """The load draws 5 % more above 1.05 pu, which takes its voltage below that again."""
    drop_pu = 1e3 * kw / 12470**2 / 1.05 * (1 + 1 / 1.05) / 2
    body = f"""
    Edit Vsource.source pu=1.04 r1=1e-6 x1=1e-6 r0=1e-6 x0=1e-6
    New Line.l bus1=src bus2=b r1=1 x1=0 r0=1 x0=0 c1=0 c0=0 length=1
    New Load.l bus1=b kv=12.47 kw={kw} kvar=0 model=4 cvrwatts=-1 status=fixed
    New PVSystem.p bus1=b kv=12.47 pmpp=0.01 kva=0.01 {PV}"""
    feeder = vv.load_feeder(master(tmp_path, body))
    at_the_jump = Command(f"Edit Vsource.source pu={1.05 + drop_pu:.9f}")
    feeder = replace(feeder, script=replace(feeder.script, commands=(*feeder.script.commands, at_the_jump)))
    controls = Controls(schedule=((Window(), flat_curves(1)),))
    with parallel_jobs(feeder.engine) as jobs:
        task = Task(feeder, Timeline(Window(660, 780), 60), Settings(), controls)
        metrics = Running(jobs, task, "Flat").outcome.run.metrics
    assert metrics.unsettled_steps == 0
    assert metrics.v_max_pu == pytest.approx(1.05, abs=0.05 * drop_pu)
