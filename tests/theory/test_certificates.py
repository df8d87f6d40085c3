"""The gains against numpy's eigenvalues, and what each certifies against simulation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dss_voltvar import theory
from dss_voltvar.stability import circle
from dss_voltvar.stability.gains import best_weights

seeded = settings(max_examples=20, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32 - 1)
gammas = st.sampled_from([0.1, 0.37, 0.7, 1.0])


def random_loop(rng, count=None, skew=0.5):
    """Slopes of mixed sizes, some flat, and a signed X whose symmetric part is positive definite."""
    count = count or rng.integers(2, 8)
    a, b = rng.normal(size=(2, count, count))
    alpha = 10 ** rng.uniform(-1, 1, count) * (rng.random(count) < 0.85)
    alpha[0] = 1
    return alpha, a @ a.T / count + skew * (b - b.T)


def curves_with(rng, alpha):
    delta, width = rng.uniform(0, 0.01, len(alpha)), rng.uniform(0.02, 0.1, len(alpha))
    return theory.symmetric_curves(rng.uniform(0.99, 1.01, len(alpha)), delta, delta + width, alpha * width)


def assert_settles(rng, alpha, x, steps, share=lambda: 1.0):
    """Eight starts must all end at one point, which lies on the curves."""
    curves, v_pu = curves_with(rng, alpha), rng.uniform(0.97, 1.03, len(alpha))
    q = rng.uniform(-0.2, 0.2, (8, len(alpha))) * alpha.max()
    for _ in range(steps):
        q += share() * (curves(v_pu + q @ x.T) - q)
    assert np.abs(q - curves(v_pu + q[0] @ x.T)).max() < 1e-7 * alpha.max()


@seeded
@given(seeds)
def test_curves_in_the_papers_polytope_converge_at_its_rate(seed):
    rng = np.random.default_rng(seed)
    alpha, x = random_loop(rng)
    alpha *= 0.9 / max(theory.polytope_gains(alpha, x))
    margins = [1 - gain for gain in theory.polytope_gains(alpha, x)]
    assert theory.in_multiphase_polytope(alpha, x, *margins)
    assert not theory.in_multiphase_polytope(alpha, x, margins[0] + 0.001, margins[1])
    assert not theory.in_multiphase_polytope(alpha, x, margins[0], margins[1] + 0.001)
    factor = theory.contraction_factor(*margins)
    assert theory.spectral_gain(alpha, x) <= factor + 1e-12

    curves, v_pu = curves_with(rng, alpha), rng.uniform(0.95, 1.05, len(alpha))
    q_max = curves.q_pu[:, 0]
    path = [q_max * rng.choice([-1, 1], len(alpha))]
    for _ in range(300):
        path.append(curves(v_pu + x @ path[-1]))
    errors = np.array(path) - path[-1]
    bounds = 2 * np.linalg.norm(q_max) * factor ** np.arange(len(path))
    assert (np.linalg.norm(errors, axis=1) <= bounds + 1e-12).all()
    assert np.linalg.norm(x @ errors[theory.depth_bound(x, q_max, 1 - factor, 1e-6)]) <= 1e-6


@seeded
@given(seeds)
def test_curves_in_the_weighted_polytope_settle_in_or_out_of_step(seed):
    rng = np.random.default_rng(seed)
    alpha, x = random_loop(rng)
    weights = 10 ** rng.uniform(-1, 1, len(alpha))
    alpha = 0.9 * weights / (np.abs(x) @ weights)
    assert theory.weighted_gain(alpha, x, weights) == pytest.approx(0.9)
    assert_settles(rng, alpha, x, 250)
    assert_settles(rng, alpha, x, 600, share=lambda: rng.random(len(alpha)) < 0.5)


@settings(seeded, max_examples=100)
@given(seeds, st.sampled_from([0.2, 0.5, 1]))
def test_the_loop_gain_is_the_spectral_radius_also_of_reducible_matrices(seed, density):
    rng = np.random.default_rng(seed)
    alpha, x = random_loop(rng)
    x *= (rng.random(x.shape) < density) | np.eye(len(x), dtype=bool)
    radius = np.abs(np.linalg.eigvals(alpha[:, None] * np.abs(x))).max()
    assert radius * (1 - 1e-12) <= theory.loop_gain(alpha, x) <= radius * (1 + 1e-4)
    assert best_weights(alpha, x).min() > 0


@pytest.mark.parametrize(
    ("x", "radius"),
    [
        ([[0, 4], [1, 0]], 2),
        ([[1, 1], [0, 1]], 1),
        ([[1, 1e-4], [4e-4, 1]], 1.0002),
        ([[1, 0], [0, 0.9999]], 1),
        ([[0, 0], [0, 0]], 0),
    ],
)
def test_the_loop_gain_of_matrices_that_stall_the_power_method(x, radius):
    assert theory.loop_gain([1, 1], x) == pytest.approx(radius, rel=1e-6)


def test_flat_curves_have_no_gain():
    alpha, x = np.zeros(60), np.ones((60, 60))
    assert theory.loop_gain(alpha, x) == theory.response_gain(alpha, x, 0.4) == 0


@seeded
@given(seeds, gammas)
def test_the_response_gain_bounds_a_frequency_sweep_closely(seed, gamma):
    alpha, x = random_loop(np.random.default_rng(seed))
    g = gamma / (np.exp(1j * np.geomspace(1e-3, np.pi, 500)) - 1 + gamma)
    loops = g[:, None, None] * (np.sqrt(alpha)[:, None] * x * np.sqrt(alpha))
    swept = np.linalg.eigvalsh(-(loops + loops.conj().transpose(0, 2, 1)) / 2).max()
    assert swept * (1 - 1e-12) <= theory.response_gain(alpha, x, gamma) <= 1.02 * swept


@seeded
@given(seeds, gammas)
def test_curves_just_inside_the_response_certificate_settle(seed, gamma):
    rng = np.random.default_rng(seed)
    alpha, x = random_loop(rng, skew=rng.choice([0, 0.2, 1]))
    alpha *= 0.98 / theory.response_gain(alpha, x, gamma)
    assert_settles(rng, alpha, x, 1500, share=lambda: gamma)


@seeded
@given(seeds, gammas)
def test_no_choice_of_slopes_over_time_defeats_the_response_certificate(seed, gamma):
    rng = np.random.default_rng(seed)
    alpha, x = random_loop(rng, skew=rng.choice([0, 0.2, 1]))
    alpha *= 0.999 / theory.response_gain(alpha, x, gamma)
    # Each cycle of slopes, each either flat or steepest, must shrink every error.
    cycles = np.eye(len(x))
    for _ in range(6):
        slopes = alpha * (rng.random((100, len(x))) < rng.random((100, 1)) ** 0.3)
        cycles = ((1 - gamma) * np.eye(len(x)) - gamma * slopes[:, :, None] * x) @ cycles
        assert np.abs(np.linalg.eigvals(cycles)).max() < 1


@seeded
@given(seeds, gammas)
def test_with_a_symmetric_x_curves_just_outside_the_response_certificate_hunt(seed, gamma):
    rng = np.random.default_rng(seed)
    alpha, x = random_loop(rng, skew=0)
    alpha *= 1.02 / theory.response_gain(alpha, x, gamma)
    ones = np.ones(len(x))
    curves, q = theory.symmetric_curves(ones, 0 * ones, 0.05 * ones, 0.05 * alpha), rng.normal(size=len(x))
    for _ in range(500):
        q += gamma * (curves(1 + x @ q) - q)
    assert np.abs(curves(1 + x @ q) - q).max() > 0.01 * alpha[alpha > 0].min()


@pytest.mark.parametrize("gamma", [0.02, 0.37, 1])
@pytest.mark.parametrize(("skew", "shift"), [(0, 0), (0.05, 0), (1, 0), (0.05, -2)])
def test_the_large_matrix_route_agrees_with_solving_at_every_corner(monkeypatch, gamma, skew, shift):
    alpha, x = random_loop(np.random.default_rng(1), 70, skew)
    x += shift * np.eye(70)
    quick = theory.response_gain(alpha, x, gamma)
    # The bound must hold even if the iteration that guesses it gets nowhere.
    monkeypatch.setattr(circle, "top_vector", lambda _, start, *__: start / np.linalg.norm(start))
    unguided = theory.response_gain(alpha, x, gamma)
    monkeypatch.setattr(circle, "_SMALL", 70)
    assert [quick, unguided] == pytest.approx([theory.response_gain(alpha, x, gamma)] * 2, rel=1e-6)
