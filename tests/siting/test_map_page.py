"""The map's page in headless Chromium."""

from dataclasses import replace

import pytest
from report.test_browser import CHROMIUM, MARKUP
from siting import one_line as line

import dss_voltvar as vv


@pytest.mark.skipif(CHROMIUM is None, reason="no Chromium was found")
def test_ten_thousand_buses_can_be_found_and_their_names_stay_text(tmp_path):
    found = vv.hosting_map(line.master(tmp_path), shape="flat", checks=1, **line.HOURS)
    names = [f"={MARKUP}", *(f"bus{n}" for n in range(1, 10_000))]
    parents = {"src": ""} | {name: names[(n - 1) // 2] if n else "src" for n, name in enumerate(names)}
    rows = tuple(replace(row, bus=name) for name in names for row in found.rows)
    replace(found, rows=rows, parents=parents).save(out := tmp_path / "out")
    assert (out / "map.csv").read_text(encoding="utf-8-sig").splitlines()[1].startswith("\"'=")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        page, errors = playwright.chromium.launch(executable_path=CHROMIUM).new_page(offline=True), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((out / "map.html").as_uri())
        page.wait_for_selector("body[data-drawn]")
        page.select_option("#colour", label="The limit that binds")
        assert page.inner_text("#legend") == "Sudden change"
        page.fill("#find", "<img")
        page.click("#buses tbody tr")
        assert page.inner_text("#tip").startswith(f"={MARKUP}: {found.rows[0].binding.kw:,.0f} kW")
        assert page.locator("img").count() == 0
        assert not errors
