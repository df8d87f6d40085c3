"""Objectives and schedules, end to end on a tiny feeder."""

import pytest
from tiny import HOURS, customers, master, plain_opendss

import dss_voltvar as vv


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    return vv.load_feeder(master(tmp_path_factory.mktemp("goals"), customers()))


def designed(study):
    assert study.passed
    return study.validation.runs["designed"].metrics


def test_each_objective_wins_by_its_own_measure(feeder):
    studies = [vv.run(feeder, objective=name, **HOURS) for name in ("deviation", "band", "losses")]
    flat, band, losses = map(designed, studies)
    assert studies[0].validation.runs["none"].metrics.point_minutes_outside_range_a > 0
    assert band.point_minutes_outside_range_a == losses.point_minutes_outside_range_a == 0
    assert flat.deviation < min(band.deviation, losses.deviation)
    assert band.inverter_kvarh < min(flat.inverter_kvarh, losses.inverter_kvarh)
    assert losses.loss_kwh < min(flat.loss_kwh, band.loss_kwh)


def test_a_band_that_is_already_kept_costs_no_vars(feeder):
    study = vv.run(feeder, objective="band", limits_pu=(0.85, 1.15), **HOURS)
    assert designed(study).inverter_kvarh < 0.05
    assert study.kept_round is None
    assert any("ask for no vars" in text for text in study.validation.warnings)


def test_a_schedule_beats_one_set_and_its_script_plays_it(feeder, tmp_path):
    day = {"window": "08:00-24:00", "step_min": 60}
    study = vv.run(feeder, tmp_path, every="8h", **day)
    assert [str(curve_set.window) for curve_set in study.rules.windows] == ["08:00-16:00", "16:00-24:00"]
    assert designed(study).deviation < designed(vv.run(feeder, **day)).deviation

    dss = plain_opendss(tmp_path / "study.dss", tmp_path / "schedule.dss")
    last_kvar = [-dss.CktElement.TotalPowers()[1] for _ in dss.PVsystems]
    assert last_kvar == pytest.approx(study.validation.runs["designed"].trace.sample_q_kvar[-1], abs=0.3)


def test_a_schedule_across_midnight_is_stored_and_validated(feeder, tmp_path):
    study = vv.run(feeder, tmp_path, window="22:00-04:00", step_min=60, every="3h")
    again = vv.validate(feeder, vv.Rules.load(tmp_path / "rules.json"))
    assert again.runs["designed"].metrics.deviation == pytest.approx(designed(study).deviation, rel=1e-9)
    assert again.in_sample == 1


def test_other_days_are_validated_as_unseen(tmp_path):
    weather = (
        "New LoadShape.weather npts=3 interval=24 mult=[0.9 0.5 0.7]\nBatchEdit PVSystem..* yearly=weather"
    )
    study = vv.run(master(tmp_path, customers() + weather), days=2, validate_days=3, **HOURS)
    assert (study.rules.timeline.days, study.validation.timeline.days) == ((2,), (3,))
    assert study.validation.in_sample == 0
    assert not any("training steps" in text for text in study.validation.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every": "45m", **HOURS}, "not a whole number of 30-minute steps"),
        ({"window": "11:00-13:00", "step_min": 7}, "does not divide"),
        ({"window": "noon"}, "as in 11:00-13:00"),
        ({"step_min": 1e-9}, "past the limit"),
        ({"step_min": float("nan")}, "positive number"),
        ({"days": "9-3"}, "1-7"),
    ],
)
def test_bad_times_are_refused(feeder, options, message):
    with pytest.raises(vv.InputError, match=message):
        vv.run(feeder, **options)
