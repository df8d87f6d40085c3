import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import HOURS, LINE, customers, deviation, iterate, master, radial_model

import dss_voltvar as vv
from dss_voltvar import theory
from dss_voltvar.designs.settings import Settings
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.training.curve_space import CurveSpace
from dss_voltvar.training.equilibrium import settle
from dss_voltvar.training.forecast import Stage
from dss_voltvar.training.inverters import Weights
from dss_voltvar.training.linear import Linear, tensor
from dss_voltvar.training.problem import Problem
from dss_voltvar.training.search import Sample, Space, candidate
from dss_voltvar.training.set_point_space import SetPointSpace
from dss_voltvar.training.twin import Design, Twin
from dss_voltvar.training.variables import as_tensors

UNTOUCHED = tensor(np.zeros((0, 6)))


def space_of(model, form="offset", group=None):
    return CurveSpace.of(model, Settings(form=form), Loop.of(model), group)


def inside(box, seed, low=0.4, high=0.6):
    """By default near the middle of the box, where curves are on their ramps."""
    rng = np.random.default_rng(seed)
    return {
        name: each.lower + rng.uniform(low, high, each.lower.shape).clip(0, 1) * (each.upper - each.lower)
        for name, each in box.items()
    }


def twin_of(model):
    return Twin.of(Linear(model, curtails=False), model.scenarios, 0.8)


@pytest.mark.parametrize("seed", range(4))
def test_the_twin_and_the_play_reach_plain_iterations_equilibrium(seed):
    model = radial_model(seed, asymmetry=0.5)
    space, twin = space_of(model), twin_of(model)
    curves = space.curves(inside(space.box, seed))
    expected, design = iterate(model, curves), Design(Weights.of(curves), UNTOUCHED)
    for state in (twin.unroll(design, 1e-10), twin.settled_state(design)):
        assert state.z.numpy() * model.ratings.kva == pytest.approx(expected, abs=1e-4)
    played = Stage(twin.linear, model.scenarios).play(curves, 0.8)
    assert played.q_kvar == pytest.approx(expected, abs=1e-3)
    reached = 0.5 * ((played.v_service_pu - 1) ** 2).sum(axis=1).mean()
    assert reached == pytest.approx(deviation(model, expected), rel=1e-4)


def test_the_equilibrium_damps_a_strong_loop_and_says_when_there_is_none():
    assert settle(lambda z: 6 - 5 * z, np.zeros(1), 1.0, 1e-9).value == pytest.approx(1)
    runaway = settle(lambda z: z + 1, np.zeros(1), 1.0, 1e-9)
    assert not runaway.settled
    with pytest.raises(vv.SolverError, match="do not settle"):
        _ = runaway.value


def test_the_twin_agrees_with_the_inner_convex_program():
    model = radial_model(1)
    space = space_of(model, "symmetric")
    curves = space.curves(inside(space.box, 1))
    q_pu = twin_of(model).unroll(Design(Weights.of(curves), UNTOUCHED), 1e-10).z.numpy()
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


@pytest.mark.parametrize("objective", ["deviation", "band", "losses", "energy"])
@pytest.mark.parametrize("group", [None, np.array([0, 1, 1])], ids=["each", "grouped"])
def test_the_adjoint_matches_backpropagation_and_finite_differences(regulated, objective, group):
    settings = Settings(objective=objective, limits_pu=(0.98, 1.02), set_points=True)
    problem = Problem.of(regulated, settings, Loop.of(regulated))
    space = Space(CurveSpace.of(regulated, settings, problem.loop, group), SetPointSpace.of(regulated))
    start = inside(space.curves.box, 0) | space.set_points.unchanged()
    sample = Sample.of(problem, candidate(problem, space, start))
    priced, start["set_point"] = sample.prices(), start["set_point"] - 0.3

    def unrolled(variables):
        state = sample.twin.unroll(space.design(problem, variables)[0], tolerance=1e-13)
        return priced(problem.yardstick(state, sample.rows))

    def gradient(cost):
        variables = {name: block.requires_grad_() for name, block in as_tensors(start).items()}
        parts = torch.autograd.grad(cost(variables), list(variables.values()), materialize_grads=True)
        return np.concatenate([part.numpy().ravel() for part in parts])

    backpropagated = gradient(unrolled)
    assert gradient(sample.cost(priced)) == pytest.approx(
        backpropagated, abs=1e-3 * abs(backpropagated).max()
    )

    rng = np.random.default_rng(1)
    direction = {name: rng.normal(size=block.shape) for name, block in start.items()}
    ahead, behind = (
        unrolled(as_tensors({name: start[name] + h * direction[name] for name in start})).item()
        for h in (1e-6, -1e-6)
    )
    along = backpropagated @ np.concatenate([block.ravel() for block in direction.values()])
    assert (ahead - behind) / 2e-6 == pytest.approx(along, rel=1e-3)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from(["offset", "asymmetric", "symmetric"]), st.booleans())
def test_every_point_of_the_box_is_a_legal_and_stable_design(seed, form, grouped):
    model = radial_model(seed, inverters=5, asymmetry=1.0)
    space = space_of(model, form, np.array([0, 1, 0, 2, 1]) if grouped else None)
    curves = space.curves(inside(space.box, seed, -0.3, 1.3))

    assert curves.within_ieee_1547(model.ratings.inject_pu, model.ratings.absorb_pu).all()
    loop = (curves.slope_pu * model.ratings.kva)[:, None] * abs(model.x_sensed_pu_per_kvar[0])
    assert abs(np.linalg.eigvals(loop)).max() <= 0.8 + 1e-6
    low, high = (curves(np.full(5, edge)) for edge in Settings().limits_pu)
    assert (low >= -1e-7).all() and (high <= 1e-7).all(), "no curve pushes a voltage beyond the limits"
    if form != "offset":
        assert not curves.q_pu[:, 1:3].any()
    if form == "symmetric":
        assert curves.q_pu[:, 0] == pytest.approx(-curves.q_pu[:, 3])


@pytest.mark.parametrize("form", ["symmetric", "offset"])
def test_a_curve_that_is_put_back_on_its_ramp_keeps_its_vars(form):
    model = vv.GridModel.from_arrays(1e-5 * np.eye(2), np.ones((1, 2)), [100, 100])
    space, v_pu, q_pu = space_of(model, form), np.array([1.01, 0.99]), np.array([-0.4, 0.3])
    curves = space.curves(space.through(v_pu, q_pu))
    given_pu = [np.interp(*each) for each in zip(v_pu, curves.v_pu, curves.q_pu, strict=True)]
    assert given_pu == pytest.approx(q_pu)
