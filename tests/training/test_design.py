from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from tiny import deviation, iterate, radial_model

import dss_voltvar as vv
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import preset_curves
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.training.designer import curves_holding

MODEL = radial_model(3, inverters=5, steps=20, asymmetry=0.3)


def curves_of(rules):
    return rules.windows[0].curves


def reached(rules, model=MODEL):
    return deviation(model, iterate(model, curves_of(rules)))


def loop_matrix(rules):
    alpha = curves_of(rules).slope_pu * MODEL.ratings.kva
    return alpha[:, None] * abs(MODEL.x_sensed_pu_per_kvar[0])


@pytest.fixture(scope="module")
def rules():
    return vv.design(MODEL)


def test_the_design_beats_the_default_and_says_so_truly(rules):
    default = preset_curves("ieee1547-b", MODEL.ratings.inject_pu, MODEL.ratings.absorb_pu)
    assert reached(rules) < 0.7 * deviation(MODEL, iterate(MODEL, default))
    assert rules.forecast.deviation == pytest.approx(reached(rules), rel=2e-3)


def test_the_same_input_gives_the_same_curves(rules):
    again = curves_of(vv.design(MODEL))
    assert (again.v_pu == curves_of(rules).v_pu).all() and (again.q_pu == curves_of(rules).q_pu).all()


def test_one_matrix_product_verifies_the_certificate(rules):
    weights = rules.windows[0].certificate.weights
    assert (weights > 0).all()
    assert (loop_matrix(rules) @ weights <= 0.8 * weights).all()


def test_the_ideal_dispatch_matches_a_convex_solver(rules):
    q = cp.Variable(MODEL.scenarios.q_kvar.shape)
    error = MODEL.scenarios.v_service_pu + (q @ (MODEL.x_pu_per_kvar * MODEL.ratings.kva).T) - 1
    best = cp.Problem(cp.Minimize(cp.sum_squares(1e3 * error)), [cp.abs(q) <= 0.44]).solve(cp.CLARABEL)
    assert rules.forecast.objective_ideal == pytest.approx(0.5e-6 * best / len(q.value), rel=0.02, abs=1e-7)
    assert 0 < rules.forecast.share_of_ideal < 1


def test_wider_constraints_gain_more(rules):
    paper, response = (vv.design(MODEL, stability=kind) for kind in ("paper", "response"))
    assert max(loop_matrix(paper).sum(axis=0).max(), loop_matrix(paper).sum(axis=1).max()) <= 0.8
    assert reached(response) < reached(rules) < reached(paper)
    assert response.windows[0].certificate.gain <= 0.8 < response.windows[0].certificate.loop_gain
    assert reached(rules) < reached(vv.design(MODEL, form="symmetric"))


@pytest.mark.parametrize("count", [1, 2])
def test_groups_share_curves_and_stay_certified(rules, count):
    grouped = vv.design(MODEL, groups=count)
    curves = curves_of(grouped)
    assert len(np.unique(np.hstack([curves.v_pu, curves.q_pu]), axis=0)) == count
    assert abs(np.linalg.eigvals(loop_matrix(grouped))).max() <= 0.8
    assert grouped.forecast.objective_ungrouped == pytest.approx(reached(rules), rel=0.01)
    assert reached(rules) < reached(grouped) < deviation(MODEL, 0 * MODEL.scenarios.q_kvar)


def test_the_target_moves_the_voltage():
    model = vv.GridModel.from_arrays([[1e-3]], np.linspace(1.0, 1.02, 5)[:, None], [100.0])
    q_kvar = iterate(model, curves_of(vv.design(model, target_pu=1.03, limits_pu=(0.9, 1.1))))
    assert (model.scenarios.v_service_pu + 1e-3 * q_kvar).mean() == pytest.approx(1.03, abs=1e-3)


@pytest.mark.parametrize("form", ["offset", "asymmetric", "symmetric"])
def test_voltages_inside_the_default_deadband_are_flattened_too(form):
    model = vv.GridModel.from_arrays([[2e-4]], np.linspace(1.005, 1.02, 8)[:, None], [100.0])
    assert reached(vv.design(model, form=form), model) < 0.5 * deviation(model, np.zeros((8, 1)))


def test_with_its_centre_and_deadband_held_a_curve_takes_the_closed_forms_slope():
    model = vv.GridModel.from_arrays([[1e-3]], np.full((4, 1), 1.02), [100.0])
    curves = curves_holding(model, Settings(form="symmetric", limits_pu=(0.8, 1.2)), 0.95, 0.01)
    assert curves.v_pu[0, 1:3] == pytest.approx([0.94, 0.96])
    assert iterate(model, curves) == pytest.approx(-0.02 / 1e-3, rel=0.01)


def test_an_inverter_that_must_curtail_gets_a_gentler_curve():
    roomy = vv.GridModel.from_arrays([[1e-3]], np.linspace(0.95, 1.06, 8)[:, None], [100.0])
    roomy = replace(roomy, r_sensed_pu_per_kw=np.array([[2e-3]]))
    full = replace(roomy, scenarios=replace(roomy.scenarios, p_kw=np.full((8, 1), 100.0)))
    kappa = 0.44 / (1 - 0.44**2) ** 0.5
    assert Loop.of(full).bound().item() == pytest.approx(1e-3 + kappa * 2e-3)
    slopes = [curves_of(vv.design(model)).slope_pu.item() for model in (roomy, full)]
    assert slopes == pytest.approx([0.8 / 0.1, 0.8 / (0.1 + kappa * 0.2)], rel=0.01)


def test_a_feeder_that_needs_nothing_gets_no_vars():
    model = vv.GridModel.from_arrays([[1e-3]], np.ones((4, 1)), [10.0])
    assert reached(vv.design(model), model) == 0


def test_all_bad_options_are_named_at_once():
    with pytest.raises(vv.InputError) as error:
        vv.design(MODEL, margin=1.5, method="quick", groups=0)
    assert len(error.value.problems) == 3


@pytest.mark.parametrize(
    "options",
    [{"groups": 1.5}, {"every": 2}, {"limits_pu": 0.95}, {"add_pv": 5}, {"objective": "losses"}],
)
def test_options_that_cannot_work_are_input_errors(options):
    with pytest.raises(vv.InputError, match=r"cannot be|load_feeder|no losses"):
        vv.design(MODEL, **options)


def test_an_inverter_without_vars_does_not_hold_its_group_back():
    idle = replace(MODEL.inverters[0], inject_kvar=0.0, absorb_kvar=0.0)
    q_pu = curves_of(vv.design(replace(MODEL, inverters=(idle, *MODEL.inverters[1:])), groups=1)).q_pu
    assert not q_pu[0].any()
    assert q_pu[1:, 3].max() < -0.1


def test_a_curve_edited_to_curtail_is_not_exported(tmp_path):
    model = vv.GridModel.from_arrays([[1e-3]], np.linspace(0.95, 1.06, 8)[:, None], [100.0])
    rules = vv.design(replace(model, scenarios=replace(model.scenarios, p_kw=np.full((8, 1), 92.0))))
    assert abs(curves_of(rules).q_pu).max() <= (1 - 0.92**2) ** 0.5
    default = preset_curves("ieee1547-b", model.ratings.inject_pu, model.ratings.absorb_pu)
    with pytest.raises(vv.InputError, match="more vars than its certificate covers"):
        vv.export(
            replace(rules, windows=(replace(rules.windows[0], curves=default),)), tmp_path, format="csv"
        )


def test_a_feeder_too_weak_for_the_polytope_is_designed_under_fleet_unless_a_certificate_is_named():
    """A loop gain of 0.8 brings ±0.12 pu down to ±0.067. The default curves have 2.2, and leave ±0.051."""
    model = vv.GridModel.from_arrays([[3e-3]], np.linspace(0.88, 1.12, 9)[:, None], [100.0])
    with pytest.warns(UserWarning, match="designed under --stability fleet"):
        rules = vv.design(model)
    assert rules.settings.stability == rules.windows[0].certificate.kind == "fleet"
    assert abs(model.scenarios.v_service_pu + 3e-3 * iterate(model, curves_of(rules)) - 1).max() < 0.05
    with pytest.warns(UserWarning, match="more excess outside the limits than the IEEE default"):
        assert vv.design(model, stability="weighted").settings.stability == "weighted"
