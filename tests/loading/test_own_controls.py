"""An inverter's own curve is held against the vars that it gives in plain OpenDSS."""

import numpy as np
import pytest

CURVES = """
New XYCurve.ieee npts=4 xarray=[0.92 0.98 1.02 1.08] yarray=[0.44 0 0 -0.44]
New XYCurve.full npts=6 xarray=[0.5 0.94 0.99 1.01 1.06 1.5] yarray=[1 1 0 0 -1 -1]
New XYCurve.line npts=2 xarray=[0.97 1.03] yarray=[0.5 -0.5] yscale=3 xshift=0.1
New XYCurve.bent npts=8 xarray=[0.5 0.92 0.96 0.99 1.01 1.04 1.06 1.5] yarray=[1 1 0.2 0 0 -0.2 -1 -1]
New XYCurve.wide npts=2 xarray=[0 2] yarray=[0.9 -0.9]
New XYCurve.rising npts=2 xarray=[0.9 1.1] yarray=[-0.2 0.2]
New XYCurve.step npts=4 xarray=[0.5 1.04 1.04 1.5] yarray=[0 0 -0.1 -0.1]
New XYCurve.watts npts=4 xarray=[0.5 1.03 1.1 1.5] yarray=[1 1 0 0]
New Transformer.lv buses=[b c] kvs=[12.47 0.48] kvas=[500 500] xhl=5
New Transformer.pole phases=1 windings=3 buses=[b.3 s.1.0 s.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
"""
TIGHT = "deltaQ_factor=0.2 VarChangeTolerance=1e-5 VoltageChangeTolerance=1e-6"
PV = "PVSystem.x Pmpp=20 kVA=50 daily=sun VminPU=0.5 VmaxPU=2"
ON_C = f"{PV} bus1=c kV=0.48"


def control(curve, more="", base="varmax"):
    return (
        f"InvControl.own DERList=[PVSystem.x] mode=voltvar vvc_curve1={curve} RefReactivePower={base} {more}"
    )


EXACT = {
    "extrapolated": (ON_C, control("ieee")),
    "two limits": (f"{ON_C} kvarMax=10 kvarMaxAbs=30", control("line")),
    "limit over its kVA": (f"{ON_C} Pmpp=0.01 kvarMax=70", control("ieee")),
    "own kV": (f"{PV} bus1=c kV=0.46 kvarMax=22", control("full")),
    "remote": (f"{ON_C} kvarMax=22", control("full", "MonBus=[a.1.2 a.2.3] MonBusesVBase=[12600 12600]")),
    "split phase": (
        f"{PV} phases=1 bus1=s.1.2 kV=0.24",
        control("full", "MonBus=[s.1.2] MonBusesVBase=[240]"),
    ),
    "delta": (f"{PV} phases=1 bus1=c.3.1 conn=delta kV=0.48", control("wide")),
    "storage": (
        "Storage.x bus1=c kV=0.48 kWrated=100 VminPU=0.5 VmaxPU=2",
        control("full").replace("PVSystem", "Storage"),
    ),
    "ExpControl": (
        ON_C,
        "ExpControl.own PVSystemList=[x] VReg=1.01 Slope=8 QBias=0.05 VRegTau=0 QMaxLead=0.3",
    ),
}


def model(inverter, own):
    return f"{CURVES}New {inverter}\nNew {own} {TIGHT if own.startswith('Inv') else ''}"


def swept(plain, path, inverter, hour=12):
    """What it senses and gives, in per unit, as the source goes from low to high."""
    for pu in (0.88, 0.93, 0.965, 1.0, 1.03, 1.055, 1.1):
        plain.open(path)
        plain.send(f"Edit Vsource.source pu={pu}")
        plain.solve_at(hour)
        volts = plain.phasors() | {f"{inverter.bus}.0": 0}
        legs = [
            np.subtract(*(volts[f"{inverter.bus}.{node}"] for node in leg.nodes)) for leg in inverter.legs
        ]
        v_pu = np.mean([abs(across) / leg.base_v for across, leg in zip(legs, inverter.legs, strict=True)])
        yield v_pu, plain.output(inverter.name).imag / inverter.kva


def steepest(v_pu, q_pu):
    return np.abs(np.diff(q_pu) / np.diff(v_pu)).max()


@pytest.mark.parametrize("case", EXACT)
def test_an_other_inverter_keeps_to_its_curve(case, load, plain, said):
    feeder = load(model(*EXACT[case]), inverters="farm")
    (other,) = feeder.others
    v_pu, q_pu = np.transpose(list(swept(plain, feeder.source, other)))
    assert other.own_curve.exact and np.ptp(q_pu) > 0.05
    assert np.interp(v_pu, other.own_curve.v_pu, other.own_curve.q_pu) == pytest.approx(q_pu, abs=1e-3)
    assert other.bus == "a" or case != "remote"
    assert not said(feeder.warnings, "certificate") and feeder.inverters[0].own_curve is None


@pytest.mark.parametrize(
    ("own", "hour", "slope", "within"),
    [
        (control("full", base="varaval"), 24, 20, 1e-3),
        (control("bent"), 12, 40 * 0.44, 0.06),
        (control("full", "MonVoltageCalc=max"), 12, 20 * 0.44, 0.01),
    ],
)
def test_an_inexact_curve_is_near_and_as_steep(own, hour, slope, within, load, plain):
    feeder = load(model(f"{ON_C} kvarMax=22", own), inverters="farm")
    (other,) = feeder.others
    curve = other.own_curve
    v_pu, q_pu = np.transpose(list(swept(plain, feeder.source, other, hour)))
    assert not curve.exact and steepest(curve.v_pu, curve.q_pu) == pytest.approx(slope)
    assert np.abs(np.interp(v_pu, curve.v_pu, curve.q_pu) - q_pu).mean() < within


@pytest.mark.parametrize(
    "own",
    [
        control("rising"),
        control("step"),
        control("full", "MonBus=[a.1 b.1] MonBusesVBase=[7200 7200]"),
        "InvControl.own DERList=[PVSystem.x] mode=avr",
        "InvControl.own DERList=[PVSystem.x] CombiMode=vv_drc vvc_curve1=full",
    ],
)
def test_what_no_curve_describes_is_named(own, load, said):
    feeder = load(model(ON_C, own), inverters="farm")
    curve = feeder.others[0].own_curve
    assert not curve.exact and (np.diff(curve.v_pu) > 0).all() and (np.diff(curve.q_pu) <= 0).all()
    assert steepest(curve.v_pu, curve.q_pu) >= 2 - 1e-6
    assert said(feeder.warnings, "does not cover", "InvControl.own")


def test_a_studied_inverter_has_the_curve_of_its_first_control(load):
    second = f"\nNew {control('ieee').replace('own', 'second')}"
    remote = control("full", "MonBus=[a.1] MonBusesVBase=[7199.56]")
    for own, exact in ((control("full"), True), (remote, False)):
        feeder = load(model(f"{ON_C} kvarMax=20", own) + second)
        inverter = feeder.inverters[1]
        assert (feeder.others, inverter.bus, inverter.own_curve.exact) == ((), "c", exact)
        assert inverter.own_curve.v_pu == pytest.approx((0.94, 0.99, 1.01, 1.06))
        assert inverter.own_curve.q_pu == pytest.approx((0.4, 0, 0, -0.4))


def test_the_volt_watt_of_an_other_inverter(load, plain, said):
    own = "InvControl.own DERList=[PVSystem.x] mode=voltwatt voltwatt_curve=watts DeltaP_Factor=0.3"
    own += " ActivePChangeTolerance=1e-5 MonBus=[a.2] MonBusesVBase=[7000]"
    feeder = load(model(ON_C, own), inverters="farm")
    (other,) = feeder.others
    plain.open(feeder.source)
    plain.solve_at(12)
    limit_kw = other.watt_curve.limit_kw(plain.volts()["a.2"] / other.legs[0].base_v, 20)
    assert other.own_curve is None and limit_kw < 19
    assert plain.output(other.name).real == pytest.approx(limit_kw, abs=0.02)
    assert not said(feeder.warnings, "olt-watt")


@pytest.mark.parametrize(
    "odd",
    [
        (ON_C, control("full", "enabled=no")),
        (ON_C, control("full", "MonBus=[a.7] MonBusesVBase=[7200]")),
        (f"{PV} bus1=nowhere kV=0.48", control("full")),
        (ON_C, "InvControl.own DERList=[PVSystem.x] mode=wattvar wattvar_curve=wide"),
    ],
)
def test_inverters_that_do_not_answer_to_voltage_are_left_out(odd, load):
    assert load(model(*odd), inverters="farm").others == ()


def test_default_ratings_are_told_from_given_ones(load):
    feeder = load("""
        New LineCode.bare r1=1 x1=1
        New LineCode.same r1=1 x1=1 normamps=400
        New LineCode.other r1=1 x1=1 normamps=200
        New WireData.wire rac=0.3 gmrac=0.01 diam=0.5 normamps=400
        New LineGeometry.pole nconds=1 nphases=1 cond=1 wire=wire x=0 h=30
        New XfmrCode.code kvs=[12.47 0.48] kvas=[1000 1000]
        New Line.bare bus1=b bus2=c linecode=bare
        New Line.overwritten bus1=b bus2=c normamps=100 linecode=bare
        New Line.same bus1=b bus2=c linecode=same
        New Line.other bus1=b bus2=c linecode=other
        New Line.own bus1=b bus2=c linecode=bare normamps=400
        New Line.pole bus1=b.1 bus2=d.1 geometry=pole
        New Transformer.bare buses=[b e] kvs=[12.47 0.48]
        New Transformer.own buses=[b f] kvs=[12.47 0.48] kvas=[1000 1000]
        New Transformer.coded buses=[b g] xfmrcode=code
        Edit Line.one normamps=300
    """)
    assert feeder.unrated == {"line.two", "line.bare", "line.overwritten", "transformer.bare"}
