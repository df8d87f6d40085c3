"""Taps and capacitors that the author holds, against the plain engines."""

import pytest

import dss_voltvar

REGULATED = """
Edit Line.one bus1=r
New Transformer.reg buses=[sourcebus r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1
New RegControl.reg transformer=reg winding=2 vreg=120 band=1 ptratio=60 r=3 x=3 ctprim=30
New Capacitor.bank bus1=b kvar=300
New CapControl.bank capacitor=bank element=Line.two type=time on=1 off=9
"""


@pytest.mark.parametrize(
    "tail",
    [
        "Solve mode=daily number=12\nSet ControlMode=off",
        "Set mode=yearly number=4 stepsize=3h\nSolve\nRegControl.reg.maxtapchange=0\nDisable CapControl.bank",
        "Solve\nEdit Transformer.reg taps=[1 0.95]\nSet ControlMode=off",
    ],
)
def test_the_export_keeps_held_taps_and_agrees_with_the_study(load, plain, rules_for, said, tmp_path, tail):
    feeder = load(REGULATED, tail=tail)
    assert not said(feeder.warnings, "differs") and not said(feeder.repairs, "not held against")
    rules = rules_for(feeder, 0.2)
    runs = dss_voltvar.validate(feeder, rules, window="17:00-18:00", step_min=60).runs
    dss_voltvar.export(rules, tmp_path / "out")
    for applies in (False, True):
        plain.open(feeder.source)
        taps = plain.send("? Transformer.reg.taps")
        if applies:
            dss_voltvar.apply(rules, plain.dss)
        else:
            plain.send(f'Redirect "{tmp_path / "out" / "invcontrol.dss"}"')
        plain.solve_at(18)
        assert plain.send("? Transformer.reg.taps") == taps
        assert plain.volts()["b.1"] / 7199.56 == pytest.approx(runs["designed"].metrics.v_max_pu, abs=2e-5)
