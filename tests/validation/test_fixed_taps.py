"""A better fixed tap, against the engine with that tap."""

import pytest
from support import ENGINES
from tiny import LOAD, PV, customers, master

import dss_voltvar as vv
from dss_voltvar.opendss.fixed_taps import measure_fixed_taps
from dss_voltvar.opendss.process import run_job
from dss_voltvar.workflow.fixed_taps import better_taps

HOURS = {"window": "10:00-14:00", "step_min": 120}


def street(name, tap):
    return f"""
New Transformer.{name} buses=[src {name}] conns=[delta wye] kvs=[12.47 0.48] kvas=[300 300]
~ xhl=3 taps=[{tap} 1]
New Line.{name} bus1={name} bus2={name}_end r1=0.05 x1=0.02 r0=0.1 x0=0.05 c1=0 c0=0
New Load.{name} bus1={name}_end kv=0.48 kw=40 {LOAD}
New PVSystem.{name} bus1={name}_end kv=0.48 pmpp=100 kva=115 {PV}
"""


def advice(path, engine=ENGINES[0]):
    feeder = vv.load_feeder(path, engine=engine)
    found = vv.validate(feeder, presets="ieee1547-b", **HOURS)
    taps = run_job(engine, measure_fixed_taps, feeder, found.timeline)
    return better_taps(taps, found.runs["none"], found.settings), found.runs["none"].metrics


@pytest.mark.parametrize("engine", ENGINES)
def test_each_street_gets_its_own_tap_and_the_engine_agrees(tmp_path, engine):
    source = "basekv=12.47 pu=1"
    better, _ = advice(master(tmp_path, street("high", 0.95) + street("fine", 1.025), source), engine)
    assert [(b.tap.element, b.tap.winding, b.new_pu) for b in better] == [("Transformer.high", 1, 1.025)]
    again, metrics = advice(master(tmp_path, street("high", 1.025), source), engine)
    assert not again
    assert better[0].new_span_pu == pytest.approx((metrics.v_min_pu, metrics.v_max_pu), abs=0.002)
    for other in (1.0, 1.05):
        assert (
            advice(master(tmp_path, street("high", other), source), engine)[1].deviation > metrics.deviation
        )


def test_with_no_transformer_the_source_is_named(tmp_path):
    (better,), _ = advice(master(tmp_path, customers(), "basekv=12.47 pu=0.94"))
    assert (better.tap.element, better.new_pu) == ("Vsource.source", 0.99)
    _, metrics = advice(master(tmp_path, customers(), "basekv=12.47 pu=0.99"))
    assert better.new_span_pu == pytest.approx((metrics.v_min_pu, metrics.v_max_pu), abs=0.005)
