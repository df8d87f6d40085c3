"""`Curves.rounded` on random curves from all over IEEE 1547's ranges, their edges included."""

import numpy as np
import pytest

from dss_voltvar.grid.curves import Curves

COUNT = 20_000


def random_curves(seed):
    rng = np.random.default_rng(seed)

    def between(low, high):
        """A fifth of the draws lie on each bound."""
        return low + (high - low) * np.clip(rng.uniform(-1 / 3, 4 / 3, COUNT), 0, 1)

    inject, absorb = between(0.0, 0.6), between(0.0, 0.6)
    vref = between(0.95, 1.05)
    v2, v3 = between(vref - 0.03, vref), between(vref, vref + 0.03)
    q1, q4 = between(0, inject), between(-absorb, 0)
    middle = between(q4, q1) * (rng.random(COUNT) < 0.7)
    v = np.column_stack([between(vref - 0.18, v2 - 0.02), v2, v3, between(v3 + 0.02, vref + 0.18)])
    return Curves(v, np.column_stack([q1, middle, middle, q4])), inject, absorb


@pytest.mark.parametrize(("digits", "step"), [(5, 1e-5), (4, 1e-4), (3, 1e-2), (4, "of the rating")])
def test_rounded_curves_are_on_the_grid_in_range_no_steeper_and_near(digits, step):
    curves, inject, absorb = random_curves(digits)
    if step == "of the rating":
        step = 1e-4 * np.maximum(np.maximum(inject, absorb), 0.01)
    assert curves.within_ieee_1547(inject, absorb).all()

    rounded = curves.rounded(digits, step)

    for multiples in (rounded.v_pu * 10**digits, rounded.q_pu.T / step):
        np.testing.assert_allclose(multiples, np.rint(multiples), rtol=0, atol=1e-5)
    assert rounded.within_ieee_1547(inject, absorb).all()
    assert (rounded.segment_slopes_pu <= curves.segment_slopes_pu + 1e-9).all()
    corners = np.hstack([curves.v_pu, rounded.v_pu]).T
    moved = np.abs(rounded(corners) - curves(corners)).max(axis=0)
    assert (moved <= 2 * (curves.slope_pu * 10.0**-digits + step)).all()


@pytest.mark.parametrize("digits", [4, 5])
def test_curves_on_the_grid_do_not_move(digits):
    once = random_curves(0)[0].rounded(digits, 10.0**-digits)
    twice = once.rounded(digits, 10.0**-digits)
    np.testing.assert_array_equal(twice.v_pu, once.v_pu)
    np.testing.assert_array_equal(twice.q_pu, once.q_pu)
