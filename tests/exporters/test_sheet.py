"""Set points from a feeder's own devices: on the technician's sheet, and in an engine."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from exporters.sample_rules import curves_of, rules_of
from support import ENGINES, ROOT
from tiny import plain_opendss

import dss_voltvar as vv
from dss_voltvar.designs.set_points import SetPoint, set_points_for
from dss_voltvar.exporters import export_files
from dss_voltvar.grid.devices import Regulator
from dss_voltvar.storage.rules_file import rules_bytes

FAULTS = ROOT / "tests/faults/exports"
REGULATED = FAULTS / "line-drop-in-tenths/master.dss"
#: Its Solve opens the bank.
BANKED = FAULTS / "capcontrol-edit-hides-open-bank/master.dss"


def rules_for(feeder, regulator=(0,) * 6, capacitor=(0,) * 3):
    changes = np.tile(regulator, (len(feeder.regulators), 1)), np.tile(capacitor, (len(feeder.capacitors), 1))
    points = set_points_for(feeder.regulators, changes[0], feeder.capacitors, changes[1])
    return replace(rules_of(feeder.inverters, curves_of("flat")), set_points=points)


def sheet(rules, *columns):
    rows = csv.DictReader(io.StringIO(export_files(rules, "csv")["set-points.csv"].decode("utf-8-sig")))
    return [" ".join(row[column] or "-" for column in columns) for row in rows]


def test_the_sheet_has_what_a_technician_checks_first(tmp_path):
    (tmp_path / "rules.json").write_bytes(
        rules_bytes(rules_for(vv.load_feeder(REGULATED), (0, 10, 0, 0, 0, 0)))
    )
    columns = (
        "setting",
        "new",
        "changed",
        "bus",
        "pt_ratio",
        "ct_primary_a",
        "ct_ratio",
        "band",
        "delay_s",
        "note",
    )
    assert sheet(vv.Rules.load(tmp_path), *columns) == [
        "Vreg 126 no Bus.a 60 200 - 2 15 -",
        "R 10 yes Bus.a 60 200 - 2 15 -",
    ]
    assert sheet(rules_for(vv.load_feeder(BANKED), capacitor=(0, 0, 1)), *columns) == [
        "ONsetting 500 no Bus.c 60 - 60 900 15 -",
        "OFFsetting -400 no Bus.c 60 - 60 900 15 -",
        "Vmin 116 no Bus.c 60 - - 13 15 -",
        "Vmax 129 yes Bus.c 60 - - 13 15 -",
    ]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("relay", "nominal_v"),
    [("ptratio=7200 vreg=1.05 band=.02", 1), ("ptratio=1 vreg=7560 band=120", 7200), ("bus=c.1", 120)],
)
def test_a_relay_in_other_units_knows_its_nominal_volts(tmp_path, engine, relay, nominal_v):
    (master := tmp_path / "master.dss").write_text(f"{REGULATED.read_text().rstrip()} {relay}\n")
    feeder = vv.load_feeder(master, engine=engine)
    assert feeder.regulators[0].nominal_v == pytest.approx(nominal_v, rel=1e-4)
    (shown,) = sheet(rules_for(feeder, (-nominal_v / 120, 0, 0, 0, 0, 0)), "new_on_120_v", "note")
    assert shown in ("125 -", "125.01 -")  # the feeder's 7199.6 V is not quite 7200


def test_a_stored_regulator_without_nominal_volts_goes_by_its_set_point():
    assert [Regulator("r", volts, 2, -16, 16, 16, 15).nominal_v for volts in (126, 7200)] == [120, 7200]


def closes_under_load(dss):
    dss.Text.Commands("Edit Load.c kw=2200 kvar=300\nSolve")
    dss.Capacitors.Name("c")
    states = list(dss.Capacitors.States())
    dss.Text.Command("Clear")
    return states == [1]


def test_an_open_bank_still_closes_on_low_voltage_after_its_control_was_edited(tmp_path):
    rules = rules_for(vv.load_feeder(BANKED), capacitor=(0, 0, 1))
    assert closes_under_load(plain_opendss(BANKED))
    assert closes_under_load(plain_opendss(BANKED, vv.export(rules, tmp_path)[0]))
    vv.apply(
        replace(rules, set_points=(SetPoint("CapControl.c", "Vmax", 128, 129),)), dss := plain_opendss(BANKED)
    )
    assert closes_under_load(dss)


def test_a_closed_bank_stays_closed(tmp_path):
    (master := tmp_path / "model/master.dss").parent.mkdir()
    master.write_text(BANKED.read_text().replace("\nSolve", "").replace("kvar=600", "kvar=600 numsteps=2"))
    dss = plain_opendss(
        master, vv.export(rules_for(vv.load_feeder(master), capacitor=(0, 0, 1)), tmp_path)[0]
    )
    dss.Capacitors.Name("c")
    assert list(dss.Capacitors.States()) == [1, 1] and not dss.CktElement.IsOpen(1, 0)
