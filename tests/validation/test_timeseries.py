from dataclasses import replace

import numpy as np
import pytest
from support import ENGINES
from tiny import HOURS, LINE, LOAD, PV, customers, master, plain_opendss

import dss_voltvar as vv
from dss_voltvar.grid.curves import Curves

SERVICE = """
New Transformer.t phases=1 windings=3 buses=[b.2 x.1.0 x.0.2] kvs=[7.2 .12 .12]
~ kvas=[100 100 100] xhl=2 xht=2 xlt=1.4
"""
# The inverter's wiring, then the pairs of nodes across which it senses and their nominal volts.
CONNECTIONS = {
    "wye 1": ("bus1=b.2 phases=1 kv=7.2", [("b.2", None)], 12470 / 3**0.5),
    "wye 2": ("bus1=b.1.3 phases=2 kv=12.47", [("b.1", None), ("b.3", None)], 12470 / 3**0.5),
    "wye 3": ("bus1=b phases=3 kv=12.47", [(f"b.{p}", None) for p in (1, 2, 3)], 12470 / 3**0.5),
    "delta 1": ("bus1=b.3.1 phases=1 conn=delta kv=12.47", [("b.3", "b.1")], 12470),
    "delta 3": (
        "bus1=b phases=3 conn=delta kv=12.47",
        [("b.1", "b.2"), ("b.2", "b.3"), ("b.3", "b.1")],
        12470,
    ),
    "lateral out of order": ("bus1=c.1 phases=1 kv=7.2", [("c.1", None)], 12470 / 3**0.5),
    "split as wye": ("bus1=x.1.2 phases=1 kv=0.24", [("x.1", "x.2")], 416 / 3**0.5),
    "split as delta": ("bus1=x.1.2 phases=1 conn=delta kv=0.24", [("x.1", "x.2")], 416 / 3**0.5),
    "split as two phases": ("bus1=x.1.2 phases=2 kv=0.208", [("x.1", None), ("x.2", None)], 208 / 3**0.5),
}


def with_curves(rules, v_pu, q_pu):
    count = len(rules.inverters)
    curves = Curves(np.tile(v_pu, (count, 1)), np.tile(q_pu, (count, 1)))
    return replace(rules, windows=(replace(rules.windows[0], curves=curves, damping=0.1),))


@pytest.fixture(scope="module")
def wired(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wired")
    body = f"""
    New Line.l bus1=src bus2=b {LINE}
    New Line.lateral bus1=b.3.1 bus2=c.3.1 phases=2 {LINE}
    New Load.one bus1=b.1 phases=1 kv=7.2 kw=500 {LOAD}
    New Load.two bus1=x.1 phases=1 kv=0.12 kw=10 {LOAD}
    {SERVICE}""" + "".join(
        f"New PVSystem.p{n} {wiring} pmpp=25 kva=30 {PV}\n"
        for n, (wiring, _, _) in enumerate(CONNECTIONS.values())
    )
    path = master(folder, body)
    rules = with_curves(vv.design(vv.extract(path, **HOURS)), [0.9, 0.95, 0.95, 1.1], [0.4, 0.1, 0.1, -0.4])
    limits = replace(rules.windows[0].certificate, slope_limit_pu=np.full(len(CONNECTIONS), 10.0))
    rules = replace(rules, windows=(replace(rules.windows[0], certificate=limits),))
    return path, rules, vv.export(rules, folder / "out")[0]


@pytest.mark.parametrize("kind", CONNECTIONS)
def test_the_exported_script_senses_the_right_voltage(wired, kind):
    path, _, script = wired
    dss, (_, legs, base_v) = plain_opendss(path, script), CONNECTIONS[kind]
    dss.Text.Command("Set Mode=daily StepSize=1h Number=1 Hour=11")
    dss.Solution.Solve()
    volts = dict(
        zip(dss.Circuit.AllNodeNames(), np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True)
    )
    v_pu = np.mean([abs(volts[high] - volts.get(low, 0)) for high, low in legs]) / base_v
    dss.Circuit.SetActiveElement(f"PVSystem.p{list(CONNECTIONS).index(kind)}")
    assert 0.96 < v_pu < 1.09
    assert -dss.CktElement.TotalPowers()[1] / 30 == pytest.approx(0.1 - (v_pu - 0.95) * 0.5 / 0.15, abs=3e-4)


@pytest.mark.parametrize("engine", ENGINES)
def test_every_connection_follows_its_curve_on_both_engines(wired, engine):
    path, rules, _ = wired
    designed = vv.validate(vv.load_feeder(path, engine=engine), rules).runs["designed"].metrics
    assert designed.inverter_kvarh > 50
    assert designed.curve_error_pu_of_kva < 5e-4


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return vv.run(master(folder, customers()), folder / "out", **HOURS), folder / "out"


@pytest.mark.parametrize("run", ["none", "designed"])
def test_the_figures_match_a_replay_in_plain_opendss(study, run):
    study, out = study
    dss = plain_opendss(out / "study.dss", *[out / "invcontrol.dss"] * (run == "designed"))
    dss.Text.Command("Set Mode=daily StepSize=30m Number=1 Hour=10")
    v, loss_kwh, kvarh, source_kwh, amperes = [], 0, 0, 0, []
    for _ in range(8):
        dss.Solution.Solve()
        at = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
        v.append([at[node] for node in ("mid.1", "mid.2", "mid.3", "end.1", "end.2")])
        loss_kwh += dss.Circuit.Losses()[0] / 2e3
        kvarh += sum(abs(dss.CktElement.TotalPowers()[1]) for _ in dss.PVsystems) / 2
        source_kwh -= dss.Circuit.TotalPower()[0] / 2
        amperes += [max(dss.CktElement.CurrentsMagAng()[:6:2]) for _ in dss.Lines]
    v, metrics = np.array(v), study.validation.runs[run].metrics
    assert metrics.deviation == pytest.approx(0.5 * ((v - 1) ** 2).sum(axis=1).mean(), rel=1e-3)
    assert (metrics.v_min_pu, metrics.v_max_pu) == pytest.approx((v.min(), v.max()), abs=2e-5)
    assert metrics.point_minutes_outside_range_a == 30 * (abs(v - 1) > 0.05).sum()
    assert metrics.point_minutes_outside_range_b == 30 * (v > 127 / 120).sum()
    assert (metrics.loss_kwh, metrics.inverter_kvarh) == pytest.approx((loss_kwh, kvarh), rel=1e-3, abs=0.05)
    assert metrics.source_kwh == pytest.approx(source_kwh, rel=1e-4)
    assert metrics.max_loading_percent == pytest.approx(100 * max(amperes) / 400, rel=1e-3)
    assert metrics.worst_points[0].v_max_pu == metrics.v_max_pu


def test_a_design_passes_and_admits_that_it_saw_the_steps(study):
    study, _ = study
    deviations = [run.metrics.deviation for run in study.validation.runs.values()]
    assert study.passed
    assert deviations == sorted(deviations, reverse=True)
    assert any("validation steps are the training steps" in text for text in study.validation.warnings)
    assert study.rounds[study.kept_round].ac_deviation == pytest.approx(deviations[-1])
    assert study.rounds[-1].max_error_pu < 0.004


@pytest.mark.parametrize(("options", "share"), [({"window": "12:00-16:00"}, 0.5), ({"days": 5}, 1.0)])
def test_the_share_of_seen_steps_knows_that_shapes_repeat(study, options, share):
    assert vv.validate(study[0].feeder, study[0].rules, **options).in_sample == share


def test_steep_curves_fail_although_opendss_settles(study):
    steep = with_curves(study[0].rules, [0.98, 1, 1, 1.02], [0.4, 0, 0, -0.4])
    validation = vv.validate(study[0].feeder, steep)
    assert validation.runs["designed"].metrics.unsettled_steps == 0
    assert ["certificate does not hold" in text for text in validation.failures] == [True]


def test_curves_that_do_harm_fail_and_the_default_is_credited(study):
    validation = vv.validate(
        study[0].feeder, with_curves(study[0].rules, [1, 1.05, 1.08, 1.2], [0.2, 0.1, 0.1, 0])
    )
    excess, objective = validation.failures
    assert "more excess outside the limits" in excess and "worse than unity power factor" in objective
    assert any("IEEE default curves did better" in text for text in validation.warnings)


@pytest.mark.parametrize("engine", ENGINES)
def test_controls_that_never_settle_are_counted_and_fail(study, engine):
    steep = with_curves(study[0].rules, [0.98, 1, 1, 1.02], [0.44, 0, 0, -0.44])
    undamped = replace(steep, windows=(replace(steep.windows[0], damping=1.0),))
    validation = vv.validate(vv.load_feeder(study[0].feeder.source, engine=engine), undamped)
    assert validation.runs["designed"].metrics.unsettled_steps > 1
    assert any("did not settle" in text for text in validation.failures)
    assert any("off its curve" in text for text in validation.failures)


def test_curtailment_is_what_the_kva_limit_takes(tmp_path):
    body = f"""
    New Line.l bus1=src bus2=b r1=1e-3 x1=1e-3 r0=1e-3 x0=1e-3 c1=0 c0=0
    New Load.l bus1=b kv=12.47 kw=10 {LOAD}
    New PVSystem.p bus1=b kv=12.47 pmpp=100 kva=95 {PV}"""
    feeder = master(tmp_path, body, source="basekv=12.47 pu=1.09")
    validation = vv.validate(feeder, presets="ieee1547-b", window="11:00-12:00", step_min=60)
    assert validation.runs["ieee_default"].metrics.curtailed_kwh == pytest.approx(
        95 * (1 - (1 - 0.44**2) ** 0.5), rel=2e-3
    )


def test_a_long_run_keeps_a_short_trace(study):
    validation = vv.validate(
        study[0].feeder, presets="hawaii-14h", window="00:00-24:00", step_min=30, days="1-31"
    )
    trace, metrics = validation.runs["none"].trace, validation.runs["none"].metrics
    assert list(validation.runs) == ["none", "ieee_default", "hawaii-14h"]
    assert (len(trace.hours), len(trace.sample_hours), trace.hours[-1]) == (744, 144, 744)
    assert (trace.v_min_pu.min(), trace.v_max_pu.max()) == (metrics.v_min_pu, metrics.v_max_pu)


def test_rules_for_another_feeder_are_refused(study, wired):
    with pytest.raises(vv.InputError, match="rules are for another feeder"):
        vv.validate(wired[0], study[0].rules)


def test_a_power_flow_that_fails_names_the_time(tmp_path):
    body = f"""
    New LoadShape.spike npts=2 interval=12 mult=[300 1]
    New Line.l bus1=src bus2=b {LINE}
    New Load.l bus1=b kv=12.47 kw=100 daily=spike vminpu=0 vlowpu=0
    New PVSystem.p bus1=b kv=12.47 pmpp=100 kva=120 {PV}"""
    with pytest.raises(vv.PowerFlowError, match="12:00 on day 1"):
        vv.extract(master(tmp_path, body), window="11:00-12:00", step_min=60)


def test_other_weather_is_unseen_and_study_dss_is_not(study, tmp_path):
    study, out = study
    (tmp_path / "sun.csv").write_text("time,pv (pu)\n" + "".join(f"{h:02}:00,0.5\n" for h in range(24)))
    assert vv.validate(vv.load_feeder(study.feeder.source, profiles=tmp_path / "sun.csv"), out).in_sample == 0
    assert vv.validate(out / "study.dss", out / "rules.json").in_sample == 1


def test_rules_that_ask_more_than_the_feeders_ratings_are_refused(study, tmp_path):
    weaker = master(tmp_path, customers() + "Edit PVSystem.a kvarMax=10")
    with pytest.raises(vv.InputError, match=r"PVSystem\.a is missing or different"):
        vv.validate(weaker, study[0].rules)


def test_curves_outside_the_standard_do_not_pass(study):
    wide = with_curves(study[0].rules, [0.7, 0.99, 1.01, 1.3], [0.3, 0, 0, -0.3])
    ranges, excess = vv.validate(study[0].feeder, wide).failures
    assert "outside IEEE 1547" in ranges and "more excess outside the limits" in excess


def test_new_rules_remove_the_exports_of_the_old(study, tmp_path):
    study[0].save(tmp_path)
    settings = vv.export(tmp_path, tmp_path, format="csv")[0]
    study[0].rules.save(tmp_path)
    assert settings.exists()
    vv.design(tmp_path, groups=1).save(tmp_path)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"rules.json", "model.npz", "study.dss"}


def test_a_users_own_script_is_never_replaced(study, tmp_path):
    (tmp_path / "invcontrol.dss").write_text("! mine")
    with pytest.raises(vv.InputError, match="not one of our files"):
        vv.export(study[0].rules, tmp_path)
    assert (tmp_path / "invcontrol.dss").read_text() == "! mine"
