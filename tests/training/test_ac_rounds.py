"""Which designs the search in AC goes on to run."""

from tiny import HOURS, customers, master

import dss_voltvar as vv
from dss_voltvar.training.proposal import Proposal
from dss_voltvar.workflow.rounds import AcSearch


def test_a_design_that_may_pass_is_run_however_dear_it_looks_beside_one_that_fails(tmp_path, monkeypatch):
    failures, merit, first = AcSearch._failures, AcSearch.merit, []

    def first_run_fails(search, case, running):
        found = failures(search, case, running)
        first.append(running)
        return found._replace(harms=["does harm"]) if len(first) == 1 else found

    def dear_once_trained(search, point):
        return merit(search, point) + 100 * (point.design.is_trained and not point.runs)

    monkeypatch.setattr(AcSearch, "_failures", first_run_fails)
    monkeypatch.setattr(AcSearch, "merit", dear_once_trained)
    monkeypatch.setattr(Proposal, "runs_as", lambda *_: False)  # the made-up harm teaches the trainer nothing
    study = vv.run(master(tmp_path, customers()), **HOURS)
    assert study.rules.origin == "trained" and study.kept_round >= 1
