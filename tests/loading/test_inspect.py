import json
import math
import subprocess
import sys

import pytest

import dss_voltvar
from dss_voltvar.cli import main

OWN_CURVE = """
New XYCurve.vv npts=4 xarray=[0.5 0.99 1.01 1.5] yarray=[1 1 -1 -1]
New InvControl.own mode=voltvar vvc_curve1=vv RefReactivePower=VARMAX
"""


@pytest.fixture
def inspect(capsys):
    def inspect(*words):
        with pytest.raises(SystemExit) as caught:
            main(["inspect", *map(str, words)])
        return caught.value.code, capsys.readouterr().out

    return inspect


def test_loop_gains_match_the_closed_form(master, engine, inspect):
    status, text = inspect(master(OWN_CURVE), "--json", "--engine", engine)
    facts = json.loads(text)
    # Three ohms of line, and the default source of 2000 MVA.
    x_pu_per_kvar = (3 + 12.47**2 / 2000 * 4 / math.sqrt(17)) / 12.47**2 / 1e3 / 1.03
    expected = {"as_found": 100 * 1000 * x_pu_per_kvar, "ieee_default": 0.44 / 0.06 * 1000 * x_pu_per_kvar}
    assert (status, facts["loop_gain"]) == (0, pytest.approx(expected, rel=0.04))
    assert facts["controls"][0]["devices"] == ["PVSystem.farm"]


def test_a_model_with_problems_is_still_shown(master, inspect):
    status, text = inspect(master(pv=""))
    assert status == 2 and "homes" in text and "--add-pv" in text
    status, text = inspect(master("New Line.bad linecode=nosuch"), "--json")
    assert status == 2 and json.loads(text)["problems"][0].startswith("tiny.dss:8")


def test_inspect_needs_no_torch(master):
    program = "import atexit, sys; atexit.register(lambda: print('torch' in sys.modules))\n"
    program += "from dss_voltvar.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", program, "inspect", master()], capture_output=True, text=True
    )
    assert done.returncode == 0 and "PVSystem.farm" in done.stdout and done.stdout.endswith("False\n")


def test_inspect_and_a_study_agree_on_the_default_curves(master, inspect):
    """The loop gain is below 1, but at its kVA limit the inverter trades kW for kvar."""
    path = master("Edit PVSystem.farm Pmpp=6300 kVA=6300")
    facts = json.loads(inspect(path, "--json")[1])
    study = dss_voltvar.validate(path, presets="ieee1547-b")
    check = study.stability["ieee_default"]
    assert facts["loop_gain"]["ieee_default"] == pytest.approx(check.loop_gain)
    assert check.loop_gain < 1 and facts["default_curves"] == check.words(study.settings) != "certified"
