"""One curve for many feeders, on a real engine."""

import csv
import json

import numpy as np
import pytest
import tiny

import dss_voltvar as vv
from dss_voltvar.cli import main
from dss_voltvar.storage.own_curves import read_presets
from dss_voltvar.workflow.standard.entries import folder_names
from dss_voltvar.workflow.standard.files import leftover_notes

#: Its inverter `a` has the name of another feeder's, and half the vars.
WEAK = tiny.customers() + "Edit PVSystem.a kvarMax=92 kvarMaxAbs=92\n"
STUDY = """\
[defaults]
window = "10:00-14:00"
step = 60
stability = "fleet"
{defaults}
[[feeders]]
path = "north/model/tiny.dss"
{north}
[[feeders]]
name = "South"
path = "south/model/tiny.dss"
"""


def command(*words):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, words)))
    return stop.value.code


def write_study(folder, defaults="", north=""):
    (folder / "study.toml").write_text(STUDY.format(defaults=defaults, north=north))
    return folder / "study.toml"


@pytest.fixture(scope="module")
def territory(tmp_path_factory):
    folder = tmp_path_factory.mktemp("territory")
    for name, body, pu in (("north", tiny.customers(), 1.02), ("south", WEAK, 1.0)):
        (folder / name).mkdir()
        tiny.master(folder / name, body, f"basekv=12.47 pu={pu}")
    return folder


@pytest.fixture(scope="module")
def out(territory):
    study = write_study(territory, north="validate-day = 2")
    assert command("standard", study, "--out", territory / "out", "--workers", 2) == 0
    return territory / "out"


def test_every_inverter_follows_the_round_curve_in_plain_opendss(out):
    v_pu, q_pu = np.transpose(read_presets(out / "curve.csv")["curve"])
    assert np.allclose([v_pu, q_pu], np.round([v_pu, q_pu], 2), rtol=0, atol=1e-12)
    assert q_pu[1] == q_pu[2] == 0 > q_pu[3]
    assert {path.name for path in out.iterdir() if path.is_dir()} == {"tiny", "South"}
    for name, rating in (("tiny", 1), ("South", 0.2)):
        written = {path.name for path in (out / name).iterdir()}
        assert written >= {"rules.json", "model.npz", "summary.json", "report.html"}
        assert vv.Rules.load(out / name).windows[0].certificate.gain <= 0.8
        dss = tiny.plain_opendss(out / name / "study.dss", out / name / "invcontrol.dss")
        dss.Text.Commands("Set Mode=daily StepSize=1h Number=1 Hour=11\nSolve")
        for inverter, kva, most in (("a", 460, rating), ("b", 230, 1)):
            dss.Circuit.SetActiveElement(f"PVSystem.{inverter}")
            sensed_pu = dss.CktElement.VoltagesMagAng()[0] / (12470 / 3**0.5)
            wanted = np.interp(sensed_pu, v_pu, q_pu.clip(-most, most))
            assert -dss.CktElement.Powers()[1] / kva == pytest.approx(wanted, abs=2e-3)


def test_a_feeder_that_is_validated_on_other_days_is_judged_on_its_own_too(out):
    summary = json.loads((out / "tiny" / "summary.json").read_bytes())
    own = summary["further"]["design_days"]
    assert (summary["days"], own["days"]) == ([2], [1])
    # The shapes repeat daily.
    assert own["runs"]["designed"]["deviation"] == pytest.approx(
        summary["runs"]["designed"]["deviation"], 1e-2
    )


def test_a_batch_finds_the_same_figures_with_the_curve_as_a_preset(territory, out):
    study = write_study(territory, 'preset = "out/curve.csv"', 'preset = "steep=0.98:0.44,1:0,1.02:-0.44"')
    assert command("batch", study, "--out", territory / "tried", "--workers", 2) == 3
    with (territory / "tried" / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        south, north = csv.DictReader(file)
    ours = json.loads((out / "standard.json").read_bytes())["feeders"][1]
    share = float(south["designed"]) / float(south["ieee_default"])
    assert ours["benefit_percent"] == pytest.approx(100 * (1 - share), abs=0.3)
    assert 0 < ours["predicted_benefit_percent"] < ours["own_curves_benefit_percent"]
    assert (south["status"], north["status"]) == ("passed", "failed_validation")
    assert "not certified" in north["message"]


@pytest.mark.parametrize(
    ("defaults", "north", "words", "said"),
    [
        ("", "margin = 0.3", [], "margin must be the same for all"),
        ("set-points = true", "", [], "takes no --set-points"),
        ("capacity = true", "", [], "takes no capacity"),
        ('what-if = "tie.dss"', "", [], "takes no what-if"),
        ("round = 0.3", "", [], "Choose from 1, 0.5"),
        ("[settings.a]\n[settings.b]", "", [], "several [settings]"),
        ("", "", ["--groups=2"], "Put --groups there"),
        ("", '[[feeders]]\npath = "absent.dss"', [], "absent: "),
    ],
)
def test_a_bad_study_is_refused_before_any_work(territory, tmp_path, capsys, defaults, north, words, said):
    assert (
        command("standard", write_study(territory, defaults, north), "--out", tmp_path / "out", *words) == 2
    )
    assert said in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_folders_of_feeders_that_have_left_the_study_are_named(out):
    (note,) = leftover_notes(out, ["tiny"])
    assert "another study" in note and "(South)" in note
    assert not json.loads((out / "standard.json").read_bytes())["notes"]


def test_no_feeders_folder_may_be_a_models_own(territory):
    feeder = territory / "north" / "model" / "tiny.dss"
    other = feeder.with_name("model.dss")
    other.write_text("Redirect tiny.dss\n")
    with pytest.raises(vv.InputError, match="never written to"):
        vv.standard([other], territory / "north")
    with pytest.raises(vv.InputError, match="named twice"):
        vv.standard([feeder, str(feeder)])


def test_folders_are_named_by_stems_and_never_alike(tmp_path):
    masters = ["a/Master.dss", "b/MASTER.dss", "c/east.dss", "d/East.dss", "e/west.dss", "curve.csv.dss"]
    names = folder_names([*(tmp_path / each for each in masters), "../up"])
    assert names == ["a", "b", "east", "East-2", "west", "curve_csv", "_up"]
