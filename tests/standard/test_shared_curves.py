"""The choice of shared curves, on small linear models."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import tiny

import dss_voltvar as vv
from dss_voltvar.cases.few_days import FEW_DAYS, few_days
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.grid.curves import preset_curves
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.training.members import Member, Sample
from dss_voltvar.training.standard import shared_curves
from dss_voltvar.workflow.standard.rounds import best_round, held_out
from dss_voltvar.workflow.standard.steps import FIRST, Shelf

WIDE = Settings(form="asymmetric", limits_pu=(0.9, 1.1), groups=1)


def sample(x_pu_per_kvar, v_pu, customers=1):
    """One inverter of 100 kVA, whose customers all have its voltage."""
    v = np.tile(np.array(v_pu)[:, None], customers)
    model = vv.GridModel.from_arrays(np.full((customers, 1), x_pu_per_kvar), v, [100.0])
    return Sample(model, Loop.of(model), None, model.scenarios)


def share_of_default(each, points):
    """By plain iteration."""
    ours, default = (
        tiny.deviation(each.model, tiny.iterate(each.model, preset_curves(curve, [0.44], [0.44])))
        for curve in (points, "ieee1547-b")
    )
    return ours / default


def curves_for(samples, settings=WIDE):
    return shared_curves({name: Member(settings, each) for name, each in samples.items()}, 0.01)


def slope(points):
    return preset_curves(points, [1], [1]).slope_pu[0]


def test_the_curve_is_as_good_as_the_best_of_a_search_by_hand():
    samples = {"stiff": sample(3e-4, [1.0, 1.02, 1.04], 3), "weak": sample(9e-4, [0.97, 1.0, 1.03])}

    def cost(points):
        return 0.75 * share_of_default(samples["stiff"], points) + 0.25 * share_of_default(
            samples["weak"], points
        )

    (found,) = set(curves_for(samples).values())
    by_hand = (
        ((centre - width, q), (centre, 0), (centre, 0), (centre + width, -q))
        for centre, (width, q) in product((0.98, 0.99, 1, 1.01), ((0.04, 0.35), (0.05, 0.44), (0.06, 0.44)))
    )
    assert slope(found) * 100 * 9e-4 <= 0.8
    assert cost(found) <= 1.002 * min(map(cost, by_hand))


def test_many_customers_do_not_gain_at_the_cost_of_a_few():
    samples = {"high": sample(5e-4, [1.03, 1.04], 20), "level": sample(5e-4, [0.985, 1.0, 1.015])}
    (alone,), (both,) = (set(curves_for(each).values()) for each in ({"high": samples["high"]}, samples))
    assert share_of_default(samples["level"], alone) > 1.1
    assert share_of_default(samples["level"], both) <= 1
    assert share_of_default(samples["high"], both) < 0.7


def test_with_groups_a_weak_feeder_holds_back_no_others():
    volts = [0.98, 1.01, 1.03]
    samples = {"a": sample(2e-4, volts), "weak": sample(2e-3, volts), "b": sample(2.2e-4, volts)}
    curves = curves_for(samples, replace(WIDE, groups=2, form="symmetric"))
    assert curves["a"] == curves["b"]
    assert slope(curves["weak"]) <= 0.8 / (100 * 2e-3) < slope(curves["a"]) / 3
    for (v1, q1), (v2, _), (v3, _), (v4, q4) in curves.values():
        assert (v2 - v1, q1) == pytest.approx((v4 - v3, -q4))


def test_a_few_days_keep_the_extremes_and_stand_for_all():
    model = replace(tiny.radial_model(0, steps=60 * 8), timeline=Timeline(Window(), 180, tuple(range(1, 61))))
    few, steps = few_days(model, [], (0.95, 1.05))
    whole, kept = model.scenarios.v_service_pu, few.scenarios.v_service_pu
    assert len(few.timeline.days) <= FEW_DAYS
    assert np.array_equal(kept, whole[steps])
    assert (kept.min(), kept.max(), few.weights.sum()) == (whole.min(), whole.max(), len(whole))
    mean = np.average(((kept - 1) ** 2).sum(axis=1), weights=few.weights)
    assert mean == pytest.approx(((whole - 1) ** 2).sum(axis=1).mean(), rel=0.03)


@pytest.mark.parametrize(("count", "held"), [(7, 0), (8, 2), (50, 12), (500, 460)])
def test_how_many_feeders_are_held_out(count, held):
    unseen = held_out({str(size): size for size in range(count)})
    assert len(unseen) == held
    assert not unseen & {"0", str(count - 1)}


def test_a_feeder_that_was_held_out_joins_if_the_curve_fails_there(tmp_path):
    x = {"seen": 2e-4, "alike": 2.1e-4, "weak": 1e-3}
    shelves = {name: Shelf(tmp_path / name) for name in x}
    for (name, shelf), tag in product(shelves.items(), (FIRST, "weighted-1", "weighted-2")):
        shelf.put(f"{tag}-sample", sample(x[name], [0.98, 1.01, 1.03]))

    def by_loop_gain(_, calls):
        return {name: int(slope(call.args[2]) * 100 * x[name] > 0.8) for name, call in calls.items()}

    best = best_round(shelves, frozenset({"alike", "weak"}), 0.01, by_loop_gain, WIDE)
    assert (best.tag, best.unseen, best.failed) == ("weighted-2", {"alike"}, (0, 0))
