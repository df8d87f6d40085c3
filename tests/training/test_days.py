"""Which days are solved and held out, and which steps are trained on."""

import numpy as np
import pytest
from tiny import LINE, LOAD, PV, master, radial_model

import dss_voltvar as vv
from dss_voltvar.cases.days import choose_days, exchanged, step_weights
from dss_voltvar.grid.days import Demand
from dss_voltvar.training.scenarios import Scenarios


def synthetic_year(seed, days=365):
    rng, hours = np.random.default_rng(seed), np.arange(24)
    season = np.cos(2 * np.pi * np.arange(days) / 365)[:, None]
    load_kw = (60 + 15 * season + rng.normal(0, 8, (days, 1))) * (1 + 0.4 * np.cos((hours - 19) * np.pi / 12))
    pv_kw = (90 - 25 * season) * rng.uniform(0.2, 1, (days, 1)) * np.sin((hours - 6) * np.pi / 12).clip(0)
    phase_kw = (load_kw - pv_kw)[..., None] * rng.dirichlet([30, 30, 30], (days, 1))
    return Demand(load_kw, pv_kw, phase_kw, rng.normal(0, 3, (days, 24, 2)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("most", [12, 40])
def test_the_design_gets_the_hardest_days_and_the_verdict_hard_ones_and_every_season(seed, most):
    demand = synthetic_year(seed)
    design, held, hard = choose_days(demand, most, hold_out=True)
    assert len(design) <= most and not set(design) & set(held)
    net_kw = demand.load_kw - demand.pv_kw
    for by_day in (net_kw.max(axis=1), -net_kw.min(axis=1)):
        assert by_day.argmax() in design
        assert by_day[held].max() >= np.sort(by_day)[-3]
    assert set(hard) & set(held)
    assert set(held * 4 // 365) == {0, 1, 2, 3}


@pytest.mark.parametrize("seed", range(4))
def test_weighted_steps_have_the_energy_of_the_days_that_they_stand_for(seed):
    demand = synthetic_year(seed)
    design, held, _ = choose_days(demand, 16, hold_out=True)
    weights = step_weights(demand, design, held)
    assert weights.sum() == 24 * (365 - len(held))
    for series_kw in (demand.load_kw, demand.pv_kw):
        assert (weights * series_kw[design]).sum() == pytest.approx(
            np.delete(series_kw, held, 0).sum(), rel=0.03
        )


def test_fewer_than_two_weeks_are_all_designed_on():
    design, held, _ = choose_days(synthetic_year(0, days=13), 40, hold_out=True)
    assert design.tolist() == list(range(13)) and not len(held)
    assert len(choose_days(synthetic_year(0, days=14), 40, hold_out=True)[1])


def test_a_step_that_breaks_a_limit_joins_the_typical_ones_and_the_weights_still_add_up():
    model = radial_model(0, inverters=30, steps=3000)
    v_pu, typical = model.scenarios.v_service_pu, Scenarios.typical(model)
    assert len(typical.steps) < 600
    assert typical.weights @ ((v_pu - 1) ** 2).sum(axis=1) == pytest.approx(((v_pu - 1) ** 2).sum(), rel=0.02)

    widened, news_pu = typical.joined_by(v_pu - 1.05)
    assert v_pu.max(axis=1).argmax() in widened.steps and news_pu > 0
    assert widened.weights.sum() == 3000
    same, news_pu = typical.joined_by(v_pu - 1.2)
    assert np.array_equal(same.weights, typical.weights) and news_pu == 0


@pytest.mark.parametrize("days", [14, 30, 365])
def test_a_second_design_learns_the_hard_held_out_days_and_none_goes_unsolved(days):
    demand = synthetic_year(0, days)
    design, held, hard = choose_days(demand, 16, hold_out=True)
    new_design, new_held, new_hard = exchanged(demand, design, held, hard)
    assert set(held) & set(hard) <= set(new_design) and set(held) - set(hard) <= set(new_held)
    assert len(new_held) == len(held) and not set(new_design) & set(new_held)
    assert (
        set(new_held) & set(new_hard) and (demand.load_kw - demand.pv_kw).max(axis=1).argmax() in new_design
    )


def test_a_design_that_overloads_a_line_on_a_held_out_day_alone_is_made_again(tmp_path):
    # The town peaks on day 3, and the mill on day 9, when its line is all but full with no vars.
    town, mill = (np.where(np.arange(16) == day - 1, 1, 0.4).repeat(24) for day in (3, 9))
    body = f"""
New LoadShape.town npts=384 interval=1 mult={town.tolist()}
New LoadShape.mill npts=384 interval=1 mult={mill.tolist()}
New Line.tail bus1=src bus2=end {LINE} normamps=47
New Load.town bus1=src phases=3 kv=12.47 kw=3000 yearly=town
New Load.mill bus1=end phases=3 kv=12.47 kw=800 kvar=600 {LOAD} yearly=mill
New PVSystem.roof bus1=end phases=3 kv=12.47 pmpp=20 kva=400 {PV}
"""
    feeder = master(tmp_path, body, "basekv=12.47 pu=1.04")
    options = {"window": "11:00-13:00", "step_min": 60, "max_added_losses_percent": 1000}
    unaware = vv.run(feeder, days="1-8,10-16", validate_days=9, **options)
    assert [note.kind for note in unaware.validation.notes][:1] == ["overload"] and not unaware.passed

    study = vv.run(feeder, days="all", **options)
    (note,) = (note for note in study.validation.notes if note.kind == "second_design")
    assert study.passed and "line.tail" in note.text and "on day 9" in note.text
    assert 9 in study.days.design and len(study.days.held_out) == 4
    assert vv.validate(feeder, study.rules, days=9).runs["designed"].metrics.max_loading_percent <= 100
