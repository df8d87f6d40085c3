"""A script that is run after a loaded feeder, against the same script in plain OpenDSS."""

import numpy as np
import pytest
from support import SHARED, needs_shared

import dss_voltvar
from dss_voltvar import InputError, PowerFlowError
from dss_voltvar.opendss.digest import shapes_digest
from dss_voltvar.workflow.loading import feeder_after

LATERAL = """
New Line.lateral bus1=b bus2=c length=2 units=km r1=0.5 x1=1 r0=0.5 x0=1 c1=0 c0=0
New Line.tie bus1=a bus2=c switch=yes enabled=no
New Line.spur bus1=c bus2=dead length=1 units=km enabled=no
New Load.village bus1=c kV=12.47 kW=300 daily=homes
New Load.dead bus1=dead kV=12.47 kW=400 daily=homes
New PVSystem.roofs bus1=c kV=12.47 Pmpp=900 kVA=1000 daily=sun
New Capacitor.bank bus1=c kV=12.47 kvar=300
"""
CONTROL = """
New XYCurve.vv npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[0.3 0.3 -0.3 -0.3]
New InvControl.own mode=voltvar vvc_curve1=vv RefReactivePower=VARMAX
"""


@pytest.fixture
def after(tmp_path):
    def after(feeder, text):
        (tmp_path / "change.dss").write_text(text, encoding="utf-8")
        return feeder_after(feeder, tmp_path / "change.dss")

    return after


@pytest.fixture
def drawn(plain, tmp_path):
    def drawn(feeder, element, mode="daily"):
        """Its kW at noon, in plain OpenDSS."""
        plain.open_study(feeder, tmp_path)
        plain.solve_at(12, mode)
        return abs(plain.output(element).real)

    return drawn


def names(inverters):
    return [inverter.name.partition(".")[2] for inverter in inverters]


@pytest.mark.parametrize(
    ("text", "inverters", "buses"),
    [
        ("Enable Line.tie\nOpen Line.lateral 1", ["farm", "roofs"], "b c"),
        ("Open Line.lateral 1", ["farm"], "b"),
        ("Disable Line.lateral", ["farm"], "b"),
        ("Disable PVSystem.farm\nLine.spur.enabled=yes", ["roofs"], "b c dead"),
        (
            "Set LoadMult=3\nBatchEdit Capacitor..* enabled=no\nEdit Vsource.source pu=1",
            ["farm", "roofs"],
            "b c",
        ),
        (
            "New Line.new bus1=c bus2=new\nNew PVSystem.new bus1=new kV=12.47 Pmpp=700 kVA=800 daily=sun",
            ["farm", "roofs", "new"],
            "b c",
        ),
    ],
)
def test_it_is_the_feeder_that_plain_opendss_has(text, inverters, buses, load, after, plain, follows_default):
    base = load(LATERAL)
    feeder = after(base, text)
    assert names(feeder.inverters) == inverters
    assert {point.bus for point in feeder.services} == set(buses.split())
    assert (
        feeder.script.sources[0] == base.script.sources[0] and feeder.script.sources[1].name == "change.dss"
    )
    plain.open(*feeder.script.sources)
    plain.solve_at(12)
    v_pu = [plain.volts()[point.name] / 7199.56 for point in feeder.services]
    none = follows_default(feeder)["none"]
    assert (none.v_min_pu, none.v_max_pu) == pytest.approx((min(v_pu), max(v_pu)), abs=2e-5)


@pytest.mark.parametrize(
    "text", ["Disable PVSystem.roofs", "Open PVSystem.roofs 1", "Open Line.lateral 2", "Disable Line.lateral"]
)
def test_an_inverter_under_a_control_may_be_lost(text, load, after, follows_default):
    base = load(LATERAL + CONTROL, inverters="farm")
    feeder = after(base, text)
    assert (names(base.others), feeder.others, names(feeder.inverters)) == (["roofs"], (), ["farm"])
    follows_default(feeder)


def test_a_switch_control_opens_for_good(load, after):
    base = load(LATERAL + "New SwtControl.s SwitchedObj=Line.lateral Normal=close")
    assert names(after(base, "Edit SwtControl.s Action=open").inverters) == ["farm"]


def test_it_may_leave_no_inverter(load, after, said):
    feeder = after(load(LATERAL, inverters="roofs"), "Open Line.lateral 1")
    assert feeder.inverters == () and said(feeder.warnings, "no source energises", "PVSystem.roofs")


def test_added_pv_and_profiles_stay_and_growth_counts(load, after, drawn, said, tmp_path):
    hours = np.arange(24)
    rows = [f"2023-06-01 {h:02}:00,{500 + 20 * h},{max(0, 900 - 150 * abs(h - 12))}" for h in hours]
    (tmp_path / "data.csv").write_text("\n".join(["time,load_kw,ghi", *rows]))
    base = load(LATERAL, add_pv=50, profiles=tmp_path / "data.csv")
    feeder = after(
        base,
        "Set LoadMult=1.2\nEdit Load.town kW=1000\nEnable Line.spur\n"
        "New PVSystem.new bus1=a kV=12.47 Pmpp=400 kVA=500",
    )
    placed = [[(i.name, i.bus, i.kw, i.kva) for i in each.inverters] for each in (base, feeder)]
    assert placed[1][:-1] == placed[0] and shapes_digest(feeder.script) == shapes_digest(base.script)
    assert (feeder.first_date, feeder.covered_min) == (base.first_date, base.covered_min)
    assert {shape.source for shape in feeder.shapes} == {shape.source for shape in base.shapes}
    town_kw = drawn(base, "Load.town")
    assert drawn(feeder, "Load.town") == pytest.approx(2.4 * town_kw, rel=1e-4)
    assert drawn(feeder, "Load.dead") == pytest.approx(1.2 * 0.8 * town_kw, rel=1e-4)
    assert drawn(feeder, "PVSystem.new") == pytest.approx(drawn(base, "PVSystem.farm") / 2, rel=1e-4)
    assert said(base.warnings, "no source energises") and not said(feeder.warnings, "no source energises")


def test_a_new_shape_replaces_a_synthetic_one_on_every_day(load, after, drawn, tmp_path):
    (tmp_path / "level.csv").write_text("0.25\n0.25\n")
    (tmp_path / "old").mkdir()
    (tmp_path / "old" / "level.csv").write_text("0.5\n0.5\n")
    shape = "New LoadShape.{} npts=2 interval=12 mult=(file={})\n"
    base = load(
        shape.format("old", "old/level.csv") + "Edit PVSystem.farm daily=old",
        load="New Load.town bus1=b kV=12.47 kW=500",
    )
    feeder = after(base, shape.format("new", "level.csv") + "BatchEdit Load..* daily=new")
    assert [drawn(feeder, "Load.town", mode) for mode in ("daily", "yearly")] == pytest.approx([125, 125])
    assert drawn(feeder, "PVSystem.farm") == pytest.approx(400)


def test_an_exempt_load_does_not_grow(load, after, drawn):
    feeder = after(load("Edit Load.town status=exempt\nSet LoadMult=0.5"), "Set LoadMult=1.5")
    assert [drawn(feeder, "Load.town", mode) for mode in ("daily", "yearly")] == pytest.approx([250, 250])


def test_held_controls_and_foreign_names_carry_over(load, after):
    base = load(CONTROL + "New Load.Müller bus1=a kV=12.47 kW=10 daily=homes", tail="Set ControlMode=off")
    feeder = after(base, "Disable Load.müller")
    assert feeder.controllers == base.controllers and base.energised - feeder.energised == {"Load.muller"}


def test_a_live_circuit(master, plain, after):
    plain.open(master(LATERAL))
    feeder = after(dss_voltvar.load_feeder(plain.dss), "Enable Line.spur\nDisable PVSystem.farm")
    assert names(feeder.inverters) == ["roofs"] and len(feeder.services) == 9


def test_a_generator_that_is_studied_as_an_inverter(load, after):
    base = load("New Generator.g bus1=a kV=12.47 kW=100 kVA=120", inverters="Generator.*")
    assert after(base, "Set LoadMult=2").inverters == base.inverters
    with pytest.raises(InputError, match=r"change\.dss:1: Generator\.g is studied as PVSystem\.g"):
        after(base, "Disable Generator.*")


def test_a_bad_script_is_refused_with_its_line(load, after, tmp_path):
    spare = "New Line.spare bus1=a bus2=b\nOpen Line.spare 2\n"
    base = load(LATERAL + spare + "New Fuse.f MonitoredObj=Line.two RatedCurrent=500")
    for line, words in {
        "Edit Line.latral enabled=no": "Did you mean lateral",
        "Open Line.nosuch 1": "no Line 'nosuch'",
        "Close Line.nosuch": "no Line 'nosuch'",
        "Disable Load.nosuch": "no Load 'nosuch'",
        "Load.nosuch.kW=5": "no Load 'nosuch'",
        "BatchEdit Load.nosuch.* kW=5": "matches no Load",
        "Close Line.tie": "Write Enable",
        "Close Line.spare 1": "open at terminal 2",
        "Open Line.two 1": "Fuse.f",
        "Open Line.lateral 1 4": "conductor",
        "Clear": "Keep only the changes",
        "New Circuit.other": "Keep only the changes",
        "Redirect nosuch.dss": "no file",
        "New Load.town bus1=a": "already defined at tiny.dss",
        "Edit Load.town daily=nosuch": "nosuch",
        "Edit Load.town kilowatts=5": "no property",
    }.items():
        with pytest.raises(InputError, match=rf"^change\.dss:2: .*{words}"):
            after(base, f"! A change.\n{line}")
    with pytest.raises(InputError, match="There is no file"):
        feeder_after(base, tmp_path / "nosuch.dss")
    with pytest.raises(PowerFlowError, match=r"After change\.dss: .*does not converge"):
        after(base, "Edit Load.town kW=5e6 vminpu=0.001 vlowpu=0.0001 status=fixed")


@needs_shared
def test_a_tie_of_a_public_feeder(tmp_path, follows_default):
    master, tie = SHARED / "cases" / "ieee123.dss", SHARED / "cases" / "what-if" / "ieee123-tie-a.dss"
    (tmp_path / "both.dss").write_text(f'Redirect "{master}"\nRedirect "{tie}"')
    base = dss_voltvar.load_feeder(master)
    runs = [
        follows_default(each)
        for each in (feeder_after(base, tie), dss_voltvar.load_feeder(tmp_path / "both.dss"))
    ]
    assert runs[0]["ieee_default"].v_max_pu == pytest.approx(runs[1]["ieee_default"].v_max_pu, abs=1e-6)
    assert runs[0]["none"].loss_kwh != pytest.approx(follows_default(base)["none"].loss_kwh, rel=0.01)
