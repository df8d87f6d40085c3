"""Exports of what changed, and under the user's own IDs."""

import csv
from dataclasses import replace

import pytest
from exporters.sample_rules import curves_of, inverter, rules_of

import dss_voltvar as vv
from dss_voltvar.cli import main
from dss_voltvar.designs.set_points import SetPoint
from dss_voltvar.exporters import FORMATS, Choice, export_files, export_notes, read_ids
from dss_voltvar.storage.rules_file import rules_bytes

NAMES = ("PVSystem.roof", "PVSystem.barn", "Storage.barn")
RULES = replace(
    rules_of(map(inverter, NAMES), curves_of("symmetric", "offset", "flat")),
    set_points=(SetPoint("RegControl.a", "Vreg", 122, 119.5), SetPoint("RegControl.b", "Vreg", 122, 122)),
    unchanged=("PVSystem.barn",),
)
IDS = {"PVSystem.roof": "0012", "PVSystem.barn": "DER-7.b"}


def column(path, name):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return [row[name] for row in csv.DictReader(stream)]


@pytest.mark.parametrize("format", FORMATS[1:])
def test_changed_leaves_out_what_stays_and_removes_its_earlier_files(tmp_path, format):
    table, *_ = every = vv.export(RULES, tmp_path, format=format)
    assert column(table, "changed") == ["yes", "no", "yes"]
    changed = vv.export(RULES, tmp_path, format=format, changed=True)
    assert column(table, "inverter") == ["PVSystem.roof", "Storage.barn"]
    assert column(tmp_path / "set-points.csv", "device") == ["RegControl.a"]
    assert [path for path in every if "pvsystem_barn" not in path.name] == list(changed)
    assert {path for path in tmp_path.rglob("[!.]*") if path.is_file()} == set(changed)


def test_with_nothing_changed_the_index_is_empty(tmp_path):
    (index,) = vv.export(
        replace(RULES, unchanged=NAMES, set_points=()), tmp_path, format="sunspec", changed=True
    )
    assert index.read_text("utf-8-sig").startswith("inverter,") and not column(index, "inverter")


def test_a_script_stays_whole_and_says_so():
    whole, changed = (export_files(RULES, "opendss", Choice(only)) for only in (False, True))
    assert whole["invcontrol.dss"] == changed["invcontrol.dss"]
    assert "holds the unchanged inverters too" in export_notes(RULES, "opendss", Choice(True))[0]


def test_ids_name_the_files_and_stand_in_the_tables(tmp_path, capsys):
    (tmp_path / "rules.json").write_bytes(rules_bytes(RULES))
    (tmp_path / "ids.csv").write_text("name,id\nroof,0012\npvsystem.BARN,DER-7.b\na,VR 3\nelsewhere,9\n")
    with pytest.raises(SystemExit, match="0"):
        words = "export", tmp_path, "--format", "sunspec", "--ids", tmp_path / "ids.csv", "--out", tmp_path
        main([*map(str, words)])
    index = tmp_path / "sunspec/index.csv"
    assert column(index, "file") == ["0012.json", "DER-7.b.json", "storage_barn.json"]
    assert column(index, "device_id") == ["'0012", "DER-7.b", ""]
    assert column(tmp_path / "set-points.csv", "device_id") == ["VR 3", ""]
    assert "table of IDs lacks go by their names in the model (Storage.barn)" in capsys.readouterr().out
    assert read_ids(index, RULES) == IDS


@pytest.mark.parametrize(
    "given", ["../../x", "CON.1", "index", ".hidden", "a/b", "STORAGE_BARN", "0012.volt-watt"]
)
def test_any_id_gives_a_file_of_its_own_in_the_folder(tmp_path, given):
    ids = IDS | {"PVSystem.barn": given}
    _, *files, _ = vv.export(RULES, tmp_path, format="ieee2030.5", ids=ids)
    assert {path.resolve().parent for path in files} == {tmp_path / "ieee2030.5"}
    stems = {path.name.lower().removesuffix(".xml") for path in files}
    assert len(stems) == 3 and not stems & {"con.1", "index", ".hidden", "0012.volt-watt"}
    noted = any("cannot be named" in note for note in export_notes(RULES, "sunspec", Choice(ids=ids)))
    assert noted == (given != "STORAGE_BARN")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("PVSystem.roof,0012\nPVSystem.barn,DER-7.b", "ascii"),
        (
            "sep=;\r\nOur fleet\r\n\r\nSerial;Name\r\n'0012;roof\r\n DER-7.b ; PVSystem.barn\r\n;;\r\n",
            "utf-8-sig",
        ),
        ('kW\tName\tDevice ID\tSite ID\n5\troof\t="0012"\t1\n7\tPVSystem.barn\tDER-7.b\t2\n', "utf-16"),
        ("roof   0012\nPVSystem.barn DER-7.b\nroof 0012\nStorage.barn\n", "cp1252"),
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "ids.csv").write_bytes(text.encode(encoding))
    assert read_ids(tmp_path / "ids.csv", RULES) == IDS


@pytest.mark.parametrize(
    ("text", "refusal"),
    [
        ("", "has none for a device"),
        ("shed,1", "such as PVSystem.roof"),
        ("roof\nPVSystem.barn", "no IDs beside"),
        ("barn,1", "line 1 of ids.csv, 'barn' may be PVSystem.barn or Storage.barn"),
        ("roof,1\nroof,2", "line 2 .* is its second"),
        ("roof,x\nStorage.barn,X", "that of PVSystem.roof too"),
        ("roof,1.23457E+11", "rounded by a spreadsheet"),
        ("name,serial,kw\nroof,1,5", "Head the right one device_id"),
        ("name,device_id,kw\nroof,,5", "has none for a device"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_a_table_that_is_in_doubt_is_refused(tmp_path, text, refusal):
    (tmp_path / "ids.csv").write_text(text)
    with pytest.raises(vv.InputError, match=refusal):
        vv.export(RULES, tmp_path / "out", format="csv", ids=tmp_path / "ids.csv")


def test_ids_that_would_name_nothing_are_refused(tmp_path):
    with pytest.raises(vv.InputError, match="must use the model's names"):
        vv.export(RULES, tmp_path, ids=IDS)
