"""The scripts, in the real engine."""

from dataclasses import replace

import numpy as np
import opendssdirect
import pytest
from exporters.sample_rules import SHAPES, curves_of, every_shape, inverter, rules_of

from dss_voltvar.exporters import export_files
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.devices import Leg
from dss_voltvar.opendss.invcontrol import control_script

MASTER = """
New Circuit.t basekv=0.416 pu=1.01 r1=0.001 x1=0.001 r0=0.001 x0=0.001
New Line.drop bus1=sourcebus.1 bus2=house.1 phases=1 r1=0.3 x1=0.1 r0=0.3 x0=0.1 c1=0 c0=0
New LoadShape.sun npts=7 interval=1 mult=[0.1 0.9 0.3 0.7 0.5 0.2 0.8]
New PVSystem.roof bus1=house.1 phases=1 kv=0.24 kva=11 pmpp=10 daily=sun %cutin=0 %cutout=0
Set VoltageBases=[0.416]
CalcVoltageBases
New Monitor.v element=PVSystem.roof mode=0
New Monitor.s element=PVSystem.roof mode=1 ppolar=no
"""
ROOF = inverter("PVSystem.roof", absorb_pu=0.5, legs=(Leg((1, 0), (1, 0), 240.0),))


def play(script, folder):
    """The hour, voltage and vars (pu of kVA) of each step that the script solves."""
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    (folder / "script.dss").write_bytes(script)
    dss.Text.Commands(MASTER)
    dss.Text.Command(f'Redirect "{folder / "script.dss"}"')
    dss.Monitors.Name("v")
    volts = np.array(dss.Monitors.AsMatrix())
    dss.Monitors.Name("s")
    kvar = -np.array(dss.Monitors.AsMatrix())[:, 3]
    dss.Text.Command("Clear")
    return volts[:, 0] + volts[:, 1] / 3600, volts[:, 2] / 240, kvar / 11


def test_one_period_gives_the_script_that_validation_runs():
    rules = every_shape()
    script = control_script(rules.inverters, (), rules.windows[0].curves, 0.5, 1e-6)
    ((name, exported),) = export_files(rules, "opendss").items()
    heading, rest = exported.decode().split(script)
    assert name == "invcontrol.dss" and not rest and all(line[0] == "!" for line in heading.splitlines())


def test_each_period_has_its_script_and_the_schedule_the_smallest_damping():
    rules = rules_of([ROOF], curves_of("offset"), curves_of("flat"), damping=(0.7, 0.3))
    files = export_files(rules, "opendss")
    assert list(files) == [
        "invcontrol.dss",
        "invcontrol-1100-1200.dss",
        "invcontrol-1200-1300.dss",
        "schedule.dss",
    ]
    assert files["invcontrol.dss"] == files["invcontrol-1100-1200.dss"]
    assert (
        files["invcontrol-1200-1300.dss"]
        .decode()
        .endswith(control_script([ROOF], (), curves_of("flat"), 0.3, 1e-6))
    )
    assert b"deltaQ_factor=0.3 " in files["schedule.dss"]


@pytest.mark.parametrize(
    "timeline",
    [
        {"window": "09:00-13:00", "step_min": 20},
        {"window": "22:30-02:30", "step_min": 7.5, "days": (3, 9), "mode": "yearly"},
    ],
)
def test_the_schedule_plays_each_period_on_its_own_curve(timeline, tmp_path):
    shapes = ["offset", "no_deadband", "flat", "asymmetric"]
    rules = rules_of([ROOF], *map(curves_of, shapes), **timeline)

    hours, v_pu, q_pu = play(export_files(rules, "opendss")["schedule.dss"], tmp_path)

    np.testing.assert_allclose(hours, next(rules.timeline.each_day()), atol=1e-4)
    wanted = [np.interp(v, *SHAPES[shape]) for v, shape in zip(np.split(v_pu, 4), shapes, strict=True)]
    assert np.ptp(np.concatenate(wanted)) > 0.2
    np.testing.assert_allclose(q_pu, np.concatenate(wanted), atol=2e-3)


def test_a_script_for_scaled_pv_says_that_it_goes_with_the_study_only():
    def heading(master_kva):
        rules = rules_of([replace(ROOF, master_kva=master_kva)], curves_of("flat"))
        return export_files(rules, "opendss")["invcontrol.dss"].decode().partition("! x is")[0]

    assert "only with study.dss" in heading(5.0) and "master" not in heading(5.0)
    assert heading(11.0) == heading(None) and "1, of 11 kVA" in heading(None)


@pytest.mark.parametrize(("ramp_pu", "tolerance_pu"), [(0.06, 3e-5), (0.04, 2e-5), (0.01, 1e-5)])
def test_a_steeper_curve_waits_for_a_stiller_voltage(ramp_pu, tolerance_pu):
    """InvControl's test on q is blind to the sign, so this bounds the error where a ramp crosses zero."""
    curve = Curves(np.array([[1 - ramp_pu, 1, 1, 1 + ramp_pu]]), np.array([[0.44, 0, 0, -0.44]]))
    script = control_script([ROOF], (), curve, 0.5, 1e-6)
    assert float(script.split("VoltageChangeTolerance=")[1].split()[0]) == tolerance_pu
