"""The capacity with no control and on the default curves, against a two-bus feeder's closed form."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import tiny
from capacity import two_bus
from capacity.searches import DEFAULT_Q_PU, hosted, just_under
from support import ENGINES

import dss_voltvar as vv


def test_baselines_meet_the_closed_form(found):
    none, default, _ = found[0].runs.values()
    for run, q_pu in ((none, 0), (default, DEFAULT_Q_PU)):
        assert just_under(run.scale, two_bus.scale_at(1.05, q_pu))
        assert two_bus.scale_at(1.05, q_pu) < run.stop.scale <= 1.05 * run.scale
        assert run.pv_kw == pytest.approx(run.scale * two_bus.PV_KW)
        assert (run.stop.kind, run.stop.bus, run.stop.day, run.stop.time) == (
            "overvoltage",
            "end",
            1,
            "12:00",
        )
    assert none.v_max_pu == pytest.approx(two_bus.v_pu(none.scale), abs=1e-5)
    assert just_under(none.thermal_scale, two_bus.thermal_scale())
    assert (none.thermal_stop.element, none.thermal_stop.bus) == ("line.main", "src")


def test_a_size_holds_only_if_it_holds_after_each_what_if(tmp_path):
    scripts = {
        "high.dss": "Edit Vsource.source pu=1.035",
        "thin.dss": "Edit Line.main normamps=60",
        # This state fails with no PV, and only going further out counts against it.
        "far.dss": f"New Line.x bus1=src bus2=x {tiny.LINE}\nNew Load.x bus1=x kv=12.47 kw=9e3 {tiny.LOAD}",
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(text)
    files = [tmp_path / name for name in scripts]
    result = vv.capacity(two_bus.master(tmp_path), what_if=files, baselines_only=True, **two_bus.HOURS)
    none, default = result.runs.values()
    for run, q_pu in ((none, 0), (default, DEFAULT_Q_PU)):
        assert just_under(run.scale, two_bus.scale_at(1.05, q_pu, source_pu=1.035))
        assert run.stop.what_if == "high.dss" and run.stop.text.startswith("after high.dss")
    assert just_under(none.thermal_scale, two_bus.thermal_scale(amps=60))
    assert none.thermal_stop.what_if == "thin.dss"
    assert any("fails with no PV" in note and "after far.dss" in note for note in result.notes)


def test_the_other_engine_agrees(found, tmp_path):
    feeder = vv.load_feeder(two_bus.master(tmp_path), engine=ENGINES[1])
    assert hosted(feeder, "ieee_default")[0].scale == pytest.approx(found[0].runs["ieee_default"].scale, 0.04)


def test_a_feeder_that_fails_with_no_pv_hosts_what_takes_it_no_further_out(tmp_path):
    low = two_bus.master(tmp_path, "Edit Load.town kw=4000 kvar=1000")
    run, runs = hosted(low, hours={"window": None, "step_min": 60})
    assert runs.no_pv().v_min_pu < 0.95
    assert "fails with no PV" in runs.no_pv().notes[0]
    assert run.stop.kind == "overvoltage"
    assert run.scale > 1
    run, _ = hosted(two_bus.master(tmp_path, source_pu=1.07))
    assert run.scale == 0
    assert "at worst with no PV" in run.stop.text


def test_it_says_when_nothing_binds(tmp_path):
    run, _ = hosted(two_bus.master(tmp_path), max_scale=0.5)
    assert (run.scale, run.stop, run.thermal_scale, run.thermal_stop) == (0.5, None, 0.5, None)
    assert "--max-scale" in run.notes[0]


def test_curtailment_counts_only_as_far_as_it_is_allowed(tmp_path):
    watts = """
New XYCurve.watts npts=4 xarray=[0.5 1.04 1.05 1.5] yarray=[1 1 0 0]
New InvControl.watts mode=voltwatt voltwatt_curve=watts voltwattyaxis=pavailablepu deltap_factor=0.05
"""
    feeder = vv.load_feeder(two_bus.master(tmp_path, watts))
    strict, lenient = (hosted(feeder, max_curtailment_percent=share)[0] for share in (0, 3))
    assert strict.stop.kind == lenient.stop.kind == "curtailment"
    assert strict.scale == pytest.approx(two_bus.scale_at(1.04), rel=0.04)
    assert strict.curtailed_percent <= 0.01 < 1 < lenient.curtailed_percent <= 3
    assert lenient.scale > strict.scale


def test_a_held_out_day_can_set_the_figure_and_is_dated(tmp_path):
    sun = np.linspace(0.5, 0.8, 16)
    year = "New LoadShape.days npts=384 interval=1 mult=[{}]\nEdit PVSystem.farm yearly=days"
    # Nothing tells the choice of days that one of them has a high source voltage.
    source = "New LoadShape.grid npts=384 interval=1 mult=[{}]\nEdit Vsource.source yearly=grid"

    def on_days(grid):
        shapes = (t.format(" ".join(map(str, np.repeat(v, 24)))) for t, v in ((year, sun), (source, grid)))
        feeder = replace(
            vv.load_feeder(two_bus.master(tmp_path, "\n".join(shapes))), first_date=date(2024, 6, 1)
        )
        return hosted(feeder, days="1-16")

    plain, runs = on_days(np.ones(16))
    day = runs.split.plan.held_out[1]
    assert plain.stop.day == 16
    run, _ = on_days(np.where(np.arange(1, 17) == day, 1.02, 1))
    assert (run.stop.day, run.stop.date) == (day, f"2024-06-{day:02d}")
    assert run.scale < plain.scale
