"""The capacity with a design, against a closed form and plain OpenDSS."""

import json

import numpy as np
import pytest
import tiny
from capacity import two_bus
from capacity.searches import HERE

import dss_voltvar as vv


def test_the_design_gains_and_stays_within_what_full_vars_allow(found):
    _, default, designed = found[0].runs.values()
    assert found[0].passed
    assert default.scale < designed.scale <= two_bus.scale_at(1.05, -0.44)
    assert designed.stop.scale > designed.scale
    assert designed.curtailed_kwh == 0


def test_the_designed_folder_holds_in_plain_opendss(found):
    result, out = found
    scale = json.loads((out / "capacity.json").read_text())["runs"]["designed"]["scale"]
    dss = tiny.plain_opendss(out / "designed" / "study.dss", out / "designed" / "invcontrol.dss")
    dss.Text.Command("Set Mode=daily StepSize=1h Number=1 Hour=11")
    dss.Solution.Solve()
    dss.PVsystems.First()
    assert (dss.PVsystems.Pmpp(), dss.PVsystems.kVARated()) == pytest.approx((1000 * scale, 1150 * scale))
    dss.Circuit.SetActiveBus("end")
    assert dss.Bus.puVmagAngle()[0] == pytest.approx(result.runs["designed"].v_max_pu, abs=1e-4)
    assert dss.Bus.puVmagAngle()[0] <= 1.05
    assert vv.validate(out / "designed" / "study.dss", out / "designed").passed


def test_a_wider_search_gives_the_design_no_less():
    narrow, wide = (
        vv.capacity(HERE / "strong_source.dss", window="11:00-13:00", max_scale=most) for most in (4.5, 10)
    )
    assert narrow.passed and wide.passed
    assert 4.5 == narrow.runs["designed"].scale <= wide.runs["designed"].scale


def test_a_design_that_fails_its_verdict_is_no_capacity(found, tmp_path):
    """On the second day the line is overloaded by load at a high voltage, so absorbing does harm."""
    days = {"Load.town": (0.3, 6), "PVSystem.farm": (0.95, 0.05), "Vsource.source": (1.02, 1.145)}
    shapes = "\n".join(
        f"New LoadShape.s{k} npts=48 interval=1 mult={np.repeat(mult, 24).tolist()}\nEdit {name} yearly=s{k}"
        for k, (name, mult) in enumerate(days.items())
    )
    result = vv.capacity(two_bus.master(tmp_path, shapes), validate_days=2, **two_bus.HOURS)
    designed = result.runs["designed"]
    assert result.study.passed
    assert 0 < designed.scale < found[0].runs["designed"].scale
    assert designed.stop.kind == "verdict" and "line.main" in designed.stop.text
    assert designed.stop.scale < 1.07 * designed.scale
    assert any("held-out days" in note for note in designed.notes)


def test_the_design_is_made_for_a_what_if_and_holds_there_in_plain_opendss(tmp_path):
    (high := tmp_path / "high.dss").write_text("Edit Vsource.source pu=1.035")
    result = vv.capacity(two_bus.master(tmp_path), out := tmp_path / "out", what_if=high, **two_bus.HOURS)
    _, default, designed = result.runs.values()
    assert result.passed and designed.stop.what_if == "high.dss"
    assert default.scale < designed.scale <= two_bus.scale_at(1.05, -0.44, source_pu=1.035)
    assert "after each of high.dss" in (out / "capacity.html").read_text(encoding="utf-8")
    dss = tiny.plain_opendss(out / "designed/study.dss", high, out / "designed/invcontrol.dss")
    dss.Text.Command("Set Mode=daily StepSize=1h Number=1 Hour=11")
    dss.Solution.Solve()
    dss.Circuit.SetActiveBus("end")
    assert 1.04 < dss.Bus.puVmagAngle()[0] <= 1.05


def test_flat_voltage_is_given_up_where_it_would_curtail(tmp_path):
    feeder = two_bus.master(tmp_path, "Edit PVSystem.farm kva=950")
    result = vv.capacity(feeder, **two_bus.HOURS)
    assert result.study.rules.settings.objective == "losses"
    assert result.runs["designed"].scale > two_bus.scale_at(1.05) / 1.07
    assert result.runs["designed"].curtailed_percent <= 0.01
