"""Each heuristic of the trainer, switched off on a feeder where it must then do worse."""

import numpy as np
import pytest
from drafts import draft_of, figures, problem_of, space_of
from support import SHARED, needs_shared
from tiny import LINE, LOAD, PV, customers, master

import dss_voltvar as vv
from dss_voltvar.criteria import constraints, margins
from dss_voltvar.simulation.linear import Linear
from dss_voltvar.simulation.simulator import LinearSimulator
from dss_voltvar.training import designer, discrete, memory, solver, twin
from dss_voltvar.training.search import LinearSearch

REGULATOR = f"""
New Line.feed bus1=src bus2=in {LINE}
New Transformer.r phases=3 buses=[in out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
New RegControl.r transformer=r winding=2 ptratio=60"""
FREE = {"max_added_losses_percent": 1000}


def model_of(folder, body, **time):
    return vv.extract(master(folder, body), **({"step_min": 60} | time))


def test_what_a_deadband_lets_through_is_used(tmp_path, monkeypatch):
    """Right behind a regulator with a wide band, only that can flatten the voltage."""
    body = f"""{REGULATOR} band=6 vreg=120
    New Load.l bus1=out kv=12.47 kw=600 kvar=200 {LOAD}
    New PVSystem.p bus1=out kv=12.47 pmpp=600 kva=1400 {PV}"""
    model = model_of(tmp_path, body)
    remembering = figures(draft_of(model, **FREE)).deviation_from_target
    monkeypatch.setattr(memory.Memory, "of", classmethod(lambda *_: None))
    assert remembering < 0.5 * figures(draft_of(model, **FREE)).deviation_from_target


@pytest.fixture(scope="module")
def regulated():
    """Small feeders have too few ways to cancel their own vars, so this takes a public one."""
    model = vv.extract(SHARED / "cases" / "year" / "ieee123.dss", step_min=60, days=list(range(1, 365, 12)))
    return model, figures(draft_of(model))


@needs_shared
def test_among_near_equals_the_design_with_less_losses_is_taken(regulated, monkeypatch):
    monkeypatch.setattr(constraints, "_TIE_BREAK", 0.0)
    frugal, careless = regulated[1], figures(draft_of(regulated[0]))
    assert frugal.loss_kwh < 0.99 * careless.loss_kwh
    assert frugal.deviation_from_target < 1.01 * careless.deviation_from_target


def test_the_margin_for_unseen_days_keeps_a_sunnier_day_further_inside(tmp_path, monkeypatch):
    sun = np.outer(np.random.default_rng(0).uniform(0.3, 1, 12), [0, 0.7, 1, 0.2, 0, 0]).ravel().round(3)
    body = f"{customers()}New LoadShape.days npts=72 interval=4 mult={sun.tolist()}\n"
    body += "BatchEdit PVSystem..* yearly=days"
    model = model_of(tmp_path, body, step_min=240, days="all")

    def highest_pu():
        return draft_of(model, objective="band").design.evaluation.runs[0].v_service_pu.max()

    with_margin = highest_pu()
    monkeypatch.setattr(margins, "_DAYS_FOR_A_TAIL", 10**6)
    assert with_margin < highest_pu() - 5e-4


def taps_on(model, draft):
    proposal = draft.design.evaluation.proposal
    simulator = LinearSimulator(Linear(model, True), model.scenarios)
    run = simulator.simulate(proposal.curves[0], proposal.loop_gain, proposal.tuning)
    return np.abs(np.diff(run.position, axis=0)).sum()


@needs_shared
def test_compensation_from_one_day_would_move_more_taps_on_others(monkeypatch):
    year = vv.extract(SHARED / "cases" / "year" / "ieee13.dss", step_min=30, days=list(range(4, 365, 60)))
    first_day = year.on_days(np.arange(1))
    without = taps_on(year, draft_of(first_day, set_points=True))
    monkeypatch.setattr(designer, "_DAYS_FOR_COMPENSATION", 0)
    assert without < 0.7 * taps_on(year, draft_of(first_day, set_points=True))


def test_a_regulator_that_serves_next_to_nobody_is_left_alone(tmp_path, monkeypatch):
    body = f"""{REGULATOR} band=1 vreg=120.4{customers()}
    New Load.l bus1=out.1 phases=1 kv=7.2 kw=20 {LOAD}
    New Load.high bus1=src kv=12.47 kw=20 {LOAD}
    Edit Vsource.source pu=1.04"""
    model = model_of(tmp_path, body)
    assert not draft_of(model, set_points=True).design.evaluation.proposal.tuning
    monkeypatch.setattr(discrete, "_WORTH_A_VISIT", -np.inf)
    assert draft_of(model, set_points=True).design.evaluation.proposal.tuning


def test_a_change_stays_if_the_twin_would_not_settle_without_it(tmp_path, monkeypatch):
    model = model_of(tmp_path, f"{REGULATOR} band=2 vreg=124.5{customers('out')}")
    solution, solve = draft_of(model, set_points=True).solution, twin.Twin._solve

    def only_when_tuned(self, weights, changes):
        if not changes:
            raise twin.UnsettledError
        solve(self, weights, changes)

    monkeypatch.setattr(twin.Twin, "_solve", only_when_tuned)
    tuning = discrete.as_entered(solution.search(), solution.design).evaluation.proposal.tuning
    assert tuning.regulators[0, 0] == solution.design.evaluation.proposal.tuning.regulators[0, 0] < -3


def test_a_refused_step_is_halved_without_another_descent(tmp_path, monkeypatch):
    problem = problem_of(model_of(tmp_path, customers()))
    space = space_of(problem)
    variables = {**space.set_points.unchanged(), **space.guess(problem, problem.tried(problem.no_vars))}
    search = LinearSearch(problem, 0.005)
    start = search.evaluated((space, variables))
    plan = search.propose(start, 0.0).plan
    search.test(plan)
    end, was_news = search.test(plan)
    assert not was_news
    monkeypatch.setattr(search, "descended", None)
    half = search.propose(start, 1.0)
    assert half.merit < search.merit(start)
    assert half.plan[1]["centre"] == pytest.approx((start.variables["centre"] + end.variables["centre"]) / 2)


@pytest.mark.parametrize(("share", "goes_on"), [(0.4, True), (0.6, False)])
def test_a_step_that_gained_nothing_leaves_half_its_promise(tmp_path, share, goes_on):
    """The search ends if that is less than a step is worth."""
    problem = problem_of(model_of(tmp_path, customers()), **FREE)
    space = space_of(problem)
    variables = {**space.set_points.unchanged(), **space.guess(problem, problem.tried(problem.no_vars))}
    start = (first := LinearSearch(problem, 0.005)).evaluated((space, variables))
    promised = first.merit(start) - first.propose(start, 0.0).merit
    search = LinearSearch(problem, share * promised)
    search.propose(start, 0.0)
    search.test((space, variables))
    assert np.isfinite(search.propose(start, 1.0).merit) == goes_on


def test_curves_leave_a_relay_alone_that_only_just_takes_its_tap(tmp_path, monkeypatch):
    """It reads phase 1. Absorbing there loses the tap, which is worth more than all the vars."""
    homes = "".join(
        f"""
        New Line.drop{k} phases=1 bus1=out.{k} bus2=home.{k} r1=1 x1=6 r0=1 x0=6 length=1
        New Load.home{k} bus1=home.{k} phases=1 kv=7.2 kw=50 kvar=10 vminpu=0.7 vmaxpu=1.3
        New PVSystem.home{k} bus1=home.{k} phases=1 kv=7.2 pmpp=5 kva=20 vminpu=0.7 vmaxpu=1.3"""
        for k in (1, 2, 3)
    )

    def model_with(band_v):
        body = f"""{REGULATOR} band={band_v} vreg=124{homes}
        New Line.other bus1=src bus2=other {LINE}
        New Load.other bus1=other kv=12.47 kw=3000 kvar=0 vminpu=0.7
        New LoadShape.early npts=6 interval=1 mult=[1 1 1 0 0 0]
        New Load.early bus1=in kv=12.47 kw=100 kvar=0 daily=early
        Edit Vsource.source pu=1.045"""
        return model_of(tmp_path, body, window="00:00-06:00")

    off_v = model_with(20).scenarios.signal[:, 0].max() - 124
    model = model_with(2 * (off_v - 0.002))
    monkeypatch.setattr(solver, "_MOST_STEPS", 1)  # among so few inverters, a short step may miss the relay
    none = model.scenarios
    run = draft_of(model, **FREE).design.evaluation.runs[0]
    assert none.position.any() and (run.position == none.position).all()
    assert run.deviation(1) < 0.99 * none.deviation(1)
    monkeypatch.setattr(solver, "sparing_the_taps", lambda _, start: start)
    assert draft_of(model, **FREE).design.evaluation.runs[0].deviation(1) >= none.deviation(1)
