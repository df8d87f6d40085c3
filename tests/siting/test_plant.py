"""`plant`, against a closed form and plain OpenDSS."""

import csv
import json
import math

import numpy as np
import opendssdirect
import pytest
import tiny
from siting import one_line as line

import dss_voltvar as vv
from dss_voltvar.cases.months import hardest_by_month
from dss_voltvar.cli import main
from dss_voltvar.grid.days import Demand
from dss_voltvar.grid.months import cells_of, months_of
from dss_voltvar.grid.sites import DEFAULT_CURVE
from dss_voltvar.storage.plant_files import read_plant
from dss_voltvar.workflow.siting.curves import CurveStudy

OPTIONS = {"bus": "end", "shape": "flat", **line.HOURS}


def replayed(master, out, hour):
    """The plant's kVA and the voltages at its bus, from the exported script."""
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    for command in (
        f'Redirect "{master}"',
        f'Redirect "{out / "plant.dss"}"',
        f"Set Mode=daily Number=1 Hour={hour - 1}",
        "Solve",
    ):
        dss.Text.Command(command)
    dss.Circuit.SetActiveElement("PVSystem.new_plant")
    kva = -complex(*dss.CktElement.TotalPowers()[:2])
    dss.Circuit.SetActiveBus("end")
    return kva, dss.Bus.puVmagAngle()[::2]


def test_the_simplest_setting_that_passes_is_recommended_and_exported(tmp_path):
    master, out = line.master(tmp_path, source_pu=1.02), tmp_path / "out"
    found = vv.plant(master, out, kw=1400, **OPTIONS)
    stored = read_plant(out / "plant.json")
    options = stored["options"]
    assert (stored["format"], stored["recommended"], found.recommended) == (1, "power_factor", "power_factor")

    def ratio(power_factor):
        return -math.tan(math.acos(power_factor))

    mildest = next(
        pf / 100
        for pf in range(99, 89, -1)
        if line.effects(1400, 1.02, kvar_per_kw=ratio(pf / 100))[1] < 0.0297
    )
    assert options["power_factor"]["power_factor"] == -mildest
    for name, how in {
        "unity": {},
        "power_factor": {"kvar_per_kw": ratio(mildest)},
        "ieee_default": {"curve": True},
    }.items():
        v_pu, change_pu, amperes = line.effects(1400, 1.02, **how)
        seen = [options[name][key] for key in ("v_max_pu", "sudden_change_pu", "max_loading_percent")]
        assert seen == pytest.approx([v_pu, change_pu, amperes / 4], rel=1e-3)
        assert options[name]["passed"] == (v_pu <= 1.05 and change_pu <= 0.03)
    assert options["designed"]["passed"]
    assert options["unity"]["backfeed_kw"]["the head of the feeder"] == pytest.approx(
        1400 - 180 - 3e-3 * line.R_OHM * line.effects(1400, 1.02)[2] ** 2, rel=1e-3
    )
    assert "Protection, harmonics and islanding are not screened" in (out / "plant.html").read_text()
    kva, v_pu = replayed(master, out, 12)
    assert kva == pytest.approx(1400 * complex(1, ratio(mildest)), rel=1e-3)
    assert v_pu == pytest.approx([options["power_factor"]["v_max_pu"]] * 3, abs=1e-4)


def test_a_plant_that_fails_gets_a_size_and_an_export_limit(tmp_path):
    """Only backfeed binds, so each hour may export its load and 200 kW."""
    master, out = line.master(tmp_path), tmp_path / "out"
    words = "--bus END --kw 900 --shape flat --window 10-14 --step 60 --max-backfeed 200"
    with pytest.raises(SystemExit) as stop:
        main(["plant", str(master), *words.split(), "--out", str(out)])
    assert stop.value.code == 3
    stored = json.loads((out / "plant.json").read_text())
    assert stored["recommended"] is None
    assert not (out / "plant.dss").exists()
    assert stored["largest"]["option"] == "unity"
    assert 0.92 * 382 < stored["largest"]["kw"] <= 382
    with (out / "export-limit.csv").open() as file:
        limit_kw = {int(row["from_hour"]): float(row["kw"]) for row in csv.DictReader(file)}
    assert list(limit_kw) == [10, 11, 12, 13]
    for kw, homes in zip(limit_kw.values(), line.HOMES, strict=True):
        assert 0.92 < kw / (202 + homes * line.LOAD_KW) <= 1
    assert stored["export_limit"]["lost_kwh"] == pytest.approx(4 * 900 - sum(limit_kw.values()))


def test_a_plant_that_blows_a_fuse_is_no_remedy_even_if_nobody_loses_supply(tmp_path):
    twin = f"""
New Line.twin bus1=src bus2=end r1={line.R_OHM} x1={line.X_OHM} r0={line.R_OHM} x0={line.X_OHM} c1=0 c0=0
New Fuse.twin MonitoredObj=Line.twin RatedCurrent=8
"""
    found = vv.plant(line.master(tmp_path, twin), kw=1100, **OPTIONS)
    assert "fuse.twin blew" in found.options["unity"].failures[0].lower()
    assert not found.passed
    # Each line takes half the current, and the fuse's curve starts at twice its rating.
    assert 500 < found.largest.kw < 0.3 * line.LOAD_KW + 2 * 16 * 3**0.5 * line.KV * 1.02


def test_a_plant_whose_loss_leaves_no_solution_fails_for_that(tmp_path):
    """The plant makes a bank open, without which the line cannot carry the load."""
    weak = f"""
New Load.mill bus1=end kv={line.KV} kw=8400 kvar=0 status=fixed vminpu=0.01 vlowpu=0.001
New Capacitor.bank bus1=end kv={line.KV} kvar=9000
New CapControl.bank capacitor=bank element=Line.main terminal=2 type=voltage onsetting=90 offsetting=125
"""
    found = vv.plant(line.master(tmp_path, weak), kw=8000, **OPTIONS)
    assert "after the plant's loss" in found.options["unity"].failures[0]


def test_one_phase_behind_a_step_up_follows_the_feeders_sun(tmp_path):
    roof = f"New PVSystem.roof bus1=src kv={line.KV} pmpp=1 kva=2 {tiny.PV}"
    master, out = line.master(tmp_path, roof), tmp_path / "out"
    found = vv.plant(master, out, bus="end.2", kw=200, step_up_percent=6, **line.HOURS)
    kva, v_pu = replayed(master, out, 13)
    assert kva.real == pytest.approx(200 * 0.4 / 0.95, rel=1e-3)
    assert v_pu[1] > v_pu[0] == pytest.approx(line.v_pu(0.5), abs=1e-4)
    # The phases are not coupled, so this is a third of a three-phase plant, less what its transformer takes.
    through_kva = 3 * (200 - 200 * 0.89 * 0.06 * complex(1, 8) / math.hypot(1, 8))
    exact_pu = line.v_pu(0.3, through_kva.real, through_kva.imag) - line.v_pu(0.3)
    assert found.table().sudden_change_pu["unity"] == pytest.approx(exact_pu, rel=3e-3)


def test_a_curve_is_certified_with_the_inverters_already_there(tmp_path):
    """Both stand at one bus, so their loop gain is X times the sum of their slopes."""
    neighbour = f"""
New PVSystem.old bus1=end kv={line.KV} pmpp=10 kva=1000 kvarmax=440 {tiny.PV}
New XYCurve.own npts=6 xarray=[.5 .97 .99 1.01 1.03 1.5] yarray=[1 1 0 0 -1 -1]
New InvControl.own mode=voltvar vvc_curve1=own RefReactivePower=VARMAX deltaQ_factor=0.3
~ VarChangeTolerance=1e-4
"""

    found = vv.plant(line.master(tmp_path, neighbour), kw=890, **OPTIONS)
    assert found.table().v_max_pu["unity"] < line.effects(890)[0] - 1e-3  # the neighbour absorbs
    options, basis = found.summary()["options"], found.basis
    assert 0 < options["unity"]["stability_gain"] < options["ieee_default"]["stability_gain"] < 1
    rules = CurveStudy(basis.feeder, basis.timeline, found.plant, basis.screens)
    rules.designed()
    rules = rules.rules(DEFAULT_CURVE)
    slopes_kvar_per_pu = 440 / 0.02 + 440 / 0.06
    assert rules.windows[0].certificate.loop_gain == pytest.approx(
        slopes_kvar_per_pu * line.X_OHM / line.KV**2 / 1e3, rel=0.05
    )
    rules = vv.Rules.load(vv.Rules(**vars(rules)).save(tmp_path / "plant-rules.json"))
    assert vv.export(rules, tmp_path / "field", format="sunspec")


@pytest.mark.parametrize(
    ("bus", "words"),
    [
        ("endd", "The nearest names are end"),
        ("src", "is the source"),
        ("off", "Bus off is dead"),
        ("one.1.2.3", "Bus one has no phase 1. Choose one.2, or"),
        ("two", "has two live phases"),
        ("end.x", "not a bus with its phases"),
        ("delta.1", "Nothing grounds bus delta"),
    ],
)
def test_a_bus_that_cannot_take_the_plant_is_refused_with_the_reason(tmp_path, bus, words):
    more = """
New Line.one bus1=end.2 bus2=one.2 phases=1
New Line.two bus1=end.1.3 bus2=two.1.3 phases=2
New Line.off bus1=end bus2=off switch=yes
New Transformer.delta buses=[end delta] conns=[delta delta] kvs=[12.47 0.48] kvas=[500 500]
Open Line.off 1
"""
    with pytest.raises(vv.InputError, match=words):
        vv.plant(line.master(tmp_path, more), bus=bus, kw=100)


def test_each_months_heaviest_and_lightest_days_are_solved_and_the_sunniest():
    random, days = np.random.default_rng(0), np.arange(1, 366)
    load_kw, sun = random.uniform(1, 2, (365, 2)), random.uniform(0, 0.01, (365, 1)) * [0, 1]
    demand = Demand(load_kw, 0 * load_kw, np.zeros((365, 2, 3)), np.zeros((365, 2, 1)))
    months, net_kw = months_of(days, None), load_kw - load_kw.max() * sun
    february = np.flatnonzero(months == 1)
    assert days[february].tolist() == list(range(32, 60))
    chosen = set(hardest_by_month(demand, sun, months, 24))
    assert len(chosen) == 25
    assert chosen > {
        february[net_kw[february].max(axis=1).argmax()],
        february[net_kw[february].min(axis=1).argmin()],
        sun[:, 1].argmax(),
    }
    assert np.transpose(cells_of(np.array([0.5, 1, 744, 744.5]), None)).tolist() == [
        [0, 0],
        [0, 0],
        [0, 23],
        [1, 0],
    ]
