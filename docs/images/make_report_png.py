"""Redraws report.png from the top of a report.

dss-voltvar run --example --day all
python docs/images/make_report_png.py voltvar-out/report.html
"""

import os
import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

WIDTH = 1120

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which(os.environ.get("CHROMIUM", "chromium")))
    page = browser.new_page(viewport={"width": WIDTH, "height": 900})
    page.goto(Path(sys.argv[1]).resolve().as_uri())
    page.wait_for_selector("body[data-drawn]")
    figures = page.locator("table", has_text="Against default").first.bounding_box()
    clip = {"x": 0, "y": 0, "width": WIDTH, "height": figures["y"] + figures["height"] + 8}
    page.screenshot(path=Path(__file__).with_name("report.png"), full_page=True, clip=clip)
