"""Engine errors, power flows, wiring and voltage bases."""

import math
from dataclasses import replace

import pytest

import dss_voltvar
from dss_voltvar import InputError, PowerFlowError
from dss_voltvar.grid.feeder import Command
from dss_voltvar.opendss.loader import Request, feeder_name, survey
from dss_voltvar.opendss.script import read_script

SPLIT = """
New Transformer.pole phases=1 windings=3 buses=[b.1 x.1.0 x.0.2] kVs=[7.2 0.12 0.12] kVAs=[50 50 50]
~ %Rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4
"""
DELTA = "New Transformer.d buses=[b x] conns=[delta delta] kVs=[12.47 0.48] kVAs=[500 500] xhl=2\n"
HIGH_LEG = SPLIT + "New Transformer.wing phases=1 buses=[b.2 x.2.3] kVs=[7.2 0.24] kVAs=[50 50] xhl=2\n"
NEUTRAL = """
New Transformer.y buses=[b x.1.2.3.4] conns=[delta wye] kVs=[12.47 0.48] kVAs=[500 500] xhl=2
New Reactor.earth phases=1 bus1=x.4 bus2=x.0 R=5 X=0
"""
REGULATOR = """
New Transformer.reg buses=[b r] kVs=[12.47 12.47] kVAs=[5000 5000] xhl=0.1
New RegControl.reg transformer=reg winding=2 ptratio=60 vreg=121.3
"""


def legs(inverter):
    return [(leg.nodes, round(leg.base_v)) for leg in inverter.legs]


def test_a_clean_feeder_is_left_as_it_is(load, master, plain, tmp_path):
    feeder = load(REGULATOR, tail="Solve\nSetBusXY a 0 1\nSetBusXY b 2 3")
    assert (feeder.repairs, feeder.warnings, feeder.tolerance_pu) == ((), (), 1e-6)
    assert [point.distance_km for point in feeder.services] == pytest.approx([3, 3, 3])
    assert feeder.layout.segments.tolist() == [[0, 1, 2, 3]]
    assert [regulator.set_point_v for regulator in feeder.regulators] == [121.3]
    plain.open(tmp_path / "tiny.dss")
    original = plain.volts()
    plain.open_study(feeder, tmp_path)
    assert plain.volts() == pytest.approx(original)


@pytest.mark.parametrize(
    ("supply", "wiring", "expected"),
    [
        (SPLIT, "phases=1 bus1=x.1.2 kV=0.24", [((1, 2), 240)]),
        (SPLIT, "phases=1 bus1=x.2.1 conn=delta kV=0.24", [((2, 1), 240)]),
        (SPLIT, "phases=2 bus1=x.1.2 kV=0.208", [((1, 0), 120), ((2, 0), 120)]),
        (SPLIT, "phases=2 bus1=x.1.2 kV=0.24", [((1, 0), 120), ((2, 0), 120)]),
        (SPLIT, "phases=1 bus1=x.0.2 kV=0.12", [((2, 0), 120)]),
        (DELTA, "bus1=x conn=delta kV=0.48", [((1, 2), 480), ((2, 3), 480), ((3, 1), 480)]),
        (DELTA, "phases=2 bus1=x.1.2.3 conn=delta kV=0.48", [((1, 2), 480), ((2, 3), 480)]),
        (HIGH_LEG, "bus1=x conn=delta kV=0.24", [((1, 2), 240), ((2, 3), 240), ((3, 1), 240)]),
        (NEUTRAL, "phases=1 bus1=x.2.4 kV=0.277", [((2, 4), 277)]),
        ("New Line.tap phases=2 bus1=b.3.2 bus2=x.3.2", "phases=1 bus1=x.2 kV=7.2", [((2, 0), 7200)]),
    ],
)
def test_each_connection_senses_its_own_voltage(load, follows_default, supply, wiring, expected):
    feeder = load(f"{supply}\nNew PVSystem.roof {wiring} Pmpp=8 kVA=10 daily=sun", inverters="roof")
    assert legs(feeder.inverters[0]) == expected
    assert follows_default(feeder)["ieee_default"].inverter_kvarh > 0.1


def test_a_sagging_split_phase_service_is_not_taken_for_208_v(load):
    feeder = load(SPLIT + "New Load.big phases=1 bus1=x.1.2 kV=0.24 kW=250 pf=0.8 vminpu=0.5 daily=homes")
    assert feeder.services[-1].leg.base_v == pytest.approx(240, abs=0.5)


def test_a_floating_neutral_is_measured_against_itself(load):
    feeder = load(load="New Load.town bus1=b.1.2.3.4 kV=12.47 kW=500 daily=homes")
    assert [(p.name, round(p.leg.base_v)) for p in feeder.services] == [(f"b.{k}.4", 7200) for k in (1, 2, 3)]


@pytest.mark.parametrize("bases", ["", "Set VoltageBases=[4.16]\nCalcVoltageBases"])
def test_missing_and_wrong_bases_are_mended_in_the_script(load, plain, tmp_path, said, bases):
    feeder = load(SPLIT + "New Load.home phases=1 bus1=x.1.2 kV=0.24 kW=5 daily=homes", bases=bases)
    assert [round(point.leg.base_v) for point in feeder.services] == [7200, 7200, 7200, 240]
    assert said(feeder.repairs, "voltage bases")
    plain.open_study(feeder, tmp_path)
    assert (plain.base_v("b"), plain.base_v("x")) == pytest.approx((7200, 120), rel=1e-3)


def test_a_50_hz_feeder_takes_its_nominal_voltage_from_its_loads(load, follows_default):
    feeder = load(
        head="Set DefaultBaseFrequency=50\nNew Circuit.lv basekv=11\n"
        "New Transformer.t buses=[sourcebus b] conns=[delta wye] kVs=[11 0.433] kVAs=[200 200]",
        load="New Load.home phases=1 bus1=b.1 kV=0.23 kW=3",
        pv="New PVSystem.roof phases=1 bus1=b.2.3 kV=0.4 Pmpp=4 kVA=5",
        bases="CalcVoltageBases",
    )
    assert (feeder.services[0].leg.base_v, legs(feeder.inverters[0])) == (230, [((2, 3), 398)])
    assert follows_default(feeder)["none"].v_max_pu == pytest.approx(250 / 230, abs=0.003)


def test_a_source_at_another_frequency_is_refused(load):
    with pytest.raises(InputError, match="50 Hz in a circuit of 60 Hz"):
        load("Edit Vsource.source frequency=50")


def test_distances_take_the_shortest_closed_way_from_any_source(load):
    feeder = load("""
        New Line.mesh bus1=sourcebus bus2=b length=1 units=mi
        New Line.tie bus1=sourcebus bus2=b switch=yes
        Open Line.tie 1
        New Vsource.other bus1=s2 basekv=4.16
        New Line.far bus1=s2 bus2=c length=1 units=kft
        New Load.c phases=1 bus1=c.1 kV=2.4 kW=10 daily=homes
        New Line.unmeasured bus1=b bus2=d length=2
        New Load.d phases=1 bus1=d.1 kV=7.2 kW=10 daily=homes
    """)
    found = {point.bus: point.distance_km for point in feeder.services}
    assert found == pytest.approx({"b": 1.609344, "c": 0.3048, "d": math.nan}, nan_ok=True)
    assert round(feeder.services[3].leg.base_v) == 2400


def test_dead_islanded_and_disabled_elements_are_left_out(load, follows_default, said):
    feeder = load("""
        New Line.switch bus1=b bus2=dead
        Open Line.switch 1
        New Load.dead bus1=dead kV=12.47 kW=10
        New PVSystem.dead bus1=dead kV=12.47 Pmpp=10 kVA=12
        New Line.island bus1=i1 bus2=i2
        New Load.island bus1=i2 kV=12.47 kW=10
        New Load.off bus1=a kV=12.47 kW=10 enabled=no
        New PVSystem.off bus1=a kV=12.47 Pmpp=10 kVA=12 enabled=no
    """)
    assert {point.bus for point in feeder.services} == {"b"}
    assert [inverter.name for inverter in feeder.inverters] == ["PVSystem.farm"]
    assert said(feeder.warnings, "no source energises", "Load.dead", "Load.island", "PVSystem.dead")
    follows_default(feeder)


def test_without_loads_voltages_are_judged_at_the_inverters(load, follows_default, said):
    feeder = load(load="")
    assert [point.name for point in feeder.services] == ["b.1", "b.2", "b.3"]
    assert said(feeder.warnings, "no loads")
    follows_default(feeder)


def test_options_that_stop_curves_are_reset(load, follows_default, said):
    feeder = load(REGULATOR, tail="Set ControlMode=OFF LoadModel=admittance")
    assert said(feeder.repairs, "ControlMode") and said(feeder.repairs, "LoadModel")
    assert said(feeder.warnings, "RegControl.reg")
    follows_default(feeder)


def test_all_engine_errors_are_named_at_once_without_their_sequels(load):
    with pytest.raises(InputError) as caught:
        load(
            "New Line.bad bus1=b bus2=c linecode=nosuch\n"
            "New Monitor.m element=Line.bad\n"
            "New Load.lost bus1=b daily=nosuch\n"
            "New RegControl.r transformer=absent",
            tail="Solve",
        )
    assert [problem.split(": ")[0] for problem in caught.value.problems] == [
        f"tiny.dss:{n}" for n in (8, 10, 11)
    ]


def test_reclosers_load_on_both_engines(load, said):
    feeder = load("New Recloser.r monitoredobj=Line.one PhaseTrip=900 TDGrFast=1.5 Delay=0.1")
    assert said(feeder.repairs, "recloser")


def test_a_word_in_place_of_a_number_is_refused(load):
    with pytest.raises(InputError, match=r"tiny\.dss:8: kW is 'many'"):
        load("Edit Load.town kW=many")


def test_a_command_that_crashes_the_engine_is_named(master, engine):
    script = read_script(master())
    fatal = Command("New InvControl.c DERList=[PVSystem.farm PVSystem.absent]", "late.dss:3")
    with pytest.raises(InputError, match=r"late\.dss:3.*crashed"):
        survey(Request(replace(script, commands=(*script.commands, fatal)), "tiny"), engine)


def test_a_solve_whose_controls_hunt_is_left_out(load, said):
    feeder = load(
        "New XYCurve.cliff npts=4 xarray=[0.5 1.03 1.031 1.5] yarray=[1 1 -1 -1]\n"
        "New InvControl.c mode=voltvar vvc_curve1=cliff deltaQ_factor=1",
        tail="Solve",
    )
    assert said(feeder.repairs, "do not settle", "tiny.dss:12")
    assert len(feeder.inverters) == 1


def test_a_diverging_power_flow_is_an_error(load):
    with pytest.raises(PowerFlowError, match="does not converge"):
        load(
            load="New Load.town bus1=b kV=12.47 kW=5e6 vminpu=0.001 vlowpu=0.0001 status=fixed", tail="Solve"
        )


def test_a_slow_power_flow_gets_a_looser_tolerance(load, said):
    # Near the nose of its P-V curve, each iteration gains little.
    feeder = load(load="New Load.town bus1=b kV=12.47 kW=16530 pf=1 vminpu=0.1 vlowpu=0.05 status=fixed")
    assert feeder.tolerance_pu > 1e-6
    assert said(feeder.warnings, "does not reach")


def test_names_with_dots_and_brackets_work(load, follows_default):
    feeder = load(
        pv="New LoadShape.30.3_-97.5 npts=2 interval=12 mult=[1 0]\n"
        "New PVSystem.pv_1(7.5kw) bus1=b kV=12.47 Pmpp=7.5 kVA=9 daily=30.3_-97.5",
    )
    assert feeder.inverters[0].kva == 9
    assert {shape.name for shape in feeder.shapes} == {"homes", "30.3_-97.5"}
    follows_default(feeder)


def test_a_plain_master_is_named_after_its_folder(tmp_path):
    assert feeder_name(tmp_path / "austin" / "DSSfiles" / "Master.dss") == "austin"
    assert feeder_name(tmp_path / "ckt7.dss") == "ckt7"
    assert dss_voltvar.load_feeder(dss_voltvar.example()).name == "ieee13"
