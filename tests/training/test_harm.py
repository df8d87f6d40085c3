"""The limits on harm: as the verdict reads them, and as constraints on designs that are run in AC."""

from dataclasses import replace

import numpy as np
import pytest
from tiny import LINE, LOAD, PV, customers, master

import dss_voltvar as vv
from dss_voltvar.cases.case import AS_IT_IS
from dss_voltvar.criteria.baselines import Baselines
from dss_voltvar.criteria.constraints import Goal
from dss_voltvar.designs.settings import Settings
from dss_voltvar.extraction import watch
from dss_voltvar.validation.harms import Totals
from dss_voltvar.workflow import design
from dss_voltvar.workflow.designing import drafted

DAY = {"step_min": 60}
NONE = Totals(
    deviation_from_target=4.0,
    excess_pu_minutes=50.0,
    v_min_pu=0.93,
    v_max_pu=1.02,
    loss_kwh=100.0,
    inverter_kvarh=0.0,
    inverter_kwh=1e4,
    source_kwh=2e4,
    curtailed_kwh=0.0,
    tap_operations=200,
    capacitor_operations=10,
    unsettled_steps=0,
    mean_vars_pu=np.array([0.1, 0.2]),
    peak_loading_pu=np.array([0.7, 1.2]),
)
DEFAULT = replace(NONE, deviation_from_target=3.0, excess_pu_minutes=10.0)


@pytest.mark.parametrize(
    ("change", "kind", "fails"),
    [
        ({"excess_pu_minutes": 11.0}, "excess", True),
        ({"peak_loading_pu": np.array([1.01, 1.2])}, "overload", True),
        ({"peak_loading_pu": np.array([0.7, 1.3])}, "overload", True),
        ({"deviation_from_target": 4.1}, "objective", True),
        ({"v_min_pu": 0.915}, "lowest_voltage", False),
        ({"v_max_pu": 1.065}, "highest_voltage", False),
        ({"loss_kwh": 121.0}, "losses", False),
        ({"tap_operations": 221}, "taps", False),
        ({"unsettled_steps": 1}, "hunting", True),
        ({"capacitor_operations": 12}, "switchings", False),
        ({"mean_vars_pu": np.array([0.26, 0.2])}, "vars", False),
        ({"curtailed_kwh": 50.0}, "curtailment", False),
    ],
)
def test_each_harm_is_found_alone(change, kind, fails):
    goal = Goal.named("deviation")
    baselines = Baselines(Settings(max_vars_percent=25), NONE, DEFAULT, 60, 24, 1e3, 1, has_volt_watt=True)
    at_the_edge = replace(DEFAULT, loss_kwh=120.0, tap_operations=220, peak_loading_pu=np.array([1.0, 1.2]))
    assert not list(goal.harms(replace(at_the_edge, v_min_pu=0.925, v_max_pu=1.055), baselines))
    harms = goal.harms(replace(DEFAULT, **change), baselines)
    assert [(harm.constraint.name, harm.constraint.fails) for harm in harms] == [(kind, fails)]


@pytest.mark.parametrize(
    ("objective", "noise"),
    [
        ("band", {"inverter_kvarh": 5.0}),
        ("losses", {"loss_kwh": 100.01}),
        ("deviation", {"excess_pu_minutes": 0.004}),
    ],
)
def test_noise_never_fails_a_design(objective, noise):
    calm = replace(NONE, excess_pu_minutes=0.0)
    baselines = Baselines(Settings(objective=objective), calm, calm, step_min=60, hours=24, kva=1e3)
    assert not list(Goal.named(objective).harms(replace(calm, **noise), baselines))


def metrics(study):
    assert study.passed, study.validation.failures
    return [study.validation.runs[name].metrics for name in ("ieee_default", "designed")]


def test_added_losses_stay_within_the_allowance_which_binds(tmp_path):
    feeder = vv.load_feeder(master(tmp_path, customers(), "basekv=12.47 pu=1.035"))
    default, free = metrics(vv.run(feeder, max_added_losses_percent=1000, **DAY))
    held = metrics(vv.run(feeder, max_added_losses_percent=5, **DAY))[1]
    assert held.loss_kwh <= 1.05 * default.loss_kwh < 0.9 * free.loss_kwh
    assert free.deviation < held.deviation


def test_vars_do_not_take_a_line_past_its_rating(tmp_path):
    def loading_percent(amps):
        body = f"""
        New Line.feed bus1=src bus2=end {LINE} normamps={amps}
        New Load.l bus1=end kv=12.47 kw=200 kvar=100 {LOAD}
        New PVSystem.p bus1=end kv=12.47 pmpp=1000 kva=1500 {PV}"""
        feeder = master(tmp_path, body, "basekv=12.47 pu=1.03")
        return metrics(vv.run(feeder, max_added_losses_percent=1000, **DAY))[1].max_loading_percent

    assert loading_percent(450) * 10 > 110
    assert 90 < loading_percent(45) <= 100


def test_a_design_keeps_the_limits_without_its_vars_at_night_and_says_what_it_asks_for(tmp_path):
    study = vv.run(master(tmp_path, customers()), **DAY)
    designed, asleep = metrics(study)[1], study.validation.asleep["designed"].metrics
    assert designed.night_kvarh > 10 and asleep.night_kvarh < 0.01 * designed.night_kvarh
    assert asleep.excess_pu_minutes == 0
    assert any("asked for at night" in text for text in study.validation.warnings)


def test_a_year_is_judged_on_days_that_the_design_never_saw(tmp_path):
    rng = np.random.default_rng(0)
    sun = np.outer(rng.uniform(0.3, 1, 28), [0, 0.7, 1, 0.2, 0, 0]).ravel().round(3).tolist()
    body = (
        f"{customers()}New LoadShape.weeks npts=168 interval=4 mult={sun}\nBatchEdit PVSystem..* yearly=weeks"
    )
    study = vv.run(master(tmp_path, body), days="all")
    plan, (default, designed) = study.summary()["day_plan"], metrics(study)
    assert sorted([*plan["design"], *plan["held_out"]]) == list(range(1, 29))
    assert study.validation.timeline.days == tuple(plan["held_out"]) and study.validation.in_sample == 0
    assert study.rules.timeline.days == tuple(plan["design"])
    assert designed.deviation < default.deviation
    assert designed.excess_pu_minutes <= default.excess_pu_minutes


def test_no_inverter_is_asked_for_more_vars_than_the_cap(tmp_path):
    feeder = vv.load_feeder(master(tmp_path, customers(), "basekv=12.47 pu=1.035"))

    def mean_vars_pu(**options):
        study = vv.run(feeder, max_added_losses_percent=1000, **DAY, **options)
        trace = study.validation.runs["designed"].trace
        return (abs(trace.sample_q_kvar).mean(axis=0) / study.model.ratings.kva).max()

    assert 0.08 < mean_vars_pu(max_vars_percent=10) <= 0.1 < 0.2 < mean_vars_pu()


def test_a_limits_price_is_what_easing_it_really_buys(tmp_path):
    model = vv.extract(master(tmp_path, customers(), "basekv=12.47 pu=1.035"), **DAY)
    tight, eased = (vv.design(model, max_added_losses_percent=percent).forecast for percent in (10, 14))
    (binding,) = (each for each in tight.bindings if each.limit == "--max-added-losses")
    assert 4 * binding.gain == pytest.approx(tight.objective - eased.objective, rel=0.5)
    free = vv.design(model, max_added_losses_percent=1000).forecast
    assert "--max-added-losses" not in [each.limit for each in free.bindings]


def test_an_overload_that_the_watch_missed_joins_it_and_training_goes_on(tmp_path, monkeypatch):
    body = f"""
    New Line.feed bus1=src bus2=end {LINE} normamps=45
    New Load.l bus1=end kv=12.47 kw=200 kvar=100 {LOAD}
    New PVSystem.p bus1=end kv=12.47 pmpp=1000 kva=1500 {PV}"""
    drafts = []
    monkeypatch.setattr(watch, "_NEAR_PU", np.inf)
    monkeypatch.setattr(design, "drafted", lambda *given: drafts.append(given) or drafted(*given))
    study = vv.run(master(tmp_path, body, "basekv=12.47 pu=1.03"), max_added_losses_percent=1000, **DAY)
    assert set(study.model.equipment.names) == {"line.feed"} and len(drafts) == 1
    assert study.rules.origin == "trained" and 90 < metrics(study)[1].max_loading_percent <= 100


def test_an_overload_that_a_watched_line_shows_is_mended_without_a_wider_watch(tmp_path, monkeypatch):
    body = f"""
    New Line.feed bus1=src bus2=mid {LINE} normamps=45
    New Line.next bus1=mid bus2=end {LINE} normamps=45.1
    New Load.l bus1=end kv=12.47 kw=200 kvar=100 {LOAD}
    New PVSystem.p bus1=end kv=12.47 pmpp=1000 kva=1500 {PV}"""

    def too_hopeful(settings, models, *rest):
        model = models[AS_IT_IS]
        weak = replace(model.equipment, current_per_kvar=model.equipment.current_per_kvar.scaled([0.8]))
        return drafted(settings, {AS_IT_IS: replace(model, equipment=weak)}, *rest)

    monkeypatch.setattr(design, "drafted", too_hopeful)
    study = vv.run(master(tmp_path, body, "basekv=12.47 pu=1.03"), max_added_losses_percent=1000, **DAY)
    assert len(set(study.model.equipment.names)) == 1 and study.kept_round >= 1
    assert study.rules.origin == "trained" and 90 < metrics(study)[1].max_loading_percent <= 100
