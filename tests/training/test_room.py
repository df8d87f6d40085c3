"""What room inside the limits may cost, on a feeder where it pulls against the objective."""

from dataclasses import replace

import numpy as np
import pytest
from drafts import draft_of, problem_of
from tiny import LINE, customers, iterate, master

import dss_voltvar as vv
from dss_voltvar.criteria.constraints import Goal
from dss_voltvar.criteria.objectives import OBJECTIVES
from dss_voltvar.training import designer
from dss_voltvar.workflow.hosting.designs import flatness_is_in_the_way
from dss_voltvar.workflow.hosting.scalable_model import ScalableModel

LIMITS_FIRST = Goal(replace(OBJECTIVES["deviation"], limits_first=True, room_worth=0.3))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return vv.extract(
        master(tmp_path_factory.mktemp("high"), customers(), "basekv=12.47 pu=1.04"), step_min=60
    )


def curves_of(draft):
    return draft.design.evaluation.proposal.curves[0]


def voltages_pu(model, draft):
    return model.scenarios.v_service_pu + iterate(model, curves_of(draft)) @ model.x_pu_per_kvar.T


@pytest.mark.parametrize("target_pu", [1.04, 1.047])
def test_a_target_near_the_limit_buys_no_excess_that_can_be_avoided(model, target_pu):
    v_pu = voltages_pu(model, draft_of(model, target_pu=target_pu, max_added_losses_percent=1000))
    assert v_pu.max() < 1.05
    assert ((v_pu - target_pu) ** 2).sum() < ((model.scenarios.v_service_pu - target_pu) ** 2).sum()


def test_room_for_a_regulators_band_is_bought_with_the_objective_where_it_is_worth_that(tmp_path):
    body = f"""
    New Line.feed bus1=src bus2=in {LINE}
    New Transformer.r phases=3 buses=[in out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
    New RegControl.r transformer=r winding=2 ptratio=60 band=2 vreg=123.5"""
    model = vv.extract(master(tmp_path, body + customers("out")), step_min=60)
    options = {"target_pu": 1.047, "max_added_losses_percent": 1000}
    goals = (Goal(replace(OBJECTIVES["deviation"], room_worth=worth)) for worth in (1e-3, 0.3))
    usual, first = (draft_of(model, goal, **options).design.evaluation.runs[0] for goal in goals)
    assert first.v_service_pu.max() < min(usual.v_service_pu.max() - 0.001, 1.05)
    assert first.deviation(1.047) > usual.deviation(1.047)


def test_capacity_gives_up_flat_voltage_only_where_a_design_would_not_beat_no_control(model):
    def without_vars(objective):
        return designer.as_given(problem := problem_of(model, objective=objective), problem.no_vars)

    assert not flatness_is_in_the_way(draft_of(model), None)
    assert flatness_is_in_the_way(without_vars("deviation"), None)
    assert not flatness_is_in_the_way(without_vars("losses"), None)


def test_a_design_carries_over_to_other_ratings_and_stays_certified(model):
    first = draft_of(model, LIMITS_FIRST)
    same, larger = (
        designer.carried_over(first, problem_of(ScalableModel(model, 1).at(scale), LIMITS_FIRST))
        for scale in (1, 6)
    )
    assert same.design.evaluation.proposal.runs_as(first.design.evaluation.proposal)
    x, kva = np.abs(model.x_sensed_pu_per_kvar).max(axis=0), 6 * model.ratings.kva
    gains = [max(abs(np.linalg.eigvals((curves_of(d).slope_pu * kva)[:, None] * x))) for d in (first, larger)]
    assert gains[0] > 1 and gains[1] < 0.8001
