"""The search for the largest scale, on tests whose answer is known."""

import zlib

import numpy as np
import pytest

from dss_voltvar.workflow.hosting.edge import SMALLER, WIDE, largest

#: As the baselines search, and as the design does.
WAYS = [{"smaller": SMALLER}, {"stride": WIDE, "close": 2, "misses": 1}]


def test_it_brackets_any_edge_from_any_guess_and_confirms_once():
    for edge, guess in np.exp(np.random.default_rng(0).uniform(-4, 2, (200, 2))):
        confirmed = []
        scale, failed, _ = largest(
            lambda s, edge=edge: s <= edge, guess, 10, lambda s, seen=confirmed: not seen.append(s), SMALLER
        )
        assert scale <= edge < failed <= 1.05 * scale
        assert confirmed == [scale]


@pytest.mark.parametrize(
    ("holds", "most", "expected"),
    [(True, 7.7, (7.7, None)), (True, 1000, (1000, None)), (False, 7.7, (0, 0.01))],
)
def test_the_ends_of_the_range(holds, most, expected):
    assert largest(lambda _: holds, 1, most)[:2] == expected


def test_a_smaller_size_that_fails_sets_the_figure():
    scale, failed, _ = largest(lambda s: s < 0.9 or 1.1 < s < 2, 2, 10, smaller=SMALLER)
    assert scale < 0.9 <= failed <= 1.05 * scale


def test_a_quick_test_that_never_learns_is_overruled_in_few_runs():
    runs = set()
    scale, failed, _ = largest(lambda s: s < 5, 5, 10, lambda s: runs.add(s) or s < 0.3)
    assert scale < 0.3 <= failed <= 1.05 * scale
    assert len(runs) < 20


def test_after_a_retreat_that_holds_it_goes_back_up():
    scale, failed, _ = largest(lambda s: s < 10, 10, 10, lambda s: s < 6, **WAYS[1])
    assert scale < 6 <= failed <= 1.07 * scale


def test_the_end_of_the_search_is_tried_too():
    scale, failed, _ = largest(lambda s: s < 5 and s != 4.5, 1, 4.5)
    assert 4.3 < scale < failed == 4.5


@pytest.mark.parametrize("way", WAYS)
def test_a_wider_search_never_gives_a_smaller_figure(way):
    random = np.random.default_rng(1)
    for edge, error, guess in np.exp(random.uniform([-1, -0.3, -1], [2, 0.5, 2], (100, 3))):
        ends = np.sort(edge * np.exp(random.uniform(-0.3, 0.3, 12)))
        tests = (lambda s, e=edge * error: s < e), (lambda s, e=edge: s < e)
        figures = [largest(tests[0], guess, most, tests[1], **way).scale for most in ends]
        assert figures == sorted(figures)


@pytest.mark.parametrize("way", WAYS)
def test_nor_does_a_narrower_one_gain_by_the_luck_of_the_taps(way):
    def lucky(seed):
        return lambda s: s < 2 + zlib.crc32(f"{seed} {s}".encode()) / 2**32

    for seed in range(50):
        *narrow, wide = (
            largest(lucky(seed), 2, most, lucky(-seed), **way).scale for most in (1, 2.1, 2.3, 2.6, 2.9, 10)
        )
        assert max(narrow) <= wide
