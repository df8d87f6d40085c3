import numpy as np
import pytest
from support import ENGINES
from tiny import HOURS, LOAD, PV, customers, master, plain_opendss

import dss_voltvar as vv

NOON = {"window": "11:00-12:00", "step_min": 60}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("window", ["11:00-12:00", "01:00-02:00"], ids=["noon", "night"])
def test_two_buses_match_the_closed_form(tmp_path, engine, window):
    r_ohm, x_ohm, kv = 3.0, 5.0, 7.2
    body = f"""
    New Line.l bus1=src.1 bus2=b.1 phases=1 rmatrix=[{r_ohm}] xmatrix=[{x_ohm}] cmatrix=[0] length=1
    New Load.l bus1=b.1 phases=1 kv={kv} kw=50 kvar=0 {LOAD}
    New PVSystem.p bus1=b.1 phases=1 kv={kv} pmpp=100 kva=120 {PV}"""
    source = f"basekv={kv * 3**0.5} pu=1"
    feeder = vv.load_feeder(master(tmp_path, body, source, bases=kv * 3**0.5), engine=engine)
    model = vv.extract(feeder, window=window, step_min=60)

    def v_pu(p_kw, q_kvar):
        """The larger root of v⁴ − (1 + 2(rp + xq))·v² + |z|²|s|² = 0."""
        z, s = complex(r_ohm, x_ohm) / (1e3 * kv**2), complex(p_kw, q_kvar)
        half = 0.5 + z.real * s.real + z.imag * s.imag
        return (half + (half**2 - abs(z * s) ** 2) ** 0.5) ** 0.5

    net_kw = 95 - 15 if window.startswith("11") else -20
    assert model.scenarios.v_service_pu.item() == pytest.approx(v_pu(net_kw, 0), abs=1e-6)
    assert model.x_pu_per_kvar.item() == pytest.approx(v_pu(net_kw, 0.5) - v_pu(net_kw, -0.5), rel=5e-3)
    assert model.r_pu_per_kw.item() == pytest.approx(v_pu(net_kw + 0.5, 0) - v_pu(net_kw - 0.5, 0), rel=5e-3)
    # Losses are r(p² + q²)/v², so their curvature in q is about 2r.
    assert model.loss_kw_per_kvar2.item() == pytest.approx(2 * r_ohm / (1e3 * kv**2), rel=0.05)
    assert model.single_phase


def test_x_is_that_of_the_typical_step_and_does_not_lean_to_a_rare_peak(tmp_path):
    body = f"""
    New LoadShape.spike npts=24 interval=1 mult=[{"1 " * 18} 12 {"1 " * 5}]
    New Line.l bus1=src bus2=b r1=3 x1=5 r0=3 x0=5 c1=0 c0=0 length=1
    New Load.l bus1=b kv=12.47 kw=300 kvar=100 {LOAD} daily=spike
    New PVSystem.p bus1=b kv=12.47 pmpp=10 kva=12 {PV}"""
    model = vv.extract(master(tmp_path, body, "basekv=12.47 pu=1"), step_min=60)
    unloaded = 5 / (1e3 * 12.47**2)
    assert model.x_sensed_pu_per_kvar.max() > 1.2 * unloaded
    assert model.x_pu_per_kvar == pytest.approx(unloaded, rel=0.03)
    assert model.sensed_per_kvar.dense() == pytest.approx(unloaded, rel=0.03)


def test_the_model_predicts_the_inverters_own_setters_in_ac(tmp_path):
    path = master(tmp_path, customers())
    model, dss = vv.extract(path, **NOON), plain_opendss(path)
    q_kvar, less_kw = np.array([-200.0, 60, -50]), np.array([100.0, 0, 30])
    for inverter, q, less in zip(model.inverters, q_kvar, less_kw, strict=True):
        dss.Text.Command(f"Edit {inverter.name} kvar={q} pmpp={inverter.kw - less / 0.95}")
    dss.Text.Command("Set Mode=daily StepSize=1h Number=1 Hour=11")
    dss.Solution.Solve()
    ac = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
    ac_pu = np.array([ac[name] for name in model.service_names])

    change = model.x_pu_per_kvar @ q_kvar - model.r_pu_per_kw @ less_kw
    assert abs(change).max() > 0.015
    assert model.scenarios.v_service_pu[0] + change == pytest.approx(ac_pu, abs=6e-4)
    assert (model.x_pu_per_kvar < 0).any(), "phases are coupled with both signs"
    assert not model.single_phase
    assert (
        0 < model.linearity.rms_error_pu < model.linearity.max_error_pu < 0.1 * model.linearity.max_change_pu
    )


def test_the_loss_model_predicts_ac(tmp_path):
    path = master(tmp_path, customers())
    model, dss, q_kvar = vv.extract(path, **NOON), plain_opendss(path), np.array([-400.0, -150, 80])
    for inverter, q in zip(model.inverters, q_kvar, strict=True):
        dss.Text.Command(f"Edit {inverter.name} kvar={q}")
    dss.Text.Command("Set Mode=daily StepSize=1h Number=1 Hour=11")
    dss.Solution.Solve()
    added_kw = model.loss_kw_per_kvar[0] @ q_kvar + 0.5 * q_kvar @ model.loss_kw_per_kvar2 @ q_kvar
    assert added_kw == pytest.approx(dss.Circuit.Losses()[0] / 1e3 - model.scenarios.loss_kw[0], rel=0.12)


def test_operating_points_span_the_window_and_the_engines_agree(tmp_path):
    path = master(tmp_path, customers())
    one, other = (
        vv.extract(vv.load_feeder(path, engine=e), window="10:00-14:00", step_min=60) for e in ENGINES
    )
    assert one.x_sensed_pu_per_kvar.shape == (3, 3, 3)
    assert np.ptp(one.x_sensed_pu_per_kvar[:, 1, 1]) > 0.01 * one.x_sensed_pu_per_kvar[0, 1, 1]
    assert one.x_pu_per_kvar == pytest.approx(other.x_pu_per_kvar, abs=1e-9)


def test_extraction_writes_nothing_beside_the_model(tmp_path):
    path = master(tmp_path, customers())
    before = path.read_bytes()
    vv.extract(path, **HOURS)
    assert [(p.name, p.read_bytes()) for p in path.parent.iterdir()] == [("tiny.dss", before)]
