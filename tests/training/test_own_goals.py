"""A user's objective, constraints and weights, against closed forms and plain iteration."""

import numpy as np
import pytest
import torch
from tiny import HOURS, customers, iterate, master, radial_model

import dss_voltvar as vv

WIDE = {"limits_pu": (0.8, 1.2)}
MODEL = radial_model(3, inverters=5, steps=20)


def vars_kvar(model, rules):
    return iterate(model, rules.windows[0].curves)


def test_an_objective_with_a_price_on_vars_reaches_its_closed_form():
    """(0.02 + x·q)² + (x·q)² is least at q = −0.01/x."""
    model = vv.GridModel.from_arrays([[1e-3]], np.full((4, 1), 1.02), [100.0])
    rules = vv.design(
        model, objective=lambda s: s.weights @ ((s.v_pu - 1) ** 2 + (1e-3 * s.q_kvar) ** 2).sum(1), **WIDE
    )
    assert vars_kvar(model, rules) == pytest.approx(-10, rel=0.03)
    assert rules.settings.objective == "custom" and rules.forecast.objective == pytest.approx(2e-4, rel=0.01)


def test_a_constraint_binds_and_has_a_price():
    def absorbed_kvar(s):
        return -s.weights @ s.q_kvar.sum(1)

    free = -vars_kvar(MODEL, vv.design(MODEL, **WIDE)).sum(axis=1).mean()
    rules = vv.design(MODEL, constraints={"absorbed": (absorbed_kvar, free / 2)}, **WIDE)
    assert 0.45 * free < -vars_kvar(MODEL, rules).sum(axis=1).mean() <= 0.5 * free
    assert [each.limit for each in rules.forecast.bindings] == ["The constraint 'absorbed'"]


def test_a_constraint_that_cannot_be_met_is_named():
    with pytest.warns(UserWarning, match="for the constraint '{low}', past its 0.9"):
        vv.design(MODEL, constraints={"{low}": (lambda s: s.weights @ s.v_pu, 0.9)}, **WIDE)


def test_weights_decide_which_scenarios_count():
    """Both scenarios look the same to the inverter, so it must serve their weighted mean."""
    model = vv.GridModel.from_arrays([[1e-6], [1e-3]], [[1.0, 1.02], [1.0, 0.99]], [100.0])
    assert vars_kvar(model, vv.design(model, weights=[3, 1], **WIDE)) == pytest.approx(-12.5, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": lambda s: s.v_pu}, "one finite number"),
        ({"objective": lambda s: 1.0}, "torch tensor"),
        ({"objective": lambda s: torch.log(-s.v_pu.sum())}, "finite"),
        ({"objective": "custom"}, "no objective 'custom'"),
        ({"constraints": {"a": lambda s: s.v_pu.max()}}, "must be a pair"),
        ({"constraints": {"a": (lambda s: s.v_pu.max(), 1.04)}, "method": "paper"}, "method 'fast'"),
        ({"weights": [1, 2]}, "each of the model's 20 steps"),
        ({"weights": np.zeros(20)}, "not all 0"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(vv.InputError, match=message):
        vv.design(MODEL, **options)


def test_rules_from_named_arrays_and_an_own_objective_are_stored_and_validated(tmp_path):
    feeder = vv.load_feeder(master(tmp_path, customers()))
    known = vv.extract(feeder, **HOURS)
    model = vv.GridModel.from_arrays(
        known.x_sensed_pu_per_kvar[0],
        known.scenarios.v_sensed_pu,
        known.ratings.kva,
        inverter_names=[inverter.name for inverter in known.inverters],
    )
    vv.design(model, objective=lambda s: s.weights @ ((s.v_pu - 1) ** 4).sum(1)).save(tmp_path / "own")
    validation = vv.validate(feeder, tmp_path / "own", **HOURS)
    none, designed = (validation.runs[name].metrics for name in ("none", "designed"))
    assert designed.curve_error_pu_of_kva < 0.005 and designed.deviation < 0.7 * none.deviation
