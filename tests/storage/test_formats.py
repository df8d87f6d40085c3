import io
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import dss_voltvar as vv
from dss_voltvar.storage.summary import read_summary

#: Written by the first release. Every later one must open them whole, so they are never rewritten.
FORMAT_1 = Path(__file__).parent / "format-1"
FUZZ = settings(derandomize=True, max_examples=150, deadline=None, suppress_health_check=list(HealthCheck))


def test_format_1_rules_open_whole(tmp_path):
    stored = json.loads((FORMAT_1 / "rules.json").read_text())
    rules = vv.Rules.load(FORMAT_1 / "rules.json")
    assert rules.windows[1].curves.v_pu.tolist() == [i["v_pu"] for i in stored["windows"][1]["inverters"]]
    assert json.loads(rules.save(tmp_path).read_text()) == stored


def test_a_format_1_model_opens_whole(tmp_path):
    model = vv.GridModel.load(FORMAT_1 / "model.npz")
    with np.load(FORMAT_1 / "model.npz") as stored, np.load(model.save(tmp_path)) as again:
        assert (model.x_pu_per_kvar == stored["x_pu_per_kvar"]).all()
        assert json.loads(stored["units"].item())["x_pu_per_kvar"] == "pu/kvar"
        assert all(np.array_equal(stored[name], again[name]) for name in set(stored) - {"about", "format"})
        assert keys(json.loads(stored["about"].item())) <= keys(json.loads(again["about"].item()))
        assert vv.GridModel.load(tmp_path).inverters == model.inverters
    assert model.slow.regulators and model.slow.capacitors
    assert vv.design(model).forecast.share_of_ideal > 0


def keys(content, path=""):
    if isinstance(content, dict):
        return {f"{path}/{key}" for key in content}.union(
            *(keys(v, f"{path}/{k}") for k, v in content.items())
        )
    return set().union(*(keys(item, path) for item in content)) if isinstance(content, list) else set()


def test_format_1_files_still_describe_a_study():
    stored = read_summary(FORMAT_1 / "summary.json")
    rules = vv.Rules.load(FORMAT_1 / "rules.json")
    deviation = vv.validate(FORMAT_1 / "study.dss", rules).runs["designed"].metrics.deviation
    assert deviation == pytest.approx(stored["runs"]["designed"]["deviation"], rel=1e-3)
    today = vv.run(FORMAT_1 / "study.dss", window=stored["window"], step_min=stored["step_min"]).summary()
    assert keys(stored) <= keys(json.loads(json.dumps(today)))


def edited_rules(tmp_path, change):
    content = json.loads((FORMAT_1 / "rules.json").read_text())
    change(content)
    (tmp_path / "rules.json").write_text(json.dumps(content))
    return tmp_path / "rules.json"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.update(format=2), "Upgrade"),
        (lambda c: c.pop("format"), "no format number"),
        (lambda c: c.pop("devices"), "devices"),
        (lambda c: c.update(windows=[]), "no windows"),
        (lambda c: c["windows"][0]["inverters"].pop(), "not those under"),
        (lambda c: c["windows"][0]["inverters"][0]["v_pu"].reverse(), "out of order"),
        (lambda c: c["windows"][0]["inverters"][0].update(q_pu=[float("nan")] * 4), "out of range"),
        (lambda c: c["windows"][0]["inverters"][0].update(q_pu="none"), r"inverters\[0\].q_pu"),
        (lambda c: c["settings"].update(margin=3), "margin"),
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
        ({"format": 3}, "Upgrade"),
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
