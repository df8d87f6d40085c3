"""Volt-watt, kept or added, and var limits at low output, against the plain engines."""

from dataclasses import replace

import numpy as np
import pytest

import dss_voltvar
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.devices import Ratings, with_ieee_volt_watt
from dss_voltvar.opendss.invcontrol import control_script, curve_commands, printed_points, unity_script

KNEE = """
New XYCurve.vw npts=3 xarray=[1 1.02 1.06] yarray=[1 1 0.6]
New InvControl.own mode=voltwatt voltwatt_curve=vw deltaP_factor=0.3 ActivePChangeTolerance=1e-5
"""
HIGH = "Edit Vsource.source pu=1.075"


def noon(plain, feeder, script, folder, hour=12):
    (folder / "after.dss").write_text(script)
    plain.open(feeder.source, folder / "after.dss")
    plain.solve_at(hour)
    return plain.output(feeder.inverters[0].name)


@pytest.mark.parametrize(
    ("inverter", "control"),
    [
        ("kV=12 VmaxPU=2", ""),
        ("kV=11.8 VmaxPU=2 irradiance=0.9", "VoltWattYAxis=PAVAILABLEPU"),
        ("%Pmpp=90", "VoltWattYAxis=PCTPMPPPU MonBus=[b.1.2] MonBusesVBase=[12300]"),
        ("kVA=850", "VoltWattYAxis=KVARATINGPU MonBus=[b.1 b.2] MonBusesVBase=[7000 7000]"),
    ],
)
def test_kept_volt_watt_acts_as_before(load, plain, tmp_path, inverter, control):
    feeder = load(f"Edit PVSystem.farm {inverter}{KNEE}~ {control}")
    before = noon(plain, feeder, "", tmp_path)
    after = noon(plain, feeder, unity_script(feeder.inverters, feeder.controllers), tmp_path)
    assert before.real < 710 and after == pytest.approx(before, abs=0.3)
    v_pu = plain.volts()["b.1"] / feeder.inverters[0].legs[0].base_v
    available_kw = 720 if "irradiance" in inverter else 800
    assert feeder.inverters[0].watt_curve.limit_kw(v_pu, available_kw) == pytest.approx(before.real, abs=0.5)


def test_volt_watt_that_reads_the_wrong_voltage_stays_idle_and_is_named(load, plain, said, tmp_path):
    feeder = load(f"Edit PVSystem.farm phases=1 bus1=b.1.2{KNEE}")
    assert said(feeder.warnings, "InvControl.own reads 0.58 pu at PVSystem.farm")
    scripts = "", unity_script(feeder.inverters, feeder.controllers)
    assert [noon(plain, feeder, s, tmp_path).real for s in scripts] == pytest.approx([800, 800], abs=0.3)


def test_ieee_volt_watt_acts_with_curves_only(load, plain, rules_for, tmp_path):
    feeder = load(HIGH)
    inverters, curves = with_ieee_volt_watt(feeder.inverters), rules_for(feeder, 0.1).windows[0].curves
    output = noon(plain, feeder, control_script(inverters, (), curves, 0.7, 1e-6), tmp_path)
    v_pu = plain.volts()["b.1"] / (12470 / 3**0.5)
    assert output == pytest.approx(800 * (1.10 - v_pu) / 0.04 - 100j, abs=0.3) and output.real < 600
    assert noon(plain, feeder, unity_script(inverters, ()), tmp_path) == pytest.approx(800, abs=0.1)


def test_applying_other_rules_lifts_an_added_volt_watt(load, plain, rules_for):
    feeder = load(HIGH)
    rules, outputs = rules_for(feeder, 0.1), []
    capping = replace(rules, inverters=with_ieee_volt_watt(rules.inverters))
    plain.open(feeder.source)
    for each in (rules, capping, rules, capping):
        dss_voltvar.apply(each, plain.dss)
        plain.solve_at(12)
        outputs.append(plain.output("PVSystem.farm"))
    assert outputs[::2] == pytest.approx([800 - 100j] * 2, abs=0.3)
    assert outputs[1].real < 600 and outputs[3] == pytest.approx(outputs[1], abs=0.3)


@pytest.mark.parametrize("ratings", ["kvarMax=600 kvarMaxAbs=300", "kvarMax=0 kvarMaxAbs=400", ""])
def test_var_limits_at_low_output_act_as_before(load, plain, rules_for, tmp_path, ratings):
    feeder = load(f"Edit PVSystem.farm %cutin=0 %cutout=0 %PminkvarMax=50 {ratings}")
    before = noon(plain, feeder, "Edit PVSystem.farm kvar=-1000", tmp_path, hour=6)
    curves = rules_for(feeder, 0.3).windows[0].curves
    after = noon(plain, feeder, control_script(feeder.inverters, (), curves, 0.7, 1e-6), tmp_path, hour=6)
    assert after == pytest.approx(before, abs=0.1)
    assert 1000 * Ratings.of(feeder.inverters).bounds_pu(80.0)[0] == pytest.approx([before.imag], abs=0.1)


def test_a_ramp_through_zero_stays_straight_on_two_bases(load, plain, tmp_path):
    feeder = load("Edit PVSystem.farm %PminkvarMax=5 kvarMax=600 kvarMaxAbs=300")
    curves = Curves(np.array([[0.9, 0.97, 1.0, 1.04]]), np.array([[0.4, 0.1, 0.1, -0.3]]))
    output = noon(plain, feeder, control_script(feeder.inverters, (), curves, 0.5, 1e-6), tmp_path)
    v_pu = plain.volts()["b.1"] / (12470 / 3**0.5)
    assert output.imag == pytest.approx(1000 * (0.1 - 10 * (v_pu - 1)), abs=0.2)
    points = printed_points(feeder.inverters[0], curve_commands(feeder.inverters, curves)[0])
    assert np.array(points) == pytest.approx(np.vstack([curves.v_pu, curves.q_pu]), abs=1e-6)
