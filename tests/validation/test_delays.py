"""Runs in which regulators and capacitors wait out their delays."""

import numpy as np
import pytest
from support import ENGINES
from tiny import LINE, PV, master, plain_opendss

import dss_voltvar as vv

# The load trebles for the minute 00:04, and again from 00:08 on.
MULTIPLIERS = [1, 1, 1, 3, 1, 1, 1, *[3] * 13]
BODY = f"""
New LoadShape.steps npts=20 minterval=1 mult={MULTIPLIERS}
New Line.feed bus1=src bus2=in {LINE}
New Transformer.r phases=3 buses=[in out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
New RegControl.r transformer=r winding=2 ptratio=60 vreg=124 band=2 delay=85 tapdelay=10
New Load.l bus1=out kv=12.47 kw=600 kvar=300 daily=steps vminpu=0.7 vmaxpu=1.3
New PVSystem.p bus1=out kv=12.47 pmpp=100 kva=300 {PV}
"""
MINUTES = {"presets": "ieee1547-b", "window": "00:00-00:15", "step_min": 1}


@pytest.mark.parametrize("engine", ENGINES)
def test_a_regulator_sits_out_a_short_dip_and_then_moves_as_second_by_second(tmp_path, engine):
    path = master(tmp_path, BODY)
    feeder = vv.load_feeder(path, engine=engine)
    timed, static = (vv.validate(feeder, delays=delays, **MINUTES) for delays in (True, False))

    dss, taps = plain_opendss(path), []
    dss.Text.Command("Set Mode=daily StepSize=60s Number=1")
    for commands in ("Set ControlMode=static", *["Set ControlMode=time StepSize=1s Number=60"] * 14):
        dss.Text.Command(commands)
        dss.Solution.Solve()
        taps += [dss.RegControls.TapNumber() for _ in dss.RegControls]

    assert timed.runs["none"].series.position[:, 0].tolist() == taps
    assert len(set(taps[:8])) == 1 and np.ptp(taps) > 4
    for run in ("none", "ieee_default"):
        assert timed.runs[run].metrics.tap_reversals == 0 < static.runs[run].metrics.tap_reversals
        assert timed.runs[run].metrics.v_min_pu < static.runs[run].metrics.v_min_pu - 0.02
    default = timed.runs["ieee_default"].metrics
    assert default.inverter_kvarh > 1 and default.curve_error_pu_of_kva < 1e-3
    assert not timed.warnings
