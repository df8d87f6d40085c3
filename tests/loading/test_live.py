"""A circuit in the user's own engine."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from support import ROOT

import dss_voltvar
from dss_voltvar import InputError
from dss_voltvar.designs.set_points import SetPoint

RICH = """
New Transformer.reg buses=[b r] kVs=[12.47 12.47] kVAs=[5000 5000] xhl=0.1
~ wdg=1 %R=0.3 wdg=2 %R=2 MinTap=0.8
New RegControl.reg transformer=reg winding=2 ptratio=60 vreg=118
New Transformer.twin Like=reg buses=[b r2]
New RegControl.twin Like=reg transformer=twin R=2 X=3
Edit Transformer.twin wdg=2 tap=1.0125
Edit RegControl.twin MaxTapChange=0
New Load.twin bus1=r2 kV=12.47 kW=100 daily=homes
New Capacitor.bank bus1=a kV=12.47 kvar=600
New CapControl.bank capacitor=bank element=Line.one type=voltage ptratio=60 on=110 off=120
New LineCode.twice nphases=1 r1=3 x1=3 rmatrix=[3] xmatrix=[3] b1=0.001 b0=0.001
New Line.coded phases=1 bus1=b.1 bus2=d.1 linecode=twice
New Load.coded phases=1 bus1=d.1 kV=7.2 kW=50 daily=homes
New Line.tie bus1=sourcebus bus2=b
Open Line.tie 2
New Line.spare bus1=a bus2=z enabled=no
New Line.tap phases=2 bus1=r.3.1 bus2=c.3.1
New LoadShape.uneven npts=3 interval=0 hour=[0 10 24] mult=[0.2 0.9 0.1]
New Load.far phases=1 bus1=c.1 kV=7.2 kW=300 daily=uneven
New PVSystem.roof phases=1 bus1=c.1 kV=7.2 Pmpp=80 kVA=100 daily=sun
New EnergyMeter.head element=Line.one
Set LoadMult=0.8
"""
VOLT_WATT = """
New XYCurve.vw npts=2 xarray=[0.5 1.5] yarray=[0.5 0.5]
New InvControl.own mode=voltwatt voltwatt_curve=vw ActivePChangeTolerance=1e-4
"""


def test_the_copy_is_the_live_circuit_which_stays_as_it_was(master, plain, tmp_path):
    plain.open(master(RICH))
    if plain.is_epri:
        plain.dss.loads.name = "town"
        plain.dss.loads.kw = 900
    else:
        plain.dss.Loads.Name("town")
        plain.dss.Loads.kW(900)
    plain.solve_at(12)

    def state():
        options = [plain.send(f"Get {name}") for name in ("Mode", "Hour", "Sec", "DataPath", "Tolerance")]
        return options, plain.volts(), Path.cwd(), sorted(tmp_path.iterdir())

    before = state()
    feeder = dss_voltvar.load_feeder(plain.dss)
    assert state() == before
    assert (feeder.name, feeder.source, feeder.warnings, feeder.repairs) == ("tiny", "", (), ())
    assert feeder.engine == ("py-dss-interface" if plain.is_epri else "opendssdirect")
    plain.open_study(feeder, tmp_path)
    plain.send("Set ControlMode=off")
    plain.solve_at(12)
    assert float(plain.send("? RegControl.twin.X")) == 3
    assert list(plain.volts()) == list(before[1])
    assert plain.volts() == pytest.approx(before[1], rel=1e-5, abs=0.01)


def test_a_copy_that_cannot_be_confirmed_is_warned_of(master, plain, said):
    plain.open(master(tail="Solve"))
    plain.send("Edit Load.town kW=5000")
    assert said(dss_voltvar.load_feeder(plain.dss).warnings, "live circuit")


def test_an_unsolved_circuit_without_bases_takes_rules(master, plain, rules_for):
    plain.open(master(bases=""))
    feeder = dss_voltvar.load_feeder(plain.dss)
    assert round(feeder.services[0].leg.base_v) == 7200
    plain.open(master(bases=""))
    dss_voltvar.apply(rules_for(feeder, 0.2), plain.dss)
    plain.solve_at(12)
    assert plain.output("PVSystem.farm").imag == pytest.approx(-200, abs=0.3)


@pytest.mark.parametrize(("more", "share"), [("", 1), (VOLT_WATT, 0.5)])
def test_a_second_design_replaces_the_first(master, plain, rules_for, more, share):
    def outputs():
        plain.solve_at(12)
        return [plain.output(f"PVSystem.{name}") for name in ("farm", "roof")]

    plain.open(master(RICH + more))
    both = rules_for(dss_voltvar.load_feeder(plain.dss), 0.1, 0.3)
    dss_voltvar.apply(both, plain.dss)
    assert outputs() == pytest.approx([800 * share - 100j, 80 * share - 10j], rel=5e-3)
    dss_voltvar.apply(both, plain.dss, period="12:00-24:00")
    assert outputs() == pytest.approx([800 * share - 300j, 80 * share - 30j], rel=5e-3)
    dss_voltvar.apply(rules_for(dss_voltvar.load_feeder(plain.dss, inverters="farm"), 0.2), plain.dss)
    assert outputs() == pytest.approx([800 * share - 200j, 80 * share], rel=5e-3)
    dss_voltvar.apply(both, plain.dss, period=0)
    assert outputs() == pytest.approx([800 * share - 100j, 80 * share - 10j], rel=5e-3)


def test_nodes_are_counted_in_the_live_order(load, master, plain, rules_for):
    rules = rules_for(load(RICH), 0.3)
    assert rules.inverters[1].legs[0].positions == (2, 0)
    plain.open(master(RICH.replace("phases=2 bus1=r.3.1 bus2=c.3.1", "phases=1 bus1=r.1 bus2=c.1")))
    dss_voltvar.apply(rules, plain.dss)
    plain.solve_at(12)
    assert plain.output("PVSystem.roof").imag == pytest.approx(-30, abs=0.1)


@pytest.mark.parametrize(
    "change", ["", "Disable PVSystem.roof", "PVSystem.roof.kVA=90", "PVSystem.roof.bus1=c.3"]
)
def test_rules_for_another_circuit_change_nothing(load, master, plain, rules_for, change):
    rules = rules_for(load(RICH), 0.3)
    plain.open(master(RICH + change if change else ""))
    with pytest.raises(InputError, match=r"another circuit.*PVSystem\.roof"):
        dss_voltvar.apply(rules, plain.dss)
    plain.solve_at(12)
    assert plain.output("PVSystem.farm").imag == pytest.approx(0, abs=0.01)


def test_what_is_no_circuit_or_period_is_refused(load, plain, rules_for):
    rules = rules_for(load(), 0.3)
    plain.send("Clear")
    with pytest.raises(InputError, match="no circuit"):
        dss_voltvar.load_feeder(plain.dss)
    with pytest.raises(InputError, match="not an OpenDSS engine"):
        dss_voltvar.apply(rules, object())
    plain.open(load().source)
    with pytest.raises(InputError, match="no period 1"):
        dss_voltvar.apply(rules, plain.dss, period=1)


def test_the_plugin_page_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/plugin.md").read_text("utf-8"), re.DOTALL):
        exec(block, names)
    assert names["study"].passed
    assert any(abs(pv.kvar()) > 1 for pv in names["dss"].PVsystems)


def test_set_points_go_in_force_and_later_rules_take_them_back(load, plain, rules_for):
    feeder = load(
        """Edit Line.one bus1=r
        New Transformer.reg buses=[sourcebus r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1
        New RegControl.reg transformer=reg winding=2 vreg=124 band=1 ptratio=60 r=2"""
    )
    bare = rules_for(feeder, 0.1)

    def apply(*points):
        set_points = tuple(SetPoint("RegControl.reg", *point) for point in points)
        dss_voltvar.apply(replace(bare, set_points=set_points), plain.dss)
        return [float(plain.send(f"? RegControl.reg.{prop}")) for prop in ("vreg", "r")]

    plain.open(feeder.source)
    assert apply(("Vreg", 124, 118.5), ("R", 2, 0)) == [118.5, 0]
    plain.solve_at(12)
    assert plain.volts()["r.1"] / 60 == pytest.approx(118.5, abs=0.5)
    assert apply(("Vreg", 124, 120), ("R", 2, 2)) == [120, 2]
    assert apply() == [124, 2]
    apply(("Vreg", 124, 119))
    plain.send("Edit RegControl.reg vreg=121")
    assert apply() == [121, 2]
    strangers = SetPoint("RegControl.reg", "Vreg", 124, 117), SetPoint("CapControl.gone", "Vmin", 115, 114)
    with pytest.raises(dss_voltvar.InputError, match=r"CapControl\.gone is missing"):
        dss_voltvar.apply(replace(bare, set_points=strangers), plain.dss)
    assert float(plain.send("? RegControl.reg.vreg")) == 121


@pytest.mark.parametrize(
    "edits",
    [
        ("New Line.spur bus1=b bus2=c", "New Load.c bus1=c kV=12.47 kW=900 daily=homes"),
        ("Disable Line.idle",),
        ("Edit Line.idle bus2=b", "Disable Line.two"),
    ],
)
def test_buses_may_change_after_the_last_solution(edits, master, plain):
    plain.open(master("New Line.idle bus1=a bus2=idle\nNew Line.last bus1=b bus2=end"))
    plain.solve_at(12)
    plain.send(*edits)
    feeder = dss_voltvar.load_feeder(plain.dss)
    runs = dss_voltvar.validate(feeder, presets="ieee1547-b", window="11:00-12:00", step_min=60).runs
    plain.solve_at(12)
    served_pu = [volts / 7199.56 for node, volts in plain.volts().items() if node[:2] in ("b.", "c.")]
    metrics = runs["none"].metrics
    assert (metrics.v_min_pu, metrics.v_max_pu) == pytest.approx((min(served_pu), max(served_pu)), abs=1e-4)


def test_default_ratings_stay_defaults(master, plain):
    codes = "New LineCode.bare r1=1 x1=1\nNew LineCode.thin r1=1 x1=1 normamps=100\n"
    lines = "New Line.bare bus1=b bus2=c linecode=bare\nNew Line.own bus1=b bus2=d linecode=thin normamps=400"
    plain.open(master(codes + lines))
    assert dss_voltvar.load_feeder(plain.dss).unrated == {"line.one", "line.two", "line.bare"}
