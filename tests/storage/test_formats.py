import io
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import dss_voltvar as vv
from dss_voltvar.cli import main
from dss_voltvar.storage.summary import read_summary
from dss_voltvar.storage.versions import MODEL_FORMAT, RULES_FORMAT
from dss_voltvar.workflow.api import design_notes

#: Each was written by the release that brought it in. Later ones must open them whole: never rewrite them.
FORMAT_1, FORMAT_2 = (Path(__file__).parent / f"format-{number}" for number in (1, 2))
FUZZ = settings(derandomize=True, max_examples=150, deadline=None, suppress_health_check=list(HealthCheck))


def holds(new, old):
    """Whether all that the old content has is in the new, with the same value."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2], ids=["1", "2"])
def test_stored_rules_open_whole(tmp_path, folder):
    stored = json.loads((folder / "rules.json").read_text())
    rules = vv.Rules.load(folder / "rules.json")
    assert rules.windows[1].curves.v_pu.tolist() == [i["v_pu"] for i in stored["windows"][1]["inverters"]]
    assert holds(json.loads(rules.save(tmp_path).read_text()), stored | {"format": RULES_FORMAT})
    assert any(point.changed for point in rules.set_points) == (folder == FORMAT_2)


@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2], ids=["1", "2"])
def test_a_stored_model_opens_whole(tmp_path, folder):
    model = vv.GridModel.load(folder / "model.npz")
    with np.load(folder / "model.npz") as stored, np.load(model.save(tmp_path)) as again:
        assert (model.x_pu_per_kvar == stored["x_pu_per_kvar"]).all()
        assert json.loads(stored["units"].item())["x_pu_per_kvar"] == "pu/kvar"
        texts = {"about", "units"}
        assert all(np.array_equal(stored[name], again[name]) for name in set(stored) - texts - {"format"})
        assert all(holds(*(json.loads(file[name].item()) for file in (again, stored))) for name in texts)
        assert vv.GridModel.load(tmp_path).inverters == model.inverters
    assert model.slow.regulators and model.slow.capacitors


def test_a_format_1_model_designs_with_a_note_and_the_design_holds(tmp_path, capsys):
    with pytest.warns(UserWarning, match="no loading data"):
        rules = vv.design(FORMAT_1 / "model.npz")
    assert rules.forecast.objective < rules.forecast.objective_none
    runs = vv.validate(FORMAT_1 / "study.dss", rules).runs
    assert runs["designed"].metrics.deviation < runs["none"].metrics.deviation
    with pytest.raises(SystemExit, match="0"):
        main(["design", str(FORMAT_1 / "model.npz"), "--out", str(tmp_path), "--json"])
    assert "no loading data" in json.loads(capsys.readouterr().out)["warnings"][0]
    assert not design_notes(vv.GridModel.load(FORMAT_2 / "model.npz"))


def keys(content, path=""):
    if isinstance(content, dict):
        return {f"{path}/{key}" for key in content}.union(
            *(keys(v, f"{path}/{k}") for k, v in content.items())
        )
    return set().union(*(keys(item, path) for item in content)) if isinstance(content, list) else set()


@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2], ids=["1", "2"])
def test_stored_files_still_describe_a_study(folder):
    stored = read_summary(folder / "summary.json")
    assert stored == json.loads((folder / "summary.json").read_text())
    rules = vv.Rules.load(folder / "rules.json")
    deviation = vv.validate(folder / "study.dss", rules).runs["designed"].metrics.deviation
    assert deviation == pytest.approx(stored["runs"]["designed"]["deviation"], rel=1e-3)


def test_a_summary_keeps_the_keys_of_every_format():
    first, second = (read_summary(folder / "summary.json") for folder in (FORMAT_1, FORMAT_2))
    today = vv.run(FORMAT_2 / "study.dss", window="11:00-13:00", step_min=60, set_points=True).summary()
    # These two have keys only where there is something to say.
    assert keys(first) | keys(second | {"curtailed_kwh": {}, "asleep": {}}) <= keys(
        json.loads(json.dumps(today))
    )


def edited_rules(tmp_path, change):
    content = json.loads((FORMAT_1 / "rules.json").read_text())
    change(content)
    (tmp_path / "rules.json").write_text(json.dumps(content))
    return tmp_path / "rules.json"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.update(format=RULES_FORMAT + 1), "Upgrade"),
        (lambda c: c.pop("format"), "no format number"),
        (lambda c: c.pop("devices"), "devices"),
        (lambda c: c.update(windows=[]), "no windows"),
        (lambda c: c["windows"][0]["inverters"].pop(), "not those under"),
        (lambda c: c["windows"][0]["inverters"][0]["v_pu"].reverse(), "out of order"),
        (lambda c: c["windows"][0]["inverters"][0].update(q_pu=[float("nan")] * 4), "out of range"),
        (lambda c: c["windows"][0]["inverters"][0].update(q_pu="none"), r"inverters\[0\].q_pu"),
        (lambda c: c["settings"].update(margin=3), "margin"),
        (lambda c: c.update(set_points=[{"device": "Load.a", "setting": "R", "old": 0, "new": 1}]), "Load.a"),
    ],
)
def test_damaged_rules_are_refused_with_the_cause(tmp_path, change, message):
    with pytest.raises(vv.InputError, match=message):
        vv.Rules.load(edited_rules(tmp_path, change))


def test_a_name_cannot_smuggle_a_command_into_a_script(tmp_path):
    name = "PVSystem.farm\nDOScmd echo"

    def rename(content):
        for entry in (content["devices"][0], *(window["inverters"][0] for window in content["windows"])):
            entry["name"] = name

    with pytest.raises(vv.InputError, match="cannot stand in an OpenDSS script"):
        vv.export(vv.Rules.load(edited_rules(tmp_path, rename)), tmp_path / "out")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_rules_saved_by_a_windows_editor_open(tmp_path, encoding):
    text = (FORMAT_1 / "rules.json").read_text().replace("\n", "\r\n")
    (tmp_path / "rules.json").write_bytes(text.encode(encoding))
    assert len(vv.Rules.load(tmp_path / "rules.json").windows) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": MODEL_FORMAT + 1}, "Upgrade"),
        ({"x_pu_per_kvar": np.zeros((2, 2))}, "x_pu_per_kvar has the wrong shape"),
        ({"about": "{}"}, "missing required field"),
        ({"loss_kw": np.array([{"a": 1}], dtype=object)}, "damaged"),
    ],
)
def test_a_damaged_model_is_refused_with_the_cause(tmp_path, change, message):
    with np.load(FORMAT_1 / "model.npz") as stored:
        np.savez(stream := io.BytesIO(), **{**stored, **change})
    (tmp_path / "model.npz").write_bytes(stream.getvalue())
    with pytest.raises(vv.InputError, match=message):
        vv.GridModel.load(tmp_path / "model.npz")


@pytest.mark.parametrize(("name", "kind"), [("rules.json", vv.Rules), ("model.npz", vv.GridModel)])
@FUZZ
@given(where=st.floats(0, 1), cut=st.integers(0, 40), noise=st.binary(max_size=4))
def test_any_damage_gives_the_value_or_an_input_error(tmp_path, name, kind, where, cut, noise):
    content = (FORMAT_1 / name).read_bytes()
    at = int(where * len(content))
    (tmp_path / name).write_bytes(content[:at] + noise + content[at + cut :])
    try:
        assert isinstance(kind.load(tmp_path / name), kind)
    except vv.InputError as error:
        assert name in str(error)
