"""The paper's trainer, and both trainers against proven optima and the default curves."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

import dss_voltvar
from dss_voltvar import theory
from dss_voltvar.designs.settings import Settings
from dss_voltvar.experiments import methods
from dss_voltvar.experiments.bench import FULL, IEEE13, IEEE37, IEEE123, Bench, deviation_of
from dss_voltvar.paper.adam import Projection
from dss_voltvar.paper.methods import adam_curves
from dss_voltvar.stability.certificates import Loop


def test_the_projection_is_the_nearest_point_that_another_solver_finds():
    steepest, rating, columns = np.array([12.0, 7]), np.array([0.44, 0.3]), np.array([[0.9, 0.2], [0.5, 0.7]])
    given = np.array([[0.93, 1.01], [1.2, 0.8], [0.05, -0.01], [0.3, 0.01]])
    vref, share, delta, sigma = Projection(steepest, rating, columns)(given)
    target = np.array([given[0], 1 / given[1], *given[2:]])
    scale = np.array([[1, 1], given[1] ** 2, [1, 1], [1, 1]])

    def room(z):
        _, c, delta, sigma = z.reshape(4, 2)
        return np.r_[sigma - delta - 0.02, rating - steepest / c * (sigma - delta), 1 - (1 / c) @ columns]

    found = minimize(
        lambda z: ((scale * (z.reshape(4, 2) - target)) ** 2).sum(),
        np.repeat([1, 2, 0, 0.02], 2),
        bounds=np.repeat([(0.95, 1.05), (1, 100), (0, 0.03), (0, 0.18)], 2, axis=0),
        constraints={"type": "ineq", "fun": room},
        tol=1e-13,
    )
    assert np.r_[vref, 1 / share, delta, sigma] == pytest.approx(found.x, abs=2e-4)


@pytest.mark.parametrize("stability", ["paper", "weighted", "response"])
def test_every_epoch_is_feasible_also_with_a_stiff_bus_and_an_inverter_without_vars(stability):
    model = methods.small_feeder(1)
    first, second, third = model.inverters
    tiny = replace(second, kva=0.01, inject_kvar=0.0044, absorb_kvar=0.0044)
    model = replace(model, inverters=(replace(first, inject_kvar=0.0), tiny, third))
    settings, loop, epochs = Settings(method="paper", stability=stability, epochs=4), Loop.of(model), []
    best = adam_curves(model, settings, loop, lambda *epoch: epochs.append(epoch))
    for _, curves in epochs:
        assert curves.within_ieee_1547(model.ratings.inject_pu, model.ratings.absorb_pu, slack=1e-6).all()
        assert loop.gain(curves, settings) <= 0.8 + 1e-6
    value = min(value for value, _ in epochs)
    x, scenarios = model.x_sensed_pu_per_kvar[0], model.scenarios
    q_kvar = theory.solve_equilibrium(best, x, scenarios.v_sensed_pu, model.ratings.kva)
    errors = scenarios.v_service_pu + q_kvar @ model.x_pu_per_kvar.T - 1
    assert value == pytest.approx(0.5 * (errors**2).sum(axis=1).mean(), rel=1e-4)
    assert value < 0.5 * ((scenarios.v_service_pu - 1) ** 2).sum(axis=1).mean()


@cache
def optimum(seed):
    pytest.importorskip("pyscipopt")
    model = methods.small_feeder(seed)
    rules = Bench(replace(FULL, time_limit_s=300)).design(model, "minlp")
    assert rules.forecast.gap == 0
    return deviation_of(model, rules)


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize("seed", range(3))
def test_the_trainers_end_within_one_percent_of_a_proven_optimum(seed, method):
    model = methods.small_feeder(seed)
    found = deviation_of(model, Bench(FULL).design(model, method))
    assert 0.999 < found / optimum(seed) < 1.01


@pytest.mark.parametrize("name", [IEEE13, IEEE37, IEEE123])
def test_on_the_examples_both_trainers_beat_the_default_and_fast_keeps_up(name):
    size = replace(FULL, examples=(name,), example_step_min=240, epochs=10)
    (row,) = methods.examples_in_ac(Bench(size)).itertuples()
    assert max(row.paper, row.fast_symmetric, row.fast) < row.default
    assert max(row.fast_symmetric, row.fast) < 1.02 * row.paper


def test_the_papers_trainer_is_repeatable():
    model = methods.small_feeder(0)
    one, other = (dss_voltvar.design(model, method="paper", epochs=2).table() for _ in range(2))
    assert one.equals(other)
