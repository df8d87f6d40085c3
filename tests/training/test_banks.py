"""Capacitors under kvar control: what a step gives at each voltage, and designs that leave them open."""

import numpy as np
import pytest
from drafts import draft_of
from tiny import LINE, LOAD, PV, master, plain_opendss

import dss_voltvar as vv
from dss_voltvar.simulation.devices import step_strength
from dss_voltvar.training import banks, solver

DAY = {"step_min": 60}


def bank(name, bus, line, kvar, on, off, phases=3):
    return f"""
    New Capacitor.{name} bus1={bus} phases={phases} kv={12.47 if phases == 3 else 7.2} kvar={kvar} states=[0]
    New CapControl.{name} capacitor={name} element=Line.{line} type=kvar ptratio=1 ctratio=1 on={on} off={off}
    """


def test_a_bank_gives_more_where_the_voltage_is_high(tmp_path):
    body = f"""
    New Line.feed bus1=src bus2=end {LINE}
    New Load.l bus1=end kv=12.47 kw=3000 kvar=1500 {LOAD}
    New PVSystem.p bus1=end kv=12.47 pmpp=3000 kva=3400 {PV}
    {bank("c", "end", "feed terminal=2", 600, 9000, -9000)}"""
    path = master(tmp_path, body)
    model, given_kvar = vv.extract(path, **DAY), []
    dss = plain_opendss(path)
    dss.Text.Command("Edit Capacitor.c states=[1]")
    dss.Text.Command("Set mode=daily stepsize=1h number=1 controlmode=off")
    for _ in range(24):
        dss.Solution.Solve()
        dss.Circuit.SetActiveElement("Capacitor.c")
        given_kvar.append(-sum(dss.CktElement.Powers()[1::2]))
    assert max(given_kvar) > 1.2 * min(given_kvar)
    per_strength = given_kvar / step_strength(model.slow, model.scenarios)[:, 0]
    assert per_strength == pytest.approx(per_strength.mean(), rel=0.01)


def test_the_phases_of_a_site_go_together_and_the_far_end_first(tmp_path):
    lines = [("first", "src", "mid", 3), ("a", "mid.1", "end.1", 1), ("b", "mid.2", "end.2", 1)]
    body = "".join(f"New Line.{n} phases={p} bus1={one} bus2={two} {LINE}\n" for n, one, two, p in lines)
    body += bank("near", "mid", "first", 300, 9000, -9000)
    for name, _, bus, _ in lines[1:]:
        body += f"New Load.{name} bus1={bus} phases=1 kv=7.2 kw=100 {LOAD}\n"
        body += f"New PVSystem.{name} bus1={bus} phases=1 kv=7.2 pmpp=200 kva=230 {PV}"
        body += bank(name, bus, name, 100, 9000, -9000, phases=1)
    slow = vv.extract(master(tmp_path, body), **DAY).slow
    names = [sorted(slow.capacitors[c].name for c in tier) for tier in banks.tiers(slow)]
    assert names == [["Capacitor.a", "Capacitor.b"], ["Capacitor.near"]]


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    body = f"""
    New Line.first bus1=src bus2=mid {LINE}
    New Line.second bus1=mid bus2=end {LINE}
    New Load.mid bus1=mid kv=12.47 kw=200 kvar=50 {LOAD}
    New Load.end bus1=end kv=12.47 kw=200 kvar=50 {LOAD}
    New PVSystem.mid bus1=mid kv=12.47 pmpp=800 kva=900 {PV}
    New PVSystem.end bus1=end kv=12.47 pmpp=300 kva=340 {PV}{bank("c", "end", "second", 400, 70, -450)}"""
    return vv.load_feeder(master(tmp_path_factory.mktemp("bank"), body, "basekv=12.47 pu=1.035"))


def test_an_inverter_does_not_absorb_where_that_closes_a_larger_bank(feeder, monkeypatch):
    def designed():
        study = vv.run(feeder, max_added_losses_percent=1000, **DAY)
        return study.validation.runs["designed"]

    steered = designed()
    monkeypatch.setattr(solver, "tiers", lambda slow: [])
    plain = designed()
    assert not np.any(steered.trace.position)
    assert steered.metrics.deviation < 0.8 * plain.metrics.deviation


def test_a_price_that_brings_little_of_what_it_promised_is_dropped(feeder, monkeypatch):
    model, honest = vv.extract(feeder, **DAY), banks._var_prices
    assert draft_of(model, max_added_losses_percent=1000).solution.var_prices.any()
    monkeypatch.setattr(banks, "_var_prices", lambda *given: (100.0, honest(*given)[1]))
    assert not draft_of(model, max_added_losses_percent=1000).solution.var_prices.any()
