"""Many InvControls in a process that holds nothing else, where DSS C-API's read past their end is fatal."""

import subprocess
import sys

import numpy as np
import pytest
from exporters.sample_rules import SHAPES, curves_of, inverter, rules_of

import dss_voltvar as vv
from dss_voltvar.grid.devices import Leg
from dss_voltvar.storage.rules_file import rules_bytes

SERIES = "Set Mode=daily StepSize=1h Number=2 Hour=10"
REPORT = "dss.PVsystems.Name('p0'); print('At p0:', dss.CktElement.VoltagesMagAng()[0], dss.PVsystems.kvar())"
PROGRAMS = {
    "script": f"""import opendssdirect as dss
for command in ("Redirect master.dss", "Redirect invcontrol.dss", "{SERIES}", "Solve"):
    dss.Text.Command(command)
{REPORT}""",
    # As in a notebook: a large hole low in the heap, and small ones at its end.
    "apply": f"""import opendssdirect as dss, dss_voltvar
rules, apply = dss_voltvar.Rules.load("."), dss_voltvar.apply
large, small = [bytes(50_000) for _ in range(2000)], [bytearray(3000) for _ in range(8000)]
del large, small[::2]
dss.Text.Command("Redirect master.dss")
apply(rules, dss)
dss.Text.Command("{SERIES}")
dss.Solution.Solve()
{REPORT}""",
    "epri": f"""import os, py_dss_interface
here, dss = os.getcwd(), py_dss_interface.DSS()
for command in (f'cd "{{here}}"', "Redirect master.dss", "Redirect invcontrol.dss", "{SERIES}", "Solve"):
    dss.text(command)
dss.pvsystems.name = "p0"
print("At p0:", dss.cktelement.voltages_mag_ang[0], dss.pvsystems.kvar)""",
}


def write_fleet(folder, count):
    lines = ["Clear", "New Circuit.t basekv=12.47 pu=1.04 bus1=t0 r1=0.05 x1=0.2 r0=0.05 x0=0.2"]
    lines += [f"New Line.l{k} bus1=t{k} bus2=t{k + 1} r1=.1 x1=.1 r0=.2 x0=.3 c1=0 c0=0" for k in range(10)]
    lines += ["New LoadShape.sun npts=2 interval=12 mult=[.8 .8]", "New Load.town bus1=t10 kv=12.47 kw=100"]
    places = [(f"PVSystem.p{n}", f"t{n % 10 + 1}", n % 3 + 1) for n in range(count)]
    lines += [
        f"New {name} bus1={bus}.{node} phases=1 kv=7.2 pmpp=1 kva=1.1 daily=sun" for name, bus, node in places
    ]
    (folder / "master.dss").write_text("\n".join([*lines, "Set VoltageBases=[12.47]", "CalcVoltageBases\n"]))
    fleet = [inverter(name, 1.1, bus=bus, legs=(Leg((k, 0), (k, 0), 7200.0),)) for name, bus, k in places]
    rules = rules_of(fleet, curves_of(*["symmetric"] * count))
    (folder / "rules.json").write_bytes(rules_bytes(rules))
    vv.export(rules, folder)
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_fleet(tmp_path_factory.mktemp("fleet"), 2000)


@pytest.mark.parametrize("way", PROGRAMS)
def test_a_time_series_solves_with_the_inverters_on_their_curves(folder, way):
    done = subprocess.run([sys.executable, "-c", PROGRAMS[way]], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    volts, kvar = map(float, done.stdout.partition("At p0:")[2].split()[:2])
    assert kvar < -0.1 and kvar / 1.1 == pytest.approx(
        np.interp(volts / 7200, *SHAPES["symmetric"]), abs=1e-3
    )


def test_a_model_with_the_room_in_it_loads_again(tmp_path):
    write_fleet(tmp_path, 60)
    (tmp_path / "both.dss").write_text("Redirect master.dss\nRedirect invcontrol.dss\n")
    assert "voltvar_room" in (tmp_path / "invcontrol.dss").read_text()
    feeder = vv.load_feeder(tmp_path / "both.dss")
    assert len(feeder.inverters) == 60 and not any("room" in n for n in feeder.repairs + feeder.warnings)
