"""Regulators, capacitors, the objective `energy` and volt-watt, against OpenDSS's own controls."""

from dataclasses import replace

import numpy as np
import pytest
from drafts import draft_of, problem_of, without_vars
from support import ROOT
from tiny import LINE, LOAD, PV, customers, master, plain_opendss

import dss_voltvar as vv
from dss_voltvar.training.designer import as_given
from dss_voltvar.training.discrete import as_entered
from dss_voltvar.training.memory import Memory
from dss_voltvar.training.scenarios import Scenarios
from dss_voltvar.training.search import LinearSearch
from dss_voltvar.training.set_point_space import SetPointSpace
from dss_voltvar.training.variables import as_tensors

FAULTS = ROOT / "tests" / "faults"
DAY = {"step_min": 60}
REGULATED = f"""
New Line.feed bus1=src bus2=in {LINE}
New Transformer.r phases=3 buses=[in out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
New RegControl.r transformer=r winding=2 ptratio=60 band=2 vreg=124.5
{customers("out")}"""
SWITCHED = """
New Capacitor.c bus1=mid kv=12.47 kvar=600
New CapControl.c capacitor=c element=Line.first terminal=2 type=voltage ptratio=60 on=121.5 off=127.5
"""


def changes(study):
    return {
        (p.device.lower(), p.setting): round(p.new - p.old, 6) for p in study.rules.set_points if p.changed
    }


@pytest.fixture(scope="module")
def switched(tmp_path_factory):
    return master(tmp_path_factory.mktemp("switched"), REGULATED + SWITCHED)


@pytest.fixture(scope="module")
def retuned(switched):
    return vv.run(switched, switched.parents[1] / "out", set_points=True, **DAY)


def test_set_points_gain_most_and_curves_add_to_that(retuned):
    default, alone, both = (
        retuned.validation.runs[name].metrics for name in ("ieee_default", "default_retuned", "designed")
    )
    assert retuned.passed
    assert both.deviation < alone.deviation < 0.3 * default.deviation
    assert both.loss_kwh < 1.2 * default.loss_kwh


def test_values_can_be_entered_and_no_band_narrows(retuned):
    moved = changes(retuned)
    assert moved["regcontrol.r", "Vreg"] == pytest.approx(120 - 124.5, abs=1)
    assert moved["capcontrol.c", "ONsetting"] == moved["capcontrol.c", "OFFsetting"] < 0
    assert all(point.new == round(point.new, 1) for point in retuned.rules.set_points)


def test_the_script_puts_them_in_force_after_the_users_master(switched, retuned):
    dss = plain_opendss(switched, switched.parents[1] / "out" / "invcontrol.dss")
    assert [dss.RegControls.ForwardVreg() for _ in dss.RegControls] == pytest.approx(
        [124.5 + changes(retuned)["regcontrol.r", "Vreg"]]
    )


def test_thresholds_follow_the_regulator_and_the_time_series_has_the_engines_taps(switched, tmp_path):
    model = vv.extract(switched, **DAY)
    space, problem = SetPointSpace.of(model), problem_of(model)
    tuning = space.tuning(space.unchanged() | {"set_point": np.array([[-4.0, 0]])})
    assert tuning.capacitors.tolist() == [[-4, 0]]

    edits = "Edit RegControl.r vreg=120.5\nEdit CapControl.c on=117.5 off=123.5"
    in_ac = vv.extract(master(tmp_path, REGULATED + SWITCHED + edits), **DAY).scenarios
    linear = without_vars(problem, tuning)
    assert abs(linear.position - in_ac.position).max() <= 1
    assert (linear.position == in_ac.position).all(axis=1).mean() > 0.9
    assert abs(linear.v_service_pu - in_ac.v_service_pu).mean() < 0.003


def test_a_kept_device_stays(switched):
    kept = vv.design(vv.extract(switched, **DAY), set_points=True, keep="CapControl.*").set_points
    assert {point.device.lower() for point in kept if point.changed} == {"regcontrol.r"}


def test_a_run_without_the_flag_says_when_set_points_matter_more(tmp_path):
    study = vv.run(master(tmp_path, f"{REGULATED}BatchEdit PVSystem..* pmpp=30 kva=35"), **DAY)
    assert any("with --set-points" in text for text in study.validation.warnings)


def test_an_end_stop_is_foreseen(tmp_path):
    study = vv.run(
        master(tmp_path, REGULATED + "Edit Transformer.r wdg=2 mintap=0.99375 numtaps=17"),
        set_points=True,
        **DAY,
    )
    assert study.validation.runs["designed"].series.position.min() == study.feeder.regulators[0].min_tap
    kept = study.rounds[study.kept_round]
    assert kept.predicted_deviation == pytest.approx(kept.ac_deviation, rel=0.15)


def test_a_deadband_lets_through_what_differs_from_the_step_of_the_last_move(switched):
    model = vv.extract(switched, **DAY)
    position = np.tile(model.slow.start, (24, 1)) + np.outer(np.arange(24) >= 2, [1, 0])
    memory = Memory.of(model.slow, position, Scenarios.typical(model), np.arange(24), np.dtype(float))
    leak_v = memory(wish := np.linspace(0, 1, 24)[:, None])
    assert leak_v[2] == 0
    assert leak_v[8:] == pytest.approx(0.00625 * 124.5 * (wish[2] - wish[8:]), rel=0.03)
    assert not memory(np.ones((24, 1)))[2:].any()


@pytest.mark.parametrize("load_model", [2, 1], ids=["impedance", "constant-power"])
def test_energy_lowers_the_voltage_where_loads_answer_and_says_so_where_not(tmp_path, load_model):
    feeder = master(tmp_path, f"{REGULATED}BatchEdit Load..* model={load_model}")
    study = vv.run(feeder, objective="energy", set_points=True, **DAY)
    default, designed = (study.validation.runs[name].metrics for name in ("ieee_default", "designed"))
    saving = study.summary()["saving"]
    assert study.passed and designed.v_min_pu > 0.95
    assert saving["source_kwh"] == pytest.approx(saving["load_kwh"] + saving["loss_kwh"], abs=1)
    assert any("nothing to save" in text for text in study.validation.warnings) == (load_model == 1)
    if load_model == 2:
        assert 0.85 < designed.load_kwh / default.load_kwh < (1 / 1.0375) ** 2


def test_under_volt_watt_a_design_curtails_less_than_the_default_and_the_twin_foresees_it(tmp_path):
    body = f"""
    New Line.feed bus1=src bus2=end r1=9 x1=5 r0=9 x0=5 c1=0 c0=0 length=1
    New Load.l bus1=end kv=12.47 kw=200 kvar=50 {LOAD}
    New PVSystem.p bus1=end kv=12.47 pmpp=1500 kva=1700 {PV}"""
    study = vv.run(master(tmp_path, body), volt_watt=True, **DAY)
    default, designed = (study.validation.runs[name].metrics for name in ("ieee_default", "designed"))
    assert study.passed
    assert 0 < designed.curtailed_kwh < default.curtailed_kwh
    kept = study.rounds[study.kept_round]
    assert kept.predicted_curtailed_kwh == pytest.approx(kept.ac_curtailed_kwh, rel=0.15)


OVERRIDDEN = """
New Capacitor.c bus1=mid kv=12.47 kvar=600
New CapControl.c capacitor=c element=Line.first terminal=2 type=kvar ptratio=60 on=3000 off=2000
~ voltoverride=yes vmin=117 vmax=129
"""


def test_an_override_that_is_left_behind_hunts_and_one_that_widens_does_not(tmp_path):
    model = vv.extract(master(tmp_path, REGULATED + OVERRIDDEN), **DAY)
    problem = problem_of(model)
    for keep, hunts in (((), False), (("CapControl.*",), True)):
        space = SetPointSpace.of(model, keep)
        tuning = space.tuning(space.unchanged() | {"set_point": np.array([[-7.0, 0]])})
        points = {point.setting: point.new for point in tuning.set_points(model.slow)}
        assert (points["Vmin"] == 117, points["Vmax"]) == (hunts, 129)

        edits = f"Edit RegControl.r vreg=117.5\nEdit CapControl.c vmin={points['Vmin']}"
        (tmp_path / str(hunts)).mkdir()
        in_ac = vv.validate(
            master(tmp_path / str(hunts), REGULATED + OVERRIDDEN + edits), presets="ieee1547-b", **DAY
        )
        assert bool(in_ac.runs["none"].metrics.unsettled_steps) == hunts
        assert without_vars(problem, tuning).hunting.any() == hunts


def test_a_kept_override_stops_the_set_point_short_of_hunting(tmp_path):
    study = vv.run(master(tmp_path, REGULATED + OVERRIDDEN), set_points=True, keep="CapControl.*", **DAY)
    assert study.passed and not study.validation.runs["designed"].metrics.unsettled_steps


def test_the_twin_foresees_that_constant_power_draws_more_at_a_lower_set_point(tmp_path):
    body = f"{REGULATED}BatchEdit Load..* model=1\nBatchEdit Line..* normamps=40\n"
    (tmp_path / "low").mkdir()
    model = vv.extract(master(tmp_path, body), **DAY)
    low = vv.extract(master(tmp_path / "low", f"{body}Edit RegControl.r vreg=118.5"), **DAY)
    space = SetPointSpace.of(model)
    tuning = space.tuning(space.unchanged() | {"set_point": np.array([[-6.0, 0]])})
    linear = without_vars(problem_of(model), tuning)

    def peak_pu(model, run):
        return abs(run.current_pu[:, np.array(model.equipment.names) == "line.first"]).max()

    assert peak_pu(low, low.scenarios) > 1.04 * peak_pu(model, model.scenarios)
    assert peak_pu(model, linear) == pytest.approx(peak_pu(low, low.scenarios), rel=0.01)


def test_a_relay_in_per_unit_gets_the_same_design_as_one_in_volts():
    in_volts, per_unit = (
        vv.run(FAULTS / "models" / "per-unit-relay" / name, set_points=True, **DAY)
        for name in ("volts.dss", "per-unit.dss")
    )
    (volts,), (pu,) = (changes(study).values() for study in (in_volts, per_unit))
    assert 120 * pu == pytest.approx(volts, abs=0.11) and volts
    deviations = [study.validation.runs["designed"].metrics.deviation for study in (in_volts, per_unit)]
    assert deviations[1] == pytest.approx(deviations[0], rel=0.05)


def test_line_drop_compensation_is_trained_in_whole_volts(tmp_path):
    study = vv.run(
        master(tmp_path, REGULATED + "Edit RegControl.r ctprim=100"), set_points=True, days="1-6", **DAY
    )
    drops_v = [point.new for point in study.rules.set_points if point.changed and point.setting in "RX"]
    assert drops_v and all(volts == round(volts) and abs(volts) <= 24 for volts in drops_v)


def test_the_twin_judges_a_step_by_the_compensation_that_would_be_entered(tmp_path):
    model = vv.extract(master(tmp_path, REGULATED + "Edit RegControl.r ctprim=100"), days="1-6", **DAY)
    problem = problem_of(model, set_points=True)
    start = as_given(problem, problem.held).design
    step = LinearSearch(problem, 0.05).propose(start, 0.0)
    space, variables = step.plan
    drops_v = space.set_points(as_tensors(variables)).numpy()[0, 1:3]
    assert drops_v.any() and drops_v == pytest.approx(drops_v.round())


def test_compensation_that_gains_is_no_trifle_even_while_tap_moves_are_dear(tmp_path):
    model = vv.extract(master(tmp_path, REGULATED + "Edit RegControl.r ctprim=100"), days="1-6", **DAY)
    solution = draft_of(model, set_points=True).solution
    search, before = solution.search(), solution.design.evaluation.proposal.tuning.regulators
    taps = next(key for key, aim in solution.problem.aims.items() if aim.needs_pairs)
    search.lagrangian, search._watched = replace(search.lagrangian, multipliers={taps: np.array(1.0)}), {taps}
    after = as_entered(search, solution.design).evaluation.proposal.tuning.regulators
    assert before[0, 1:3].any() and after == pytest.approx(before)
