"""The cap of an aim that cannot be met."""

from dataclasses import replace

import numpy as np
import pytest

from dss_voltvar.criteria.aims import Aim
from dss_voltvar.criteria.scale import Scale
from dss_voltvar.training.lagrangian import Lagrangian

KEY = "nominal", "The voltage limits"
AIM = Aim(KEY[1], lambda steps: 0, cap=1e-6, scale=Scale(1e-6), give=1.0, worth=0.5, slack=0.1)


def after(*figures):
    """Descents that ended at these figures."""
    lagrangian = Lagrangian({KEY: AIM})
    for figure in figures:
        lagrangian = lagrangian.updated({KEY: AIM.scale(np.array(figure))}, caps=True)
    return lagrangian


@pytest.mark.parametrize("unit", [1e-7, 1e-6, 1e-5])
def test_a_cap_stays_the_same_figure_when_new_baselines_change_the_scale(unit):
    aim = replace(AIM, scale=Scale(unit))
    past = after(0.08).holding({KEY: aim}).past(KEY, aim.scale(np.array([0.08, 0.08 * np.exp(0.1)])))
    assert past == pytest.approx([-1, 0], abs=1e-6)


def test_a_cap_that_was_pushed_up_comes_down_again_but_not_under_the_aim():
    assert after(0.08, 0.3).capped[KEY] == pytest.approx(0.3 * np.exp(0.1))
    assert after(0.08, 0.3, 0.09).capped[KEY] == pytest.approx(0.09 * np.exp(0.1))
    assert after(0.08, 0.0).capped[KEY] == AIM.cap
