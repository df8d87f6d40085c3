import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import HOURS, LINE, customers, deviation, iterate, master, radial_model

import dss_voltvar as vv
from dss_voltvar import theory
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.training.objectives import Goal
from dss_voltvar.training.parameters import CurveSpace
from dss_voltvar.training.slopes import SharedSlopes, WeightedSlopes
from dss_voltvar.training.twin import Twin, Weights, tensor
from dss_voltvar.values.settings import RANGE_B_PU, Settings


def space_of(model, form="offset", group=None):
    bound = Loop.of(model).bound() * model.ratings.kva
    slopes = WeightedSlopes(bound, 0.8) if group is None else SharedSlopes(bound, 0.8, group)
    return CurveSpace(form, model.ratings, np.arange(len(bound)) if group is None else group, slopes)


def inside(space, seed):
    """Variables near the middle of the box, where curves are on their ramps."""
    share = np.random.default_rng(seed).uniform(0.4, 0.6, space.lower.shape)
    return space.lower + share * (space.upper - space.lower)


@pytest.mark.parametrize("seed", range(4))
def test_both_kinds_of_layers_reach_plain_iterations_equilibrium(seed):
    model = radial_model(seed, asymmetry=0.5)
    space = space_of(model)
    weights, twin = space(tensor(inside(space, seed)))[0], Twin(model, model.scenarios, 0.8)
    expected = iterate(model, weights.curves())
    for q in (twin.unroll(weights), twin.settle(weights)):
        assert q.numpy() * model.ratings.kva == pytest.approx(expected, abs=1e-5)
    objective = Goal(model, Settings()).anchored(model.scenarios)
    assert objective(q, twin.taps(q)).item() == pytest.approx(deviation(model, expected), rel=1e-6)


def test_the_twin_agrees_with_the_inner_convex_program():
    model = radial_model(1)
    space = space_of(model, "symmetric")
    curves = space(tensor(inside(space, 1)))[0].curves()
    q_pu = Twin(model, model.scenarios, 0.8).unroll(Weights.of(curves)).numpy()
    kva = model.ratings.kva
    program = theory.solve_equilibrium(
        curves, model.x_sensed_pu_per_kvar[0], model.scenarios.v_sensed_pu, kva
    )
    assert abs(q_pu).max() > 0.05
    assert q_pu == pytest.approx(program / kva, abs=1e-6)


@pytest.fixture(scope="module")
def regulated(tmp_path_factory):
    body = f"""
    New Line.feed bus1=src bus2=in {LINE}
    New Transformer.r phases=3 buses=[in out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
    New RegControl.r transformer=r winding=2 ptratio=60 band=2 vreg=122 ctprim=100 r=1 x=2"""
    return vv.extract(master(tmp_path_factory.mktemp("regulated"), body + customers("out")), **HOURS)


@pytest.mark.parametrize("objective", ["deviation", "band", "losses"])
@pytest.mark.parametrize("group", [None, np.array([0, 1, 1])], ids=["each", "grouped"])
def test_the_adjoint_matches_backpropagation_and_finite_differences(regulated, objective, group):
    space, twin = space_of(regulated, group=group), Twin(regulated, regulated.scenarios)
    goal = Goal(regulated, Settings(objective=objective, limits_pu=(0.98, 1.02))).anchored(
        regulated.scenarios
    )
    start = inside(space, 0)

    def unrolled(variables):
        q = twin.unroll(space(variables)[0], tolerance=1e-13)
        return goal(q, twin.taps(q))

    variables = tensor(start).requires_grad_()
    (adjoint,) = torch.autograd.grad(twin.settled_objective(space(variables)[0], goal), variables)
    (backpropagated,) = torch.autograd.grad(unrolled(variables), variables)
    assert adjoint.numpy() == pytest.approx(
        backpropagated.numpy(), abs=1e-5 * backpropagated.abs().max().item()
    )

    direction = np.random.default_rng(1).normal(size=start.shape)
    ahead, behind = (unrolled(tensor(start + h * direction)).item() for h in (1e-6, -1e-6))
    assert (ahead - behind) / 2e-6 == pytest.approx((backpropagated.numpy() * direction).sum(), rel=1e-4)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from(["offset", "asymmetric", "symmetric"]), st.booleans())
def test_every_point_of_the_box_is_a_legal_and_stable_design(seed, form, grouped):
    model, rng = radial_model(seed, inverters=5, asymmetry=1.0), np.random.default_rng(seed)
    space = space_of(model, form, np.array([0, 1, 0, 2, 1]) if grouped else None)
    corner_or_inside = rng.uniform(-0.3, 1.3, space.lower.shape).clip(0, 1)
    curves = space(tensor(space.lower + corner_or_inside * (space.upper - space.lower)))[0].curves()

    assert curves.within_ieee_1547(model.ratings.inject_pu, model.ratings.absorb_pu).all()
    loop = (curves.slope_pu * model.ratings.kva)[:, None] * abs(model.x_sensed_pu_per_kvar[0])
    assert abs(np.linalg.eigvals(loop)).max() <= 0.8 + 1e-6
    low, high = (curves(np.full(5, edge)) for edge in RANGE_B_PU)
    assert (low >= -1e-7).all() and (high <= 1e-7).all(), "no curve pushes a voltage beyond Range B"
    if form != "offset":
        assert not curves.q_pu[:, 1:3].any()
    if form == "symmetric":
        assert curves.q_pu[:, 0] == pytest.approx(-curves.q_pu[:, 3])
