"""What the page says, read from its HTML."""

import html
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from report.sample_study import RUNS, bare_presets, study_of

from dss_voltvar.report import comparison_rows, render_page, render_report
from dss_voltvar.report.charts import over_space
from dss_voltvar.report.charts.style import time_axis
from dss_voltvar.values.clock import Timeline, Window
from dss_voltvar.values.curves import Curves
from dss_voltvar.values.model import GridModel, Linearity
from dss_voltvar.values.results import StabilityCheck


def words(study):
    body = render_report(study).partition("<main>")[2].partition("</main>")[0]
    body = re.sub("</t[dh]>", " ", body)
    return " ".join(html.unescape(re.sub(r"<script.*?</script>|<[^>]+>", "", body, flags=re.S)).split())


def with_validation(study, **changes):
    return replace(study, validation=replace(study.validation, **changes))


def test_the_verdict_gives_gain_and_cost_and_the_cautions_follow_it():
    text = words(study_of())
    top = text[: text.index("Gain")]
    assert "Passed" in top
    assert (
        "Voltage deviation is 75% lower than with no control and 50% lower than with the IEEE default." in top
    )
    assert "Losses are 25% higher than with no control and 14% higher than with the IEEE default." in top
    assert "The validated steps are the training steps." in top
    assert text.count("Load l has no shape.") == 1
    assert "75% of the ideal gain" in text
    assert "2 (kept)" in text


def test_the_verdict_speaks_of_the_goal_that_was_asked_for():
    assert "fewest vars. Inverter vars are 150% higher than with the IEEE" in words(
        study_of(objective="band")
    )
    assert "Deviation from 1.02 pu is 75% lower" in words(study_of(target_pu=1.02))


def test_a_failure_and_a_better_default_are_said_plainly():
    study = study_of(runs={**RUNS, "designed": (0.07, 0.03, 100.0, 2500)})
    text = words(with_validation(study, failures=("Controls did not settle.",)))
    assert "Failed: do not deploy these curves as they stand Controls did not settle." in text
    assert "Passed" not in text
    assert "50% higher than with the IEEE default" in text
    assert "Losses are about the same as with no control" in text
    assert "outside ANSI Range A for 2,500 point-minutes, against 1,200 with no control and 30 with" in text


@pytest.mark.parametrize(
    ("gains", "finding"),
    [
        ((0.9, 0.2, 0.9), "0.90 0.20 Certified at any speed"),
        ((1.4, 0.3, 1.4), "1.40 0.30 Certified at a response time of 5 s, but not at once"),
        ((0.9, 0.3, 1.2), "0.90 1.20 0.30 Certified at a response time of 5 s, but not at once"),
        ((9.0, 1.1, 9.0), "9.00 1.10 Not certified"),
    ],
)
def test_the_default_curves_get_their_own_finding(gains, finding):
    study = with_validation(study_of(), stability={"ieee_default": StabilityCheck(*gains)})
    assert f"IEEE default {finding}" in words(study)


def test_the_certificate_claims_no_more_than_it_covers():
    assert "certified for inverters that respond in 5 s" in words(study_of(stability="response"))
    study = study_of()
    assert "The design is certified to settle" in words(study)
    (period,) = study.rules.windows
    steeper = replace(period, curves=Curves(period.curves.v_pu, 2 * period.curves.q_pu))
    text = words(replace(study, rules=replace(study.rules, windows=(steeper,))))
    assert "The designed curves are not certified" in text
    assert "The design is certified" not in text


def test_groups_linearity_and_unseen_days_are_reported():
    model = GridModel.from_arrays([[1e-4]], [[1.0]], [10.0])
    study = replace(study_of(groups=2), model=replace(model, linearity=Linearity(8, 0.0012, 0.0003, 0.04)))
    text = words(with_validation(study, in_sample=0.0))
    assert "keeping to 2 distinct curves gives up 20% of that gain" in text
    assert "missed by at most 0.0012 pu" in text
    assert "None of the validated steps" in text


def test_presets_on_a_bare_feeder_claim_no_design():
    text = words(bare_presets())
    assert "nothing was designed" in text
    assert "no line lengths" in text
    assert "No regulator or capacitor" in text
    for absent in ("Passed", "Designed", "Feeder map", "Predicted against AC", "Fast dynamics"):
        assert absent not in text


def test_each_period_shows_only_its_own_operating_points():
    study = study_of(every="90m")
    data = re.search(r'id="explorer" type="application/json">(.*?)</script>', render_report(study))[1]
    first, second = json.loads(data)["periods"]
    trace = study.validation.runs["designed"].trace
    np.testing.assert_allclose(first["v"][5], trace.sample_v_pu[:90, 5], atol=1e-4)
    np.testing.assert_allclose(second["q"][5], trace.sample_q_kvar[90:, 5] / 15, atol=1e-4)


def test_a_large_feeder_stays_small_and_keeps_its_worst_point():
    study = study_of(1177)
    assert len(render_report(study)) - len(render_report(study_of())) < 2e6
    ((_, chart),) = over_space.maps(study.feeder, study.validation, ["none"])
    dots = chart["data"][-1]
    assert len(dots["x"]) < 1500
    assert dots["marker"]["color"][-1] == round(study.validation.runs["none"].metrics.v_max_pu, 4)


def test_the_rows_of_gain_and_cost():
    rows = dict(comparison_rows(study_of(target_pu=1.01, limits_pu=(0.96, 1.04)).validation))
    assert rows["Voltage deviation"] == ("0.0400", "0.0200", "0.0100")
    assert rows["Deviation from 1.01 pu"] == ("0.0800", "0.0400", "0.0200")
    assert rows["Point-minutes outside Range A"] == ("1,200", "30", "0")
    assert rows["Point-minutes outside 0.96 to 1.04 pu"] == ("1,207", "37", "7")
    assert rows["Curtailed PV (kWh)"] == ("0.0", "0.0", "0.0")
    assert "Capacitor switchings" not in rows


@pytest.mark.parametrize(
    ("window", "step_min", "days", "labels"),
    [
        ("23:00-01:00", 40, (1,), ["23:40", "00:20", "01:00"]),
        ("00:00-24:00", 720, (2, 9), ["day 2, 12:00", "day 2, 24:00", "day 9, 12:00", "day 9, 24:00"]),
        ("11:00-11:01", 0.5, (1,), ["11:00:30", "11:01:00"]),
    ],
)
def test_steps_are_labelled_by_the_time_at_which_they_end(window, step_min, days, labels):
    timeline = Timeline(Window.parse(window), step_min, days)
    assert time_axis(timeline, timeline.hours)[0] == labels


def test_another_page_shares_the_style_and_the_escaping():
    page = render_page('{% extends "base.html" %}{% block body %}{{ name }}{% endblock %}', name="<b>a")
    assert "&lt;b&gt;a" in page
    assert ".verdict" in page
    assert "<script" not in page
