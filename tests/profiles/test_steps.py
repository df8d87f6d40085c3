"""Files with more than one resolution."""

import numpy as np
import pytest
from profiles.downloads import JUNE, at, later, lines, load, moments
from profiles.layouts import assert_load, assert_only_load, mean, nem12, said, two_steps

LOADS = {
    "hours, then quarters": two_steps("start time,kWh", lambda t, m: f"{t},{mean(load, t, m) * m / 60}"),
    "quarters, then hours": two_steps(
        "end time,kWh", lambda t, m: f"{later(t, m / 60)},{mean(load, t, m) * m / 60}", 15, 60
    ),
    "two steps, no edge": two_steps("time,kWh", lambda t, m: f"{t},{load(t) * m / 60}"),
    "NEM12 in two steps": nem12(30, 5),
    "the same in two steps": "Hourly\n"
    + lines("start time,kWh", lambda t: f"{t},{mean(load, t)}")
    + lines("Quarters\nstart time,kWh", lambda t: f"{t},{mean(load, t, 15) / 4}", step_min=15),
    "rows of two lengths": "start time,Duration,kWh\n"
    + "\n".join(f"{t},{m},{mean(load, t, m) * m / 60}" for m in (60, 15) for t in moments(step_min=m)),
}


@pytest.mark.parametrize("name", LOADS)
def test_the_load_is_found(read_files, name):
    assert_only_load(read_files(LOADS[name]))


def test_downloads_of_two_steps_keep_the_finer(read_files):
    hours = lines("start time,kWh", lambda t: f"{t},{mean(load, t)}")
    quarters = lines(
        "start time,kWh", lambda t: f"{t},{mean(load, t, 15) / 4}", start=later(JUNE, 48), step_min=15
    )
    profiles = read_files(hours, quarters)
    assert_load(profiles, days=(1, 4))
    assert profiles.interval_min == 7.5


@pytest.mark.parametrize("edge", ["start", "end"])
def test_daily_totals_are_no_hours(read_files, edge):
    days = "".join(f"{later(JUNE, 24 * (k + (edge == 'end')))},11.6\n" for k in range(-9, 0))
    hours = lines(days, lambda t: f"{later(t, edge == 'end')},{mean(load, t)}", days=3)
    profiles = read_files(f"{edge} time,kWh\n{hours}")
    assert (list(profiles.series), profiles.first_date) == (["load"], JUNE.date())
    assert_load(profiles)
    assert said(profiles, "a day or more apart")


def stretch(edge, hours, usual_min=15, odd_min=60, header="kWh", is_missing=False):
    """Three days of energy, with some hours at another step. If rows are missing there, no size changes."""
    rows, t = [f"{edge} time,{header}"], JUNE
    while t < later(JUNE, 72):
        minutes = odd_min if later(JUNE, hours[0]) <= t < later(JUNE, hours[1]) else usual_min
        kwh = 1e3 * mean(load, t, minutes) * (usual_min if is_missing else minutes) / 60
        rows.append(f"{later(t, minutes / 60 * (edge == 'end'))},{kwh}")
        t = later(t, minutes / 60)
    return "\n".join(rows)


def around(profiles, hours):
    return [at(profiles, "load", h) for h in np.arange(hours[0] - 1, hours[1] + 1, 0.25).clip(1)]


@pytest.mark.parametrize("edge", ["start", "end", ""])
@pytest.mark.parametrize("hours", [(33, 34), (33, 36), (31, 36), (0, 3)])
@pytest.mark.parametrize(("usual_min", "odd_min"), [(15, 60), (30, 60), (60, 30)])
def test_a_short_stretch_of_energy_has_its_own_step(read_files, edge, hours, usual_min, odd_min):
    profiles = read_files(stretch(edge, hours, usual_min, odd_min))
    assert around(profiles, hours) == pytest.approx([0.4] * len(around(profiles, hours)))
    assert said(profiles, "longer step", "--interval") == (odd_min > usual_min)


@pytest.mark.parametrize("edge", ["start", "end", ""])
def test_missing_rows_of_energy_are_a_gap(read_files, edge):
    profiles = read_files(stretch(edge, (33, 36), is_missing=True))
    assert around(profiles, (33, 36)) == pytest.approx([0.4] * 20)
    assert said(profiles, "as a gap", "--interval")


@pytest.mark.parametrize(
    ("hours", "is_missing", "interval_min", "right"),
    [((33, 36), True, 60, 0.1), ((33, 36), False, 15, 1.6), ((27, 36), True, 15, 0.4)],
)
def test_the_interval_overrules_the_guess(read_files, hours, is_missing, interval_min, right):
    profiles = read_files(stretch("start", hours, is_missing=is_missing), interval_min=interval_min)
    assert at(profiles, "load", 34.5) == pytest.approx(right)


@pytest.mark.parametrize("hours", [(33, 36), (26, 37)])
@pytest.mark.parametrize("is_power", [False, True])
def test_readings_with_no_unit_are_energy_if_they_grow_with_their_step(read_files, hours, is_power):
    profiles = read_files(stretch("start", hours, header="Meter 7", is_missing=is_power))
    assert at(profiles, "load", 34.5) == pytest.approx(at(profiles, "load", 12))
    assert said(profiles, "as energy", "--unit") != is_power


@pytest.mark.parametrize("header", ["start time,kWh", "time,kWh"])
def test_a_spiky_home_with_many_gaps_keeps_its_energy(read_files, header):
    random = np.random.default_rng(0)
    kept = {t: random.lognormal(0, 0.7) for t in moments(days=30, step_min=15) if random.random() > 0.2}
    profiles = read_files("\n".join([header, *(f"{t},{kwh}" for t, kwh in kept.items())]), scale="none")
    assert 1e3 * profiles.series["load"].mean() == pytest.approx(4 * np.mean([*kept.values()]), rel=0.02)


def test_energy_that_catches_up_after_a_day_is_no_spike(read_files):
    profiles = read_files(stretch("end", (26, 50), odd_min=1440))
    assert profiles.series["load"].max() < 0.9
