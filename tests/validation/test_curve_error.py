import numpy as np
import pytest

from dss_voltvar.validation.curve_error import CurveError


@pytest.mark.parametrize(
    ("steps", "wrong_steps", "q_pu", "expected_pu"),
    [(48, 1, -0.0025, 0), (48, 1, -0.01, 0.0125), (48, 2, -0.0025, 0.005), (1, 1, -0.0025, 0.005)],
    ids=["mirrored once", "off once", "mirrored again", "mirrored throughout"],
)
def test_only_a_rare_mirror_image_is_left_out(steps, wrong_steps, q_pu, expected_pu):
    wanted_pu, error = np.full((steps, 3), 0.0025), CurveError(3)
    assert error.largest_pu() is None
    given_pu = wanted_pu.copy()
    given_pu[:wrong_steps, 1] = q_pu
    for given, wanted in zip(given_pu, wanted_pu, strict=True):
        error.add(given[None], wanted[None])
    assert error.largest_pu() == pytest.approx(expected_pu)
