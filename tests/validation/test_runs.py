"""Long runs in slices, the hours before a window, and runs in which something breaks."""

from dataclasses import asdict

import numpy as np
import pytest
from exporters.sample_rules import rules_of
from tiny import HOURS, LINE, LOAD, PV, customers, master

import dss_voltvar as vv
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.grid.curves import Curves
from dss_voltvar.opendss.binary_shapes import with_binary_shapes
from dss_voltvar.opendss.process import run_job
from dss_voltvar.validation.controls import Controls
from dss_voltvar.validation.metrics import gather
from dss_voltvar.validation.timeseries import Task, simulate

REGULATED = f"""
New Line.feed bus1=src bus2=in {LINE}
New Transformer.r phases=3 buses=[in out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
New RegControl.r transformer=r winding=2 ptratio=60 vreg=122 band=1
{customers("out")}
New LoadShape.weather npts=384 interval=1 mult=(file=weather.csv)
BatchEdit PVSystem..* yearly=weather
"""
BATTERY = """
New LoadShape.plan npts=24 interval=1 mult=[0 0 0 0 0 0 -1 -1 -1 -1 -1 -1 0 0 0 0 0 1 1 1 1 1 1 0]
New Storage.s bus1=end kv=12.47 kwrated=200 kva=220 kwhrated=800 %stored=20 dispmode=follow daily=plan
"""


def changeable(folder, more=""):
    path = master(folder, REGULATED + more)
    sun = np.sin(np.pi * (np.arange(384) % 24 - 5) / 13).clip(0)
    np.savetxt(path.with_name("weather.csv"), sun * np.random.default_rng(0).uniform(0.2, 1, 384), "%.4f")
    return vv.load_feeder(path)


def figures(task, slices):
    parts = [run_job(task.feeder.engine, simulate, task, days) for days in slices]
    found = asdict(gather(task.feeder, task.timeline.step_min, parts).run.metrics)
    return {name: value for name, value in found.items() if isinstance(value, int | float)}


@pytest.mark.parametrize("more", ["", BATTERY], ids=["taps", "storage"])
def test_slices_give_the_figures_of_one_long_run(tmp_path, more):
    timeline = Timeline(Window(), 30, tuple(range(1, 17)), "yearly")
    task = Task(changeable(tmp_path, more), timeline, Settings(), Controls(unity=True))
    whole = figures(task, [range(16)])
    assert len(task.slices()) == 4 and whole["tap_operations"] > 50
    assert figures(task, task.slices()) == pytest.approx(whole, rel=1e-4, abs=1e-6)


def test_shapes_in_binary_are_the_same_numbers(tmp_path):
    script = changeable(tmp_path).script
    quick = with_binary_shapes(script)
    (name,) = set(quick.files) - set(script.files)
    assert (np.frombuffer(quick.files[name]) == np.loadtxt(tmp_path / "model" / "weather.csv")).all()
    assert sum(f"dblfile=study-data/{name}" in command.text for command in quick.commands) == 1


#: The PV's 58 A pass at unity power factor, but not with the vars of the default curves.
FUSED = f"""
New Line.l bus1=src bus2=b r1=5 x1=2 r0=5 x0=2 c1=0 c0=0
New Load.l bus1=b kv=12.47 kw=10 {LOAD}
New PVSystem.p bus1=b kv=12.47 pmpp=1400 kva=1700 {PV}
New TCC_Curve.at_once npts=2 c_array=[1 100] t_array=[0.1 0.1]
"""


def test_a_comparison_run_that_diverges_is_named_and_the_rest_go_on(tmp_path):
    path = master(tmp_path, FUSED + "New Fuse.f monitoredobj=Line.l ratedcurrent=58.5 fusecurve=at_once")
    validation = vv.validate(path, presets="flat=0.9:0,1.1:0", **HOURS)
    assert list(validation.runs) == ["none", "flat"]
    (note,) = [text for text in validation.warnings if "broke off" in text]
    assert "IEEE default" in note and "Fuse.f blew at 11:30 on day 1" in note


def test_a_trained_design_whose_run_breaks_off_is_not_given_up_in_silence(tmp_path):
    path = master(tmp_path, FUSED + "New Fuse.f monitoredobj=Line.l ratedcurrent=58.5 fusecurve=at_once")
    study = vv.run(path, max_added_losses_percent=1000, **HOURS)
    (note,) = [text for text in study.validation.warnings if "broke off in AC" in text]
    assert "Fuse.f blew" in note
    assert not study.validation.runs["designed"].events


def test_a_design_that_blows_a_fuse_fails(tmp_path):
    # A second line takes half the current and keeps the PV connected, so the run goes on.
    parallel = """New Line.twin bus1=src bus2=b r1=5 x1=2 r0=5 x0=2 c1=0 c0=0
    New Fuse.f monitoredobj=Line.l ratedcurrent=30.5 fusecurve=at_once"""
    feeder = vv.load_feeder(master(tmp_path, FUSED + parallel))
    absorbing = Curves(np.array([[0.92, 0.98, 1.0, 1.04]]), np.array([[0.3, 0, 0, -0.44]]))
    validation = vv.validate(feeder, rules_of(feeder.inverters, absorbing), **HOURS)
    assert not validation.runs["none"].events
    assert any("Fuse.f blew at 11:30 on day 1, which it does not" in text for text in validation.failures)
