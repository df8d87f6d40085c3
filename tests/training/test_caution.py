"""What room inside the limits may cost, on a feeder where it pulls against the objective."""

import numpy as np
import pytest
from tiny import customers, iterate, master

import dss_voltvar as vv
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.training import designer
from dss_voltvar.training.caution import Caution
from dss_voltvar.values.settings import Settings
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


def test_limits_first_buys_room_with_the_objective(model):
    settings = Settings(target_pu=1.047, max_added_losses_percent=1000)
    usual, first = (proposed(model, settings, Caution.of(settings, flag)) for flag in (False, True))
    assert highest_pu(model, first) < min(highest_pu(model, usual) - 1e-3, 1.05)


def test_a_design_carries_over_to_other_ratings_and_stays_certified(model):
    first = proposed(model, Settings(), Caution.of(Settings(), limits_first=True))
    same, larger = (designer.carried_over(first, Twin(model, 1).at(scale)) for scale in (1, 6))
    before, after = (each.periods[0].played.curves for each in (first, larger))
    assert same.runs_as(first) and larger.caution == first.caution
    x, kva = np.abs(model.x_sensed_pu_per_kvar).max(axis=0), 6 * model.ratings.kva
    gains = [max(abs(np.linalg.eigvals((c.slope_pu * kva)[:, None] * x))) for c in (before, after)]
    assert gains[0] > 1 and gains[1] < 0.8001
