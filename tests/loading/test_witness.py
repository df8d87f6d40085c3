"""The engine solves the model as written beside ours. With a repair switched off, it names what differs."""

from dataclasses import replace

import opendssdirect
import pytest
from support import ROOT

from dss_voltvar.opendss import loader
from dss_voltvar.opendss.capi import CapiEngine
from dss_voltvar.opendss.loading import shapes, start
from dss_voltvar.opendss.script import read_script

FAULTS = ROOT / "tests" / "faults" / "models"
YEARLY = """
New LoadShape.year npts=4 interval=6 mult=[1 1 0.2 0.2]
Edit Load.town yearly=year
Set Mode=yearly
"""


@pytest.fixture
def gaps(monkeypatch, tmp_path):
    """The witness's warnings, from a real engine in this process, where repairs can be switched off."""
    context = opendssdirect.NewContext()
    context.Basic.AllowChangeDir(False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(loader, "run_job", lambda _, job, *args: job(CapiEngine(context), *args))

    def gaps(master, rewrite=lambda script: script):
        feeder = loader.survey(loader.Request(rewrite(read_script(master)), "test"), "opendssdirect").feeder
        assert not any("not held against" in repair for repair in feeder.repairs)
        return [warning for warning in feeder.warnings if "differs from the model" in warning]

    yield gaps
    context.Text.Command("Clear")


def test_taps_that_a_time_series_left(gaps, monkeypatch):
    master = FAULTS / "frozen-taps" / "master.dss"
    assert not gaps(master)
    monkeypatch.setattr(start, "keep_rehearsed_taps", lambda *_: None)
    (gap,) = gaps(master)
    assert "Transformer.reg is at taps 1 0.96875 in the model and at taps 1 1 in the study" in gap


def test_taps_that_are_pinned(gaps, monkeypatch):
    master = FAULTS / "held-taps-released" / "master.dss"
    assert not gaps(master)
    monkeypatch.setattr(start, "_CONTROLS", ())
    (gap,) = gaps(master)
    assert "Transformer.reg is at taps 1 1.0625 in the model" in gap


def test_the_masters_mode(gaps, master, monkeypatch):
    assert not gaps(master(tail=YEARLY))
    monkeypatch.setattr(shapes.Shapes, "needs_yearly", False)
    (gap,) = gaps(master(tail=YEARLY))
    assert "Load.town is at 500 kW, 100 kvar in the model and at 250 kW, 50 kvar in the study" in gap


def test_a_lost_command(gaps, master):
    path = master("New Line.spare bus1=a bus2=b r1=1 x1=1\nOpen Line.spare 1")
    assert not gaps(path)

    def lose(script):
        return replace(script, commands=tuple(c for c in script.commands if not c.text.startswith("Open")))

    assert "Line.spare is open in the model and closed in the study" in gaps(path, lose)[0]


def test_a_change_that_is_not_listed(gaps, master, monkeypatch):
    monkeypatch.setattr(start, "keep_rehearsed_taps", lambda draft, _: draft.edit("Load.town", "kW=400"))
    assert "Load.town" in gaps(master())[0]


def test_options_and_listed_repairs_explain_their_gaps(load, said):
    feeder = load("New Load.bare bus1=a kV=12.47 kW=300\nNew LoadShape.x mult=[1 2]", add_pv=50, pv="")
    assert not said(feeder.warnings, "differs") and not said(feeder.repairs, "not held against")
    assert not feeder.script.original


def test_a_master_that_its_engine_refuses_is_said_to_be_unchecked(master, said):
    path = master("New XYCurve.vv npts=2 xarray=[0.5 1.5] yarray=[0 0]\nNew Load.z bus1=b kW=(@a 1 +)")
    path.write_text("var @b=1\nvar @a=(@b 2 *)\n" + path.read_text())
    feeder = loader.survey(loader.Request(read_script(path), "test"), "opendssdirect").feeder
    assert said(feeder.repairs, "not held against")
