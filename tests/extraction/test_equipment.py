"""The loading meter, against the engine's own figures."""

import numpy as np
import pytest
from engine_jobs import loading_at
from support import ENGINES
from tiny import LINE, customers, master, plain_opendss

import dss_voltvar as vv
from dss_voltvar.opendss.process import run_job

BODY = f"""
New Line.feed bus1=src bus2=in {LINE} normamps=70
New Line.unrated bus1=in bus2=stub {LINE} normamps=0
New Line.spare bus1=in bus2=nowhere {LINE} enabled=no
New Transformer.r phases=3 buses=[in out] kvs=[12.47 12.47] xhl=0.01 %loadloss=0.0001 kvas=[1200 1200]
New RegControl.r transformer=r winding=2 ptratio=60 band=2 vreg=122
{customers("out")}
New Capacitor.c bus1=mid kv=12.47 kvar=300 states=[0]
New CapControl.c capacitor=c element=Line.first type=kvar ptratio=1 ctratio=1 onsetting=250 offsetting=-200
"""
STEPS = [(3, ""), (12, ""), (19, ""), (20, "Open Line.second Term=1")]


@pytest.mark.parametrize("engine", ENGINES)
def test_loading_follows_taps_capacitors_and_switches(tmp_path, engine):
    path = master(tmp_path, BODY)
    readings = run_job(engine, loading_at, vv.load_feeder(path, engine=engine), STEPS)
    dss, taps = plain_opendss(path), set()
    dss.Text.Command("Set Mode=daily StepSize=1h Number=1")
    for (hour, command), (top, each, watched) in zip(STEPS, readings, strict=True):
        dss.Text.Command(command)
        dss.Solution.DblHour(hour - 1)
        dss.Solution.Solve()
        taps.add(dss.RegControls.TapNumber())
        theirs = dict(
            zip(map(str.lower, dss.PDElements.AllNames()), dss.PDElements.AllPctNorm(), strict=True)
        )
        assert {"line.unrated": 0, "line.spare": 0} | each == pytest.approx(theirs, abs=0.01)
        most = max((name for name in theirs if name != "capacitor.c"), key=theirs.get)
        assert (top.element, top.percent) == (most, pytest.approx(each[most]))
        dss.Circuit.SetActiveElement("Line.feed")
        assert watched[:3] == ("line.feed",) * 3 and "capacitor.c" not in watched
        assert 70 * top.current_pu[:3] == pytest.approx(
            np.array(dss.CktElement.Currents()).view(complex)[:3], abs=0.01
        )
    assert len(taps) > 1 and each["capacitor.c"] > 50
