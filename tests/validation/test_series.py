"""Every step as tables, and inverters that sleep, against the exported script in plain OpenDSS."""

import numpy as np
import pandas as pd
import pytest
from tiny import LINE, customers, master, plain_opendss

import dss_voltvar as vv

REGULATED = f"""
New Line.feed bus1=src bus2=in {LINE}
New Transformer.r phases=3 buses=[in out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
New RegControl.r transformer=r winding=2 ptratio=60 band=2 vreg=122
{customers("out")}"""


@pytest.fixture(scope="module")
def asleep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("asleep")
    study = vv.run(master(folder, REGULATED), folder / "out", step_min=60, series=True, no_night_vars=True)
    return study, folder / "out"


def test_the_tables_are_what_plain_opendss_gives_at_each_step(asleep):
    study, out = asleep
    tables, dss = study.validation.series(), plain_opendss(out / "study.dss", out / "invcontrol.dss")
    dss.Text.Command("Set mode=daily stepsize=1h number=1 hour=0")
    for hour in range(1, 25):
        dss.Solution.Solve()
        dss.Circuit.SetActiveElement("PVSystem.a")
        kw, kvar = -np.reshape(dss.CktElement.Powers(), (-1, 2)).sum(axis=0)
        dss.Circuit.SetActiveBus("end")
        dss.RegControls.First()
        row = {name: table.loc[hour] for name, table in tables.items()}
        assert (row["inverter_kw"]["PVSystem.a"], row["inverter_kvar"]["PVSystem.a"]) == pytest.approx(
            (kw, kvar), abs=0.5
        )
        assert abs(row["voltage_pu"] - dss.Bus.puVmagAngle()[0]).min() < 2e-4
        assert row["taps"].tolist() == [dss.RegControls.TapNumber()]
        assert row["feeder_head"]["kw"] == pytest.approx(-dss.Circuit.TotalPower()[0], abs=0.5)


def test_every_run_is_written_and_the_files_hold_the_same(asleep):
    study, out = asleep
    assert {path.name for path in (out / "series").iterdir()} == set(study.validation.runs)
    for name, table in study.validation.series("none").items():
        written = pd.read_csv(out / "series" / "none" / f"{name}.csv", index_col="hour")
        assert written.to_numpy() == pytest.approx(table.to_numpy(), rel=1e-6, abs=1e-6)


def test_sleeping_inverters_give_no_vars_at_night_also_when_validated_later(asleep):
    study, out = asleep
    again = vv.validate(out.parent / "model" / "tiny.dss", out)
    for validation in (study.validation, again):
        designed = validation.runs["designed"].metrics
        assert validation.passed and designed.night_kvarh < 1 < 100 < designed.inverter_kvarh
    with pytest.raises(vv.InputError, match="series=True"):
        again.series()
    with pytest.raises(vv.InputError, match="--no-night-vars"):
        vv.design(study.model)
