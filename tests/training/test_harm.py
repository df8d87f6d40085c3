"""The limits on harm: as the verdict reads them, and as constraints on designs that are run in AC."""

from dataclasses import replace

import numpy as np
import pytest
from tiny import LINE, LOAD, PV, customers, master

import dss_voltvar as vv
from dss_voltvar.criteria.harm import Figures, Limits
from dss_voltvar.designs.settings import Settings

DAY = {"step_min": 60}
NONE = Figures(
    deviation_from_target=4.0,
    excess_pu_minutes=50.0,
    loss_kwh=100.0,
    inverter_kvarh=0.0,
    inverter_kwh=1e4,
    source_kwh=2e4,
    curtailed_kwh=0.0,
    tap_operations=200,
    loading_pu=np.array([0.7, 1.2]),
)
DEFAULT = replace(NONE, deviation_from_target=3.0, excess_pu_minutes=10.0, asleep_excess_pu_minutes=12.0)


@pytest.mark.parametrize(
    ("change", "kind", "fails"),
    [
        ({"excess_pu_minutes": 11.0}, "excess", True),
        ({"loading_pu": np.array([1.01, 1.2])}, "overload", True),
        ({"loading_pu": np.array([0.7, 1.3])}, "overload", True),
        ({"deviation_from_target": 4.1}, "objective", True),
        ({"loss_kwh": 121.0}, "losses", False),
        ({"tap_operations": 221}, "taps", False),
        ({"asleep_excess_pu_minutes": 14.0}, "asleep", False),
        ({"curtailed_kwh": 50.0}, "curtailment", False),
    ],
)
def test_each_harm_is_found_alone(change, kind, fails):
    limits = Limits(Settings(), NONE, DEFAULT, has_volt_watt=True)
    at_the_edge = replace(DEFAULT, loss_kwh=120.0, tap_operations=220, loading_pu=np.array([1.0, 1.2]))
    assert limits.harms(at_the_edge) == []
    assert [(harm.kind, harm.fails) for harm in limits.harms(replace(DEFAULT, **change))] == [(kind, fails)]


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
