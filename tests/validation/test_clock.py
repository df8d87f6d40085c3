import numpy as np
import pytest

from dss_voltvar.grid.clock import Timeline, Window, default_step_min, parse_days


@pytest.mark.parametrize(
    ("finest_min", "window", "step_min"),
    [
        (1, "11:00-13:00", 1),
        (1, None, 10),
        (15, None, 15),
        (1 / 60, "11:00-13:00", 1),
        (60, "11:00-11:30", 30),
    ],
)
def test_the_default_step_is_the_finest_that_fits_144_times(finest_min, window, step_min):
    assert default_step_min(finest_min, Window.parse(window)) == step_min


@pytest.mark.parametrize(("day", "share"), [(1, 0), (2, 1), (9, 1)])
def test_steps_after_midnight_belong_to_the_next_day(day, share):
    trained = Timeline(Window.parse("22:00-02:00"), 60)
    assert Timeline(Window.parse("00:00-02:00"), 60, (day,)).overlap(trained, repeat_days=7) == share


@pytest.mark.parametrize(("step_min", "share"), [(1, 1 / 30), (20, 1 / 3), (30, 1), (60, 1)])
def test_steps_between_those_of_training_were_not_trained_on(step_min, share):
    trained = Timeline(Window(), 30, (300,))
    assert Timeline(Window(), step_min, (300,)).overlap(trained, repeat_days=365) == pytest.approx(share)


def test_days_in_their_spellings():
    assert parse_days("3, 1-2") == parse_days(np.arange(1, 4)) == (1, 2, 3)
    assert parse_days(np.int64(2)) == (2,)
