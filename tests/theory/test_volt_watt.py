"""The circle criterion with two channels, against a sweep of frequencies and against the iteration itself."""

from dataclasses import replace

import numpy as np
import pytest
from tiny import customers, master, radial_model

import dss_voltvar as vv
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.devices import VoltWatt
from dss_voltvar.grid.sensitivity import Dense
from dss_voltvar.stability import frequency
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.stability.frequency import Channel, response_bound

SETTINGS = Settings()
WATT_GAMMA = 1 - 0.1 ** (1 / 10)


def loop_of(model, r, p_pu=(1.0, 0.0)):
    """Inverters at half of their kVA, so that vars curtail nothing."""
    kw = model.ratings.kva / 2
    curves = tuple(VoltWatt((1.06, 1.10), p_pu, each) for each in kw)
    return replace(Loop.of(model), r=Dense(r), peak_kw=kw, watt_curves=curves)


def ramps(count, slope_pu):
    half = 0.4 / slope_pu
    return Curves(
        np.tile(1.08 + np.array([-half, 0, 0, half]), (count, 1)), np.tile([0.4, 0, 0, -0.4], (count, 1))
    )


@pytest.mark.parametrize("small", [1000, 0], ids=["eigenvalues", "lanczos"])
@pytest.mark.parametrize(("seed", "lead"), [(0, 0), (1, 0), (2, 0.6), (3, 0.8)])
def test_the_bound_lies_just_above_a_fine_sweep(monkeypatch, seed, lead, small):
    monkeypatch.setattr(frequency, "_SMALL", small)
    rng = np.random.default_rng(seed)
    x, r = (radial_model(seed + k, 12, asymmetry=0.6).x_pu_per_kvar for k in (0, 9))
    slopes, gammas = rng.uniform(0, 900, (2, 12)), np.array([np.full(12, 0.37), rng.choice([0.05, 0.2], 12)])
    left = (np.sqrt(slopes) * [[1], [0.7]]).reshape(-1, 1)
    loop = left * np.tile(np.hstack([x, r]), (2, 1)) * (np.sqrt(slopes) / [[1], [0.7]]).ravel()
    swept = [
        loop * (gammas / (z - 1 + gammas)).ravel() * (1 - lead / z) / (1 - lead / z).real
        for z in np.exp(1j * np.pi * np.linspace(0, 1, 300) ** 2)
    ]
    true = max(np.linalg.eigvalsh(-(m + m.conj().T) / 2)[-1] for m in swept)
    channels = [Channel(Dense(x), slopes[0], gammas[0]), Channel(Dense(r), slopes[1], gammas[1], 0.7)]
    assert true <= response_bound(channels, 6, 0.004, lead) < 1.08 * true


def test_one_inverter_has_the_closed_form():
    model = radial_model(0, 1)
    x, kva = model.x_pu_per_kvar.item(), model.ratings.kva.item()
    check = loop_of(model, [[10 * x]]).watt_check(ramps(1, 5), SETTINGS)
    vars_, watts = 5 * kva * x, kva / 2 / 0.04 * 10 * x
    assert check.loop_gain == pytest.approx(vars_ + watts)
    assert check.alone_gain == pytest.approx(watts * WATT_GAMMA / (2 - WATT_GAMMA))
    at_the_edge = check.alone_gain + vars_ * SETTINGS.gamma / (2 - SETTINGS.gamma)
    assert at_the_edge <= check.response_gain < 1.1 * at_the_edge


def swing_pu(model, r, curves):
    """Of the plain iteration, from a voltage that puts every inverter on both ramps."""
    x, kva = model.x_pu_per_kvar, model.ratings.kva
    rest_pu, q, p, seen = 1.08 - r @ (kva / 4), 0.4 * kva, kva / 2, []
    for _ in range(600):
        seen.append(v := rest_pu + x @ q + r @ p)
        q = q + SETTINGS.gamma * (kva * curves(v) - q)
        p = p + WATT_GAMMA * (kva / 2 * np.interp(v, (1.06, 1.10), (1, 0)) - p)
    return np.ptp(seen[-20:], axis=0).max()


@pytest.mark.parametrize("seed", range(4))
def test_certified_curves_settle_beside_volt_watt_where_their_own_certificate_is_not_enough(seed):
    model, settings = radial_model(seed, 5, asymmetry=0.1), Settings(stability="response")
    r = (
        model.x_pu_per_kvar
        * 0.6
        / loop_of(model, model.x_pu_per_kvar).watt_check(ramps(5, 1), settings).alone_gain
    )
    alone, _ = Loop.of(model).certify(ramps(5, 100), settings)
    loop = loop_of(model, r)
    assert swing_pu(model, r, alone) > 1e-3
    assert not (check := loop.watt_check(alone, settings)).covers and "gentler" in str(check)
    curves, _ = loop.certify(alone, settings)
    assert (check := loop.watt_check(curves, settings)).covers == ("first_order",)
    assert 0.7 < check.response_gain <= 0.81
    assert swing_pu(model, r, curves) < 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_strongly_coupled_phases_settle_at_the_edge_of_the_certificate_and_hunt_well_past_it(seed):
    model, rng = radial_model(seed, 6), np.random.default_rng(seed)
    turn = np.subtract.outer(np.arange(6), np.arange(6)) * 2 * np.pi / 3
    r = model.x_pu_per_kvar * (np.cos(turn) + rng.uniform(0.5, 1.5) * np.sin(turn) + 0.5)
    r = r / loop_of(model, r).watt_check(ramps(6, 1), SETTINGS).alone_gain
    kw = model.ratings.kva / 2

    def swing_kw(r):
        rest_pu = rng.uniform(1.06, 1.10, (200, 6)) - rng.uniform(0, 1, (200, 6)) * kw @ r.T
        p = rng.uniform(0, 1, (200, 6)) * kw
        for _ in range(1500):
            step = WATT_GAMMA * (kw * np.interp(rest_pu + p @ r.T, (1.06, 1.10), (1, 0)) - p)
            p = p + step
        return abs(step).max()

    assert swing_kw(0.97 * r) < 1e-6 < 0.1 < swing_kw(3 * r)


def test_curves_are_left_alone_where_volt_watt_itself_cannot_be_certified():
    model = radial_model(0, 5)
    gentle = ramps(5, 2).rounded(5, 1e-5)
    for loop in (
        loop_of(model, 10 * model.x_pu_per_kvar),
        loop_of(model, model.x_pu_per_kvar, p_pu=(0.0, 1.0)),
    ):
        assert "alone cannot be certified" in str(loop.watt_check(gentle, SETTINGS))
        assert loop.certify(gentle, SETTINGS)[0].q_pu == pytest.approx(gentle.q_pu)
    assert len(loop_of(model, 0.1 * model.x_pu_per_kvar).watt_check(gentle, SETTINGS).covers) == 5
    assert Loop.of(model).watt_check(gentle, SETTINGS) is None


def test_a_study_says_what_is_certified_while_volt_watt_acts(tmp_path):
    path, options = master(tmp_path, customers()), {"window": "11:00-13:00", "step_min": 60}
    study = vv.run(path, volt_watt=True, dynamics=True, **options)
    check = study.validation.stability["designed"].volt_watt
    assert check.alone_gain <= check.response_gain < 1 < check.loop_gain
    assert str(check) in study.summary()["warnings"]
    assert study.summary()["stability"]["ieee_default"]["volt_watt"]["alone_gain"] > 0
    covered = [
        run for run in study.validation.dynamics if run.run == "designed" and run.update in check.covers
    ]
    assert covered and all(run.settling_time_s is not None for run in covered)
    again = vv.validate(path, study.rules).stability["designed"].volt_watt
    assert again.response_gain == pytest.approx(check.response_gain, rel=0.05)
