import json
import subprocess
import sys

import numpy as np
import pytest
from support import SHARED, needs_shared
from tiny import LINE, LOAD, customers, master

from dss_voltvar.cli import main

HOURS = ["--window", "10:00-14:00", "--step", "30"]


@pytest.fixture
def cli(capsys):
    def call(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return (stop.value.code, *capsys.readouterr())

    return call


@pytest.fixture
def feeder(tmp_path):
    return master(tmp_path, customers())


def test_run_writes_everything_and_closes_with_a_table(cli, feeder, tmp_path):
    status, printed, _ = cli("run", feeder, *HOURS, "--out", out := tmp_path / "out")
    assert status == 0
    assert all(text in printed for text in ("No control", "IEEE default", "Designed", "Losses", "Passed"))
    names = {"invcontrol.dss", "study.dss", "rules.json", "summary.json", "model.npz", "report.html"}
    assert {path.name for path in out.glob("[!.]*")} == names
    assert str(tmp_path) not in (out / "invcontrol.dss").read_text()

    window = json.loads((out / "rules.json").read_text())["windows"][0]
    assert (window["start"], window["end"]) == ("10:00", "14:00")
    kva, v, q, w = (
        np.array([i[key] for i in window["inverters"]]) for key in ("kva", "v_pu", "q_pu", "weight")
    )
    alpha = kva * (-np.diff(q)[:, ::2] / np.diff(v)[:, ::2]).max(axis=1)
    with np.load(out / "model.npz") as model:
        assert (alpha * (abs(model["x_sensed_pu_per_kvar"]) @ w) <= 0.8 * w).all()


def test_the_steps_one_by_one_and_as_json(cli, feeder, tmp_path):
    shared = "--out", (out := tmp_path / "out"), "--json"
    steps = [
        ("extract", feeder, *HOURS),
        ("design", out / "model.npz", "--groups", "2"),
        ("export", out / "rules.json", "--format", "opendss"),
        ("validate", feeder, "--rules", out / "rules.json", "--preset", "ieee1547-a"),
    ]
    results = [cli(*step, *shared) for step in steps]
    assert [status for status, _, _ in results] == [0] * 4
    extracted, designed, exported, summary = (json.loads(printed) for _, printed, _ in results)
    assert extracted["linearity"]["max_error_pu"] < 0.01
    assert exported["files"] == [str(out / "invcontrol.dss")]
    assert summary == json.loads((out / "summary.json").read_text())
    assert list(summary["runs"]) == ["none", "ieee_default", "ieee1547-a", "designed"]
    assert summary["runs"]["designed"]["deviation"] == pytest.approx(
        designed["forecast"]["deviation"], rel=0.05
    )


def test_a_failed_design_exits_3_and_a_failed_run_keeps_the_last(cli, feeder, tmp_path):
    cli("run", feeder, *HOURS, "--out", out := tmp_path / "out")
    rules = json.loads((out / "rules.json").read_text())
    for inverter in rules["windows"][0]["inverters"]:
        inverter.update(v_pu=[0.98, 1, 1, 1.02], q_pu=[0.44, 0, 0, -0.44])
    rules["windows"][0]["damping"] = 0.1
    (steep := tmp_path / "steep.json").write_text(json.dumps(rules))
    status, printed, _ = cli("validate", feeder, "--rules", steep, "--out", out)
    assert (status, json.loads((out / "summary.json").read_text())["passed"]) == (3, False)
    assert "certificate does not hold" in printed

    before = {path: path.read_bytes() for path in out.iterdir()}
    assert cli("run", feeder, "--step", "7", "--out", out)[0] == 2
    assert {path: path.read_bytes() for path in out.iterdir()} == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run"], "--example"),
        (["run", "nowhere.dss"], "nowhere.dss"),
        (["run", "--example=ieee14"], "ieee13"),
        (["run", "--example", "--margin", "2"], "between 0 and 1"),
        (["run", "--example", "--limits", "high"], "0.95-1.05"),
        (["run", "--example", "--engine", "cyme"], "opendssdirect"),
        (["run", "--example", "--step", "soon"], "--step"),
        (["design", "nowhere.npz"], "nowhere.npz"),
        (["export", "nowhere.json"], "nowhere.json"),
        (["validate", "--example"], "nothing to validate"),
        (["validate", "--example", "--preset", "rule21"], "hawaii-14h"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, tmp_path, words, message):
    status, printed, error = cli(*words, "--out", tmp_path / "out")
    assert (status, printed) == (2, "")
    assert message in error
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (f"New Line.l bus1=src bus2=b {LINE}\nNew Load.l bus1=b kv=12.47 {LOAD}", "--add-pv"),
        ("New Line.l bus1=src bus2=b linecode=missing", "tiny.dss:8"),
    ],
)
def test_a_bad_model_names_the_cause(cli, tmp_path, body, message):
    status, _, error = cli("run", master(tmp_path, body), "--out", tmp_path / "out")
    assert status == 2
    assert message in error


def test_the_models_own_folder_is_refused(cli, feeder):
    status, _, error = cli("run", feeder, "--out", feeder.parent)
    assert (status, list(feeder.parent.iterdir())) == (2, [feeder])
    assert "never written to" in error


def test_help_inspect_and_export_leave_torch_alone(cli, feeder, tmp_path):
    cli("run", feeder, *HOURS, "--out", tmp_path)
    program = f"""
import sys
from dss_voltvar.cli import main
for words in (["--help"], ["inspect", {str(feeder)!r}], ["export", "rules.json", "--format", "sunspec"]):
    try:
        main(words)
    except SystemExit as stop:
        assert stop.code == 0
assert "torch" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list((tmp_path / "voltvar-out").rglob("*.json"))


@needs_shared
@pytest.mark.parametrize("case", ["ieee123_fixed_taps", "ieee37"])
def test_public_feeders_hold_in_an_independent_replay(cli, tmp_path, case):
    feeder, study = SHARED / "cases" / f"{case}.dss", ["--window", "11:00-13:00", "--step", "1"]
    status, printed, _ = cli("run", feeder, *study, "--out", tmp_path, "--json")
    replay = [sys.executable, SHARED / "tools" / "replay.py", feeder, *study, "--design", tmp_path, "--gain"]
    seen = json.loads(subprocess.run(replay, capture_output=True, check=True).stdout)
    claimed = json.loads(printed)["runs"]["designed"]
    assert status == 0
    assert seen.pop("loop_gain") < 0.9
    assert seen.pop("curve_error_pu_of_kva") < 0.002
    assert seen["deviation"] <= json.loads((SHARED / "cases" / "targets.json").read_text())[case]
    assert {key: claimed[key] for key in seen} == pytest.approx(seen, rel=1e-3)


@pytest.mark.parametrize("command", [[], ["run"], ["validate"], ["export"]])
def test_help_shows_no_value_after_a_switch(cli, command):
    status, printed, _ = cli(*command, "--help")
    assert status == 0 and "--help" in printed and "bool" not in printed.lower()
