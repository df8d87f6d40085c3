from pathlib import Path

import pytest
from support import ENGINES

import dss_voltvar

#: 3 km of 12.47 kV line to bus b.
HEAD = """
New Circuit.tiny basekv=12.47 pu=1.03
New LoadShape.homes npts=4 interval=6 mult=[0.3 0.5 1 0.4]
New LoadShape.sun npts=4 interval=6 mult=[0.1 1 0.1 0]
New Line.one bus1=sourcebus bus2=a length=1 units=km r1=0.5 x1=1 r0=0.5 x0=1
New Line.two bus1=a bus2=b length=2000 units=m r1=0.0005 x1=0.001 r0=0.0005 x0=0.001 c1=0 c0=0
"""
LOAD = "New Load.town bus1=b kV=12.47 kW=500 kvar=100 daily=homes"
PV = "New PVSystem.farm bus1=b kV=12.47 Pmpp=800 kVA=1000 daily=sun"
BASES = "Set MaxControlIter=200 VoltageBases=[12.47 0.48 0.208]\nCalcVoltageBases"


@pytest.fixture(params=ENGINES)
def engine(request):
    return request.param


@pytest.fixture
def master(tmp_path):
    """Writes the tiny feeder with more lines, or with other parts."""

    def master(more="", *, head=HEAD, load=LOAD, pv=PV, bases=BASES, tail=""):
        path = tmp_path / "tiny.dss"
        path.write_text("\n".join([head.strip(), load, pv, more.strip(), bases, tail]), encoding="utf-8")
        return path

    return master


@pytest.fixture
def load(master, engine):
    def load(more="", **parts):
        names = [name for name in ("profiles", "add_pv", "inverters", "seed") if name in parts]
        options = {name: parts.pop(name) for name in names}
        return dss_voltvar.load_feeder(master(more, **parts), engine=engine, **options)

    return load


class Plain:
    """An engine driven as a user would, through its own package."""

    def __init__(self, engine):
        self.is_epri = engine == "py-dss-interface"
        if self.is_epri:
            import py_dss_interface

            self.dss = py_dss_interface.DSS()
            self.dss.dssinterface.allow_forms = 0
        else:
            import opendssdirect

            self.dss = opendssdirect.NewContext()

    def send(self, *commands):
        for command in commands:
            if self.is_epri:
                reply = self.dss.text(command)
                assert not self.dss.errorinterface.error_code, reply
            else:
                self.dss.Text.Command(command)
                reply = self.dss.Text.Result()
        return reply

    def open(self, *scripts):
        self.send("Clear", *(f'Redirect "{script}"' for script in scripts))

    def open_study(self, feeder, folder):
        for name, content in feeder.script.as_files().items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(content)
        self.open(folder / "study.dss")

    def solve_at(self, hour, mode="daily"):
        self.send("Set MaxIterations=100 MaxControlIter=1000 Tolerance=1e-7")
        self.send(f"Set Mode={mode} StepSize=1h Number=1 Hour={hour - 1}", "Solve")

    def output(self, element):
        """kW + j kvar out of an element."""
        if self.is_epri:
            self.dss.circuit.set_active_element(element)
            powers = self.dss.cktelement.powers
        else:
            self.dss.Circuit.SetActiveElement(element)
            powers = self.dss.CktElement.Powers()
        return -complex(sum(powers[::2]), sum(powers[1::2]))

    def volts(self):
        if self.is_epri:
            return dict(zip(self.dss.circuit.nodes_names, self.dss.circuit.buses_vmag, strict=True))
        return dict(zip(self.dss.Circuit.AllNodeNames(), self.dss.Circuit.AllBusVMag(), strict=True))

    def phasors(self):
        if self.is_epri:
            names, pairs = self.dss.circuit.nodes_names, self.dss.circuit.buses_volts
        else:
            names, pairs = self.dss.Circuit.AllNodeNames(), self.dss.Circuit.AllBusVolts()
        return dict(zip(names, map(complex, pairs[::2], pairs[1::2]), strict=True))

    def base_v(self, bus):
        if self.is_epri:
            self.dss.circuit.set_active_bus(bus)
            return 1e3 * self.dss.bus.kv_base
        self.dss.Circuit.SetActiveBus(bus)
        return 1e3 * self.dss.Bus.kVBase()


@pytest.fixture
def plain(engine, monkeypatch):
    folder = Path.cwd()
    monkeypatch.chdir(folder)
    plain = Plain(engine)
    monkeypatch.chdir(folder)  # EPRI's engine moves it
    plain.send("Clear", "New Circuit.fresh")  # which frees it if an earlier test left it stuck
    yield plain
    plain.send("Clear")


@pytest.fixture(scope="session")
def said():
    """Whether one of some messages has all these words."""
    return lambda messages, *words: any(all(word in message for word in words) for message in messages)


@pytest.fixture(scope="session")
def follows_default():
    """Runs the IEEE default curves in AC, and checks that the inverters keep to them."""

    def follows_default(feeder, window="11:00-12:00", step_min=60):
        runs = dss_voltvar.validate(feeder, presets="ieee1547-b", window=window, step_min=step_min).runs
        assert runs["ieee_default"].metrics.curve_error_pu_of_kva < 1e-3
        assert not runs["ieee_default"].metrics.unsettled_steps
        return {name: run.metrics for name, run in runs.items()}

    return follows_default


@pytest.fixture(scope="session")
def rules_for():
    """Rules that absorb `q_pu` at any ordinary voltage, one period for each value, without training."""
    import numpy as np

    from dss_voltvar.designs.rules import Certificate, CurveSet
    from dss_voltvar.designs.settings import Settings
    from dss_voltvar.grid.clock import Timeline, Window
    from dss_voltvar.grid.curves import Curves

    def rules_for(feeder, *q_pu):
        count, whole = len(feeder.inverters), Window(0, 720 * len(q_pu))
        proof = Certificate("weighted", 0.2, 0.0, 0.0, np.ones(count), np.full(count, 99.0))
        v_pu = np.tile([0.9, 0.95, 0.95, 0.97], (count, 1))
        periods = tuple(
            CurveSet(window, Curves(v_pu, np.tile([0, 0, 0, -q], (count, 1))), proof, 0.5)
            for window, q in zip(whole.split(720), q_pu, strict=True)
        )
        parts = feeder.inverters, periods, feeder.controllers, Timeline(whole, 60), Settings()
        return dss_voltvar.Rules(feeder.name, *parts, feeder.tolerance_pu)

    return rules_for
