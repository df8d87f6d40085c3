"""The order of the table, and the exit status."""

from pathlib import Path

import pytest

from dss_voltvar import EngineError
from dss_voltvar.batch.jobs import Job, Outcome
from dss_voltvar.batch.ranking import ranked
from dss_voltvar.cli.batch import exit_status


def ending(name, objective, passed=True, **designed):
    """A synthetic job, in which no control scores 10 on everything."""
    scores = ["deviation_from_target", "excess_pu_minutes", "loss_kwh", "point_minutes_outside_limits"]
    none = dict.fromkeys([*scores, "source_kwh"], 10.0) | {
        "inverters": 1,
        "curtailed_kwh": 0.0,
        "inverter_kvarh": 0.0,
    }
    runs = {"none": none, "ieee_default": none, "designed": none | designed}
    summary = {"passed": passed, "failures": [], "window": "", "settings": {"objective": objective}}
    return Job(name, "s", Path(name), {"objective": objective}), Outcome.finished(summary | {"runs": runs})


def test_each_objective_is_ranked_apart_and_by_its_own_measure():
    rows = ranked(
        [
            ending("failed", "deviation", passed=False, deviation_from_target=0),
            ending("little", "deviation", deviation_from_target=9, excess_pu_minutes=0),
            ending("much", "deviation", deviation_from_target=2, loss_kwh=13),
            ending("outside", "band", excess_pu_minutes=1),
            ending("many vars", "band", excess_pu_minutes=0, inverter_kvarh=9, loss_kwh=1),
            ending("few vars", "band", excess_pu_minutes=0, inverter_kvarh=2),
            ending("curtails", "losses", loss_kwh=5, curtailed_kwh=4),
            ending("saves", "losses", loss_kwh=7),
        ]
    )
    assert [f"{row.rank} {row.label}" for row in rows] == [
        *("1 much", "2 little", "None failed"),
        *("1 few vars", "2 many vars", "3 outside"),
        *("1 saves", "2 curtails"),
    ]
    best = rows[0].figures
    assert (best.benefit, best.benefit_percent, best.added_loss_kwh) == (8, 80, 3)


def test_energy_is_ranked_by_what_the_sources_deliver_and_a_broken_comparison_is_left_out():
    endings = [ending("little", "energy", source_kwh=9), ending("much", "energy", source_kwh=4)]
    del endings[1][1].summary["runs"]["ieee_default"]
    assert [(r.label, r.figures.benefit, r.figures.ieee_default) for r in ranked(endings)] == [
        ("much", 6, None),
        ("little", 1, 10),
    ]


@pytest.mark.parametrize(
    ("passed", "errors", "status"),
    [
        (True, [], 0),
        (False, [], 3),
        (False, [EngineError("crashed")], 2),
        (False, [EngineError("crashed"), KeyError("ours")], 1),
        (True, [MemoryError()], 1),
    ],
)
def test_exit_status(passed, errors, status):
    job, outcome = ending("a", "band", passed)
    assert exit_status(ranked([(job, outcome), *((job, Outcome.of_error(e)) for e in errors)])) == status
