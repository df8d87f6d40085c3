"""Settings that are in the field already: few visits, none for a trifle, and the ladder."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from tiny import LINE, LOAD, PV, customers, master, plain_opendss

import dss_voltvar as vv
from dss_voltvar.cli import main
from dss_voltvar.exporters import Choice, export_notes
from dss_voltvar.grid.curves import preset_curves
from dss_voltvar.grid.devices import OwnCurve

DAY = {"step_min": 60, "max_added_losses_percent": 1000}
#: One large inverter at the far end matters, and five small ones near the source do not.
UNEVEN = f"""
New Line.first bus1=src bus2=near r1=0.1 x1=0.2 r0=0.1 x0=0.2 c1=0 c0=0 length=1
New Line.second bus1=near bus2=far {LINE}
New Load.near bus1=near kv=12.47 kw=300 kvar=100 {LOAD}
New Load.far bus1=far kv=12.47 kw=300 kvar=100 {LOAD}
New PVSystem.large bus1=far kv=12.47 pmpp=1500 kva=1750 {PV}
""" + "".join(f"New PVSystem.small{n} bus1=near kv=12.47 pmpp=10 kva=12 {PV}\n" for n in range(5))
REGULATED = f"""
New Line.feed bus1=src bus2=in {LINE}
New Transformer.r phases=3 buses=[in out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
New RegControl.r transformer=r winding=2 ptratio=60 band=2 vreg=124.5
{customers("out")}"""


def points(rules):
    return np.hstack([rules.windows[0].curves.v_pu, rules.windows[0].curves.q_pu])


@pytest.fixture(scope="module")
def uneven(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uneven")
    return master(folder, UNEVEN), vv.run(master(folder, UNEVEN), folder / "out", **DAY), folder / "out"


def test_one_change_goes_to_the_inverter_that_matters_and_the_others_stay_exactly(uneven, tmp_path):
    study, ratings = vv.run(uneven[0], max_changes=1, **DAY), uneven[1].model.ratings
    default = preset_curves("ieee1547-b", ratings.inject_pu, ratings.absorb_pu)
    assert (points(study.rules)[1:] == np.hstack([default.v_pu, default.q_pu])[1:]).all()
    assert study.passed and study.rules.unchanged == tuple(f"PVSystem.small{n}" for n in range(5))
    few, every = (each.validation.runs["designed"].metrics.deviation for each in (study, uneven[1]))
    assert few < 1.05 * every
    (table,) = vv.export(study.rules, tmp_path, format="csv", changed=True)
    assert "large" in table.read_text() and "small" not in table.read_text()


def test_with_a_start_no_inverter_changes_for_a_trifle(uneven):
    start = vv.run(uneven[0], max_changes=0, **DAY).rules
    study = vv.run(uneven[0], start=start, **DAY)
    assert len(start.unchanged) == 6 and start.origin == "as found"
    assert len(study.rules.unchanged) == 5 and "PVSystem.large" not in study.rules.unchanged
    as_found, default = (study.validation.runs[name].metrics for name in ("as_found", "ieee_default"))
    assert as_found.deviation == pytest.approx(default.deviation, rel=1e-3)


def test_the_ladder_stops_at_the_few_and_their_export_gives_its_figures(uneven):
    path, study, out = uneven
    rungs = {rung.name: rung for rung in study.ladder.rungs}
    assert [(name, rung.inverters) for name, rung in rungs.items()] == [
        ("as_it_is", 0),
        ("few", 1),
        ("all", 6),
    ]
    assert study.ladder.stop == "few" and study.ladder.advice in (out / "report.html").read_text(
        encoding="utf-8"
    )
    again = vv.validate(path, out / "ladder" / "few")
    assert again.passed and again.runs["designed"].metrics.deviation == pytest.approx(
        rungs["few"].metrics.deviation, rel=1e-3
    )
    assert rungs["few"].gain == pytest.approx(
        1 - rungs["few"].metrics.deviation / rungs["as_it_is"].metrics.deviation
    )


def test_a_rung_outlasts_its_own_export_and_validation_but_not_new_rules(uneven, tmp_path):
    out = shutil.copytree(uneven[2], tmp_path / "out")
    few = out / "ladder" / "few" / "rules.json"
    with pytest.warns(UserWarning, match="Left in"):
        vv.export(few, out, format="csv", changed=True)
    with pytest.raises(SystemExit) as stop:
        main(["validate", str(uneven[0]), "--rules", str(few), "--out", str(out)])
    assert stop.value.code == 0 and few.is_file()
    vv.Rules.load(few).save(out)
    assert not few.exists()


def test_options_of_the_whole_fleet_are_no_changes_and_must_be_those_of_the_start(uneven):
    study = vv.run(uneven[0], max_changes=1, volt_watt=True, response_time_s=10, **DAY)
    assert [rung.inverters for rung in study.ladder.rungs] == [0, 1]
    notes = " ".join(export_notes(study.rules, "csv", Choice(changed_only=True)))
    assert "taken to have volt-watt and a response time of 10 s already" in notes
    with pytest.raises(vv.InputError, match="Design with --volt-watt too"):
        vv.run(uneven[0], start=study.rules, **DAY)
    with pytest.raises(vv.InputError, match="Design with --response-time 10 too"):
        vv.run(uneven[0], start=study.rules, volt_watt=True, max_changes=1, **DAY)


def test_the_models_own_curves_stay_even_outside_the_standards_ranges(tmp_path):
    own = "New XYCurve.c npts=6 xarray=[.5 .9 .96 1.04 1.1 1.5] yarray=[.3 .3 0 0 -.3 -.3]\n"
    own += "New InvControl.c mode=voltvar vvc_curve1=c RefReactivePower=VARMAX"
    path, out = master(tmp_path, REGULATED + own), tmp_path / "out"
    study = vv.run(path, out, max_changes=1, set_points=True, **DAY)
    assert study.passed and len(study.rules.unchanged) == 2
    alone, again = study.ladder.rungs[1], vv.validate(path, out / "ladder" / "set_points").runs["designed"]
    assert alone.metrics.deviation == pytest.approx(again.metrics.deviation, rel=1e-3)
    assert (out / "ladder" / "set_points" / "set-points.csv").is_file()
    for format in ("csv", "epri-csv", "sunspec", "ieee2030.5"):
        assert vv.export(study.rules, out, format=format, changed=True)
        with pytest.raises(vv.InputError, match="Export with --changed"):
            vv.export(study.rules, out, format=format)


@pytest.fixture(scope="module")
def retuned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("retuned")
    return master(folder, REGULATED), vv.run(master(folder, REGULATED), set_points=True, **DAY)


@pytest.mark.parametrize("set_points", [True, False])
def test_a_study_that_starts_from_its_own_result_changes_nothing(retuned, tmp_path, set_points):
    path, first = retuned
    second = vv.run(path, tmp_path / "out", start=first.rules, set_points=set_points, **DAY)
    assert second.passed and (points(second.rules) == points(first.rules)).all()
    assert len(second.rules.unchanged) == 3 and not any(point.changed for point in second.rules.set_points)
    assert second.ladder.stop == "as_it_is" and "as it is now" in (
        tmp_path / "out" / "report.html"
    ).read_text(encoding="utf-8")
    assert [note.kind for note in second.validation.notes if note.kind in ("idle", "rollout")] == ["idle"]
    # The master still has the old set point, so the script must go on setting that of the field.
    dss = plain_opendss(path, tmp_path / "out" / "invcontrol.dss")
    assert (
        [dss.RegControls.ForwardVreg() for _ in dss.RegControls] == [first.rules.set_points[0].new] != [124.5]
    )


def test_a_study_with_no_ladder_keeps_the_start_that_it_writes_over(retuned, tmp_path):
    path, first = retuned
    first.save(tmp_path)
    second = vv.run(path, start=tmp_path / "rules.json", target_pu=1.04, **DAY)
    replace(second, ladder=None).save(tmp_path)  # as after a failure
    assert (points(vv.Rules.load(tmp_path)) != points(first.rules)).any()
    assert (points(vv.Rules.load(tmp_path / "ladder" / "as_it_is")) == points(first.rules)).all()


def test_set_points_are_a_rung_and_the_rollout_has_an_order(retuned):
    study = retuned[1]
    alone = {rung.name: rung for rung in study.ladder.rungs}["set_points"]
    assert (alone.inverters, alone.controls) == (0, 1) and alone.gain > 0.5
    (note,) = (note.text for note in study.validation.notes if note.kind == "rollout")
    assert "Half way" in note and " first" in note


def test_set_points_alone_are_held_against_the_start(retuned, tmp_path):
    path, first = retuned
    study = vv.run(path, tmp_path, start=replace(first.rules, set_points=()), set_points=True, **DAY)
    runs = study.validation.runs
    share = 1 - (runs["default_retuned"].metrics.deviation / runs["as_found"].metrics.deviation) ** 0.5
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{share:.0%} lower than the present curves with the old ones" in page


def test_no_inverter_is_left_on_a_curve_that_the_linear_model_does_not_know(uneven):
    model, curve = uneven[1].model, OwnCurve((0.9, 0.98, 1.02, 1.1), (0.3, 0, 0, -0.3))
    mixed = replace(model, inverters=(replace(model.inverters[0], own_curve=curve), *model.inverters[1:]))
    with pytest.raises(vv.InputError, match="not all plain"):
        vv.design(mixed, max_changes=1)


def test_a_start_that_does_not_fit_is_refused(uneven, retuned, tmp_path):
    with pytest.raises(vv.InputError, match=r"not studied here: PVSystem\.farm"):
        vv.run(uneven[0], start=retuned[1].rules, **DAY)
    stranger = replace(uneven[1].rules, set_points=retuned[1].rules.set_points)
    with pytest.raises(vv.InputError, match="which this feeder lacks"):
        vv.run(uneven[0], start=stranger, **DAY)
    (tmp_path / "rules.json").write_text('{\n"format": 3,\n"feeder" "x"}')
    with pytest.raises(vv.InputError, match=r"rules\.json.*line 3"):
        vv.run(uneven[0], start=tmp_path / "rules.json", **DAY)
