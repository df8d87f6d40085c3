"""The MINLP against plain iteration and a brute-force grid."""

import itertools
import sys
from dataclasses import replace

import numpy as np
import pytest

from dss_voltvar import theory
from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.model import GridModel
from dss_voltvar.paper import minlp
from dss_voltvar.paper.minlp_problem import first_design, scaled_problem

pyscipopt = pytest.importorskip("pyscipopt")

SETTINGS = Settings(method="minlp", margin=0.5)


def feeder(seed, inverters, steps):
    rng = np.random.default_rng(seed)
    count = inverters + 4
    lines = [(rng.integers(max(0, k - 3), k), k, *rng.uniform(0.1, 0.4, 2)) for k in range(1, count + 1)]
    x, r = theory.line_sensitivities(lines, source=0, buses=range(1, count + 1), base_kv=4.8)
    rows = rng.choice(count, inverters, replace=False)
    v_pu = 1 + (rng.uniform(-150, 250, (steps, 1)) + rng.normal(0, 80, (steps, count))) @ r
    return GridModel.from_arrays(x[:, rows], v_pu, rng.uniform(200, 900, inverters), inverter_rows=rows)


def deviation(model, q_kvar_of, target_pu=1.0):
    q_kvar = np.zeros_like(model.scenarios.v_sensed_pu)
    for _ in range(40):
        q_kvar = q_kvar_of(model.scenarios.v_sensed_pu + q_kvar @ model.x_sensed_pu_per_kvar.mean(0).T)
    errors = model.scenarios.v_service_pu + q_kvar @ model.x_pu_per_kvar.T - target_pu
    return np.square(errors).sum(-1).mean(-1) / 2


def checked_deviation(model, curves, target_pu=1.0):
    ratings, worst = model.ratings, np.abs(model.x_sensed_pu_per_kvar).max(0)
    assert curves.within_ieee_1547(ratings.inject_pu, ratings.absorb_pu).all()
    assert theory.in_multiphase_polytope(curves.slope_pu * ratings.kva, worst, 0.5, 0.5)
    return deviation(model, lambda v_pu: ratings.kva * curves(v_pu), target_pu)


@pytest.mark.parametrize(
    ("seed", "inverters", "steps", "target_pu"), [(0, 2, 3, 1), (1, 2, 8, 1.02), (2, 3, 3, 1)]
)
def test_the_programs_objective_is_that_of_iterating_its_curves(
    monkeypatch, seed, inverters, steps, target_pu
):
    model, programs, solve = feeder(seed, inverters, steps), [], minlp._Program.solve
    monkeypatch.setattr(
        minlp._Program, "solve", lambda self, limit: programs.append(self) or solve(self, limit)
    )
    curves, gap = minlp.solve_minlp(model, replace(SETTINGS, target_pu=target_pu))
    (program,) = programs
    assert gap == 0
    assert checked_deviation(model, curves, target_pu) == pytest.approx(
        program.scip.getObjVal() / program.cost_per_deviation / 100**2, rel=1e-4
    )


@pytest.mark.parametrize("seed", range(3))
def test_scip_beats_a_grid_even_from_a_start_with_no_vars(monkeypatch, seed):
    model = feeder(seed, 2, 4)
    guided = checked_deviation(model, minlp.solve_minlp(model, SETTINGS)[0])
    monkeypatch.setattr(minlp, "first_design", lambda *_: np.array([[0.0, 0], [0, 0], [2, 2]]))
    curves, gap = minlp.solve_minlp(model, SETTINGS)

    one = list(itertools.product(np.linspace(0.98, 1.02, 7), [0, 0.01], [0.02, 0.05], [0.3, 0.6, 1]))
    vref, delta, width, share = np.array(list(itertools.product(one, one))).transpose(2, 0, 1)[:, :, None]
    x = model.x_sensed_pu_per_kvar[0]
    alpha = share * np.minimum(0.5 / x.sum(1), 0.44 * model.ratings.kva / width)
    alpha /= np.maximum(1, (alpha @ x).max(-1, keepdims=True) / 0.5)
    grid = deviation(model, lambda v: -alpha * np.sign(v - vref) * np.clip(abs(v - vref) - delta, 0, width))

    assert gap == 0
    assert checked_deviation(model, curves) == pytest.approx(guided, rel=2e-4)
    assert guided <= grid.min()


@pytest.mark.parametrize("seed", range(5))
def test_the_bounds_between_scenarios_hold_for_any_feasible_curves(seed):
    model, rng = feeder(seed, 4, 12), np.random.default_rng(seed)
    problem = scaled_problem(model, SETTINGS, 0.44 * model.ratings.kva)
    low, high = problem.rise_bounds(problem.sensed[:, None] - problem.sensed)
    for _ in range(30):
        design = problem.feasible(rng.uniform(-3, 3, 4), rng.choice([0, 1.0], 4), rng.uniform(2, 4, 4))
        v = problem.sensed + problem.settled(*design) @ problem.loop.T
        assert (low - 1e-9 <= v[:, None] - v).all() and (v[:, None] - v <= high + 1e-9).all()


def test_scip_accepts_the_start_that_the_local_search_finds():
    model = feeder(0, 4, 12)
    problem = scaled_problem(model, SETTINGS, 0.44 * model.ratings.kva)
    design = first_design(problem, np.inf)
    values, _ = minlp._Program(pyscipopt.Model(), problem, design).solve(0)
    assert values[[0, 3, 2]] == pytest.approx(design)


def test_a_time_limit_still_yields_useful_curves_and_says_so():
    model = feeder(0, 5, 20)
    curves, gap = minlp.solve_minlp(model, replace(SETTINGS, time_limit_s=1e-3))
    assert gap > 0
    assert checked_deviation(model, curves) < deviation(model, np.zeros_like)


def test_the_worst_operating_point_and_the_smaller_var_rating_bind():
    model = feeder(0, 3, 3)
    first, second, third = model.inverters
    model = replace(
        model,
        x_sensed_pu_per_kvar=model.x_sensed_pu_per_kvar * np.array([0.5, 1.5])[:, None, None],
        inverters=(replace(first, inject_kvar=0.0), replace(second, absorb_kvar=20.0), third),
    )
    curves, _ = minlp.solve_minlp(model, SETTINGS)
    assert checked_deviation(model, curves) < deviation(model, np.zeros_like)
    assert not curves.q_pu[0].any()


def test_a_multiphase_model_is_refused_with_the_reason():
    with pytest.raises(InputError, match="symmetric"):
        minlp.solve_minlp(replace(feeder(0, 2, 3), single_phase=False), SETTINGS)


def test_without_scip_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(InputError, match="pip install pyscipopt"):
        minlp.solve_minlp(feeder(0, 2, 3), SETTINGS)
