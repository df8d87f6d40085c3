"""What the page says, read from its HTML."""

import html
import json
import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from report.sample_study import DAMPED, RUNS, bare_presets, study_of, voltages, with_validation

from dss_voltvar.cli.display import show_study
from dss_voltvar.designs.set_points import SetPoint
from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.days import DayPlan
from dss_voltvar.grid.events import Event
from dss_voltvar.grid.model import GridModel, Linearity
from dss_voltvar.report import comparison_rows, render_page, render_report
from dss_voltvar.report.charts import over_space
from dss_voltvar.report.charts.style import time_axis
from dss_voltvar.report.scales import Scales
from dss_voltvar.report.steps import Bins
from dss_voltvar.results.stability import StabilityCheck, WattCheck
from dss_voltvar.results.study import Agreement
from dss_voltvar.storage.own_curves import read_presets


def words(study):
    body = render_report(study).partition("<main>")[2].partition("</main>")[0]
    body = re.sub("</t[dh]>", " ", body)
    return " ".join(html.unescape(re.sub(r"<script.*?</script>|<[^>]+>", "", body, flags=re.S)).split())


def top(study):
    return words(study).partition(" Goal ")[0]


def test_the_verdict_leads_with_the_rms_and_the_limits_and_the_cautions_follow_it():
    study = study_of(target_pu=1.01)
    (new, old), before = (
        [
            np.sqrt(np.mean((120 * voltages(study.validation.timeline, 12, rise)[0] - 121.2) ** 2))
            for rise in (0.02, 0.055)
        ],
        voltages(study.validation.timeline, 12, 0.07)[0] > 1.05,
    )
    text = top(study)
    assert "Passed: the design holds up in AC on the steps that it was trained on" in text
    assert (
        f"The RMS distance from 121.2 V is {new:.2f} V, {1 - new / old:.0%} lower than with the IEEE" in text
    )
    assert f"which squares it, is {1 - (new / old) ** 2:.0%} lower" in text
    assert "Every customer stays inside 114.0 to 126.0 V (ANSI Range A)." in text
    assert (
        f"{before.any(axis=0).sum()} customers for {before.any(axis=1).sum() / 60:.2f} h with no control"
        in text
    )
    assert "The validated steps are the training steps." in text
    assert words(study).count("Load l has no shape.") == 1
    assert "2 (kept)" in words(study)
    assert "It uses synthetic sun." in text
    assert "Sun made up 1 6 1 1" in words(study)
    assert "ideal" not in words(study)


@pytest.mark.parametrize(
    ("objective", "first", "then"),
    [
        ("band", "Every customer stays inside", "give 500.0 kvarh, 150% higher than with the IEEE default."),
        ("losses", "Losses and curtailed PV: 125.0 kWh, 14% higher than with the IEEE", "Every customer"),
        # 15 kWh of the 2,110 that loads and losses take.
        (
            "energy",
            "The sources give 15.0 kWh more than with the IEEE default, which is 0.71%",
            "losses 15.0 kWh more",
        ),
    ],
)
def test_the_verdict_leads_with_the_goal_that_was_asked_for(objective, first, then):
    text = top(study_of(objective=objective)).partition("The goal was")[2].partition(". ")[2]
    assert text.startswith(first)
    assert then in text


@pytest.mark.parametrize(
    ("in_sample", "held_out", "claim"),
    [
        (0.0, (3, 9), "on 2 held-out days"),
        (0.0, (), "on steps that it was not trained on"),
        (0.5, (3, 9), "on steps of which it was trained on 50%"),
        (0.99999, (), "on steps of which it was trained on 99.9%"),
    ],
)
def test_only_days_that_were_never_trained_on_count_as_held_out(in_sample, held_out, claim):
    study = replace(study_of(days=(3, 9), step_min=30), days=DayPlan(14, 365, (1, 2), held_out))
    assert f"holds up in AC {claim}" in top(with_validation(study, in_sample=in_sample))


def test_a_failure_a_better_default_and_a_new_overload_are_said_plainly():
    study = study_of(runs={**RUNS, "designed": (0.08, 50.0, 10.0, 1.27)})
    text = top(with_validation(study, failures=("Controls did not settle.",)))
    assert "do not deploy these settings as they stand Controls did not settle." in text
    assert "Passed" not in text
    assert "% higher than with the IEEE default" in text
    assert "Outside 114.0 to 126.0 V (ANSI Range A): 5 customers for" in text
    assert "1 line or transformer is overloaded, 1 of them newly. The highest loading is 127%." in text


def test_an_overload_that_the_verdict_lets_pass_says_how_small_it_is():
    loadings = {"none": 0.99, "ieee_default": 0.98, "designed": 1.01}
    study = study_of(runs={name: (*RUNS[name][:3], loading) for name, loading in loadings.items()})
    assert "1 of them newly, but with at most 3% more current than under a baseline." in top(study)


@pytest.mark.parametrize("left", [("none",), ("none", "ieee_default"), ("none", "default_retuned")])
def test_a_design_that_broke_off_gets_no_figures_of_another_run(left, capsys):
    study = study_of(runs=dict(zip(left, RUNS.values(), strict=False)), days=(1, 5), step_min=30)
    study = with_validation(study, failures=("It broke off.",), dynamics=())
    text = words(study)
    assert "It broke off. The design has no figures" in text
    assert "The certificate could not be checked in AC" in text
    show_study(study, Path("out"), as_json=False)
    printed = capsys.readouterr().out
    assert "Failed: It broke off." in printed
    for claim in ("Passed", "stays inside", "lower than", "Against"):
        assert claim not in text + printed


def test_the_users_own_curve_is_described_and_measured_against():
    runs = {"none": RUNS["none"], "ours": (0.03, 125, 0, 0.8), "designed": RUNS["designed"]}
    presets = read_presets("ours=0.93:0.3,0.97:0,1.03:0,1.07:-0.3")
    study = with_validation(study_of(runs=runs, objective="losses"), presets=presets)
    text = words(study)
    assert "Your curve 'ours' gives 250.0 kWh. The design is 50% lower than that." in text
    assert "Against ours" in text
    assert "V 0.93, 0.97, 1.03, 1.07 pu and Q 0.3, 0.0, 0.0, -0.3 of kVA" in text


def test_a_run_with_the_devices_delays_says_so_and_prints_the_reversals(capsys):
    study = study_of()
    none = study.validation.runs["none"]
    runs = {**study.validation.runs, "none": replace(none, metrics=replace(none.metrics, tap_reversals=7))}
    timeline = replace(study.validation.timeline, delays=True)
    show_study(with_validation(study, timeline=timeline, runs=runs), Path("out"), as_json=False)
    assert re.search(r"with the devices' own delays.*Tap reversals +7 +0 +0", capsys.readouterr().out, re.S)


def test_a_fuse_that_blew_is_named_with_its_date():
    study = study_of()
    blown = replace(study.validation.runs["none"], events=(Event("Fuse.f", "blew", 36.0, ("Load.a",)),))
    study = with_validation(study, runs={**study.validation.runs, "none": blown})
    text = words(replace(study, feeder=replace(study.feeder, first_date=date(2024, 6, 1))))
    assert "No control: Fuse.f blew at 12:00 on day 2 (2024-06-02), leaving Load.a dead." in text
    assert "11:00-13:00 on 1 Jun 2024" in text


def test_set_points_stand_old_beside_new_and_get_their_own_credit(capsys):
    runs = {"none": RUNS["none"], "ieee_default": (0.055, 100, 0, 0.8)}
    study = study_of(
        runs=runs | {"default_retuned": (0.03, 80, 0, 0.8), "designed": (0.02, 60, 0, 0.8)},
        objective="losses",
    )
    points = [
        (SetPoint("RegControl.r", "Vreg", 122, new), SetPoint("RegControl.r", "R", 3, 3))
        for new in (119.5, 120.1)
    ]
    study = replace(study, rules=replace(study.rules, set_points=points[0], default_set_points=points[1]))
    assert "RegControl.r set point (V) 122 119.5 120.1 RegControl.r line-drop R (V) 3 unchanged" in words(
        study
    )
    show_study(study, Path("out"), as_json=False)
    for text in (top(study), capsys.readouterr().out):
        assert "New set points alone give 160.0 kWh, 20% lower than the default curves" in text
        assert "The whole design is 25% lower than that." in text


@pytest.mark.parametrize(
    ("gains", "finding"),
    [
        ((0.9, 0.2, 0.9), "0.90 0.20 certified"),
        ((1.4, 0.3, 1.4, None, 0.6), "1.40 0.60 0.30 certified for inverters that take 5 s or longer"),
        ((0.9, 0.3, 1.2), "0.90 1.20 0.30 not certified, unless all inverters respond alike"),
        ((9.0, 1.1, 9.0), "9.00 1.10 not certified"),
    ],
)
def test_the_default_curves_get_their_own_finding(gains, finding):
    study = with_validation(study_of(), stability={"ieee_default": StabilityCheck(*gains)})
    assert f"IEEE default {finding}" in words(study)


def test_the_certificate_claims_no_more_than_it_covers():
    assert "respond in 5 s, measure with no delay" in words(study_of(stability="response"))
    study = study_of()
    text = words(with_validation(study, stability={"designed": DAMPED}))
    assert "The certificate does not hold on the validated steps" in text
    assert "The design is certified" not in text
    assert "The design is certified to settle" in words(study)
    (period,) = study.rules.windows
    steeper = replace(period, curves=Curves(period.curves.v_pu, 2 * period.curves.q_pu))
    text = words(replace(study, rules=replace(study.rules, windows=(steeper,))))
    assert "The designed curves are not certified" in text
    assert "The design is certified" not in text


def test_the_certificate_stops_at_the_knee_of_volt_watt():
    check = StabilityCheck(0.79, 0.2, 0.79, WattCheck(3.0, 1.4, 1.2))
    study = replace(study_of(), rounds=(Agreement(0.01, 0.01, 0.001, 0.0004, 41.0, 44.0),))
    text = words(with_validation(study, stability={"designed": check}))
    assert "below the knee of volt-watt. Volt-watt alone cannot be certified" in text
    assert "certified; while volt-watt acts, not certified" in text
    assert "0.000400 41.0 44.0" in text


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
    page = render_report(study)
    first, second = json.loads(re.search(r'id="explorer" type="application/json">(.*?)</script>', page)[1])[
        "periods"
    ]
    n = re.findall(r"<option>PVSystem.pv(\d)", page).index("5")
    trace = study.validation.runs["designed"].trace
    np.testing.assert_allclose(first["v"][n], trace.sample_v_pu[:90, 5], atol=1e-4)
    np.testing.assert_allclose(second["q"][n], trace.sample_q_kvar[90:, 5] / 15, atol=1e-4)


def test_the_curves_open_on_the_period_that_matters():
    assert "<option selected>11:00-12:30<" in render_report(study_of(window="08:00-14:00", every="90m"))


def test_a_large_feeder_stays_small_and_keeps_its_worst_point():
    study = study_of(4000, step_min=10, every="30m")
    assert len(render_report(study)) - len(render_report(study_of())) < 2e6
    ((_, chart),) = over_space.maps(study.feeder, study.validation, ["none"])
    dots = chart["data"][-1]
    assert len(dots["x"]) < 2500
    assert dots["marker"]["color"][-1] == round(study.validation.runs["none"].metrics.v_max_pu, 4)


def test_a_year_of_quarter_hours_stays_small():
    year = study_of(2, window=None, step_min=15, days=tuple(range(1, 366)))
    assert len(render_report(year)) - len(render_report(study_of(2))) < 1e6


def test_the_terminals_rows_are_few_and_in_a_planners_measures():
    study = study_of(window=None, step_min=60, days=(4, 90), limits_pu=(0.96, 1.04))
    rows = dict(comparison_rows(study.validation, Scales(230)))
    assert next(iter(rows)) == "RMS distance from 230 V (V)"
    assert len(rows) <= 12
    assert rows["Losses (MWh)"] == ("2.40", "2.64", "3.00")
    assert rows["Highest voltage (V)"] == ("247.0", "242.9", "233.2")
    taps = study.validation.runs["none"].metrics.tap_operations
    assert rows["Tap moves a day"][0] == f"{taps / 2:.1f}"
    assert "Capacitor switchings a day" not in rows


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
    assert time_axis(Bins.of(timeline, 1440), Scales())[0] == labels


def test_another_page_shares_the_style_and_the_escaping():
    page = render_page('{% extends "base.html" %}{% block body %}{{ name }}{% endblock %}', name="<b>a")
    assert "&lt;b&gt;a" in page
    assert ".verdict" in page
    assert "<script" not in page
