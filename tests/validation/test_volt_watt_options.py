"""Volt-watt is what the options of this step say, whatever those of an earlier one were."""

from dataclasses import replace

import pytest
from support import ROOT
from tiny import customers, master, radial_model

import dss_voltvar as vv

NOON = {"window": "11:00-13:00", "step_min": 60}
#: Its volt-watt has a time constant of 20 s.
FILTERED = ROOT / "tests/faults/exports/volt-watt-time-ignored/master.dss"


def times(rules):
    return {inverter.watt_curve and inverter.watt_curve.response_time_s for inverter in rules.inverters}


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    return vv.load_feeder(master(tmp_path_factory.mktemp("plain"), customers()))


def test_design_adds_volt_watt_as_run_does(feeder, tmp_path):
    rules = vv.design(vv.extract(feeder, **NOON), volt_watt=True, volt_watt_time_s=30)
    assert times(rules) == {30}
    (script,) = vv.export(rules, tmp_path)
    assert script.read_text().count("CombiMode=VV_VW") == 3


def test_a_stored_model_brings_no_added_volt_watt_along(feeder, tmp_path):
    assert times(vv.run(feeder, tmp_path, volt_watt=True, volt_watt_time_s=30, **NOON).rules) == {30}
    assert times(vv.design(tmp_path / "model.npz")) == {None}
    assert times(vv.design(tmp_path / "model.npz", volt_watt=True)) == {10}


def test_a_stored_model_keeps_its_own_time_and_validate_takes_another(tmp_path):
    study = vv.run(FILTERED, tmp_path, volt_watt_time_s=10, **NOON)
    assert times(vv.design(tmp_path / "model.npz")) == {46}
    as_designed, slower = (
        vv.validate(study.feeder, study.rules, volt_watt_time_s=time_s).stability["designed"].volt_watt
        for time_s in (None, 46)
    )
    assert as_designed.alone_gain > 4 * slower.alone_gain


def test_options_that_would_do_nothing_are_refused(feeder):
    model = vv.extract(feeder, **NOON)
    for step in (
        lambda: vv.run(feeder, volt_watt_time_s=20),
        lambda: vv.capacity(feeder, volt_watt_time_s=20),
        lambda: vv.design(model, volt_watt_time_s=20),
        lambda: vv.validate(feeder, presets="ieee1547-a", volt_watt_time_s=20),
    ):
        with pytest.raises(vv.InputError, match="--volt-watt-time is given, but no studied inverter"):
            step()
    batteries = tuple(replace(i, name=i.name.replace("PVSystem", "Storage")) for i in model.inverters)
    for without_pv in (radial_model(0), replace(model, inverters=batteries)):
        with pytest.raises(vv.InputError, match="has none"):
            vv.design(without_pv, volt_watt=True)
