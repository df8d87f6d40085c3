"""Tiny synthetic feeders and models for the tests."""

import numpy as np

import dss_voltvar as vv

HOURS = {"window": "10:00-14:00", "step_min": 30}

SHAPES = """
New LoadShape.homes npts=24 interval=1
~ mult=[.4 .4 .4 .4 .4 .5 .6 .7 .6 .5 .4 .3 .5 .4 .5 .6 .7 .9 1 1 .9 .7 .6 .5]
New LoadShape.sun npts=24 interval=1 mult=[0 0 0 0 0 0 .1 .3 .5 .6 .8 .95 .4 .85 .7 .5 .3 .1 0 0 0 0 0 0]
"""
PV = "%cutin=0 %cutout=0 vminpu=0.7 vmaxpu=1.3 daily=sun"
LOAD = "vminpu=0.7 vmaxpu=1.3 daily=homes"
LINE = "r1=2 x1=4 r0=4 x0=9 c1=0 c0=0 length=1"


def master(folder, body, source="basekv=12.47 pu=1.02", bases="12.47 0.48 0.208"):
    path = folder / "model" / "tiny.dss"
    path.parent.mkdir(exist_ok=True)
    path.write_text(
        f"Clear\nNew Circuit.tiny bus1=src {source} r1=0 x1=1e-4 r0=0 x0=1e-4\n{SHAPES}\n{body}\n"
        f"Set VoltageBases=[{bases}]\nCalcVoltageBases\n"
    )
    return path


def customers(start="src"):
    """Two sections of line after a bus, with unbalanced loads and three inverters."""
    return f"""
New Line.first bus1={start} bus2=mid {LINE}
New Line.second bus1=mid bus2=end {LINE}
New Load.mid bus1=mid phases=3 kv=12.47 kw=600 kvar=200 {LOAD}
New Load.a bus1=end.1 phases=1 kv=7.2 kw=200 kvar=60 {LOAD}
New Load.b bus1=end.2 phases=1 kv=7.2 kw=100 kvar=30 {LOAD}
New PVSystem.farm bus1=mid phases=3 kv=12.47 pmpp=1200 kva=1400 {PV}
New PVSystem.a bus1=end.1 phases=1 kv=7.2 pmpp=400 kva=460 {PV}
New PVSystem.b bus1=end.2 phases=1 kv=7.2 pmpp=200 kva=230 {PV}
"""


def radial_model(seed, inverters=4, steps=12, asymmetry=0.0):
    """A chain of buses with a synthetic overvoltage, as plain arrays."""
    rng = np.random.default_rng(seed)
    reach = np.cumsum(rng.uniform(0.5, 1.5, inverters)) * 2e-4
    x = np.minimum.outer(reach, reach) * (1 + asymmetry * rng.uniform(-1, 1, (inverters, inverters)))
    v = (
        1
        + rng.uniform(-0.2, 1, (steps, 1)) * 0.05 * reach / reach[-1]
        + rng.normal(0, 0.003, (steps, inverters))
    )
    return vv.GridModel.from_arrays(x, v, rng.uniform(20, 120, inverters))


def iterate(model, curves):
    """The equilibrium kvar by plain damped iteration, sharing no code with the twin."""
    x, kva, q = model.x_sensed_pu_per_kvar[0], model.ratings.kva, np.zeros_like(model.scenarios.q_kvar)
    for _ in range(600):
        v = model.scenarios.v_sensed_pu + q @ x.T
        wanted = [np.interp(v[:, n], curves.v_pu[n], curves.q_pu[n]) for n in range(len(kva))]
        q += 0.2 * (np.array(wanted).T * kva - q)
    return q


def deviation(model, q_kvar):
    return 0.5 * ((model.scenarios.v_service_pu + q_kvar @ model.x_pu_per_kvar.T - 1) ** 2).sum(axis=1).mean()


def plain_opendss(*scripts):
    """A fresh engine with these files loaded, driven without the package."""
    import opendssdirect

    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    for script in scripts:
        dss.Text.Command(f'Redirect "{script}"')
    dss.Text.Command("Set MaxIterations=100 MaxControlIter=1000 Tolerance=1e-8")
    return dss
