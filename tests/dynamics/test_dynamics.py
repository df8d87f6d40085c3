"""The update rule against OpenDER, and the co-simulation against the closed form of a two-bus feeder."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from support import ENGINES, SHARED, needs_shared

import dss_voltvar
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.grid.curves import Curves, preset_curves
from dss_voltvar.grid.devices import VoltWatt
from dss_voltvar.grid.model import OperatingPoint
from dss_voltvar.opendss.process import run_job
from dss_voltvar.validation import dynamics
from dss_voltvar.validation.motion import SETTLED_BAND_PU, follow, update, ways_to_update

KVA, SOURCE_PU, GAMMA = 1000, 1.03, Settings().gamma


def ramp(slope_pu, q_pu=0.44, centre_pu=1.0):
    """One straight ramp through zero."""
    half = q_pu / slope_pu
    return Curves(centre_pu + np.array([[-half, 0, 0, half]]), np.array([[q_pu, 0, 0, -q_pu]]))


class TwoBus:
    """1 kV and 1 MVA, so that ohms are per unit. The sun shines from 08:00 to 16:00."""

    def __init__(self, folder, engine="opendssdirect", r=0.02, x=0.1, pv_kw=500, more=""):
        self.r, self.x, self.p_pu = r, x, pv_kw / KVA
        sun = " ".join("1" if 8 <= hour <= 16 else "0" for hour in range(1, 25))
        (folder / "two.dss").write_text(
            f"""New Circuit.two phases=1 bus1=a.1 basekv=1 pu={SOURCE_PU} r1=0 x1=1e-7 r0=0 x0=1e-7
            New Line.ab phases=1 bus1=a.1 bus2=b.1 rmatrix=[{r}] xmatrix=[{x}] cmatrix=[0] length=1
            New LoadShape.sun npts=24 interval=1 mult=[{sun}]
            New LoadShape.flat npts=24 interval=1 mult=[{"1 " * 24}]
            New Load.home bus1=b.1 phases=1 kv=1 kw=0.001 kvar=0 daily=flat
            New PVSystem.pv bus1=b.1 phases=1 kv=1 pmpp={pv_kw} kva={KVA} daily=sun
            ~ %cutin=0 %cutout=0 vminpu=0.5 vmaxpu=1.5
            Set VoltageBases=[1.7320508]
            CalcVoltageBases
            {more}"""
        )
        self.feeder = dss_voltvar.load_feeder(folder / "two.dss", engine=engine)

    def voltage(self, q, p):
        """The upper root of the two-bus power flow."""
        half = SOURCE_PU**2 / 2 + self.r * p + self.x * q
        return math.sqrt(half + math.sqrt(half**2 - (self.r**2 + self.x**2) * (p**2 + q**2)))

    def equilibrium(self, curves, p):
        return brentq(lambda q: curves(np.array([self.voltage(q, p)]))[0] - q, -0.7, 0.7)

    def runs(self, curves, hour=12.0, window="11:00-13:00"):
        timeline, point = Timeline(Window.parse(window), 60), OperatingPoint(hour, np.zeros(0), 0j)
        job = dynamics.cosimulate, self.feeder, timeline, Settings(), point, "trial", curves
        return {(run.event, run.update): run for run in run_job(self.feeder.engine, *job)}


@pytest.mark.parametrize("engine", ENGINES)
def test_a_gentle_curve_settles_where_and_when_the_closed_form_says(tmp_path, engine):
    grid, curves = TwoBus(tmp_path, engine), ramp(6)
    runs = grid.runs(curves)
    sunny, shaded = grid.p_pu, dynamics.CLOUD_SHARE * grid.p_pu
    for event, start, p in (
        ("worst_step", 0, sunny),
        ("cloud_edge", grid.equilibrium(curves, sunny), shaded),
    ):
        q = grid.equilibrium(curves, p)
        gain = 6 * (grid.voltage(q + 1e-6, p) - grid.voltage(q, p)) / 1e-6
        first_error = abs(grid.voltage(start, p) - grid.voltage(q, p))
        for kind, gamma in (("undamped", 1), ("first_order", GAMMA)):
            run, rate = runs[event, kind], abs(1 - gamma - gamma * gain)
            assert run.v_pu[:2] == pytest.approx(
                [grid.voltage(start, sunny), grid.voltage(start, p)], abs=2e-5
            )
            assert run.v_pu[-1] == pytest.approx(grid.voltage(q, p), abs=2e-5)
            expected_s = math.log(SETTLED_BAND_PU / first_error) / math.log(rate)
            assert run.settling_time_s == pytest.approx(expected_s + 0.5, abs=1)
            assert run.time_s[-1] < run.settling_time_s + 10


@pytest.mark.parametrize("engine", ENGINES)
def test_a_steep_curve_hunts_between_its_ends_unless_it_responds_slowly(tmp_path, engine):
    grid = TwoBus(tmp_path, engine)
    swing_pu = grid.voltage(0.44, 0.5) - grid.voltage(-0.44, 0.5)
    runs = grid.runs(ramp(22, centre_pu=1.03))
    for kind in ("undamped", "out_of_step"):
        assert runs["worst_step", kind].settling_time_s is None
        assert runs["worst_step", kind].oscillation_pu == pytest.approx(swing_pu, abs=2e-5)
        assert runs["cloud_edge", kind].settling_time_s is None
    assert runs["worst_step", "first_order"].settling_time_s < 10


@pytest.mark.parametrize("gamma", [1, GAMMA, 0.02])
@pytest.mark.parametrize("share", [0.995, 1.005])
def test_slow_convergence_is_told_from_hunting_at_the_exact_boundary(gamma, share):
    gain = share * (2 - gamma) / gamma
    curves = ramp(gain / 0.1)
    motion = follow(lambda q: 1 + 0.1 * q, curves, np.array([0.2 / gain]), np.array([[gamma]]))
    assert motion.settled == (share < 1)
    assert len(motion.v_pu) >= 120


def test_out_of_step_gives_each_inverter_one_turn_and_calms_what_hunts_in_step():
    shares = {name: way.shares for name, way in ways_to_update(8, Settings()).items()}
    assert (shares["out_of_step"].sum(axis=0) == 1).all() and (shares["out_of_step"].sum(axis=1) == 2).all()
    assert (shares["out_of_step"] == ways_to_update(8, Settings())["out_of_step"].shares).all()
    # Eight inverters on one bus: a gain of 1.6 together, but 0.4 for each pair.
    settled = {
        name: follow(lambda q: np.full(8, 1.02 + 0.02 * q.sum()), ramp(10), np.zeros(8), shares[name]).settled
        for name in ("undamped", "out_of_step", "first_order")
    }
    assert settled == {"undamped": False, "out_of_step": True, "first_order": True}


@pytest.mark.parametrize("engine", ENGINES)
def test_a_power_flow_that_diverges_is_hunting_and_spoils_no_later_run(tmp_path, engine):
    grid, curves = TwoBus(tmp_path, engine, x=0.9, pv_kw=100), ramp(4, q_pu=0.44, centre_pu=0.92)
    runs = grid.runs(curves)
    assert runs["worst_step", "undamped"].settling_time_s is None
    assert runs["worst_step", "undamped"].oscillation_pu == math.inf
    assert runs["worst_step", "first_order"].v_pu[1] == pytest.approx(grid.voltage(0, 0.1), abs=2e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_delay_makes_a_curve_hunt_that_settles_without(tmp_path, engine):
    grid, curves = TwoBus(tmp_path, engine, x=0.17), ramp(22, centre_pu=1.03)
    runs = grid.runs(curves)
    assert runs["worst_step", "first_order"].settling_time_s is not None
    assert runs["worst_step", "delayed"].settling_time_s is None
    # The first reading after the cloud is still the one from before it.
    q = [grid.equilibrium(curves, grid.p_pu)]
    v = [grid.voltage(q[0], grid.p_pu)]
    for _ in range(12):
        v.append(grid.voltage(q[-1], dynamics.CLOUD_SHARE * grid.p_pu))
        q.append(q[-1] + GAMMA * (curves(np.array(v[-2:-1]))[0] - q[-1]))
    assert runs["cloud_edge", "delayed"].v_pu[:13] == pytest.approx(v, abs=1e-4)


@pytest.mark.parametrize("delay", [0.5, 1])
@pytest.mark.parametrize("share", [0.99, 1.01])
def test_a_late_inverter_hunts_from_its_exact_boundary(delay, share):
    """z² − (1 − γ − γ·L·(1 − d))·z + γ·L·d has its roots on the unit circle at L = 1/(γ·d)."""
    curves = ramp(share / GAMMA / delay / 0.1)
    motion = follow(lambda q: 1 + 0.1 * q, curves, np.array([0.02]), np.array([[GAMMA]]), delays=delay)
    assert motion.settled == (share < 1)


def test_a_mixed_fleet_stays_within_the_settings_and_the_delayed_one_is_their_worst():
    settings = Settings(update_period_s=0.5, max_delay_s=1.2)
    ways = ways_to_update(20, settings)
    times_s = 0.5 / -np.log10(1 - ways["mixed"].shares)
    assert set(times_s.round(6).ravel()) == {5, 10, 20}
    assert 0 <= ways["mixed"].delays.min() < 1 < ways["mixed"].delays.max() <= 2.4
    assert ways["delayed"].delays == 3 and (ways["delayed"].shares == settings.gamma).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_an_inverter_that_keeps_its_own_controller_gives_its_vars_once(tmp_path, engine):
    own = """New XYCurve.own npts=4 xarray=[0.5 0.9 1.1 1.5] yarray=[0.4 0.4 -0.4 -0.4]
        New InvControl.own mode=voltvar vvc_curve1=own RefReactivePower=VARMAX"""
    grid, curves = TwoBus(tmp_path, engine, more=own), ramp(4, 0.4)
    grid.feeder = replace(grid.feeder, controllers=())
    run = grid.runs(curves)["worst_step", "mixed"]
    ends_pu = [grid.voltage(q, 0.5) for q in (0, grid.equilibrium(curves, 0.5))]
    assert run.v_pu[[0, -1]] == pytest.approx(ends_pu, abs=2e-5)


def test_vars_curtail_power_at_the_kva_limit(tmp_path):
    grid = TwoBus(tmp_path, pv_kw=KVA)
    run = grid.runs(ramp(10, centre_pu=0.9))["worst_step", "undamped"]
    assert run.v_pu[-1] == pytest.approx(grid.voltage(-0.44, math.sqrt(1 - 0.44**2)), abs=2e-5)


@pytest.mark.parametrize(("time_s", "settles"), [(10, True), (1, False)])
def test_volt_watt_settles_on_its_ramp_unless_it_is_too_quick(tmp_path, time_s, settles):
    grid, curves = TwoBus(tmp_path, r=0.2, pv_kw=800), ramp(2)
    watt = VoltWatt((1.06, 1.10), (1.0, 0.0), 800, time_s, added=True)
    grid.feeder = replace(grid.feeder, inverters=(replace(grid.feeder.inverters[0], watt_curve=watt),))

    def voltage(p):
        return grid.voltage(grid.equilibrium(curves, p), p)

    p = brentq(lambda p: 0.8 * (1.10 - voltage(p)) / 0.04 - p, 0, 0.8)
    run = grid.runs(curves)["worst_step", "first_order"]
    assert run.v_pu[1] == pytest.approx(grid.voltage(0, 0.8), abs=2e-5)
    assert (run.settling_time_s is not None) == settles
    assert (run.v_pu[-1] == pytest.approx(voltage(p), abs=3e-5)) == settles


def test_a_cloud_takes_away_the_vars_that_need_output(tmp_path):
    grid = TwoBus(tmp_path)
    grid.feeder = replace(
        grid.feeder, inverters=(replace(grid.feeder.inverters[0], vars_from_kw=(150, 200)),)
    )
    run = grid.runs(ramp(6))["cloud_edge", "first_order"]
    assert run.v_pu[0] == pytest.approx(grid.voltage(grid.equilibrium(ramp(6), 0.5), 0.5), abs=2e-5)
    assert run.v_pu[1:] == pytest.approx(grid.voltage(0, 0.1), abs=2e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_cloud_comes_when_the_sun_shines_and_never_at_night(tmp_path, engine):
    grid, curves = TwoBus(tmp_path, engine), ramp(6)
    assert {event for event, _ in grid.runs(curves, 22.0, "20:00-23:00")} == {"worst_step"}
    runs = grid.runs(curves, 22.0, "12:00-23:00")
    assert runs["worst_step", "undamped"].v_pu[0] == pytest.approx(SOURCE_PU, abs=2e-5)
    in_sun_pu = grid.voltage(grid.equilibrium(curves, 0.5), 0.5)
    assert runs["cloud_edge", "undamped"].v_pu[0] == pytest.approx(in_sun_pu, abs=2e-5)


@pytest.mark.parametrize("response_time_s", [2, 5, 10])
def test_the_first_order_response_is_openders_in_closed_loop(monkeypatch, response_time_s):
    opender = pytest.importorskip("opender")
    period_s, curves = 0.02, preset_curves("ieee1547-b", np.array([0.44]), np.array([0.44]))
    monkeypatch.setattr(opender.DER, "t_s", period_s)
    der = opender.DER_PV()
    der.der_file.QV_MODE_ENABLE, der.der_file.QV_OLRT = True, response_time_s
    gamma = Settings(response_time_s=response_time_s, update_period_s=period_s).gamma
    ours, theirs = [np.zeros(1)], [0.0]
    for rest_pu in [1.0] * 5 + [1.07] * 300 + [0.94] * 300:
        der.update_der_input(v_pu=rest_pu + 0.1 * theirs[-1], f=60, p_dc_pu=0.5)
        der.run()
        theirs.append(der.q_out_pu)
        ours.append(update(ours[-1], curves(rest_pu + 0.1 * ours[-1]), gamma))
    assert np.ptp(theirs) > 0.3
    # OpenDER's filter is the trapezoid rule, which lags by half an update.
    assert np.ravel(ours) == pytest.approx(theirs, abs=0.5 * gamma)


@needs_shared
@pytest.mark.parametrize(
    ("case", "stability"),
    [
        ("ieee13", "weighted"),
        ("ieee37", "weighted"),
        ("ieee123", "weighted"),
        ("ieee13", "response"),
        ("ieee37", "fleet"),
    ],
)
def test_designs_settle_under_the_updates_that_their_certificate_covers(case, stability):
    path = SHARED / "cases" / f"{case}.dss"
    study = dss_voltvar.run(path, window="11:00-13:00", step_min=60, stability=stability, dynamics=True)
    covered = [
        run
        for run in study.validation.dynamics
        if run.run == "designed"
        and study.validation.stability["designed"].covers(run.update, study.validation.settings)
    ]
    assert len(covered) == 2 * {"weighted": 5, "fleet": 3, "response": 1}[stability]
    assert {run.event for run in covered} == {"worst_step", "cloud_edge"}
    assert all(run.settling_time_s is not None for run in covered)
