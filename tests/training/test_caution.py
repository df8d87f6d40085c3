"""What room inside the limits may cost, on a feeder where it pulls against the objective."""

import numpy as np
import pytest
import torch
from tiny import customers, iterate, master

import dss_voltvar as vv
from dss_voltvar.designs.settings import Settings
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.training import designer
from dss_voltvar.training.caution import Caution
from dss_voltvar.training.costs import plain_cost
from dss_voltvar.training.problem import Problem
from dss_voltvar.workflow.hosting.designs import _flatness_is_in_the_way
from dss_voltvar.workflow.hosting.twin import Twin


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return vv.extract(
        master(tmp_path_factory.mktemp("high"), customers(), "basekv=12.47 pu=1.04"), step_min=60
    )


def proposed(model, settings, caution=None):
    with designer.one_thread():
        return designer.propose(designer.baseline(model, settings, Loop.of(model), caution), lambda _: None)


def highest_pu(model, proposal):
    q_kvar = iterate(model, proposal.periods[0].played.curves)
    return (model.scenarios.v_service_pu + q_kvar @ model.x_pu_per_kvar.T).max()


@pytest.mark.parametrize("target_pu", [1.04, 1.047])
def test_a_target_near_the_limit_buys_no_excess_that_can_be_avoided(model, target_pu):
    proposal = proposed(model, Settings(target_pu=target_pu, max_added_losses_percent=1000))
    assert highest_pu(model, proposal) < 1.05
    forecast = proposal.forecast(proposal.expected)
    assert forecast.objective < forecast.objective_none


def test_limits_first_buys_room_with_the_objective(model):
    settings = Settings(target_pu=1.047, max_added_losses_percent=1000)
    usual, first = (proposed(model, settings, Caution.of(settings, flag)) for flag in (False, True))
    assert highest_pu(model, first) < 1.05
    assert first.periods[0].found.measures.excess_pu < 0.5 * usual.periods[0].found.measures.excess_pu


def test_losses_pay_a_third_as_much_for_the_last_of_a_margin_and_as_much_for_real_excess(model):
    def price(objective, excess_pu):
        problem = Problem.of(model, Settings(objective=objective), Loop.of(model))
        over_pu = torch.tensor(excess_pu, dtype=torch.float64)
        measures = problem.default_measures._replace(under_pu=0 * over_pu)
        more, less = (
            plain_cost(problem, measures._replace(over_pu=over_pu + d, excess_pu=0 * over_pu))
            for d in (1e-10, 0)
        )
        return (more - less) / 1e-10

    assert price("losses", 0) == pytest.approx(price("deviation", 0) / 3, rel=0.01)
    assert price("losses", 1e-3) == pytest.approx(price("deviation", 1e-3), rel=0.01)


def test_capacity_gives_up_flat_voltage_only_where_a_design_would_not_beat_no_control(model):
    gaining = proposed(model, Settings())
    assert not _flatness_is_in_the_way(gaining, None)
    assert _flatness_is_in_the_way(gaining.without_vars(), None)
    assert not _flatness_is_in_the_way(proposed(model, Settings(objective="losses")).without_vars(), None)


def test_a_design_carries_over_to_other_ratings_and_stays_certified(model):
    first = proposed(model, Settings(), Caution.of(Settings(), limits_first=True))
    same, larger = (designer.carried_over(first, Twin(model, 1).at(scale)) for scale in (1, 6))
    before, after = (each.periods[0].played.curves for each in (first, larger))
    assert same.runs_as(first) and larger.caution == first.caution
    x, kva = np.abs(model.x_sensed_pu_per_kvar).max(axis=0), 6 * model.ratings.kva
    gains = [max(abs(np.linalg.eigvals((c.slope_pu * kva)[:, None] * x))) for c in (before, after)]
    assert gains[0] > 1 and gains[1] < 0.8001
