"""The linear model that guides a search for capacity."""

from dataclasses import replace

import numpy as np
import tiny
from capacity import two_bus

import dss_voltvar as vv
from dss_voltvar.cases.case import AS_IT_IS
from dss_voltvar.designs.settings import Settings
from dss_voltvar.opendss.process import parallel_jobs
from dss_voltvar.results.capacity import Bounds
from dss_voltvar.workflow.days import split_days
from dss_voltvar.workflow.hosting.baselines import linear_edge
from dss_voltvar.workflow.hosting.scalable_model import ScalableModel, resting_pu
from dss_voltvar.workflow.hosting.scaled_runs import ScaledRuns
from dss_voltvar.workflow.timeline import choose_timeline


def test_the_linear_model_foresees_another_scale_with_its_taps(tmp_path):
    regulated = """
New Transformer.reg phases=3 buses=[src head] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01 %loadloss=0.001
New RegControl.reg transformer=reg winding=2 vreg=122 band=1 ptratio=60 bus=mid.1
"""
    feeder = vv.load_feeder(tiny.master(tmp_path, regulated + tiny.customers("head")))
    with parallel_jobs(feeder.engine) as jobs:
        split = split_days(jobs, feeder, choose_timeline(feeder, *tiny.HOURS.values(), 1), hold_out=True)
        runs = ScaledRuns(jobs, feeder, split, Settings(), Bounds())
        linear, other = (runs.models(scale)[AS_IT_IS] for scale in (1, 1.4))
    ac, foreseen, before = other.model.scenarios, linear.at(1.4).scenarios, linear.model.scenarios
    assert (ac.position != before.position).any()
    assert np.abs(foreseen.position - ac.position).max() <= 1
    same = (foreseen.position == ac.position).all(axis=1)
    assert same.mean() > 0.5
    assert np.abs(foreseen.v_service_pu - ac.v_service_pu)[same].max() < 0.002


def test_a_step_at_which_a_bank_hunts_in_the_linear_model_is_not_taken_for_the_hardest():
    run = tiny.radial_model(0).scenarios
    v_pu, hunting = run.v_service_pu.copy(), np.zeros((len(run.loss_kw), 2), dtype=bool)
    v_pu[3], hunting[3, 1] = 1.1, True
    resting = resting_pu(replace(run, v_service_pu=v_pu, hunting=hunting))
    assert np.array_equal(np.delete(resting, 3, axis=0), np.delete(v_pu, 3, axis=0))
    assert resting[3].max() < resting.max() < 1.1


def test_a_linear_model_that_fails_at_every_size_does_not_choose_the_days(tmp_path):
    sun = np.repeat([0.2, 0.3, 0.4, 0.5, 0.6, 1], 24).tolist()
    shape = f"New LoadShape.days npts=144 interval=1 mult={sun}\nEdit PVSystem.farm yearly=days"
    feeder = vv.load_feeder(two_bus.master(tmp_path, shape))

    class Wrong(ScalableModel):
        def simulate(self, scale, curves=None):
            run = self.model.scenarios
            return replace(
                run, v_service_pu=0 * run.v_service_pu + np.linspace([1.2], [1.1], len(run.loss_kw))
            )

    with parallel_jobs(feeder.engine) as jobs:
        split = split_days(
            jobs, feeder, choose_timeline(feeder, *two_bus.HOURS.values(), "1-6"), hold_out=True
        )
        runs = ScaledRuns(jobs, feeder, split, Settings(), Bounds())
        wrong = Wrong(runs.models(1)[AS_IT_IS].model, 1)
        assert linear_edge(runs, {AS_IT_IS: wrong}, {}, 1)[1][0] == 6
