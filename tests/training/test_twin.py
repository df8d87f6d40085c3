import numpy as np
import pytest
import torch
from drafts import inside, problem_of, space_of
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import HOURS, LINE, customers, deviation, iterate, master, radial_model

import dss_voltvar as vv
from dss_voltvar import theory
from dss_voltvar.designs.settings import Settings
from dss_voltvar.simulation.equilibrium import settle
from dss_voltvar.simulation.inverters import weights_of
from dss_voltvar.simulation.linear import Linear
from dss_voltvar.simulation.simulator import LinearSimulator
from dss_voltvar.training import twin as twins
from dss_voltvar.training.search import LinearSearch
from dss_voltvar.training.twin import Twin
from dss_voltvar.training.variables import as_tensors, tensor


def some_curves(model, seed, form="offset", group=None, between=(0.4, 0.6)):
    space = space_of(problem_of(model, form=form), group)
    return space.proposal(space.set_points.unchanged() | inside(space.box, seed, *between)).curves[0]


def twin_of(model):
    return Twin(Linear(model, curtails=False), model.scenarios, 0.8)


@pytest.mark.parametrize("seed", range(4))
def test_the_twin_and_the_time_series_reach_plain_iterations_equilibrium(seed, monkeypatch):
    monkeypatch.setitem(twins._TOLERANCE_PU, 8, 1e-10)
    model = radial_model(seed, asymmetry=0.5)
    curves, twin = some_curves(model, seed), twin_of(model)
    expected, weights = iterate(model, curves), tensor(weights_of(curves))
    for state, _ in (twin.unrolled(weights, None, 1e-10), twin.settled(weights)):
        assert state.z.numpy() * model.ratings.kva == pytest.approx(expected, abs=1e-6)
    run = LinearSimulator(twin.linear, model.scenarios).simulate(curves, 0.8)
    assert run.q_kvar == pytest.approx(expected, abs=1e-3)
    assert run.deviation(1.0) == pytest.approx(deviation(model, expected), rel=1e-5)


def test_the_equilibrium_damps_a_strong_loop():
    assert settle(lambda z: 6 - 5 * z, np.zeros(1), 1.0, 1e-9).value == pytest.approx(1)


@pytest.mark.parametrize(("drift", "tolerance"), [(1, 1e-9), (0.02, 1e-3), (2e-3, 1e-3), (-1e-5, 1e-6)])
def test_a_map_with_no_fixed_point_never_counts_as_settled(drift, tolerance):
    runaway = settle(lambda z: z + drift, np.zeros(1), 1.0, tolerance)
    assert not runaway.settled
    with pytest.raises(vv.SolverError, match="do not settle"):
        _ = runaway.value


def test_the_twin_agrees_with_the_inner_convex_program():
    model = radial_model(1)
    curves, kva = some_curves(model, 1, "symmetric"), model.ratings.kva
    q_pu = twin_of(model).unrolled(tensor(weights_of(curves)), None, 1e-10)[0].z.numpy()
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
def test_the_adjoint_matches_backpropagation_and_finite_differences(regulated, objective, group, monkeypatch):
    monkeypatch.setitem(twins._TOLERANCE_PU, 8, 1e-13)
    monkeypatch.setitem(twins._ADJOINT_TOLERANCE, 8, 1e-10)
    problem = problem_of(regulated, objective=objective, limits_pu=(0.98, 1.02), set_points=True)
    space, search = space_of(problem, group), LinearSearch(problem, 0.01)
    start = inside(space.curves.box, 0) | space.set_points.unchanged()
    cost = search.cost(search.twin(problem.tried(space.proposal(start))), space)
    start["set_point"] = start["set_point"] - 0.3

    def unrolled(variables):
        with monkeypatch.context() as patch:
            patch.setattr(Twin, "settled", lambda twin, *design: twin.unrolled(*design, 1e-13))
            return cost(variables)

    def gradient(cost):
        variables = {name: block.requires_grad_() for name, block in as_tensors(start).items()}
        parts = torch.autograd.grad(cost(variables), list(variables.values()), materialize_grads=True)
        return np.concatenate([part.numpy().ravel() for part in parts])

    by_adjoint, backpropagated = gradient(cost), gradient(unrolled)
    assert by_adjoint == pytest.approx(backpropagated, abs=1e-5 * abs(backpropagated).max())

    rng = np.random.default_rng(1)
    direction = {name: rng.normal(size=block.shape) for name, block in start.items()}
    ahead, behind = (
        unrolled(as_tensors({name: start[name] + h * direction[name] for name in start})).item()
        for h in (1e-6, -1e-6)
    )
    along = backpropagated @ np.concatenate([block.ravel() for block in direction.values()])
    assert (ahead - behind) / 2e-6 == pytest.approx(along, rel=1e-4)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from(["offset", "asymmetric", "symmetric"]), st.booleans())
def test_every_point_of_the_box_is_a_legal_and_stable_design(seed, form, grouped):
    model = radial_model(seed, inverters=5, asymmetry=1.0)
    curves = some_curves(model, seed, form, np.array([0, 1, 0, 2, 1]) if grouped else None, (-0.3, 1.3))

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
def test_a_first_guess_passes_through_its_point(form):
    model = vv.GridModel.from_arrays(1e-5 * np.eye(2), np.ones((1, 2)), [100, 100])
    space, v_pu, q_pu = space_of(problem_of(model, form=form)), np.array([1.01, 0.99]), np.array([-0.4, 0.3])
    curves = space.proposal(
        space.set_points.unchanged() | space.curves.through(v_pu[None], q_pu[None])
    ).curves[0]
    given_pu = [np.interp(*each) for each in zip(v_pu, curves.v_pu, curves.q_pu, strict=True)]
    assert given_pu == pytest.approx(q_pu)
