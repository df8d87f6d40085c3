"""Generators that are studied as inverters, against the plain engines."""

import pytest

import dss_voltvar
from dss_voltvar.grid.devices import patterns_for

PLANT = "New Generator.plant bus1=b kV=12.47 kW=800 kVA=1000 pf=1 daily=sun\n"
SHAPES = """
New LoadShape.metered npts=4 interval=6 mult=[50 700 90 0] useactual=yes
New LoadShape.high npts=4 interval=6 mult=[0.1 1.2 0.1 0]
"""


@pytest.mark.parametrize(
    "settings",
    [
        "pf=-0.9",
        "daily=metered",
        "daily=high\nSet GenMult=0.5",
        "phases=1 bus1=b.2.3 conn=delta model=4 kvar=100",
    ],
)
def test_a_stand_in_gives_what_its_generator_did(load, plain, tmp_path, settings):
    feeder = load(f"{SHAPES}Edit Generator.plant {settings}", pv=PLANT, inverters="generator.PL*")
    for hour in (6, 12):
        plain.open(feeder.source)
        plain.solve_at(hour)
        before = plain.output("Generator.plant")
        plain.open_study(feeder, tmp_path)
        plain.solve_at(hour)
        assert plain.output("PVSystem.plant") == pytest.approx(before, abs=0.05) and before.real > 30


def test_the_curves_act_after_the_master_after_the_study_and_live(load, plain, rules_for, tmp_path):
    feeder = load(PLANT.replace("plant", "farm"), inverters="Generator.*")
    (inverter,), rules = feeder.inverters, rules_for(feeder, 0.2)
    assert inverter.name == "PVSystem.farm_generator"
    dss_voltvar.export(rules, tmp_path / "out")

    def check():
        plain.solve_at(12)
        assert plain.output(inverter.name) == pytest.approx(800 - 200j, abs=0.3)
        return plain.volts()["b.1"]

    plain.open(feeder.source, tmp_path / "out" / "invcontrol.dss")
    volts = check()
    plain.open_study(feeder, tmp_path)
    plain.send(f'Redirect "{tmp_path / "out" / "invcontrol.dss"}"')
    assert check() == pytest.approx(volts, abs=0.05)
    plain.open(feeder.source)
    for _ in range(2):
        dss_voltvar.apply(rules, plain.dss)
        assert check() == pytest.approx(volts, abs=0.05)
    again = dss_voltvar.load_feeder(tmp_path / "study.dss", inverters=patterns_for(rules.inverters))
    assert inverter in again.inverters


def test_a_fixed_generator_is_not_given_the_sun(load, follows_default):
    feeder = load(pv=PLANT + "~ status=fixed", inverters="Generator.*")
    assert follows_default(feeder, "01:00-02:00")["none"].inverter_kwh == pytest.approx(800, abs=0.1)


def test_only_a_pattern_with_the_class_picks_generators(load):
    assert [inverter.name for inverter in load(PLANT, inverters="*").inverters] == ["PVSystem.farm"]


def test_rules_for_another_generator_change_nothing(load, plain, rules_for):
    feeder = load(pv=PLANT, inverters="Generator.*")
    plain.open(feeder.source)
    plain.send("Edit Generator.plant kVA=2000")
    with pytest.raises(dss_voltvar.InputError, match="has 2000 kVA"):
        dss_voltvar.apply(rules_for(feeder, 0.2), plain.dss)
    assert plain.send("? Generator.plant.enabled").lower()[0] in "yt"
