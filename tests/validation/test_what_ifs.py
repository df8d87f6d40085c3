"""Designs for a feeder that is switched, grows, or has inverters that misbehave, against plain OpenDSS."""

import numpy as np
import pytest
from tiny import LINE, LOAD, PV, master, plain_opendss

import dss_voltvar as vv

DAY = {"step_min": 60, "max_added_losses_percent": 1000}
FEEDER = f"""
New Line.near bus1=src bus2=a {LINE}
New Line.far bus1=src bus2=b {LINE}
New Line.tie bus1=a bus2=b {LINE} enabled=no
New Load.a bus1=a kv=12.47 kw=300 kvar=100 {LOAD}
New Load.b bus1=b kv=12.47 kw=300 kvar=100 {LOAD}
New PVSystem.a bus1=a kv=12.47 pmpp=1200 kva=1400 {PV}
New PVSystem.b bus1=b kv=12.47 pmpp=900 kva=1050 {PV}
"""
TIE = "Edit Line.tie enabled=yes\nEdit Line.far enabled=no\n"
#: Ohms from the source to each bus once the tie is closed, in pu per kvar.
X_TIED = np.array([[4, 4], [4, 8]]) / 12.47**2 / 1e3


def script(folder, name, text):
    (path := folder / name).write_text(text)
    return path


def tied_gain(rules):
    alpha = rules.windows[0].curves.slope_pu * [1400, 1050]
    return max(abs(np.linalg.eigvals(alpha[:, None] * X_TIED)))


@pytest.fixture(scope="module")
def tied(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tied")
    path, tie = master(folder, FEEDER), script(folder, "tie.dss", TIE)
    return path, tie, vv.run(path, **DAY), vv.run(path, folder / "out", what_if=tie, **DAY)


def test_the_certificate_and_the_limits_hold_after_the_switching_too(tied):
    path, tie, plain, robust = tied
    assert robust.passed and tied_gain(robust.rules) < 0.85 < 1 < tied_gain(plain.rules)
    dss, highest_pu = plain_opendss(path, tie, path.parents[1] / "out" / "invcontrol.dss"), 0
    dss.Text.Command("Set mode=daily stepsize=1h number=1 hour=0")
    for _ in range(24):
        dss.Solution.Solve()
        for bus in "ab":
            dss.Circuit.SetActiveBus(bus)
            highest_pu = max(highest_pu, *dss.Bus.puVmagAngle()[::2])
    there = robust.summary()["further"]["what_if:tie.dss"]
    assert there["runs"]["designed"]["v_max_pu"] == pytest.approx(highest_pu, abs=1e-4) and highest_pu < 1.05
    assert "After tie.dss" in (path.parents[1] / "out" / "report.html").read_text()


def test_the_stored_limits_allow_no_curve_that_would_hunt_after_the_switching(tied):
    (period,) = tied[3].rules.windows
    alpha = period.certificate.slope_limit_pu * [1400, 1050]
    assert max(abs(np.linalg.eigvals(alpha[:, None] * X_TIED))) < 0.85


def test_one_that_does_not_solve_or_changes_nothing_is_named_and_the_others_are_served(tied, tmp_path):
    path, tie = tied[:2]
    collapse = f"""New LoadShape.at_eight npts=24 interval=1 mult={[0.001] * 7 + [1] + [0.001] * 16}
    New Load.furnace bus1=a kv=12.47 kw=90000 vminpu=0.01 vlowpu=0.005 daily=at_eight"""
    files = [script(tmp_path, "collapse.dss", collapse), script(tmp_path, "empty.dss", "! to do"), tie]
    study = vv.run(path, what_if=files, **DAY)
    said = " ".join([*study.validation.failures, *study.validation.warnings])
    assert "after collapse.dss" in said and "The what-if changes nothing (empty.dss)" in said
    assert tied_gain(study.rules) < 0.85


def test_validate_fails_rules_that_were_not_made_for_it(tied):
    path, tie, plain, robust = tied
    assert vv.validate(path, robust.rules, what_if=[tie]).passed
    (failure,) = vv.validate(path, plain.rules, what_if=[tie]).failures
    assert "after tie.dss" in failure and "certificate does not hold" in failure


def test_the_ladder_does_not_advise_settings_that_a_what_if_rules_out(tied, tmp_path):
    path, tie, plain = tied[:3]
    study = vv.run(path, tmp_path, start=plain.rules, what_if=tie, stability="weighted", **DAY)
    assert study.ladder.rungs[-1].gain < 0.01 and study.ladder.stop != "as_it_is"
    assert "but it is not certified" in study.ladder.advice
    assert tied_gain(vv.Rules.load(tmp_path / "ladder" / "as_it_is")) == tied_gain(plain.rules)


def test_one_that_cannot_be_met_is_named_with_its_price_and_the_others_are_served(tied, tmp_path):
    path, tie = tied[:2]
    study = vv.run(path, what_if=[script(tmp_path, "high.dss", "Edit Vsource.source pu=1.075"), tie], **DAY)
    (note,) = (note.text for note in study.validation.notes if note.kind == "what_if_price")
    assert "could not be met after high.dss" in note and "costs the feeder as it is" in note
    assert not study.validation.further["what_if:tie.dss"].runs["designed"].metrics.excess_pu_minutes


def test_inverters_and_customers_may_come_and_go(tied, tmp_path):
    grown = f"New PVSystem.c bus1=a kv=12.47 pmpp=200 kva=230 {PV}\n"
    grown += f"New Line.spur bus1=a bus2=c {LINE}\nNew Load.c bus1=c kv=12.47 kw=50 {LOAD}"
    files = [script(tmp_path, "grown.dss", grown), script(tmp_path, "cut.dss", "Edit Line.far enabled=no")]
    study = vv.run(tied[0], what_if=files, **DAY)
    sizes = {
        k: (m.inverters, m.service_points)
        for k, f in study.validation.further.items()
        if (m := f.runs["designed"].metrics)
    }
    assert study.passed and sizes == {"what_if:grown.dss": (2, 9), "what_if:cut.dss": (1, 3)}
    assert [i.name for i in study.rules.inverters] == ["PVSystem.a", "PVSystem.b"]
    said = " ".join(study.validation.warnings)
    assert "after grown.dss: PVSystem.c" in said and "cut off after cut.dss: PVSystem.b" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("! closes\nEdit Line.nowhere enabled=yes", r"bad\.dss:2"),
        ("BatchEdit PVSystem..* enabled=no", r"bad\.dss"),
        ("Edit PVSystem.a kvarMaxAbs=10", r"bad\.dss lowers the var rating of PVSystem\.a"),
    ],
)
def test_a_bad_script_is_refused_with_its_place(tied, tmp_path, text, message):
    with pytest.raises(vv.InputError, match=message):
        vv.run(tied[0], what_if=script(tmp_path, "bad.dss", text), **DAY)


def test_a_design_for_idle_inverters_does_better_when_half_are(tmp_path):
    body = f"""
    New Line.feed bus1=src bus2=a {LINE}
    New Load.a bus1=a kv=12.47 kw=300 kvar=100 {LOAD}"""
    body += "".join(f"\nNew PVSystem.p{n} bus1=a kv=12.47 pmpp=900 kva=1600 {PV}" for n in range(4))
    path, options = master(tmp_path, body), {**DAY, "objective": "band"}
    plain = vv.run(path, tmp_path / "plain", **options)
    robust = vv.run(path, tmp_path / "robust", idle_percent=50, sensor_error_percent=0.3, **options)

    def highest_pu(folder, idle):
        dss = plain_opendss(path, tmp_path / folder / "invcontrol.dss")
        for n in (idle, (idle + 1) % 4):
            dss.Text.Command(f"Edit PVSystem.p{n} kvarMax=0.001 kvarMaxAbs=0.001")
        dss.Text.Command("Set mode=daily stepsize=1h number=12 hour=0")
        dss.Solution.Solve()
        return max(dss.Circuit.AllBusMagPu())

    assert (
        max(highest_pu("robust", n) for n in range(4)) < 1.05 < max(highest_pu("plain", n) for n in range(4))
    )
    assert (
        robust.passed
        and not robust.validation.further["misbehaving"].runs["designed"].metrics.excess_pu_minutes
    )
    (note,) = (note.text for note in plain.validation.notes if note.kind == "idle")
    assert "30 % of the inverters idle" in note and "settings first: PVSystem.p" in note
