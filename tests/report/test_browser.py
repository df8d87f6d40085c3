"""The page in headless Chromium: $CHROMIUM, or one on the PATH."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from report.sample_study import bare_presets, study_of

from dss_voltvar.report import render_report

NAMES = [os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"]
CHROMIUM = next(filter(None, map(shutil.which, NAMES)), None)
MARKUP = "</script><img src=x><b>&amp;\"'{{7*7}}%{x}$a$<!--"

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no Chromium was found")


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@contextmanager
def opened(browser, study, folder):
    """The drawn page. On leaving, it must have reported no error and asked for nothing but itself."""
    path = folder / "report.html"
    path.write_text(render_report(study), encoding="utf-8")
    page = browser.new_page(offline=True)
    errors, requests = [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
    marks = "charts => charts.map(chart => chart.querySelectorAll('.scatterlayer path[d], .hm image').length)"
    assert min(page.eval_on_selector_all(".chart", marks)) > 0
    yield page
    assert not errors
    assert requests == [path.as_uri()]
    page.close()


def test_names_that_look_like_markup_are_shown_as_text(browser, tmp_path):
    with opened(browser, study_of(tag=MARKUP), tmp_path) as page:
        assert page.locator(".chart").count() == 16
        assert page.locator("img").count() == 0
        assert page.inner_text("h1") == f"Volt/VAR study of sample{MARKUP}"
        assert page.inner_text("#taps figcaption") == f"RegControl.{MARKUP}r"
        assert page.text_content("#inverter option").startswith(f"PVSystem.{MARKUP}pv")
        assert page.inner_text("#equipment tbody th") == f"line.sample{MARKUP}"
        assert page.inner_text("#settings tbody th") == f"PVSystem.{MARKUP}pv5"
        assert page.inner_text("#data td") == f"{MARKUP}made up"
        for section in ("#distance", "#map"):
            dot = page.locator(f"{section} .chart").first.locator(".scatterlayer .point").last
            dot.hover(force=True)
            assert page.text_content(f"{section} .hovertext").startswith(f"{MARKUP}b11.1")


def test_the_reader_picks_a_period_and_an_inverter(browser, tmp_path):
    study = study_of(window="22:00-02:00", step_min=10, days=(1, 2, 40), every="2h")
    services = (replace(study.feeder.services[0], distance_km=np.nan), *study.feeder.services[1:])
    study = replace(study, feeder=replace(study.feeder, services=services))
    with opened(browser, study, tmp_path) as page:
        assert "day 40" in page.text_content("#voltage .xaxislayer-above")
        page.select_option("#period", "00:00-02:00")
        page.select_option("#inverter", "PVSystem.pv2 (12.0 kVA)")
        _, curve, points = page.eval_on_selector("#one-curve", "chart => chart.data")
    np.testing.assert_allclose(curve["x"][1:5], study.rules.windows[1].curves.v_pu[2], atol=1e-4)
    after_midnight = study.validation.runs["designed"].trace.sample_v_pu[:, 2].reshape(3, 24)[:, 12:]
    np.testing.assert_allclose(points["x"], after_midnight.ravel(), atol=1e-4)


def test_presets_on_a_bare_feeder_are_drawn(browser, tmp_path):
    with opened(browser, bare_presets(), tmp_path) as page:
        assert page.eval_on_selector("#one-curve", "chart => chart.data[1].x")[1:5] == [
            0.94,
            0.97,
            1.03,
            1.06,
        ]
