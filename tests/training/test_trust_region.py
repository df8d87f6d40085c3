"""The loop that accepts steps, on a parabola whose model puts the minimum too far away."""

from dataclasses import dataclass, field, replace

import pytest

from dss_voltvar.training.trust_region import Step, improved


@dataclass
class Parabola:
    """The merit is (x − 1)². Its model has the right slope, and this share of the curvature."""

    share: float
    tested: list = field(default_factory=list)

    def merit(self, x):
        return (x - 1) ** 2

    rank = merit

    def propose(self, x, stiffness):
        step = (1 - x) / (self.share + stiffness)
        return Step(x + step, self.merit(x) + 2 * (x - 1) * step + self.share * step**2, step**2, 1e-4)

    def test(self, x):
        self.tested.append(x)
        return x, False


@pytest.mark.parametrize("share", [1, 0.4, 0.1, 0.01])
def test_a_model_that_overshoots_is_reined_in(share):
    search = Parabola(share)
    found, status = improved(search, 0.0, 30)
    assert status == "converged" and found == pytest.approx(1, abs=0.02)
    assert search.tested[0] == pytest.approx(1 / share)


def test_a_refused_step_is_halved():
    improved(search := Parabola(0.1), 0.0, 2)
    assert search.tested == pytest.approx([10, 5])


def test_a_loop_that_runs_out_says_so_and_hands_back_nothing_worse_than_its_start():
    assert improved(Parabola(0.01), 0.0, 2) == (0.0, "ran_out")


@pytest.mark.parametrize(("luck", "kept"), [(0.0, 0.0), (0.1, 1 / 0.49)])
def test_the_promise_decides_a_tie(luck, kept):
    """The step overshoots to just past the start's mirror image, so it is worse by 0.08."""

    class Lucky(Parabola):
        def propose(self, x, stiffness):
            return replace(super().propose(x, stiffness), is_tie=lambda found: self.merit(found) < 1 + luck)

    assert improved(Lucky(0.49), 0.0, 1)[0] == pytest.approx(kept)
