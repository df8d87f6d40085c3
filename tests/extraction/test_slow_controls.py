"""Regulators and capacitors: what their relays read, and the twin's forecast of their answer."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from support import ENGINES
from tiny import LINE, LOAD, PV, customers, iterate, master

import dss_voltvar as vv
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Window
from dss_voltvar.grid.curves import Curves, flat_curves
from dss_voltvar.opendss.process import run_job
from dss_voltvar.simulation.inverters import weights_of
from dss_voltvar.simulation.linear import Linear
from dss_voltvar.simulation.simulator import LinearSimulator
from dss_voltvar.training.twin import Twin
from dss_voltvar.validation.controls import Controls
from dss_voltvar.validation.timeseries import Task, simulate

DAY = {"window": "06:00-20:00", "step_min": 60}
STIFF = "xhl=0.01 %loadloss=0.0001 kvas=[9000 9000]"
FEED = f"New Line.feed bus1=src bus2=in {LINE}\n"


def ganged(name, start, end, control):
    return f"""
    New Transformer.{name} phases=3 buses=[{start} {end}] kvs=[12.47 12.47] {STIFF}
    New RegControl.{name} transformer={name} winding=2 ptratio=60 band=2 {control}\n"""


def one_phase(name, start, end, kv, control):
    return f"""
    New Transformer.{name} phases=1 buses=[{start} {end}] kvs=[{kv} {kv}] {STIFF}
    New RegControl.{name} transformer={name} winding=2 band=2 {control}\n"""


DELTA_CUSTOMERS = f"""
New Line.jumper phases=1 bus1=in.2 bus2=out.2 r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0
New Line.first bus1=out bus2=end {LINE}
New Load.l bus1=end phases=3 conn=delta kv=12.47 kw=1500 kvar=500 {LOAD}
New PVSystem.p bus1=end phases=3 conn=delta kv=12.47 pmpp=1500 kva=1800 {PV}
"""
LDC = "vreg=121 ctprim=100 r=3 x=4"
FEEDERS = {
    "ganged": ganged("r", "in", "out", "vreg=122 ptphase=2") + customers("out"),
    "highest phase": ganged("r", "in", "out", "vreg=122 ptphase=max") + customers("out"),
    "line drop": "".join(
        one_phase(f"r{p}", f"in.{p}", f"out.{p}", 7.2, f"ptratio=60 {LDC}") for p in (1, 2, 3)
    )
    + customers("out"),
    "remote bus": ganged("r", "in", "out", "vreg=122 bus=end.1") + customers("out"),
    "cascade": ganged("up", "in", "a", "vreg=122 delay=15")
    + f"New Line.between bus1=a bus2=b {LINE}"
    + ganged("down", "b", "out", "vreg=121 delay=30")
    + customers("out"),
    "open delta": "".join(
        one_phase(f"r{p}", f"in.{p}.2", f"out.{p}.2", 12.47, f"ptratio=103.9 {LDC}") for p in (1, 3)
    )
    + DELTA_CUSTOMERS,
    "substation": """
    New Transformer.ltc phases=3 buses=[in out] conns=[delta wye] kvs=[12.47 12.47] kvas=[5000 5000] xhl=7
    ~ wdg=2 numtaps=16
    New RegControl.ltc transformer=ltc winding=2 vreg=123 ptratio=60 band=2.5"""
    + customers("out"),
}


def absorbing(count, q_pu=-0.3):
    return Curves(np.tile([0.8, 0.95, 1.0, 1.15], (count, 1)), np.tile([0, q_pu, q_pu, -0.4], (count, 1)))


def studied(tmp_path, body, engine=ENGINES[0]):
    feeder = vv.load_feeder(master(tmp_path, FEED + body), engine=engine)
    model = vv.extract(feeder, **DAY)
    curves = absorbing(len(model.inverters))
    controls = Controls(schedule=((Window(), curves),), damping=0.5)
    task = Task(feeder, model.timeline, Settings(), controls, record=True)
    return model, curves, run_job(engine, simulate, task, range(1), True).operation


def in_the_twin(model, curves):
    return Twin(Linear(model, curtails=False), model.scenarios, 1.0).settled(
        torch.tensor(weights_of(curves))
    )[0]


def forecast(model, curves):
    return LinearSimulator(Linear(model, curtails=False), model.scenarios).simulate(curves, 1.0)


def with_taps_held(model, curves):
    """The service voltages, by plain iteration."""
    return model.scenarios.v_service_pu + iterate(model, curves) @ model.x_pu_per_kvar.T


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", FEEDERS)
def test_relays_and_the_equilibrium_after_taps(tmp_path, kind, engine):
    model, curves, ac = studied(tmp_path, FEEDERS[kind], engine)
    # The engine keeps its relay in band up to the end stops, so ours is right if it reads in band too.
    set_points, bands = np.array([(r.set_point_v, r.band_v) for r in model.slow.regulators]).T
    for run in (model.scenarios, ac):
        assert (
            (abs(run.signal[:, : len(bands)] - set_points) <= bands / 2 + 1e-3) | (abs(run.position) == 16)
        ).all()
    assert abs(ac.position - model.scenarios.position).mean() >= 1, "the taps answer the vars"
    held = rms(with_taps_held(model, curves) - ac.v_service_pu)
    assert rms(1 + in_the_twin(model, curves).service_u.numpy() - ac.v_service_pu) < 0.5 * held
    expected = forecast(model, curves)
    assert rms(expected.v_service_pu - ac.v_service_pu) < 0.5 * held


def test_a_regulator_rests_on_its_end_stop(tmp_path):
    narrow = (
        ganged("r", "in", "out", "vreg=124") + "Edit Transformer.r wdg=2 mintap=0.975 maxtap=1.025 numtaps=8"
    )
    model, curves, ac = studied(tmp_path, narrow + customers("out"))
    assert (ac.position == 4).mean() > 0.8
    assert (model.scenarios.position < 4).mean() > 0.4
    state = in_the_twin(model, curves)
    assert float(state.position.max()) == pytest.approx(4)
    assert rms(1 + state.service_u.numpy() - ac.v_service_pu) < 0.005


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "control",
    [
        "type=kvar ptratio=1 ctratio=1 onsetting=550 offsetting=-200",
        "terminal=2 type=voltage ptratio=60 on=116 off=126",
    ],
)
def test_a_capacitor_that_the_curves_switch_in_is_foreseen(tmp_path, control, engine):
    bank = f"""
    New Capacitor.c bus1=mid kv=12.47 kvar=450 states=[0]
    New CapControl.c capacitor=c element=Line.first {control}"""
    model, curves, ac = studied(tmp_path, customers("in") + bank, engine)
    assert ac.position.sum() > model.scenarios.position.sum() + 2
    expected = forecast(model, curves)
    assert (expected.position == ac.position).all()
    assert rms(expected.v_service_pu - ac.v_service_pu) < 0.004


@pytest.mark.parametrize("engine", ENGINES)
def test_a_bank_that_overshoots_waits_out_its_dead_time_while_the_regulator_acts(tmp_path, engine):
    bank = """
    New Capacitor.c bus1=mid kv=12.47 kvar=1500 states=[0]
    New CapControl.c capacitor=c element=Line.first terminal=2 type=voltage ptratio=60 on=119 off=123
    ~ delay=20 delayoff=10 deadtime=300"""
    body = ganged("r", "in", "out", "vreg=124 delay=60") + customers("out") + bank
    model = vv.extract(vv.load_feeder(master(tmp_path, FEED + body), engine=engine), step_min=180)
    expected = forecast(model, flat_curves(3))
    assert not expected.hunting.any()
    assert (expected.position[:, 1] == model.scenarios.position[:, 1]).all()
    assert abs(expected.position - model.scenarios.position).max() <= 1
    hasty = replace(model.slow, capacitors=(replace(model.slow.capacitors[0], dead_time_s=0),))
    assert forecast(replace(model, slow=hasty), flat_curves(3)).hunting.any(), "the bank does overshoot"
