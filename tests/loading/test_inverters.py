"""Which inverters get curves, their ratings, and the controls that were there before."""

import pytest

import dss_voltvar
from dss_voltvar import InputError
from dss_voltvar.basics import limits
from dss_voltvar.opendss.loading import inverters
from dss_voltvar.opendss.script import Findings

OTHERS = """
New PVSystem.roof[1] phases=1 bus1=a.1 kV=7.2 Pmpp=80 kVA=100 daily=sun
New PVSystem.barn bus1=a kV=12.47 Pmpp=80 kVA=100 daily=sun
New Storage.bank bus1=b kV=12.47 kWrated=200 kWhrated=800
"""
CURVES = """
New XYCurve.vv npts=2 xarray=[0.5 1.5] yarray=[-0.1 -0.1]
New XYCurve.vw npts=2 xarray=[0.5 1.5] yarray=[0.5 0.5]
"""


def names(feeder):
    return [inverter.name.partition(".")[2] for inverter in feeder.inverters]


@pytest.fixture
def with_curves(plain, rules_for, tmp_path):
    """Plain OpenDSS at noon, with the user's own master and then a script that absorbs 0.2 pu."""

    def with_curves(feeder):
        dss_voltvar.export(rules_for(feeder, 0.2), tmp_path / "out")
        plain.open(feeder.source, tmp_path / "out" / "invcontrol.dss")
        plain.solve_at(12)
        return plain

    return with_curves


@pytest.mark.parametrize(
    ("given", "expected"),
    [("", (440, 440)), ("kvarMax=1000", (1000, 1000)), ("kvarMax=2000 kvarMaxAbs=300", (1000, 300))],
)
def test_var_ratings_are_the_models_or_the_standards(load, given, expected):
    (inverter,) = load(f"Edit PVSystem.farm irradiance=1 {given}").inverters
    assert (inverter.inject_kvar, inverter.absorb_kvar) == pytest.approx(expected)


def test_patterns_pick_inverters(load, follows_default):
    assert names(load(OTHERS)) == ["farm", "roof[1]", "barn"]
    assert names(load(OTHERS, inverters=["ROOF[1]", "?arm"])) == ["farm", "roof[1]"]
    battery = load(OTHERS, inverters="Storage.*")
    assert (names(battery), battery.inverters[0].absorb_kvar) == (["bank"], 88)
    assert follows_default(battery)["ieee_default"].inverter_kvarh > 1
    with pytest.raises(InputError) as caught:
        load(OTHERS, inverters=["farm", "pv*", "shed"])
    assert len(caught.value.problems) == 2


def test_a_model_without_pv_is_pointed_to_add_pv(load):
    with pytest.raises(InputError, match="--add-pv"):
        load(pv="")


def test_too_many_inverters_are_refused_from_the_text(load, monkeypatch):
    monkeypatch.setattr(limits, "MAX_INVERTERS", 2)  # here only, and not in the engine's process
    with pytest.raises(InputError, match="3 inverters"):
        load(OTHERS)


def test_too_many_inverters_are_refused():
    class Draft:
        engine, findings = None, Findings()

    many = (inverters.Terminal(f"PVSystem.{n}", "b", 1, 1, ()) for n in range(limits.MAX_INVERTERS + 1))
    assert not inverters.choose(Draft, {terminal.name: terminal for terminal in many}, ())
    assert "past the limit" in Draft.findings.problems[0]


@pytest.mark.parametrize(
    "setting",
    ["VarFollowInverter=yes", "%cutin=0 %cutout=0 %PminNoVars=5 %PminkvarMax=90", "WattPriority=yes"],
)
def test_curves_are_judged_rightly_by_day_and_night(load, follows_default, said, setting):
    feeder = load(f"Edit PVSystem.farm {setting}\nEdit Vsource.source pu=1.07")
    assert follows_default(feeder, "00:00-24:00", 360)["ieee_default"].inverter_kvarh > 100
    assert said(feeder.warnings, "WattPriority") == ("Priority" in setting)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("kV=0.48", "kV=0.48 for 12.47"),
        ("irradiance=1000", "W/m²"),
        ("daily=watts", "peaks at 950"),
        ("kVA=800", "no var headroom"),
    ],
)
def test_silent_mistakes_are_warned_of(master, engine, said, setting, words):
    from dss_voltvar.workflow.loading import FeederOptions, survey_feeder

    path = master(f"New LoadShape.watts npts=2 interval=12 mult=[950 0]\nEdit PVSystem.farm {setting}")
    assert said(survey_feeder(path, FeederOptions(engine=engine)).feeder.warnings, words, "PVSystem.farm")


def test_a_default_kva_is_warned_of(load, said):
    assert said(load(pv="New PVSystem.farm bus1=b kV=12.47 Pmpp=8 daily=sun").warnings, "kVA left", "500")


def test_an_inverter_that_would_be_an_impedance_keeps_to_its_curve(load, with_curves, said):
    feeder = load("Edit PVSystem.farm kV=14.4")
    assert said(feeder.repairs, "VminPU") and said(feeder.warnings, "kV=14.4")
    assert with_curves(feeder).output("PVSystem.farm") == pytest.approx(800 - 200j, abs=0.5)


def test_a_power_factor_counts_as_a_setting(load):
    assert not load().has_own_settings
    assert load("Edit PVSystem.farm pf=-0.95").has_own_settings


def test_other_devices_stay_under_their_control(load, with_curves):
    control = "New InvControl.all mode=voltvar vvc_curve1=vv RefReactivePower=VARMAX VarChangeTolerance=1e-4"
    lateral = "New Line.tap phases=1 bus1=b.1 bus2=c.1\nEdit PVSystem.roof[1] bus1=c.1\n"
    feeder = load(f"{OTHERS}{lateral}{CURVES}Edit Storage.bank kvarMax=200\n{control}", inverters="farm")
    assert feeder.has_own_settings
    plain = with_curves(feeder)
    kvar = [plain.output(name).imag for name in ("PVSystem.farm", "PVSystem.roof[1]", "Storage.bank")]
    assert kvar == pytest.approx([-200, -10, -20], abs=0.3)


def test_an_expcontrol_lets_go_of_our_inverters_only(load, with_curves):
    feeder = load(
        OTHERS + "New ExpControl.all PVSystemList=[farm barn] vreg=1 slope=5 vregtau=0", inverters="farm"
    )
    plain = with_curves(feeder)
    assert plain.output("PVSystem.farm").imag == pytest.approx(-200, abs=0.3)
    assert plain.output("PVSystem.barn").imag < -5


@pytest.mark.parametrize("mode", ["mode=voltwatt", "CombiMode=VV_VW vvc_curve1=vv"])
def test_volt_watt_survives(load, with_curves, follows_default, said, mode):
    feeder = load(
        f"{CURVES}New InvControl.own {mode} voltwatt_curve=vw ActivePChangeTolerance=1e-4", tail="Solve"
    )
    assert said(feeder.warnings, "Volt-watt is kept", "InvControl.own")
    assert with_curves(feeder).output("PVSystem.farm") == pytest.approx(400 - 200j, abs=1)
    runs = follows_default(feeder)
    assert [runs[name].inverter_kwh for name in ("none", "as_found")] == pytest.approx([400, 400], abs=1)


def test_a_mode_after_combimode_cancels_volt_watt(load):
    feeder = load(f"{CURVES}New InvControl.own CombiMode=VV_VW mode=voltvar vvc_curve1=vv voltwatt_curve=vw")
    assert not feeder.inverters[0].volt_watt


def test_a_model_that_holds_earlier_designs_takes_another(load, with_curves, rules_for, tmp_path):
    tail = ""
    for count, q_pu in enumerate((0.1, 0.3)):
        dss_voltvar.export(rules_for(load(tail=tail), q_pu), tmp_path / str(count))
        tail += f"Redirect {count}/invcontrol.dss\nSolve\n"
    assert with_curves(load(tail=tail)).output("PVSystem.farm").imag == pytest.approx(-200, abs=0.3)
