"""The search for the largest scale, on tests whose answer is known."""

import numpy as np
import pytest

from dss_voltvar.workflow.hosting.edge import SMALLER, largest


def test_it_brackets_any_edge_from_any_guess_and_confirms_once():
    for edge, guess in np.exp(np.random.default_rng(0).uniform(-4, 2, (200, 2))):
        confirmed = []
        scale, failed = largest(
            lambda s, edge=edge: s <= edge, guess, 10, lambda s, seen=confirmed: not seen.append(s), SMALLER
        )
        assert scale <= edge < failed <= 1.05 * scale
        assert confirmed == [scale]


@pytest.mark.parametrize(("holds", "expected"), [(True, (7.5, None)), (False, (0, 0.01))])
def test_the_ends_of_the_range(holds, expected):
    assert largest(lambda _: holds, 1, 7.5) == expected


def test_a_smaller_size_that_fails_sets_the_figure():
    scale, failed = largest(lambda s: s < 0.9 or 1.1 < s < 2, 2, 10, smaller=SMALLER)
    assert scale < 0.9 <= failed <= 1.05 * scale


def test_a_quick_test_that_never_learns_is_overruled_in_few_runs():
    runs = set()
    scale, failed = largest(lambda s: s < 5, 5, 10, lambda s: runs.add(s) or s < 0.3)
    assert scale < 0.3 <= failed <= 1.05 * scale
    assert len(runs) < 20


def test_a_known_scale_is_not_tried_again():
    assert largest(lambda _: False, 2.06, 10, known=2) == (2, 2.06)
