"""The example feeders in the real engines, and X and R from line data against them."""

import json
import runpy
import subprocess
import sys

import numpy as np
import opendssdirect
import pytest
from support import ROOT

from dss_voltvar import theory

FEEDERS = ROOT / "feeders"
NOON = "Set Mode=daily StepSize=5m Number=1 Hour=12"

# The IEEE PES solution of the 13-node feeder at peak load, for the phases that each bus has.
PUBLISHED_PU = {
    "632": {1: 1.0210, 2: 1.0420, 3: 1.0174},
    "633": {1: 1.0180, 2: 1.0401, 3: 1.0148},
    "634": {1: 0.9940, 2: 1.0218, 3: 0.9960},
    "645": {2: 1.0329, 3: 1.0155},
    "646": {2: 1.0311, 3: 1.0134},
    "671": {1: 0.9900, 2: 1.0529, 3: 0.9778},
    "675": {1: 0.9835, 2: 1.0553, 3: 0.9758},
    "684": {1: 0.9881, 3: 0.9758},
    "611": {3: 0.9738},
    "652": {1: 0.9825},
}


@pytest.fixture
def dss():
    engine = opendssdirect.NewContext()
    yield engine
    engine.Text.Command("Clear")


def load(dss, name):
    dss.Text.Command(f'Redirect "{FEEDERS / name / "master.dss"}"')
    dss.Text.Command("Set Tolerance=1e-10 MaxIterations=100")


def solve(dss, *commands):
    for command in (*commands, "Solve"):
        dss.Text.Command(command)
    assert dss.Solution.Converged()
    return dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))


def test_ieee13_matches_the_published_voltages(dss):
    load(dss, "ieee13")
    taps = [
        f"Edit Transformer.reg_{p} taps=[1 {1 + tap / 160}]" for p, tap in {"a": 10, "b": 8, "c": 11}.items()
    ]
    v_pu = solve(dss, "BatchEdit PVSystem..* enabled=no", *taps)
    for bus, phases in PUBLISHED_PU.items():
        for phase, published in phases.items():
            assert v_pu[f"{bus}.{phase}"] == pytest.approx(published, abs=0.0015)


@pytest.mark.parametrize(
    ("name", "inverters", "load_kw"),
    [("ieee13", 9, 3466), ("ieee37-1ph", 10, 2457), ("ieee123-1ph", 10, 3490)],
)
def test_an_example_has_its_published_load_and_is_too_high_at_midday(dss, name, inverters, load_kw):
    load(dss, name)
    assert sum(each.kW() for each in dss.Loads) == load_kw
    assert dss.PVsystems.Count() == inverters
    for pv in dss.PVsystems:
        assert pv.kVARated() == pytest.approx(1.1 * pv.Pmpp())
        assert float(dss.Properties.Value("kvarMaxAbs")) == pytest.approx(0.44 * pv.kVARated())
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        assert dss.Bus.Coorddefined()
    dss.Text.Command(NOON)
    hour = np.array([list(solve(dss).values()) for _ in range(12)])
    assert hour.min() > 0.95 and 1.05 < hour.max() < 1.1


def test_both_engines_agree_on_every_example(dss):
    pytest.importorskip("py_dss_interface")
    names = ["ieee13", "ieee37-1ph", "ieee123-1ph"]
    # EPRI's engine changes the working directory and cannot be unloaded, so it gets its own process.
    script = f"""
import json, sys, py_dss_interface
dss = py_dss_interface.DSS()
for path in sys.argv[1:]:
    for command in (f'Redirect "{{path}}"', "Set Tolerance=1e-10 MaxIterations=100", {NOON!r}, "Solve"):
        dss.text(command)
    print("\\nRESULT", json.dumps(dict(zip(dss.circuit.nodes_names, dss.circuit.buses_vmag_pu))), flush=True)
"""
    command = [sys.executable, "-c", script, *(str(FEEDERS / name / "master.dss") for name in names)]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    results = [line[7:] for line in output.splitlines() if line.startswith("RESULT")]
    for name, result in zip(names, results, strict=True):
        load(dss, name)
        assert json.JSONDecoder().raw_decode(result)[0] == pytest.approx(solve(dss, NOON), abs=1e-6)


def test_the_shapes_are_those_of_their_script():
    script = runpy.run_path(str(FEEDERS / "make_shapes.py"))["script"]
    assert script() == (FEEDERS / "shapes.dss").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "source", "base_kv"), [("ieee37-1ph", "799", 4.8), ("ieee123-1ph", "150", 4.16)]
)
@pytest.mark.parametrize(("loaded", "tolerance"), [(False, 1e-3), (True, 0.1)])
def test_line_data_give_the_engines_finite_differences(dss, name, source, base_kv, loaded, tolerance):
    load(dss, name)
    lines = []
    for line in dss.Lines:
        ohms = line.RMatrix()[0] * line.Length(), line.XMatrix()[0] * line.Length()
        lines.append((line.Bus1().removesuffix(".1"), line.Bus2().removesuffix(".1"), *ohms))
    buses = [pv.Name().removeprefix("pv") for pv in dss.PVsystems]
    x, r = theory.line_sensitivities(lines, source=source, buses=buses, base_kv=base_kv)

    idle = [f"BatchEdit {kind}..* enabled=no" for kind in ("Load", "Capacitor", "Generator", "PVSystem")]
    solve(dss, *(["Set LoadMult=0.5"] if loaded else [*idle, "Edit Vsource.source pu=1"]))
    for bus in buses:
        dss.Text.Command(
            f"New Load.probe{bus} bus1={bus}.1 phases=1 kv={base_kv} kw=0 kvar=0 status=fixed vmaxpu=2"
        )

    def column(bus, kw, kvar):
        up, down, _ = (solve(dss, f"Edit Load.probe{bus} kw={s * kw} kvar={s * kvar}") for s in (-1, 1, 0))
        return [(up[f"{at}.1"] - down[f"{at}.1"]) / 2 for at in buses]

    assert np.transpose([column(bus, 0, 1) for bus in buses]) == pytest.approx(x, abs=tolerance * x.max())
    assert np.transpose([column(bus, 1, 0) for bus in buses]) == pytest.approx(r, abs=tolerance * r.max())


def test_the_year_is_what_its_script_writes_and_has_seasons():
    year = runpy.run_path(str(FEEDERS / "make_year.py"))["year"]()
    for name, shape in year.items():
        np.testing.assert_allclose(np.loadtxt(FEEDERS / "ieee13" / "year" / f"{name}.csv"), shape, atol=6e-4)
    by_day = year["sun1"].reshape(365, 24)
    assert by_day[150:210].sum() > 1.5 * by_day[-60:].sum() and not by_day[:, :4].any()
