"""Sensitivities from the admittance matrix, against differences of AC solutions."""

from dataclasses import replace

import numpy as np
import pytest
from engine_jobs import held_states
from support import ENGINES
from tiny import LINE, LOAD, PV, customers, master, plain_opendss

import dss_voltvar as vv
from dss_voltvar.extraction.build import measure_loop
from dss_voltvar.extraction.watch import watched
from dss_voltvar.grid.model import OperatingPoint, Recording
from dss_voltvar.opendss.process import parallel_jobs, run_job
from dss_voltvar.simulation.linear import Linear, State
from dss_voltvar.stability.certificates import Loop

NOON = {"window": "11:00-12:00", "step_min": 60}
#: Every load model, wye and delta, a split-phase home, and relays that read current across a switch.
MIXED = f"""
New Line.feed bus1=src bus2=sw {LINE} normamps=60
New Line.switch bus1=sw bus2=in r1=1e-6 x1=0 r0=1e-6 x0=0 c1=0 c0=0 length=1 normamps=70
New Transformer.r phases=3 buses=[in out] kvs=[12.47 12.47] xhl=0.01 %loadloss=0.0001 kvas=[9000 9000]
New RegControl.r transformer=r winding=2 ptratio=60 band=2 vreg=121 ctprim=100 r=3 x=4
{customers("out")}
New Capacitor.c bus1=mid kv=12.47 kvar=300 states=[0]
New CapControl.c capacitor=c element=Line.switch type=kvar ptratio=1 ctratio=1 onsetting=700 offsetting=-200
New Load.z bus1=end phases=3 conn=delta kv=12.47 kw=300 kvar=150 model=2 {LOAD}
New Load.i bus1=end.2.3 phases=1 conn=delta kv=12.47 kw=200 kvar=90 model=5 {LOAD}
New Load.cvr bus1=mid.1.3 phases=2 kv=12.47 kw=200 kvar=90 model=4 cvrwatts=0.8 cvrvars=3 {LOAD}
New Load.zip bus1=end.3 phases=1 kv=7.2 kw=150 kvar=50 model=8 zipv=[0.5 0.2 0.3 2 -2 1 0.5] {LOAD}
New Transformer.home phases=1 windings=3 buses=[end.1 home.1.0 home.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
~ xhl=2 xht=2 xlt=1.4 %rs=[0.6 1.2 1.2]
New Load.home bus1=home.1 phases=1 kv=0.12 kw=8 model=3 {LOAD}
New PVSystem.home bus1=home.1.2 phases=1 kv=0.24 pmpp=20 kva=24 {PV}
New PVSystem.delta bus1=end phases=3 conn=delta kv=12.47 pmpp=200 kva=240 {PV}
"""


def points_of(model, step, *changes):
    """The scenario itself, and then with each (kvar, kW given up, steps moved)."""
    hour, position = float(model.timeline.hours[step]), model.scenarios.position[step]
    return [
        OperatingPoint(hour, position + moved, 0j, q, less) for q, less, moved in [(None, None, 0), *changes]
    ]


def near(expected, share):
    return pytest.approx(expected, abs=share * float(np.abs(expected).max()))


@pytest.fixture(scope="module", params=ENGINES)
def mixed(request, tmp_path_factory):
    feeder = vv.load_feeder(master(tmp_path_factory.mktemp("mixed"), MIXED), engine=request.param)
    return feeder, vv.extract(feeder, **NOON)


def test_every_output_matches_small_changes_in_ac(mixed):
    feeder, model = mixed
    assert not model.agreement.fell_back and 0 < model.agreement.error < 0.01
    change = 0.002 * model.ratings.kva * [1, -2, 3, 5, -1]
    changes = (change, None, 0), (-change, None, 0), (None, -change, 0), (None, change, 0)
    states = run_job(feeder.engine, held_states, feeder, model.timeline, points_of(model, 0, *changes)[1:])
    parts = [(r.v_service_pu, r.v_sensed_pu, r.signal[:3], r.loss_kw, kva) for r, kva, _ in states]
    by_vars, by_watts = ([(a - b) / 2 for a, b in zip(*pair, strict=True)] for pair in (parts[:2], parts[2:]))
    for ac, service, sensed, signal in (
        (by_vars, model.service_per_kvar, model.sensed_per_kvar, model.slow.signal_per_kvar),
        (by_watts, model.service_per_kw, model.sensed_per_kw, model.slow.signal_per_kw),
    ):
        assert service.apply(change) == near(ac[0], 0.002)
        assert sensed.apply(change) == near(ac[1], 0.002)
        assert (signal @ change)[:3] == pytest.approx(ac[2], rel=0.01)
    loss_kw, source_kva = by_vars[3:]
    assert model.loss_kw_per_kvar[0] @ change == pytest.approx(loss_kw, rel=0.01)
    assert model.source_kvar_per_kvar @ change == pytest.approx(source_kva.imag, rel=0.002)
    assert model.load_kw_per_kvar[0] @ change == pytest.approx(source_kva.real - loss_kw, rel=0.01)


def test_losses_and_currents_hold_for_vars_against_a_capacitor(mixed):
    feeder, model = mixed
    q_kvar, moved = -0.3 * model.ratings.kva, np.array([0.0, 1.0])
    points = points_of(model, 0, (q_kvar, None, moved))
    (rest, _, before), (after, _, current) = run_job(
        feeder.engine, held_states, feeder, model.timeline, points
    )
    added_kw = after.loss_kw - rest.loss_kw

    def foreseen_kw(model):
        linear = Linear(model, curtails=False)
        base = linear.about(model.scenarios)
        return (State(linear, base, base.z - 0.3, np.tile(moved, (len(base.z), 1))).loss_kw - base.loss_kw)[0]

    assert foreseen_kw(model) == pytest.approx(added_kw, rel=0.15)
    apart = replace(model, slow=replace(model.slow, loss_kw_per_step_kvar=None))
    assert foreseen_kw(apart) > 1.3 * added_kw, "the two cancel"
    equipment = model.equipment
    assert "line.feed" in equipment.names and "line.switch" not in equipment.names
    foreseen = equipment.current_per_kvar.apply(q_kvar) + equipment.current_per_step @ moved
    foreseen += before[equipment.columns] * (equipment.current_share_per_step @ moved)
    assert foreseen == near((current - before)[equipment.columns], 0.15)


def test_a_generator_that_holds_its_voltage_makes_it_fall_back_to_nudges(tmp_path):
    holder = "New Generator.g bus1=mid kv=12.47 kw=100 model=3 vpu=1.03 maxkvar=900 minkvar=-900 pvfactor=0.3"
    path = master(tmp_path, customers() + holder)
    model, dss = vv.extract(vv.load_feeder(path, inverters="PVSystem.*"), **NOON), plain_opendss(path)
    assert model.agreement.fell_back and model.agreement.error > 0.2

    def v_pu(kvar):
        dss.Text.Command(f"Edit PVSystem.a kvar={kvar}")
        dss.Text.Command("Set Mode=daily StepSize=1h Number=1 Hour=11 MaxIterations=1000")
        dss.Solution.Solve()
        at = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
        return np.array([at[name] for name in model.service_names])

    assert model.x_pu_per_kvar[:, 1] == near((v_pu(0) - v_pu(-5)) / 5, 0.03)


def test_the_loop_is_measured_where_a_design_settles_and_stored_with_the_model(tmp_path):
    r_ohm, x_ohm, kv = 25.0, 40.0, 7.2
    body = f"""
    New Line.l bus1=src.1 bus2=b.1 phases=1 rmatrix=[{r_ohm}] xmatrix=[{x_ohm}] cmatrix=[0] length=1
    New Load.l bus1=b.1 phases=1 kv={kv} kw=50 kvar=0 {LOAD}
    New PVSystem.p bus1=b.1 phases=1 kv={kv} pmpp=400 kva=460 {PV}"""
    feeder = vv.load_feeder(master(tmp_path, body, f"basekv={kv * 3**0.5} pu=1", bases=kv * 3**0.5))
    model = vv.extract(feeder, **NOON)

    def v_pu(q_kvar, p_kw=380 - 15 - 30):
        z, s = complex(r_ohm, x_ohm) / (1e3 * kv**2), complex(p_kw, q_kvar)
        half = 0.5 + z.real * s.real + z.imag * s.imag
        return (half + (half**2 - abs(z * s) ** 2) ** 0.5) ** 0.5

    point = points_of(model, 0, (np.array([-180.0]), np.array([30.0]), 0))[1]
    with parallel_jobs(feeder.engine) as jobs:
        settled = measure_loop(
            jobs, feeder, model.timeline, Recording((point,), (), point, np.zeros(0), np.ones(1))
        )
    stored = vv.GridModel.load(Loop.of(model).joined(settled).stored_in(model).save(tmp_path))
    assert Loop.of(stored).x_bound.dense().item() == pytest.approx(v_pu(-179.5) - v_pu(-180.5), rel=1e-3)
    assert stored.sensed_per_kvar.dense() == model.x_sensed_pu_per_kvar[0] < 0.85 * settled.x_pu_per_kvar


def test_conductors_are_watched_if_vars_could_overload_them_before_another():
    flow = np.array([0.3, 0.5, 0.7])[:, None]
    # The weakest of a series, one with twice its rating, its twin, a light one, and one of loads alone.
    current_pu = np.hstack([flow, -flow / 2, flow, flow[::-1] / 2, 1.2 * flow[::-1]]).astype(complex)
    reach_pu = 1j * np.array([[1.8], [-0.9], [1.8], [0.4], [0]])
    assert watched(current_pu, reach_pu, np.zeros((5, 0)), np.arange(5)).tolist() == [0, 4]
    assert watched(current_pu, reach_pu, 0.5j * np.eye(5)[:, [3]], np.arange(5)).tolist() == [0, 3, 4]


def test_a_phase_of_a_heavier_element_does_not_stand_for_a_single_phase_one_in_series():
    current_pu = np.array([[1.3, 1.06j, 1.059j], [0.4j, 0.5, 0.4995]])
    nothing = np.zeros((3, 1))
    assert watched(current_pu, nothing, nothing, np.array([0, 1, 2])).tolist() == [0, 1]
    assert watched(current_pu, nothing, nothing, np.array([0, 0, 1])).tolist() == [0, 1, 2]


def test_inverters_past_their_vmaxpu_hold_their_power_as_they_do_under_curves(tmp_path):
    def x_of(limit):
        return vv.extract(master(tmp_path, customers() + f"BatchEdit PVSystem..* vmaxpu={limit}"), **NOON)

    assert x_of(0.9).x_pu_per_kvar == pytest.approx(x_of(1.3).x_pu_per_kvar, rel=1e-6)
