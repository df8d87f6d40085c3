"""The options of `capacity`, and those that it refuses."""

import json

import pytest
import tiny
from capacity import two_bus
from capacity.searches import HERE, HOURS

import dss_voltvar as vv
from dss_voltvar.cli import main


def test_placements_give_the_least_the_median_and_the_most(tmp_path, capsys):
    loads = "\n".join(line for line in tiny.customers().splitlines() if "PVSystem" not in line)
    words = [str(tiny.master(tmp_path, loads)), "--add-pv", "20", "--placements", "2", "--seed", "1", *HOURS]
    with pytest.raises(SystemExit) as stop:
        main(["capacity", *words, "--max-scale", "40", "--out", str(tmp_path / "out"), "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert stop.value.code == 0
    least, most = sorted(each["runs"]["none"]["pv_kw"] for each in printed["placements"])
    assert least < most
    assert printed["spread"]["none"] == {"least_kw": least, "median_kw": (least + most) / 2, "most_kw": most}
    assert printed["runs"] == printed["placements"][0]["runs"]


@pytest.mark.parametrize(
    "option", [{"idle_percent": 30}, {"sensor_error_percent": 1}, {"max_changes": 1}, {"start": "rules.json"}]
)
def test_options_for_a_fleet_that_lacks_its_curves_are_refused(option):
    with pytest.raises(vv.InputError, match="`capacity` does not take"):
        vv.capacity(HERE / "strong_source.dss", **option)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--placements", "3"], "--add-pv"),
        (["--max-scale", "nan"], "--max-scale"),
        (["--max-curtailment", "-1"], "--max-curtailment"),
        (["--window", "01:00-03:00"], "no power"),
        (["--start", "rules.json"], "does not take --start"),
        (["--what-if", "missing.dss"], "missing.dss"),
        (["--baselines-only", "--set-points"], "--set-points"),
    ],
)
def test_bad_input_is_named(tmp_path, capsys, words, cause):
    with pytest.raises(SystemExit) as stop:
        main(["capacity", str(two_bus.master(tmp_path)), "--out", str(tmp_path / "out"), *words])
    assert stop.value.code == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
