"""The form that large feeders get, held against the plain arrays of the same feeder."""

import io

import numpy as np
import pytest
from tiny import LOAD, PV, master

import dss_voltvar as vv
from dss_voltvar.extraction import columns, survey
from dss_voltvar.grid.curves import DEFAULT_PRESET, preset_curves
from dss_voltvar.grid.sensitivity import Grouped
from dss_voltvar.stability import certificates
from dss_voltvar.stability.certificates import Loop

STEPS = {"window": "10:00-13:00", "step_min": 60}
OPERATORS = ["service_per_kvar", "service_per_kw", "sensed_per_kvar", "sensed_per_kw", "loss_hessian"]


def street():
    lines = ["New Line.feed bus1=src bus2=t0 r1=2 x1=5 r0=4 x0=10 length=1 normamps=12"]
    for t in range(24):
        phase = t % 3 + 1
        lines += [
            f"New Line.t{t} bus1=t{t} bus2=t{t + 1} r1=0.02 x1=0.04 r0=0.05 x0=0.1 length=1",
            f"New Transformer.s{t} phases=1 buses=[t{t + 1}.{phase} s{t}.1] kvs=[7.2 0.277] kvas=[25 25]",
            "~ xhl=2",
        ]
        for home in range(4 * t, 4 * t + 4):
            wiring = f"bus1=h{home}.1 phases=1 kv=0.277"
            lines += [
                f"New Line.d{home} phases=1 bus1=s{t}.1 bus2=h{home}.1 rmatrix=[0.04] xmatrix=[0.01]",
                f"New Load.h{home} {wiring} kw={2 + home % 3} model={1 + home % 2} {LOAD}",
                f"New PVSystem.h{home} {wiring} pmpp={4 + home % 5} kva={1.02 * (4 + home % 5)} {PV}",
            ]
    return "\n".join(lines)


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    feeder = vv.load_feeder(master(tmp_path_factory.mktemp("street"), street()))
    plain = vv.extract(feeder, **STEPS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(columns, "MAX_DENSE", 50)
        return plain, vv.extract(feeder, **STEPS), feeder


@pytest.mark.parametrize("name", OPERATORS)
def test_grouped_operators_are_near_the_plain_ones_and_true_to_their_own_entries(models, name):
    exact, grouped = (getattr(model, name) for model in models[:2])
    whole, rng = grouped.dense(), np.random.default_rng(0)
    assert 0 < abs(whole - exact.dense()).sum() < 0.03 * abs(exact.dense()).sum()
    u, factors = rng.normal(size=(5, 96)), rng.uniform(0, 2, 96)
    for operator, matrix in (
        (grouped, whole),
        (grouped.scaled(factors).plus(exact), whole * factors + exact.dense()),
    ):
        close = {"abs": 1e-5 * abs(matrix).max()}
        for rows in (u, u[0], u.astype(np.float32)):
            assert operator.apply(rows) == pytest.approx(rows @ matrix.T, **close)
            assert operator.pull(rows) == pytest.approx(rows @ matrix, **close)
            assert operator.apply(rows).dtype == operator.pull(rows).dtype == rows.dtype
        assert operator.rows(np.array([7, 3])) == pytest.approx(matrix[[7, 3]], **close)
        assert operator.diagonal() == pytest.approx(matrix.diagonal(), **close)


def test_the_bounds_hold_for_every_entry_and_cost_little(models, monkeypatch):
    plain, grouped, _ = models
    assert isinstance(grouped.x_bound, Grouped) and grouped.x_bound.apart.nnz < 0.15 * 96**2
    for model in (plain, grouped):
        assert (grouped.x_bound.dense() >= abs(model.x_sensed_pu_per_kvar)).all()
        assert (grouped.r_bound.dense() >= abs(model.r_sensed_pu_per_kw)).all()
    curves = preset_curves(DEFAULT_PRESET, plain.ratings.inject_pu, plain.ratings.absorb_pu)
    exact = Loop.of(plain).check(curves, 0.37)
    monkeypatch.setattr(certificates, "MAX_DENSE", 50)
    large = Loop.of(grouped).check(curves, 0.37)
    assert exact.loop_gain < exact.curtailing_loop_gain
    assert 1 < large.curtailing_loop_gain / exact.curtailing_loop_gain < 1.04
    assert 1 < large.response_gain / exact.response_gain < 1.2


def test_a_grouped_model_is_stored_whole_and_its_certificate_checked_with_numpy_alone(models, tmp_path):
    grouped = models[1]
    path = grouped.save(tmp_path)
    again = vv.GridModel.load(path)
    for name in [*OPERATORS, "x_bound", "r_bound"]:
        assert getattr(again, name).dense() == pytest.approx(getattr(grouped, name).dense(), rel=1e-12)
    assert again.agreement == grouped.agreement
    rules = vv.design(again).windows[0]
    with np.load(path) as file:
        stored = dict(file)
    x = stored["x_bound.shared"][:, stored["x_bound.group"]].astype(float)
    x[stored["x_bound.apart_row"], stored["x_bound.apart_column"]] += stored["x_bound.apart"]
    alpha, w = rules.curves.slope_pu * again.ratings.kva, rules.certificate.weights
    assert alpha.any() and (alpha * (x @ w) <= 0.8 * w).all()

    np.savez(stream := io.BytesIO(), **{**stored, "x_bound.group": stored["x_bound.group"] + 1})
    path.write_bytes(stream.getvalue())
    with pytest.raises(vv.InputError, match="x_bound has the wrong shape"):
        vv.GridModel.load(path)


def test_nudges_give_the_same_grouped_model(models, monkeypatch):
    plain, _, feeder = models
    monkeypatch.setattr(columns, "MAX_DENSE", 50)
    monkeypatch.setattr(
        survey.Agreement, "fell_back", property(lambda _: True, lambda *_: None), raising=False
    )
    nudged = vv.extract(feeder, **STEPS)
    for name, share in zip(OPERATORS, [0.03] * 4 + [0.15], strict=True):
        exact = getattr(plain, name).dense()
        assert abs(getattr(nudged, name).dense() - exact).sum() < share * abs(exact).sum()
    assert (nudged.x_bound.dense() >= abs(nudged.x_sensed_pu_per_kvar)).all()
