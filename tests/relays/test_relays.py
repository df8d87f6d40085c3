"""Our relay readings against what each engine's controls do, in every mode."""

from dataclasses import replace

import numpy as np
import pytest
from day_jobs import ldc_by_difference, watched_day
from support import ENGINES
from tiny import LINE, LOAD, PV, customers, master

import dss_voltvar as vv
from dss_voltvar.grid.devices import FORWARD, IDLE, REVERSE
from dss_voltvar.opendss.process import run_job

STIFF = "phases=3 xhl=0.01 %loadloss=0.0001 kvas=[9000 9000]"
FEED = f"New Line.feed bus1=src bus2=in {LINE}\n"
DELTA_CUSTOMERS = f"""
New Line.first bus1=out bus2=end {LINE}
New Load.a bus1=end.1.2 phases=1 conn=delta kv=12.47 kw=700 kvar=300 {LOAD}
New Load.b bus1=end.2.3 phases=1 conn=delta kv=12.47 kw=100 {LOAD}
New PVSystem.p bus1=end phases=3 conn=delta kv=12.47 pmpp=1500 kva=1800 {PV}
"""


def regulator(control, transformer=STIFF, rest=None):
    return f"""
    New Transformer.r buses=[in out] kvs=[12.47 12.47] {transformer}
    New RegControl.r transformer=r winding=2 ptratio=60 vreg=122 band=1 ctprim=60 {control}
    {rest or customers("out")}"""


def delta(conns, leadlag, control=""):
    transformer = f"phases=3 kvas=[3000 3000] xhl=8 conns=[{conns}] leadlag={leadlag}"
    return regulator(f"ptratio=103.9 {control}", transformer, DELTA_CUSTOMERS)


def bank(control, capacitor=""):
    return f"""{customers("in")}
    New Capacitor.c bus1=mid kv=12.47 kvar=90 {capacitor}
    MakeBusList
    New CapControl.c capacitor=c element=Line.first ptratio=60 ctratio=1 {control}"""


REVERSED = "revvreg=118 revband=2 revr=4 revx=6 revthreshold=150"
ONLY_FORWARD, BOTH_WAYS, IDLE_AT_TIMES = {FORWARD}, {FORWARD, REVERSE}, {FORWARD, IDLE}
REGULATORS = {
    "cogen": (regulator(f"r=1 x=2 cogen=yes {REVERSED}"), BOTH_WAYS),
    "cogen, no forward compensation": (regulator(f"cogen=yes {REVERSED}"), BOTH_WAYS),
    "cogen by impedance": (regulator(f"ldc_z=2 rev_z=4 cogen=yes {REVERSED}"), BOTH_WAYS),
    "reversible": (regulator("r=1 reversible=yes revvreg=123 revband=8 revr=1 revthreshold=150"), BOTH_WAYS),
    "to neutral": (regulator("vreg=125 reversible=yes revneutral=yes"), IDLE_AT_TIMES),
    "voltage limit": (regulator("vreg=121 band=2 r=3 x=3 vlimit=123"), IDLE_AT_TIMES),
    "remote bus": (regulator(f"bus=end.2 cogen=yes {REVERSED}"), ONLY_FORWARD),
    "remote, other ratio": (regulator("ptratio=61 bus=end"), ONLY_FORWARD),
    "remote, own ratio": (regulator("bus=end.1 remoteptratio=59"), ONLY_FORWARD),
    "remote delta": (delta("delta delta", "lag", "bus=end.2.3"), ONLY_FORWARD),
    "wye-delta lead": (delta("wye delta", "lead"), ONLY_FORWARD),
    "wye-delta lag": (delta("wye delta", "lag", "ptphase=2 r=1 x=2"), ONLY_FORWARD),
    "delta-delta lead": (delta("delta delta", "euro", "ptphase=min"), ONLY_FORWARD),
    "autotransformer": (
        f"""New AutoTrans.r phases=3 buses=[in out] conns=[series wye] kvs=[12.47 0.48] kvas=[9000 9000] xhx=1
        New RegControl.r transformer=r winding=2 vreg=120 band=1 ptratio=2.3 ctprim=2000 r=2 x=2 ptphase=2
        New Load.l bus1=out kv=0.48 kw=1500 kvar=500 {LOAD}
        New PVSystem.p bus1=out kv=0.48 pmpp=1500 kva=1800 {PV}""",
        ONLY_FORWARD,
    ),
}
OVERRIDE = "type=kvar on=9000 off=-9000 voltoverride=yes"
CAPACITORS = {
    "delta, mean": bank("type=voltage terminal=2 ptphase=avg on=120 off=124", "conn=delta"),
    "delta, one phase": bank("type=voltage terminal=2 ptphase=3 on=208 off=214", "conn=delta"),
    "override at another bus": bank(f"{OVERRIDE} vmin=116 vmax=124 vbus=end"),
    "override at its own": bank(f"{OVERRIDE} terminal=2 ptphase=min vmin=118 vmax=122"),
    "current, in steps": bank("type=current terminal=2 ctphase=max on=35 off=25", "numsteps=3"),
    "kvar": bank("type=kvar on=230 off=90 delayoff=60 deadtime=7200"),
}


def day(tmp_path, body, engine):
    feeder = vv.load_feeder(master(tmp_path, FEED + body), engine=engine)
    return feeder, run_job(feeder.engine, watched_day, feeder)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", REGULATORS)
def test_a_regulator_holds_our_reading_in_its_forward_band(tmp_path, kind, engine):
    body, modes = REGULATORS[kind]
    feeder, (steps, readings, taps, warnings) = day(tmp_path, body, engine)
    own = feeder.regulators[0]
    settled = [n for n, step in enumerate(steps) if step.settled]
    mode, signal = np.array([(readings[n].mode[0], readings[n].signal[0]) for n in settled]).T
    taps = taps[settled, 0]
    assert set(mode) == modes
    assert len(set(taps)) > 1 and not warnings
    held = abs(taps) < 16
    if own.on_reverse == "neutral":
        assert (taps[mode == IDLE] == 0).all()
        held &= mode != IDLE
    assert held.sum() > 12
    assert abs(signal[held] - own.set_point_v).max() <= own.band_v / 2 + 1e-3


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", CAPACITORS)
def test_a_capacitor_switches_on_our_reading(tmp_path, kind, engine):
    _, (steps, _, closed, warnings) = day(tmp_path, CAPACITORS[kind], engine)
    assert all(step.settled for step in steps)
    assert np.count_nonzero(np.diff(closed[:, 0])) >= 2 and not warnings


@pytest.mark.parametrize(
    ("body", "device", "wrong"),
    [
        (REGULATORS["cogen"][0], "regulators", {"on_reverse": ""}),
        (REGULATORS["wye-delta lag"][0], "regulators", {"x_v": -4.0}),
        (CAPACITORS["kvar"], "capacitors", {"kind": "current"}),
    ],
    ids=["cogen ignored", "wrong compensation", "wrong quantity"],
)
def test_a_misread_relay_is_named_with_its_time(tmp_path, body, device, wrong):
    feeder = vv.load_feeder(master(tmp_path, FEED + body))
    misread = replace(feeder, **{device: (replace(getattr(feeder, device)[0], **wrong),)})
    (warning,) = run_job(ENGINES[0], watched_day, misread)[3]
    assert warning.startswith(("RegControl.r ", "CapControl.c ")) and ":00 on day 1" in warning


@pytest.mark.parametrize("kind", ["cogen", "cogen by impedance", "wye-delta lag"])
def test_compensation_terms_are_the_derivatives(tmp_path, kind):
    feeder = vv.load_feeder(master(tmp_path, FEED + REGULATORS[kind][0]))
    terms, differences = run_job(ENGINES[0], ldc_by_difference, feeder, 19.0)
    assert abs(terms).max() > 0.1
    assert terms == pytest.approx(differences, abs=1e-3)


def test_units_between_the_same_buses_are_one_bank(tmp_path):
    units = "".join(
        f"""New Transformer.{a}{p} phases=1 buses=[{a}.{p} {b}.{p}] kvs=[7.2 7.2] kvas=[3000 3000] xhl=0.01
        New RegControl.{a}{p} transformer={a}{p} winding=2 ptratio=60\n"""
        for a, b in (("in", "between"), ("between", "out"))
        for p in (1, 2, 3)
    )
    regulators = vv.load_feeder(master(tmp_path, FEED + units + customers("out"))).regulators
    assert [r.bank for r in regulators] == ["RegControl.in1"] * 3 + ["RegControl.between1"] * 3
    assert regulators[0].tap_v == pytest.approx(0.75)
