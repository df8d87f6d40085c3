"""What a loop certifies, with some curves held as they are, and how its standing is told."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from tiny import radial_model

from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import Curves, flat_curves
from dss_voltvar.grid.devices import VoltWatt
from dss_voltvar.grid.sensitivity import Dense
from dss_voltvar.results.stability import StabilityCheck, WattCheck
from dss_voltvar.stability import certificates, gentler
from dss_voltvar.stability.certificates import Loop

KINDS = ["paper", "weighted", "response", "fleet"]
FLEET = Settings(stability="fleet")
FREE = np.array([True, False, True, True, False])


def loop_of(seed=0, curtails=False):
    """Five synthetic inverters on a weak chain, at two operating points."""
    model, rng = radial_model(seed, 5, asymmetry=0.2), np.random.default_rng(seed)
    x = 4 * model.x_pu_per_kvar
    points = Dense(x), Dense(x * rng.uniform(0.8, 1.3, x.shape))
    return Loop(points, Dense(0.7 * x.T), model.ratings, model.ratings.kva * (1 if curtails else 0.5))


def ramps(q_pu=0.44, centre_pu=1.0):
    """Off the grid of exported points, so that rounding shows."""
    v_pu = centre_pu + np.tile([-0.0200001, 0, 0, 0.0200001], (5, 1))
    return Curves(v_pu, np.broadcast_to(q_pu, 5)[:, None] * np.array([1.0, 0, 0, -1]))


def assert_held(curves, given):
    assert (curves.v_pu[~FREE] == given.v_pu[~FREE]).all() and (curves.q_pu[~FREE] == given.q_pu[~FREE]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_free_curves_take_the_room_that_the_others_leave(kind):
    loop, settings, given = loop_of(), Settings(stability=kind), ramps(np.where(FREE, 0.44, 0.0123456))
    curves, certificate = loop.certify(given, settings, FREE)
    assert_held(curves, given)
    assert 0.78 < certificate.gain == loop.gain(curves, settings) <= 0.8 < loop.gain(given, settings)
    assert (certificate.slope_limit_pu >= curves.slope_pu).all()
    assert (certificate.fleet is not None) == (kind == "fleet")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("alone", [0.7999, 0.9, 0.9999, 3])
def test_where_the_others_leave_no_room_the_free_curves_do_no_harm(kind, alone, caplog):
    loop, settings = loop_of(), Settings(stability=kind)
    given = ramps(np.where(FREE, 0.44, 0.1 * alone / loop.gain(ramps(0.1 * ~FREE), settings)))
    loop = replace(loop, peak_kw=0 * loop.peak_kw)
    curves, certificate = loop.certify(given, settings, FREE)
    assert_held(curves, given)
    assert certificate.gain == loop.gain(curves, settings) == pytest.approx(alone, rel=0.003)
    assert (certificate.gain < 1) == (alone < 1) and (certificate.gain <= 0.8) == (alone < 0.8)
    assert (certificate.slope_limit_pu >= curves.slope_pu).all() and not caplog.text


def test_a_steep_inverter_on_another_feeder_costs_the_free_ones_only_what_it_must():
    loop = loop_of()
    loop = replace(loop, x_at_points=(Dense(loop.x_pu_per_kvar[0] * np.equal.outer(FREE, FREE)),))
    given = ramps(np.where(FREE, 0.01, 0.44))
    curves, certificate = loop.certify(given, Settings(), FREE)
    assert certificate.gain > 1 and curves.q_pu == pytest.approx(given.q_pu, abs=2e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_flat_and_tiny_curves_are_certified(kind, caplog):
    loop, settings = loop_of(), Settings(stability=kind)
    assert loop.certify(flat_curves(5), settings)[1].gain == loop.certify(ramps(1e-7), settings)[1].gain == 0
    assert loop.budget(flat_curves(5), settings) == pytest.approx(0.8)
    for weakness in (3e3, 1e9):  # the least vars that can be exported are just certified, and then are not
        weak = replace(loop, x_at_points=tuple(Dense(weakness * x) for x in loop.x_pu_per_kvar))
        assert weak.certify(ramps(), settings)[1].gain <= 0.8
    assert not caplog.text


def test_a_search_for_gentler_curves_that_runs_out_says_so(monkeypatch, caplog):
    monkeypatch.setattr(gentler, "_MAX_TRIES", 0)
    assert loop_of().certify(ramps(np.where(FREE, 0.44, 0.01)), FLEET, FREE)[1].gain <= 0.8
    assert "ran out" in caplog.text


@pytest.mark.parametrize("held_pu", [0.01, 0.3])
def test_volt_watt_gets_its_room_from_the_free_curves_alone(held_pu):
    loop = loop_of()
    watts = tuple(VoltWatt((1.06, 1.10), (1.0, 0.0), kw) for kw in 0.3 * loop.peak_kw)
    loop, settings = replace(loop, watt_curves=watts), Settings(stability="response")
    given = ramps(np.where(FREE, 0.44, held_pu))
    curves, _ = loop.certify(given, settings, FREE)
    assert_held(curves, given)
    assert (loop.watt_check(curves, settings).response_gain < 0.81) == (held_pu < 0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_curves_scaled_to_the_budget_just_keep_the_margin(kind):
    loop, settings, q_pu = loop_of(), Settings(stability=kind, margin=0.3), np.linspace(0.01, 0.05, 5)
    curves = ramps(q_pu * loop.budget(ramps(q_pu), settings) / loop.loop_gain(ramps(q_pu)))
    assert loop.gain(curves, settings) == pytest.approx(0.7)


def test_only_the_loop_gain_covers_a_curve_that_rises():
    loop, curves = loop_of(), ramps(np.where(FREE, 0.1, -0.1))
    check = loop.check_all([curves], FLEET)
    assert check.fleet_gain == check.response_gain == check.curtailing_loop_gain == loop.gain(curves, FLEET)


def test_curtailment_counts_with_the_largest_r_that_was_measured():
    loop = loop_of(curtails=True)
    doubled = replace(loop, r=Dense(2 * loop.r.dense()))
    gains = [each.gain(ramps(), FLEET) for each in (loop_of(), loop, loop.joined(doubled), doubled)]
    assert gains[0] < gains[1] < gains[2] == pytest.approx(gains[3], rel=0.01)


def test_a_large_feeder_works_out_the_circle_criterion_only_where_it_decides(monkeypatch):
    monkeypatch.setattr(certificates, "MAX_DENSE", 0)
    loop, response = loop_of(), Settings(stability="response")
    gentle, steep = (loop.check_all([ramps(q_pu)], Settings()) for q_pu in (0.05, 0.44))
    assert (
        loop.check_all([ramps(0.05)], response).response_gain < gentle.response_gain == gentle.fleet_gain < 1
    )
    assert steep.response_gain < steep.fleet_gain


def spread_of_runs(seed, loop, curves):
    """Forty mixed fleets on real curves, each from two starts, while X switches and vars curtail power."""
    rng, kva, xs = np.random.default_rng(seed), loop.ratings.kva, loop.x_pu_per_kvar
    is_worst = rng.random((40, 1)) < 0.3
    share = 1 - 0.1 ** (1 / np.where(is_worst, 5, rng.choice([5, 5, 10, 30], (40, 5))))
    late = np.where(is_worst, 1, rng.choice([0, 0.5, 1, 1], (40, 5)))
    # Each fleet's feeder has its equilibrium on the ramps, some injecting and some absorbing.
    rest = rng.uniform(-1, 1, (40, 5)) * curves.q_pu[:, 0]
    rest_pu, pace = 1 - rest / curves.slope_pu, rng.integers(1, 9, 40)
    q, before = rng.uniform(-0.44, 0.44, (2, 40, 5)), 1
    for t in range(1200):
        watts = kva * (
            np.minimum(loop.peak_kw / kva, np.sqrt(1 - q**2))
            - np.minimum(loop.peak_kw / kva, np.sqrt(1 - rest**2))
        )
        v = rest_pu + np.einsum("fij,sfj->sfi", xs[t // pace % 2], kva * (q - rest)) + loop.r.apply(watts)
        q, before = q + share * (curves(late * before + (1 - late) * v) - q), v
    return abs(q - rest).max()


@pytest.mark.parametrize(("seed", "curtails"), list(itertools.product(range(2), [False, True])))
def test_mixed_fleets_settle_on_certified_curves_and_hunt_on_those_of_response(seed, curtails):
    loop = loop_of(seed, curtails)
    curves, certificate = loop.certify(ramps(), replace(FLEET, margin=0.01))
    assert certificate.gain > 0.96 and spread_of_runs(seed, loop, curves) < 1e-6
    assert (
        spread_of_runs(seed, loop, loop.certify(ramps(), Settings(stability="response", margin=0.01))[0])
        > 0.01
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("loop_gain", "fleet_gain", "response_gain", "holds_for", "proved"),
    [
        (0.9, 0.4, 0.2, KINDS, 5),
        (1.5, 0.6, 0.3, ["response", "fleet"], 3),
        (1.5, None, 0.3, ["response"], 1),
        (3.0, 1.2, 0.7, ["response"], 1),
        (9.0, 3.6, 2.0, [], 0),
    ],
)
def test_the_words_and_the_updates_covered_follow_the_gain(
    kind, loop_gain, fleet_gain, response_gain, holds_for, proved
):
    check, settings = (
        StabilityCheck(loop_gain, response_gain, loop_gain, None, fleet_gain),
        Settings(stability=kind),
    )
    assert (check.gain(settings) < 1) == (kind in holds_for) == ("not " not in check.words(settings))
    ways = ["first_order", "delayed", "mixed", "undamped", "out_of_step"]
    promised = {"response": 1, "fleet": 3}.get(kind, 5)
    assert [way for way in ways if check.covers(way, settings)] == ways[: max(proved, promised)]
    with_watts = replace(check, volt_watt=WattCheck(2, 0.5, 0.3))
    assert [way for way in ways if with_watts.covers(way, settings)] == ["first_order"]


def test_a_fleets_standing_names_its_times():
    check = StabilityCheck(1.5, 0.3, 1.5, fleet_gain=0.6)
    words = "certified for inverters that take 10 s or longer to respond, with delays of up to 2.5 s"
    assert check.words(replace(FLEET, response_time_s=10, max_delay_s=2.5)) == words
