"""Designs for the shipped examples may not get worse than those of an earlier trainer, run in AC."""

import json
from pathlib import Path

import pytest

import dss_voltvar as vv

#: From release 80ad5ba, for a day of half hours.
STORED = json.loads(Path(__file__).with_name("stored_results.json").read_text())
#: Where whole taps come to rest moves a day's figures by about this much. Voltage moves the energy little.
ROOM = {"deviation": 0.03, "inverter_kvarh": 0.03, "loss_kwh": 0.01, "source_kwh": 0.001}


@pytest.mark.parametrize(
    "stored", STORED, ids=lambda each: "-".join([each["example"], *map(str, each["options"].values())])
)
def test_a_design_is_no_worse_than_the_stored_one(stored):
    study = vv.run(vv.example(stored["example"]), step_min=30, **stored["options"])
    designed = study.validation.runs["designed"].metrics
    assert study.passed and study.rules.origin == "trained"
    # The steeper curves of a fallback to `fleet` would hide a search that failed.
    assert study.rules.settings.stability == stored["options"].get("stability", "weighted")
    assert getattr(designed, stored["figure"]) <= (1 + ROOM[stored["figure"]]) * stored["value"]
    assert designed.excess_pu_minutes <= stored["excess_pu_minutes"] + 0.01
