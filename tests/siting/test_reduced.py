"""The reduced model, step by step against OpenDSS's own time series."""

import numpy as np
import pytest
import tiny

from dss_voltvar.grid.sites import DEFAULT_CURVE, Plant
from dss_voltvar.siting.couplings import Couplings
from dss_voltvar.siting.flow import Candidates
from dss_voltvar.siting.forecast import forecast
from dss_voltvar.siting.trial import Bounds, try_plant
from dss_voltvar.workflow.siting.basis import loaded, prepared
from dss_voltvar.workflow.siting.site_names import site_named


def regulator(control, conns="wye wye", kind="Transformer"):
    return f"""
New Line.lead bus1=src bus2=in r1=1 x1=2 r0=2 x0=5 c1=0 c0=0
New {kind}.reg buses=[in out] conns=[{conns}] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.05
New RegControl.reg transformer=reg winding=2 band=1.5 ctprim=100 {control}
{tiny.customers("out")}
"""


WYE = "vreg=122 ptratio=60"
BANK = "New Capacitor.bank bus1=mid kv=12.47 kvar=300\nNew CapControl.bank capacitor=bank element=Line.first"
CURVES = """
New XYCurve.own npts=6 xarray=[.5 .95 .99 1.01 1.05 1.5] yarray=[.4 .4 0 0 -.4 -.4]
New InvControl.own DERList=[PVSystem.a PVSystem.b] mode=voltvar vvc_curve1=own RefReactivePower=VARMAX
~ deltaQ_factor=0.4 VarChangeTolerance=1e-4 VoltageChangeTolerance=1e-5
"""
CASES = {
    "compensation": regulator(f"{WYE} r=2 x=3"),
    "highest phase": regulator(f"{WYE} ptphase=max ldc_z=2"),
    "remote bus": regulator(f"{WYE} bus=end.2 vlimit=124"),
    "cogeneration": regulator(f"{WYE} r=1 cogen=yes revvreg=119 revband=2 revr=2"),
    "neutral in reverse": regulator(f"{WYE} reversible=yes revneutral=yes"),
    "bank on voltage": f"{regulator(WYE)}{BANK} terminal=2 type=voltage onsetting=120 offsetting=124",
    "bank on kvar": f"{regulator(WYE)}{BANK} type=kvar onsetting=250 offsetting=-150",
    "own curves": regulator(WYE) + CURVES,
    "load models": f"{regulator(WYE)}Edit Load.mid model=4 cvrwatts=0.8 cvrvars=3\nEdit Load.a model=2",
    "ungrounded": regulator("vreg=122 ptratio=103.9", "delta delta")
    + "".join(
        f"Edit {kind}.{name} bus1=end.{nodes} kv=12.47\n"
        for kind in ("Load", "PVSystem")
        for name, nodes in (("a", "1.2"), ("b", "2.3"))
    )
    + "Edit Load.mid conn=delta\nEdit PVSystem.farm conn=delta",
}


@pytest.mark.parametrize(
    ("case", "bus", "engine"),
    [
        *((case, "end", "opendssdirect") for case in CASES),
        ("compensation", "end.3", "opendssdirect"),
        ("bank on kvar", "end", "py-dss-interface"),
    ],
)
def test_it_follows_the_engine(tmp_path, case, bus, engine):
    master = tiny.master(tmp_path, CASES[case])
    with prepared(lambda: loaded(master, {"engine": engine}), None, lambda _: 24, step_min=60) as ground:
        site, timeline = site_named(bus, ground.buses), ground.basis.timeline
        model, kw = ground.reduce([site]), 400 * len(site.legs)
        plants = [
            Plant(site, kw, ground.output),
            Plant(site, kw, ground.output, curve=DEFAULT_CURVE, step_up_percent=6),
        ]
        runs = [
            ground.jobs.submit(try_plant, ground.basis.feeder, timeline, each, Bounds.of(model, 0))
            for each in plants
        ]
        couplings = Couplings(model, np.zeros(1, int), ground.output.at(timeline.hours))
        seen = forecast(couplings, Candidates(np.zeros(2, int), plants), lambda: None)
        trials = [run.result() for run in runs]
    assert site.is_delta == (case == "ungrounded")
    assert all(trial.tap_moves for trial in trials)
    for n, trial in enumerate(trials):
        assert seen.tap_moves[n] == trial.tap_moves
        # That is 0.0003 pu of voltage, 1 % of the limits of change and of loading, and 3 kW of backfeed.
        assert (np.abs(seen.by_step[n] - trial.shares).max(axis=0) < [0.003, 0.01, 0.01, 0.003]).all()
