"""Shapes, profiles and added PV, read back from study.dss in plain OpenDSS."""

import pytest
from support import ENGINES

import dss_voltvar
from dss_voltvar import InputError
from dss_voltvar.workflow.timeline import choose_timeline, with_time_warnings

BARE_LOAD = "New Load.town bus1=b kV=12.47 kW=500"
BARE_PV = "New PVSystem.farm bus1=b kV=12.47 Pmpp=800 kVA=1000"
TWO_DAYS = "New LoadShape.year npts=4 interval=12 mult=[0.2 0.3 0.7 0.9]\n"
HOMES = "\n".join(f"New Load.h{n} phases=1 bus1=a.{n % 3 + 1} kV=7.2 kW={10 * n}" for n in range(1, 11))


@pytest.fixture
def kw(plain, tmp_path):
    def kw(feeder, element, hour, mode="daily"):
        plain.open_study(feeder, tmp_path)
        plain.solve_at(hour, mode)
        return abs(plain.output(element).real)

    return kw


def origins(feeder):
    return sorted(shape.origin for shape in feeder.shapes)


def test_synthetic_shapes_stand_in_and_say_so(load, kw, said):
    feeder = load("New Load.pump bus1=a kV=12.47 kW=50 status=fixed", load=BARE_LOAD, pv=BARE_PV)
    assert origins(feeder) == ["synthetic", "synthetic"]
    assert said(feeder.warnings, "synthetic load", "Load.town") and not said(feeder.warnings, "pump")
    assert said(feeder.warnings, "synthetic solar")
    assert kw(feeder, "PVSystem.farm", 2) < 1 < 300 < kw(feeder, "PVSystem.farm", 12)
    assert kw(feeder, "Load.town", 3) < 200 < 400 < kw(feeder, "Load.town", 19, "yearly")
    assert kw(feeder, "Load.pump", 3) == pytest.approx(50, rel=1e-3)


def test_a_study_loaded_again_is_still_called_synthetic(load, kw, engine, tmp_path):
    kw(load(pv=BARE_PV), "PVSystem.farm", 12)
    again = dss_voltvar.load_feeder(tmp_path / "study.dss", engine=engine, add_pv=50)
    assert origins(again) == ["model", "synthetic", "synthetic"]


def test_a_few_loads_without_a_shape_stay_constant(load, kw, said):
    feeder = load("New Load.b bus1=a kV=12.47 kW=5 daily=homes\nNew Load.pump bus1=a kV=12.47 kW=50")
    assert said(feeder.warnings, "stay constant", "Load.pump")
    assert kw(feeder, "Load.pump", 6) == pytest.approx(50, rel=1e-3)


@pytest.mark.parametrize("shape", ["", "npts=24 useactual=yes", "npts=1 sinterval=1 mult=[1]"])
def test_empty_and_placeholder_shapes_count_as_none(load, kw, shape):
    feeder = load(load=f"New LoadShape.empty {shape}\n{BARE_LOAD} pf=0.9 yearly=empty")
    assert origins(feeder) == ["model", "synthetic"] and not feeder.needs_yearly
    assert 400 < kw(feeder, "Load.town", 19, "yearly") < 501


def test_a_yearly_shape_alone_needs_yearly_mode(load, follows_default):
    feeder = load(load=f"{TWO_DAYS}{BARE_LOAD} yearly=year")
    assert choose_timeline(feeder, None, None, 1).mode == "yearly"
    assert choose_timeline(feeder, None, None, 1).step_min == 360
    assert follows_default(feeder)["none"].inverter_kwh == pytest.approx(800, rel=1e-3)


def test_the_step_comes_from_the_shapes_of_the_mode(load):
    fine = f"New LoadShape.fine npts=192 minterval=15 mult=[{'0.5 ' * 192}]\n"
    feeder = load(f"{fine}Edit Load.town yearly=fine\nEdit PVSystem.farm yearly=fine")
    assert [choose_timeline(feeder, None, None, day).step_min for day in (1, 2)] == [360, 15]
    warnings = [
        with_time_warnings(feeder, choose_timeline(feeder, None, None, day)).warnings for day in (2, 3)
    ]
    assert ["fine spans 48 h" in " ".join(said) for said in warnings] == [False, True]


def test_yearly_mode_follows_a_daily_shape_that_was_replaced(load, kw):
    feeder = load(f"{TWO_DAYS}Edit Load.town daily=year")
    assert kw(feeder, "Load.town", 36, "yearly") == pytest.approx(0.7 * 500, rel=1e-3)


def test_duty_shapes_are_used_only_if_they_span_a_day(load, kw, said):
    cloud = "New LoadShape.cloud npts=3 sinterval=1 mult=[1 0.2 1]"
    feeder = load(load=f"{BARE_LOAD} duty=homes", pv=f"{cloud}\n{BARE_PV} duty=cloud")
    assert kw(feeder, "Load.town", 12) == pytest.approx(250, rel=1e-3)
    assert said(feeder.warnings, "Duty", "farm") and said(feeder.warnings, "synthetic solar")


def test_profiles_take_precedence_and_bound_the_study(load, kw, tmp_path):
    rows = "".join(f"2024-06-21 {hour}:00,{10 * hour},{20 * hour}\n" for hour in range(10, 15))
    (tmp_path / "meter.csv").write_text("time,town (kW),pv (kW)\n" + rows, encoding="utf-8")
    feeder = load(
        "New LoadShape.kw npts=2 interval=12 mult=[300 400] useactual=yes\n"
        "Edit Load.town yearly=kw\nEdit PVSystem.farm irradiance=0.5\nSet LoadMult=0.5",
        profiles=tmp_path / "meter.csv",
    )
    assert origins(feeder) == ["profiles", "profiles"]
    for mode in ("daily", "yearly"):
        found = [kw(feeder, element, 12, mode) for element in ("Load.town", "PVSystem.farm")]
        assert found == pytest.approx([120, 240], rel=1e-3)
    assert choose_timeline(feeder, "10:00-14:00", None, 1).step_min == 60
    for window, day in (("12:00-16:00", 1), ("11:00-12:00", 2)):
        with pytest.raises(InputError, match=r"profiles cover 10:00 on day 1 \(2024-06-21\) to 14:00"):
            choose_timeline(feeder, window, None, day)


def test_added_pv_is_a_seeded_share_of_peak_load(master, follows_default):
    path = master(HOMES, load="", pv="")
    first, second = (dss_voltvar.load_feeder(path, engine=engine, add_pv=60, seed=3) for engine in ENGINES)
    assert first.script.as_files() == second.script.as_files()
    assert sum(inverter.kw for inverter in first.inverters) == pytest.approx(0.6 * 550, rel=1e-5)
    assert all(i.kw**2 + i.absorb_kvar**2 <= i.kva**2 for i in first.inverters)
    other = dss_voltvar.load_feeder(path, add_pv=60, seed=4)
    assert {i.name for i in other.inverters} != {i.name for i in first.inverters}
    assert follows_default(second)["none"].inverter_kwh > 100


@pytest.mark.parametrize("percent", [0, -5, float("nan"), float("inf"), "many"])
def test_bad_shares_of_pv_are_refused(master, percent):
    with pytest.raises(InputError, match="--add-pv"):
        dss_voltvar.load_feeder(master(), add_pv=percent)
