"""The risk of overload does not hang on where a regulator happens to rest."""

import numpy as np
import pytest
from drafts import problem_of
from tiny import LINE, PV, master

import dss_voltvar as vv
from dss_voltvar.grid.curves import Curves

BAND_V, KVA = 3, 1500


def problem_with(folder, tap=0):
    """A rated line behind a regulator. Its load holds its power by day, and its impedance by night."""
    folder.mkdir(exist_ok=True)
    body = f"""
    New Transformer.r phases=3 buses=[src out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
    ~ taps=[1 {1 + 0.00625 * tap}]
    New RegControl.r transformer=r winding=2 ptratio=60 band={BAND_V} vreg=120
    New Line.feed bus1=out bus2=end {LINE} normamps=60
    New LoadShape.day npts=2 interval=12 mult=[0.2 1]
    New Load.power bus1=end kv=12.47 kw=600 kvar=300 daily=day vminpu=0.5
    New Load.impedance bus1=end kv=12.47 kw=600 kvar=300 model=2 status=fixed
    New PVSystem.p bus1=end kv=12.47 pmpp=100 kva={KVA} {PV}"""
    return problem_of(vv.extract(master(folder, body, "basekv=12.47 pu=1"), step_min=60))


def steps_under(problem, proposal):
    return problem.steps(problem.cases[0], problem.simulate(problem.cases[0], proposal), proposal)


def mid_band_pu(problem, proposal):
    steps = steps_under(problem, proposal)
    return (steps.near_overload_pu + steps.frame.margins.allowed_loading_pu).max(axis=1)


def test_two_taps_inside_the_band_give_the_same_current_in_mid_band(tmp_path):
    low, high = (problem_with(tmp_path / str(tap), tap) for tap in (-1, 1))
    runs = [each.cases[0].model.scenarios for each in (low, high)]
    assert (runs[1].position - runs[0].position == 2).all()
    assert np.abs(runs[1].loading_pu[:, 0] - runs[0].loading_pu[:, 0]).max() > 0.003
    assert mid_band_pu(high, high.no_vars) == pytest.approx(mid_band_pu(low, low.no_vars), abs=5e-4)


@pytest.mark.parametrize(("share_of_band", "counts"), [(0.2, True), (1.2, False)])
def test_vars_that_a_curve_would_ask_within_the_band_count_as_load(tmp_path, share_of_band, counts):
    problem = problem_with(tmp_path)
    knee_pu = problem.cases[0].model.scenarios.v_sensed_pu.max() + share_of_band * BAND_V / 120
    curve = Curves(np.array([[0.8, 0.82, knee_pu, knee_pu + 0.02]]), np.array([[0, 0, 0, -0.4]]))
    proposal = problem.proposal(curve)
    assert not steps_under(problem, proposal).q_kvar.any()
    added_pu = mid_band_pu(problem, proposal) - mid_band_pu(problem, problem.no_vars)
    assert added_pu.max() > 0.02 if counts else np.abs(added_pu).max() < 1e-6
