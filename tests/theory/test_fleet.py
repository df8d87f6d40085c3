"""Each step of the `fleet` proof against brute force, and the whole against a search for fleets that hunt."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from dss_voltvar import theory
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.sensitivity import Dense
from dss_voltvar.stability import fleet
from dss_voltvar.stability.disc import delay_updates
from dss_voltvar.stability.fleet import Fleet

GAMMA = Settings().gamma
TIMINGS = [(GAMMA, 0), (GAMMA, 1), (GAMMA, 3), (0.9, 1), (1.0, 0), (1.0, 2), (0.005, 100)]


def feeder(seed, count=4, points=2):
    """Synthetic slopes, X at some points, R and κ, for a chain whose phases are coupled one way round."""
    rng = np.random.default_rng(seed)
    reach, phase = np.cumsum(rng.uniform(0.1, 1, count)), rng.integers(3, size=count) * 2 * np.pi / 3
    turn = np.subtract.outer(phase, phase)
    mutual = np.where(turn == 0, 1, rng.uniform(0.1, 0.6) * np.exp(1j * turn))
    z = np.minimum.outer(reach, reach) * mutual * (rng.uniform(0.2, 1.5) + 1j)
    xs = z.imag * rng.uniform(0.8, 1.2, (points, count, count))
    kappa = rng.uniform(0.2, 0.6, count) * (rng.random(count) < 0.7) * (seed % 2)
    return 10 ** rng.uniform(-1, 0, count), xs, z.real, kappa


def proof_of(alpha, xs, r, kappa):
    return Fleet(alpha, [Dense(x) for x in xs], Dense(r), kappa).proof(GAMMA, 1)


@pytest.mark.parametrize(("gamma", "delay"), TIMINGS)
@pytest.mark.parametrize("centre", [0, 0.4, 2, 20])
def test_the_radius_lies_just_above_a_sweep_of_frequencies_speeds_and_delays(gamma, delay, centre):
    z = np.exp(1j * np.append(0, np.geomspace(1e-4 * gamma, np.pi, 1200)))
    filters = itertools.product(gamma * np.array([1, 0.95, 0.6, 0.3, 0.01]), {0, delay // 2, delay})
    g = np.concatenate([share * z**-late / (z - 1 + share) for share, late in filters])

    def spread(multiplier):
        return (abs(multiplier / 2 - centre * g) ** 2 / (multiplier - abs(g) ** 2)).max()

    swept = minimize_scalar(spread, bounds=(1.001, 200), options={"xatol": 1e-9}).fun
    assert (1 - 1e-7) * swept <= theory.disc_radius(centre, gamma, delay) ** 2 - centre**2 < 1.01 * swept


def test_the_radius_of_instant_inverters_has_the_closed_form():
    """A delay and a secant can give any w with ‖w‖ ≤ ‖y‖, so the best disc round c has the radius 1 + c."""
    for centre in (0, 0.5, 3):
        assert 1 + centre - 1e-12 <= theory.disc_radius(centre, 1, 1) < 1 + centre + 1e-6


@pytest.mark.parametrize(("gamma", "delay"), TIMINGS[:-1])
@pytest.mark.parametrize("centre", [0.4, 2])
def test_no_run_of_secants_takes_one_inverter_out_of_its_disc(gamma, delay, centre):
    """Secants and voltages are made worse in turn, over 60 updates, with whole and blended delays."""
    rng, ago = np.random.default_rng(0), np.subtract.outer(np.arange(60), np.arange(60))
    radius, worst = theory.disc_radius(centre, gamma, delay), 0
    for share, blend in itertools.product(
        gamma * np.array([1, 0.5, 0.1]), [*np.eye(delay + 1), rng.dirichlet(np.ones(delay + 1))]
    ):
        respond = share * (1 - share) ** np.maximum(ago - 1, 0) * (ago > 0)
        read, secant = sum(part * (ago == late) for late, part in enumerate(blend)), rng.random(60)
        for _ in range(6):
            left, sizes, right = np.linalg.svd(respond * secant @ read - centre * np.eye(60))
            secant, worst = (left[:, 0] @ respond) * (read @ right[0]) > 0, max(worst, sizes[0])
    assert 0.95 * radius < worst <= radius


@pytest.mark.parametrize("seed", range(8))
def test_the_feeders_inequality_holds_for_every_way_to_curtail_and_blend(seed):
    alpha, xs, r, kappa = feeder(seed, count=6)
    proof, root = proof_of(alpha, xs, r, kappa), np.sqrt(alpha)
    norms = []
    for signs, x in itertools.product(itertools.product([-1, 1], repeat=6), [*xs, xs.mean(axis=0)]):
        m = root[:, None] * (x + r * kappa * signs) * root / proof.gain
        norms.append(proof.radius * np.linalg.norm(np.linalg.solve(np.eye(6) + proof.centre * m, m), 2))
    assert (0.9 if kappa.any() else 0.999) < max(norms) <= 1


@pytest.mark.parametrize("seed", range(4))
def test_every_route_to_the_gain_is_sound_and_they_agree(monkeypatch, seed):
    loop = feeder(seed, count=40)
    exact = proof_of(*loop).gain
    monkeypatch.setattr(fleet, "_SMALL", 0)
    assert proof_of(*loop).gain == pytest.approx(exact, rel=2e-3)
    with monkeypatch.context() as patch:
        patch.setattr(fleet, "MAX_DENSE", 0)
        assert exact < proof_of(*loop).gain < 1.06 * exact
    # The proof must hold even if the search for it gets nowhere.
    monkeypatch.setattr(fleet, "top_vector", lambda _, start, *__: start)
    for most_dense in (600, 0):
        monkeypatch.setattr(fleet, "MAX_DENSE", most_dense)
        assert proof_of(*loop).gain > 0.999 * exact


def test_a_search_that_runs_out_says_so_and_still_proves_its_gain(monkeypatch, caplog):
    exact = proof_of(*feeder(1)).gain
    monkeypatch.setattr(fleet, "_MAX_TRIES_PER_POINT", 1)
    assert proof_of(*feeder(1)).gain > 0.999 * exact
    assert "ran out" in caplog.text


@pytest.mark.parametrize("seed", range(6))
def test_the_gain_is_proportional_to_the_slopes_and_never_above_the_loop_gain(seed):
    alpha, xs, r, kappa = feeder(seed)

    def gain(alpha, gamma=GAMMA, delay=1):
        return theory.fleet_gain(alpha, xs, gamma, delay, r=r, kappa=kappa)

    assert gain(1e-4 * alpha) == pytest.approx(1e-4 * gain(alpha))
    assert gain(alpha * [1, 0.5, 0, 1]) < 1.001 * gain(alpha)
    assert gain(alpha, delay=0) < gain(alpha) < gain(alpha, delay=2)
    loop_gain = theory.loop_gain(alpha, abs(xs).max(axis=0) + abs(r) * kappa)
    assert gain(alpha, 1, 5) <= loop_gain and gain(alpha) < 0.7 * loop_gain
    assert gain(0 * alpha) == theory.fleet_gain(alpha, 0 * xs, GAMMA, 1) == 0


def test_one_inverter_may_have_most_of_the_slope_at_which_it_hunts():
    """With one update of delay, z² − (1 − γ)·z + γ·L has its roots on the unit circle at L = 1/γ."""
    assert 0.86 < theory.fleet_gain([1], [[1]], GAMMA, 1) ** -1 * GAMMA < 1


@pytest.mark.parametrize(
    ("delay_s", "period_s", "updates"), [(0, 1, 0), (0.2, 1, 1), (1, 1, 1), (1.1, 0.1, 11)]
)
def test_a_delay_is_rounded_up_to_whole_updates(delay_s, period_s, updates):
    assert delay_updates(Settings(max_delay_s=delay_s, update_period_s=period_s)) == updates


def worst_growth(seed, alpha, xs, r, kappa, delay):
    """By evolution: the most that a cycle of secants, curtailment and operating points lets an error grow.

    A fleet's genes also give each inverter its response time and its delay, which may be a blend.
    """
    rng, count, worst = np.random.default_rng(seed), len(alpha), 0

    def growth(genes):
        share, late = GAMMA * np.maximum(genes[:, 0, :, None], 0.2), delay * genes[:, 1, :, None]
        size = count * (delay + 1)
        cycle = np.eye(size)
        for secant, sign, point in genes[:, 2:].reshape(len(genes), -1, 3, count).transpose(1, 2, 0, 3):
            x = xs[np.rint(point[:, 0] * (len(xs) - 1)).astype(int)] + r * (kappa * (2 * sign - 1))[:, None]
            # The state is the vars, and then the voltages that are still to be read.
            seen = np.concatenate(
                [x @ cycle[..., :count, :], cycle[..., count:, :] + 0 * x[:, :1, :1]], axis=1
            )
            read = sum(
                np.maximum(1 - abs(late - k), 0) * seen[:, k * count :][:, :count] for k in range(delay + 1)
            )
            q = (1 - share) * cycle[..., :count, :] - share * (alpha * secant)[..., None] * read
            cycle = np.concatenate([q, seen[:, : size - count]], axis=1)
        return abs(np.linalg.eigvals(cycle)).max(axis=1)

    for steps in (1, 2, 3, 5, 7):
        genes = (rng.random((40, 2 + 3 * steps, count)) < rng.uniform(0.5, 1.1, (40, 1, 1))).astype(float)
        for _ in range(12):
            genes = genes[np.argsort(-(found := growth(genes)))[np.arange(40) % 8]]
            mutant = rng.random(genes[8:].shape) < 0.12
            genes[8:][mutant] = rng.uniform(-1, 2, mutant.sum()).clip(0, 1)
        worst = max(worst, found.max())
    return worst


@pytest.mark.parametrize("seed", range(12))
def test_a_search_finds_no_fleet_that_hunts_inside_the_certificate_but_does_well_outside(seed):
    (alpha, xs, r, kappa), delay = feeder(seed), (1, 1, 0, 2)[seed // 3]
    alpha *= 0.999 / theory.fleet_gain(alpha, xs, GAMMA, delay, r=r, kappa=kappa)
    assert (
        worst_growth(seed, alpha, xs, r, kappa, delay)
        < 1
        < worst_growth(seed, 1.5 * alpha, xs, r, kappa, delay)
    )


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_the_search_finds_a_fleet_that_hunts_under_response_with_its_margin_and_a_delay_of_a_second(seed):
    alpha, xs, r, kappa = feeder(seed, points=1)
    alpha *= 0.8 / theory.response_gain(alpha, xs[0], GAMMA)
    assert worst_growth(seed, alpha, xs, r, kappa, delay=1) > 1


@pytest.mark.parametrize("seed", [0, 2, 4, 6])
def test_fleets_that_update_out_of_step_settle_too_although_nothing_proves_it(seed):
    """Each inverter has one of four instants in the period, and is up to a period late."""
    (alpha, xs, _, _), rng = feeder(seed, count=6, points=1), np.random.default_rng(seed)
    loop = alpha[:, None] * xs[0] / theory.fleet_gain(alpha, xs, GAMMA, 1)
    for _ in range(100):
        instant, late = rng.integers(4, size=(6, 1)), rng.choice([0, 1, 2, 3, 4, 4, 4, 4, 4, 4], (6, 1))
        past = np.split(np.eye(30), 5)
        for now in range(4):
            wanted = -sum((late == ago) * (loop @ q) for ago, q in enumerate(past))
            past = [past[0] + GAMMA * (instant == now) * (wanted - past[0]), *past[:-1]]
        assert abs(np.linalg.eigvals(np.vstack(past))).max() < 1
