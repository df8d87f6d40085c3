"""No result stays in a folder beside others that it does not go with, unless the command says so."""

import json
import shutil
import warnings
from dataclasses import replace

import pytest
from tiny import customers, master

import dss_voltvar as vv
from dss_voltvar.cli import main
from dss_voltvar.storage.folder import Result, as_subfolder, write_files

NOON = ["--window", "11:00-13:00", "--step", "60"]
VERDICT = {"summary.json", "report.html"}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return vv.run(master(tmp_path_factory.mktemp("first"), customers()), window="11:00-13:00", step_min=60)


@pytest.fixture(scope="module")
def saved(study, tmp_path_factory):
    study.save(out := tmp_path_factory.mktemp("saved"))
    vv.export(study.rules, out, format="sunspec")
    return out


@pytest.fixture
def out(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "out")


@pytest.fixture
def cli(capsys, out):
    def said(*words):
        with pytest.raises(SystemExit, match="0"):
            main([*map(str, words), "--out", str(out)])
        return "".join(capsys.readouterr())

    return said


def names(folder):
    return {path.name for path in folder.glob("[!.]*")}


def gentler(rules):
    (period,) = rules.windows
    return replace(
        rules, windows=(replace(period, curves=replace(period.curves, q_pu=period.curves.q_pu / 2)),)
    )


def without_origins(out):
    """As earlier releases listed their files."""
    path = out / ".dss-voltvar.json"
    path.write_text(json.dumps({"format": 1, "files": json.loads(path.read_text())["files"]}))


@pytest.mark.parametrize("age", [lambda out: None, without_origins], ids=["today", "earlier"])
def test_another_designs_export_removes_the_verdict_and_names_the_rules(study, out, cli, tmp_path, age):
    age(out)
    before = names(out)
    assert "Warning" not in cli("export", out / "rules.json") and names(out) == before
    said = cli("export", gentler(study.rules).save(tmp_path / "other"))
    assert before - names(out) == {*VERDICT, "sunspec"}
    assert all(name in said for name in (*VERDICT, "sunspec/", "rules.json"))


def test_rules_that_were_edited_in_place_lose_their_verdict(study, out, cli, tmp_path):
    shutil.copy(gentler(study.rules).save(tmp_path / "other"), out / "rules.json")
    said = cli("export", out / "rules.json", "--format", "csv")
    assert names(out) == {"rules.json", "model.npz", "study.dss", "settings.csv"}
    assert "Removed" in said and "Left in" not in said


def test_extract_removes_the_verdict_on_another_feeder_only(study, out, cli, tmp_path):
    assert "Removed" not in cli("extract", study.feeder.source, *NOON) and names(out) > VERDICT
    said = cli("extract", master(tmp_path, customers().replace("kw=600", "kw=900")), *NOON)
    assert "summary.json" in said and not VERDICT & names(out)
    said = cli("extract", master(tmp_path, customers().replace("kva=1400", "kva=1500")), *NOON)
    assert "Left in" in said and "rules.json, invcontrol.dss" in said


def test_a_verdict_on_other_curves_says_that_it_is_not_on_the_scripts(study, out, cli):
    before = names(out)
    assert "Left in" not in cli("validate", study.feeder.source, "--rules", out)
    assert "invcontrol.dss" in cli("validate", study.feeder.source, "--preset", "ieee1547-a", *NOON)
    assert names(out) == before


def test_files_that_we_did_not_list_are_named_and_never_removed(study, out):
    (out / ".dss-voltvar.json").unlink()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        vv.export(study.rules, out, format="csv")
    with pytest.warns(UserWarning, match="summary.json"):
        vv.export(gentler(study.rules), out)
    assert names(out) > VERDICT


@pytest.mark.parametrize("again", [{"rules": Result({"rules.json": b"new"})}, None], ids=["new", "none"])
def test_a_folder_within_a_result_loses_what_was_exported_there(tmp_path, again):
    write_files(tmp_path, {"capacity": as_subfolder("designed", {"rules": Result({"rules.json": b"old"})})})
    write_files(tmp_path / "designed", {"csv": {"settings.csv": b"old"}})
    (tmp_path / "designed" / "notes.txt").write_text("mine")
    write_files(tmp_path, {"capacity": as_subfolder("designed", again) if again else {}})
    assert names(tmp_path / "designed") == {"notes.txt", *(["rules.json"] if again else [])}
