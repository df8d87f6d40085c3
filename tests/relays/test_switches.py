"""Fuses, reclosers and switches that act during a run, and controls that hunt."""

import numpy as np
import pytest
from day_jobs import watched_day
from support import ENGINES
from tiny import LINE, LOAD, PV, customers, master

import dss_voltvar as vv
from dss_voltvar.grid.curves import Curves
from dss_voltvar.opendss.invcontrol import control_script
from dss_voltvar.opendss.process import run_job

# On phase 1 the lateral carries 13 A at full load, and so passes 10.5 A first at 18:00.
LATERAL = f"""{customers()}
New Line.lateral bus1=mid bus2=far {LINE}
New Load.one bus1=far.1 phases=1 kv=7.2 kw=80 kvar=0 {LOAD}
New Load.two bus1=far.2 phases=1 kv=7.2 kw=5 kvar=0 {LOAD}
New Load.across bus1=far.1.3 phases=1 conn=delta kv=12.47 kw=5 kvar=0 {LOAD}
New Transformer.pole phases=1 windings=3 buses=[far.1 home.1.0 home.0.2] kvs=[7.2 .12 .12] kvas=[25 25 25]
New Load.home bus1=home.1.2 phases=1 kv=0.24 kw=8 kvar=0 {LOAD}
New TCC_Curve.at_once npts=2 c_array=[1 100] t_array=[0.1 0.1]
"""
ON_PHASE_1 = ("Load.one", "Load.across", "Load.home")
ALL = ("Load.one", "Load.two", "Load.across", "Load.home")
WATCHED = "monitoredobj=Line.lateral monitoredterm=1"
TRIPS = f"{WATCHED} phasetrip=10.5 groundtrip=999"


def day(tmp_path, body, engine):
    feeder = vv.load_feeder(master(tmp_path, body), engine=engine)
    return feeder, *run_job(engine, watched_day, feeder)[:2]


@pytest.mark.parametrize(
    ("device", "settings", "action", "dead", "engine"),
    [
        ("Fuse.f", f"{WATCHED} ratedcurrent=10.5 fusecurve=at_once", "blew", ON_PHASE_1, ENGINES[0]),
        ("Recloser.r", f"{TRIPS} phasefast=at_once phasedelayed=at_once", "opened", ALL, ENGINES[0]),
        # On Linux, EPRI's engine does not hold fuses and reclosers to their ratings.
        *(("Relay.r", f"{TRIPS} type=current phasecurve=at_once", "opened", ALL, e) for e in ENGINES),
    ],
    ids=["fuse", "recloser", "relay", "relay on EPRI"],
)
def test_protection_is_named_with_its_time_and_the_dead(tmp_path, device, settings, action, dead, engine):
    _, steps, readings = day(tmp_path, f"{LATERAL}New {device} {settings}", engine)
    (event,) = [event for step in steps for event in step.events]
    assert (event.element, event.action, event.hour, event.dead) == (device, action, 18, dead)
    assert str(event).startswith(f"{device} {action} at 18:00 on day 1, leaving Load.one, ")
    assert all(reading.live.all() for reading in readings[:17])
    for reading in readings[17:]:
        assert (~reading.live).sum() == len(dead) and reading.live_inverters.all()
        assert ((reading.v_service_pu > 0.8) == reading.live).all()


def test_a_switch_that_opens_a_loop_leaves_nothing_dead(tmp_path):
    tie = f"New Line.tie bus1=end bus2=far {LINE}\nNew Fuse.f monitoredobj=Line.tie ratedcurrent=0.01"
    _, steps, readings = day(tmp_path, f"{LATERAL}{tie} fusecurve=at_once", ENGINES[0])
    assert [(event.element, event.dead) for event in steps[0].events] == [("Fuse.f", ())]
    assert readings[-1].live.all()


def test_an_island_that_cannot_be_solved_is_blamed_on_its_fuse(tmp_path):
    body = f"{customers()}New Fuse.f monitoredobj=Line.second ratedcurrent=12"
    with pytest.raises(vv.PowerFlowError, match=r"after .*Fuse\.f blew at .* on day 1, leaving Load\.a"):
        day(tmp_path, body, ENGINES[0])


@pytest.mark.parametrize("engine", ENGINES)
def test_the_devices_that_hunt_are_named_and_the_run_goes_on(tmp_path, engine):
    body = f"""{customers("out")}
    New Transformer.r phases=3 buses=[src out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
    New RegControl.calm transformer=r winding=2 ptratio=60 vreg=120 band=3
    New Capacitor.c bus1=end kv=12.47 kvar=300
    New CapControl.c capacitor=c element=Line.second terminal=2 type=voltage ptratio=60 on=117 off=117.3
    """
    feeder = vv.load_feeder(master(tmp_path, body), engine=engine)
    steps, readings, *_ = run_job(engine, watched_day, feeder)
    assert {step.hunting for step in steps if not step.settled} == {("CapControl.c",)}
    assert steps[-1].settled and all(reading.v_service_pu.min() > 0.85 for reading in readings)


@pytest.mark.parametrize("engine", ENGINES)
def test_inverters_that_hunt_are_named(tmp_path, engine):
    body = f"""New Line.a bus1=src bus2=a {LINE} length=8
    New Line.b bus1=src bus2=b {LINE}
    New PVSystem.weak bus1=a kv=12.47 pmpp=1 kva=2000 {PV}
    New PVSystem.strong bus1=b kv=12.47 pmpp=1 kva=20 {PV}"""
    feeder = vv.load_feeder(master(tmp_path, body), engine=engine)
    steep = Curves(np.tile([0.98, 1.0, 1.0, 1.02], (2, 1)), np.tile([0.2, 0, 0, -0.2], (2, 1)))
    script = control_script(feeder.inverters, (), steep, 1.0, feeder.tolerance_pu)
    (step,), *_ = run_job(engine, watched_day, feeder, script, 1)
    assert step.hunting == ("PVSystem.weak",)


def test_an_engine_whose_fuses_cannot_be_trusted_is_named(tmp_path):
    path = master(tmp_path, f"{customers()}New Fuse.f monitoredobj=Line.second ratedcurrent=99")
    said = [" ".join(vv.load_feeder(path, engine=engine).warnings) for engine in ENGINES]
    assert ["Fuse.f" in text for text in said] == [False, True]
