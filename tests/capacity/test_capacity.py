"""Hosting capacity against a two-bus feeder's closed form, and against plain OpenDSS."""

import csv
import io
import json
from dataclasses import replace
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tiny
from capacity import two_bus
from support import ENGINES

import dss_voltvar as vv
from dss_voltvar.batch.index import index_files
from dss_voltvar.batch.jobs import Job, Outcome
from dss_voltvar.batch.ranking import ranked
from dss_voltvar.cases.case import AS_IT_IS
from dss_voltvar.cli import main
from dss_voltvar.designs.settings import Settings
from dss_voltvar.opendss.process import parallel_jobs
from dss_voltvar.report.capacity import thermal_caution
from dss_voltvar.results.capacity import Bounds, Stop
from dss_voltvar.storage.capacity_file import UNFINISHED, read_capacity, read_unfinished, unfinished_bytes
from dss_voltvar.workflow.days import split_days
from dss_voltvar.workflow.hosting.api import find_capacity
from dss_voltvar.workflow.hosting.baselines import baseline, linear_edge
from dss_voltvar.workflow.hosting.scalable_model import ScalableModel, resting_pu
from dss_voltvar.workflow.hosting.scaled_runs import ScaledRuns
from dss_voltvar.workflow.timeline import choose_timeline

HERE = Path(__file__).parent
HOURS = ["--window", "10:00-13:00", "--step", "60"]
#: The default curve at 1.05 pu: half of 0.44.
DEFAULT_Q_PU = -0.22


def just_under(scale, exact):
    return exact / 1.05 <= scale <= exact * 1.0001


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two_bus")
    return vv.capacity(two_bus.master(folder), folder / "out", **two_bus.HOURS), folder / "out"


def hosted(feeder, name="none", hours=two_bus.HOURS, days=1, settings=Settings(), **bounds):  # noqa: B008
    """One baseline alone, which needs no training; and the feeder with no PV."""
    feeder = feeder if isinstance(feeder, vv.Feeder) else vv.load_feeder(feeder)
    with parallel_jobs(feeder.engine) as jobs:
        split = split_days(jobs, feeder, choose_timeline(feeder, *hours.values(), days), hold_out=True)
        runs = ScaledRuns(jobs, feeder, split, settings, Bounds(**bounds))
        return baseline(runs, runs.models(1), name, 1)[0], runs


def test_baselines_meet_the_closed_form(found):
    none, default, _ = found[0].runs.values()
    for run, q_pu in ((none, 0), (default, DEFAULT_Q_PU)):
        assert just_under(run.scale, two_bus.scale_at(1.05, q_pu))
        assert two_bus.scale_at(1.05, q_pu) < run.stop.scale <= 1.05 * run.scale
        assert run.pv_kw == pytest.approx(run.scale * two_bus.PV_KW)
        assert (run.stop.kind, run.stop.bus, run.stop.day, run.stop.time) == (
            "overvoltage",
            "end",
            1,
            "12:00",
        )
    assert none.v_max_pu == pytest.approx(two_bus.v_pu(none.scale), abs=1e-5)
    assert just_under(none.thermal_scale, two_bus.thermal_scale())
    assert (none.thermal_stop.element, none.thermal_stop.bus) == ("line.main", "src")


def test_the_design_gains_and_stays_within_what_full_vars_allow(found):
    _, default, designed = found[0].runs.values()
    assert found[0].passed
    assert default.scale < designed.scale <= two_bus.scale_at(1.05, -0.44)
    assert designed.stop.scale > designed.scale
    assert designed.curtailed_kwh == 0


def test_the_designed_folder_holds_in_plain_opendss(found):
    result, out = found
    scale = json.loads((out / "capacity.json").read_text())["runs"]["designed"]["scale"]
    dss = tiny.plain_opendss(out / "designed" / "study.dss", out / "designed" / "invcontrol.dss")
    dss.Text.Command("Set Mode=daily StepSize=1h Number=1 Hour=11")
    dss.Solution.Solve()
    dss.PVsystems.First()
    assert (dss.PVsystems.Pmpp(), dss.PVsystems.kVARated()) == pytest.approx((1000 * scale, 1150 * scale))
    dss.Circuit.SetActiveBus("end")
    assert dss.Bus.puVmagAngle()[0] == pytest.approx(result.runs["designed"].v_max_pu, abs=1e-4)
    assert dss.Bus.puVmagAngle()[0] <= 1.05
    assert vv.validate(out / "designed" / "study.dss", out / "designed").passed


def test_the_designs_folder_says_what_its_script_is_for_and_keeps_no_older_export(found, tmp_path):
    found[0].save(tmp_path)
    settings, *_ = vv.export(designed := tmp_path / "designed", designed, format="csv")
    assert "goes only with study.dss" in (designed / "invcontrol.dss").read_text()
    assert "another rating than the model has" in settings.read_text("utf-8-sig")
    found[0].save(tmp_path)
    assert not settings.exists() and (designed / "summary.json").exists()


def test_the_page_and_the_table_have_the_figures(found):
    result, out = found
    page = (out / "capacity.html").read_text(encoding="utf-8")
    for run in result.runs.values():
        assert f"{run.pv_kw:,.0f} kW" in page
        assert run.stop.text in page
    assert "Where it binds" in page
    assert result.table().loc["scale", "designed"] == result.runs["designed"].scale
    assert {path.name for path in out.glob("[!.]*")} == {"capacity.json", "capacity.html", "designed"}


@pytest.mark.parametrize(("kind", "blames_ratings"), [("overload", True), ("power_flow", False)])
def test_stronger_equipment_is_advised_only_for_an_overload(found, kind, blames_ratings):
    stop = Stop(kind=kind, scale=0.11, text="this went wrong")
    designed = replace(found[0].runs["designed"], thermal_scale=0.1, thermal_stop=stop)
    caution = thermal_caution(SimpleNamespace(runs={"designed": designed}))
    assert ("stronger equipment" in caution) == blames_ratings
    assert (stop.text in caution) != blames_ratings


def test_an_interrupted_search_loses_nothing_and_goes_on(found):
    result, out = found
    before, told = {file: file.read_bytes() for file in out.rglob("[!.]*.*") if file.is_file()}, []

    def interrupt(_, placement):
        told.append(list(placement.runs))
        raise KeyboardInterrupt

    for limits in ("0.95-1.04", "0.95-1.04", "0.95-1.03"):
        with pytest.raises(KeyboardInterrupt):
            find_capacity(result.feeder.source, out, interrupt, limits_pu=limits, **two_bus.HOURS)
    assert told == [["none"], ["none", "ieee_default"], ["none"]]
    assert {file: file.read_bytes() for file in before} == before
    result.save(out)
    assert not (out / "capacity-unfinished.json").exists()


@pytest.mark.parametrize(
    "edit", [lambda runs: runs.pop("none"), lambda runs: runs["none"].update(scale=-3), None]
)
def test_an_unfinished_file_counts_only_as_it_was_written(found, tmp_path, edit):
    content = json.loads(unfinished_bytes(known := {"key": found[0].placements[0]}))
    if edit:
        edit(content["placements"]["key"]["runs"])
    (tmp_path / UNFINISHED).write_text(json.dumps(content))
    assert read_unfinished(tmp_path / UNFINISHED) == ({} if edit else known)


def ranking(summaries, folder):
    jobs = {name: Job(name, "s", folder, {"capacity": True}) for name in summaries}
    files = index_files("study", ranked([(jobs[n], Outcome.finished(s)) for n, s in summaries.items()]))
    assert all(f"{job.folder}/capacity.html".encode() in files["index.html"] for job in jobs.values())
    return list(csv.DictReader(io.StringIO(files["results.csv"].decode("utf-8-sig"))))


def test_a_batch_ranks_by_what_both_limits_allow(found, tmp_path):
    def summary(default_kw, designed_kw):
        runs = dict(found[0].runs)
        for name, (kw, thermal_kw) in {"ieee_default": default_kw, "designed": designed_kw}.items():
            runs[name] = replace(runs[name], pv_kw=kw, thermal_pv_kw=thermal_kw)
        return replace(found[0], placements=(replace(found[0].placements[0], runs=runs),)).summary()

    summaries = {"weak": summary((900, 1200), (2000, 850)), "strong": summary((900, 1200), (1300, 1100))}
    assert [each["gained_kw"] for each in summaries.values()] == [-50, 200]
    lines = [(x["feeder"], x["gained_kw"], x["hosted_kw_designed"]) for x in ranking(summaries, tmp_path)]
    assert lines == [("strong", "200", "1100"), ("weak", "-50", "850")]


def test_a_file_of_format_1_opens_whole_and_is_ranked_by_both_limits(tmp_path):
    stored = read_capacity(path := HERE / "format-1" / "capacity.json")
    assert stored == json.loads(path.read_text())
    default, designed = stored["runs"]["ieee_default"], stored["runs"]["designed"]
    gained_kw = float(ranking({"old": stored}, tmp_path)[0]["gained_kw"])
    assert gained_kw == designed["thermal_pv_kw"] - default["thermal_pv_kw"] != stored["gained_kw"]


def test_the_baselines_alone_are_the_same_and_leave_no_older_design(found, tmp_path, capsys):
    found[0].save(out := tmp_path / "out")
    with pytest.raises(SystemExit) as stop:
        main(["capacity", found[0].feeder.source, *HOURS, "--baselines-only", "--out", str(out)])
    assert stop.value.code == 0 and "with the design" not in capsys.readouterr().out
    summary, whole = read_capacity(out / "capacity.json"), found[0].summary()["runs"]
    assert summary["runs"] == {name: whole[name] for name in ("none", "ieee_default")}
    assert summary["gained_kw"] is None and not (out / "designed" / "rules.json").exists()
    assert float(ranking({"a": summary}, tmp_path)[0]["hosted_kw_no_control"]) == whole["none"]["pv_kw"]


def test_a_wider_search_gives_the_design_no_less():
    narrow, wide = (
        vv.capacity(HERE / "strong_source.dss", window="11:00-13:00", max_scale=most) for most in (4.5, 10)
    )
    assert narrow.passed and wide.passed
    assert 4.5 == narrow.runs["designed"].scale <= wide.runs["designed"].scale


def test_a_design_that_fails_its_verdict_is_no_capacity(found, tmp_path):
    """On the second day the line is overloaded by load at a high voltage, so absorbing does harm."""
    days = {"Load.town": (0.3, 6), "PVSystem.farm": (0.95, 0.05), "Vsource.source": (1.02, 1.145)}
    shapes = "\n".join(
        f"New LoadShape.s{k} npts=48 interval=1 mult={np.repeat(mult, 24).tolist()}\nEdit {name} yearly=s{k}"
        for k, (name, mult) in enumerate(days.items())
    )
    result = vv.capacity(two_bus.master(tmp_path, shapes), validate_days=2, **two_bus.HOURS)
    designed = result.runs["designed"]
    assert result.study.passed
    assert 0 < designed.scale < found[0].runs["designed"].scale
    assert designed.stop.kind == "verdict" and "line.main" in designed.stop.text
    assert designed.stop.scale < 1.07 * designed.scale
    assert any("held-out days" in note for note in designed.notes)


def test_a_size_holds_only_if_it_holds_after_each_what_if(tmp_path):
    scripts = {
        "high.dss": "Edit Vsource.source pu=1.035",
        "thin.dss": "Edit Line.main normamps=60",
        # This state fails with no PV, and only going further out counts against it.
        "far.dss": f"New Line.x bus1=src bus2=x {tiny.LINE}\nNew Load.x bus1=x kv=12.47 kw=9e3 {tiny.LOAD}",
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(text)
    files = [tmp_path / name for name in scripts]
    result = vv.capacity(two_bus.master(tmp_path), what_if=files, baselines_only=True, **two_bus.HOURS)
    none, default = result.runs.values()
    for run, q_pu in ((none, 0), (default, DEFAULT_Q_PU)):
        assert just_under(run.scale, two_bus.scale_at(1.05, q_pu, source_pu=1.035))
        assert run.stop.what_if == "high.dss" and run.stop.text.startswith("after high.dss")
    assert just_under(none.thermal_scale, two_bus.thermal_scale(amps=60))
    assert none.thermal_stop.what_if == "thin.dss"
    assert any("fails with no PV" in note and "after far.dss" in note for note in result.notes)


def test_the_design_is_made_for_a_what_if_and_holds_there_in_plain_opendss(tmp_path):
    (high := tmp_path / "high.dss").write_text("Edit Vsource.source pu=1.035")
    result = vv.capacity(two_bus.master(tmp_path), out := tmp_path / "out", what_if=high, **two_bus.HOURS)
    _, default, designed = result.runs.values()
    assert result.passed and designed.stop.what_if == "high.dss"
    assert default.scale < designed.scale <= two_bus.scale_at(1.05, -0.44, source_pu=1.035)
    assert "after each of high.dss" in (out / "capacity.html").read_text(encoding="utf-8")
    dss = tiny.plain_opendss(out / "designed/study.dss", high, out / "designed/invcontrol.dss")
    dss.Text.Command("Set Mode=daily StepSize=1h Number=1 Hour=11")
    dss.Solution.Solve()
    dss.Circuit.SetActiveBus("end")
    assert 1.04 < dss.Bus.puVmagAngle()[0] <= 1.05


def test_flat_voltage_is_given_up_where_it_would_curtail(tmp_path):
    feeder = two_bus.master(tmp_path, "Edit PVSystem.farm kva=950")
    result = vv.capacity(feeder, **two_bus.HOURS)
    assert result.study.rules.settings.objective == "losses"
    assert result.runs["designed"].scale > two_bus.scale_at(1.05) / 1.07
    assert result.runs["designed"].curtailed_percent <= 0.01


@pytest.mark.parametrize(
    "option", [{"idle_percent": 30}, {"sensor_error_percent": 1}, {"max_changes": 1}, {"start": "rules.json"}]
)
def test_options_for_a_fleet_that_lacks_its_curves_are_refused(option):
    with pytest.raises(vv.InputError, match="`capacity` does not take"):
        vv.capacity(HERE / "strong_source.dss", **option)


def test_the_other_engine_agrees(found, tmp_path):
    feeder = vv.load_feeder(two_bus.master(tmp_path), engine=ENGINES[1])
    assert hosted(feeder, "ieee_default")[0].scale == pytest.approx(found[0].runs["ieee_default"].scale, 0.04)


def test_a_feeder_that_fails_with_no_pv_hosts_what_takes_it_no_further_out(tmp_path):
    low = two_bus.master(tmp_path, "Edit Load.town kw=4000 kvar=1000")
    run, runs = hosted(low, hours={"window": None, "step_min": 60})
    assert runs.no_pv().v_min_pu < 0.95
    assert "fails with no PV" in runs.no_pv().notes[0]
    assert run.stop.kind == "overvoltage"
    assert run.scale > 1
    run, _ = hosted(two_bus.master(tmp_path, source_pu=1.07))
    assert run.scale == 0
    assert "at worst with no PV" in run.stop.text


def test_it_says_when_nothing_binds(tmp_path):
    run, _ = hosted(two_bus.master(tmp_path), max_scale=0.5)
    assert (run.scale, run.stop, run.thermal_scale, run.thermal_stop) == (0.5, None, 0.5, None)
    assert "--max-scale" in run.notes[0]


def test_curtailment_counts_only_as_far_as_it_is_allowed(tmp_path):
    watts = """
New XYCurve.watts npts=4 xarray=[0.5 1.04 1.05 1.5] yarray=[1 1 0 0]
New InvControl.watts mode=voltwatt voltwatt_curve=watts voltwattyaxis=pavailablepu deltap_factor=0.05
"""
    feeder = vv.load_feeder(two_bus.master(tmp_path, watts))
    strict, lenient = (hosted(feeder, max_curtailment_percent=share)[0] for share in (0, 3))
    assert strict.stop.kind == lenient.stop.kind == "curtailment"
    assert strict.scale == pytest.approx(two_bus.scale_at(1.04), rel=0.04)
    assert strict.curtailed_percent <= 0.01 < 1 < lenient.curtailed_percent <= 3
    assert lenient.scale > strict.scale


def test_a_held_out_day_can_set_the_figure_and_is_dated(tmp_path):
    sun = np.linspace(0.5, 0.8, 16)
    year = "New LoadShape.days npts=384 interval=1 mult=[{}]\nEdit PVSystem.farm yearly=days"
    # Nothing tells the choice of days that one of them has a high source voltage.
    source = "New LoadShape.grid npts=384 interval=1 mult=[{}]\nEdit Vsource.source yearly=grid"

    def on_days(grid):
        shapes = (t.format(" ".join(map(str, np.repeat(v, 24)))) for t, v in ((year, sun), (source, grid)))
        feeder = replace(
            vv.load_feeder(two_bus.master(tmp_path, "\n".join(shapes))), first_date=date(2024, 6, 1)
        )
        return hosted(feeder, days="1-16")

    plain, runs = on_days(np.ones(16))
    day = runs.split.plan.held_out[1]
    assert plain.stop.day == 16
    run, _ = on_days(np.where(np.arange(1, 17) == day, 1.02, 1))
    assert (run.stop.day, run.stop.date) == (day, f"2024-06-{day:02d}")
    assert run.scale < plain.scale


def test_the_linear_model_foresees_another_scale_with_its_taps(tmp_path):
    regulated = """
New Transformer.reg phases=3 buses=[src head] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01 %loadloss=0.001
New RegControl.reg transformer=reg winding=2 vreg=122 band=1 ptratio=60 bus=mid.1
"""
    feeder = vv.load_feeder(tiny.master(tmp_path, regulated + tiny.customers("head")))
    with parallel_jobs(feeder.engine) as jobs:
        split = split_days(jobs, feeder, choose_timeline(feeder, *tiny.HOURS.values(), 1), hold_out=True)
        runs = ScaledRuns(jobs, feeder, split, Settings(), Bounds())
        linear, other = (runs.models(scale)[AS_IT_IS] for scale in (1, 1.4))
    ac, foreseen, before = other.model.scenarios, linear.at(1.4).scenarios, linear.model.scenarios
    assert (ac.position != before.position).any()
    assert np.abs(foreseen.position - ac.position).max() <= 1
    same = (foreseen.position == ac.position).all(axis=1)
    assert same.mean() > 0.5
    assert np.abs(foreseen.v_service_pu - ac.v_service_pu)[same].max() < 0.002


def test_a_step_at_which_a_bank_hunts_in_the_linear_model_is_not_taken_for_the_hardest():
    run = tiny.radial_model(0).scenarios
    v_pu, hunting = run.v_service_pu.copy(), np.zeros((len(run.loss_kw), 2), dtype=bool)
    v_pu[3], hunting[3, 1] = 1.1, True
    resting = resting_pu(replace(run, v_service_pu=v_pu, hunting=hunting))
    assert np.array_equal(np.delete(resting, 3, axis=0), np.delete(v_pu, 3, axis=0))
    assert resting[3].max() < resting.max() < 1.1


def test_a_linear_model_that_fails_at_every_size_does_not_choose_the_days(tmp_path):
    sun = np.repeat([0.2, 0.3, 0.4, 0.5, 0.6, 1], 24).tolist()
    shape = f"New LoadShape.days npts=144 interval=1 mult={sun}\nEdit PVSystem.farm yearly=days"
    feeder = vv.load_feeder(two_bus.master(tmp_path, shape))

    class Wrong(ScalableModel):
        def simulate(self, scale, curves=None):
            run = self.model.scenarios
            return replace(
                run, v_service_pu=0 * run.v_service_pu + np.linspace([1.2], [1.1], len(run.loss_kw))
            )

    with parallel_jobs(feeder.engine) as jobs:
        split = split_days(
            jobs, feeder, choose_timeline(feeder, *two_bus.HOURS.values(), "1-6"), hold_out=True
        )
        runs = ScaledRuns(jobs, feeder, split, Settings(), Bounds())
        wrong = Wrong(runs.models(1)[AS_IT_IS].model, 1)
        assert linear_edge(runs, {AS_IT_IS: wrong}, {}, 1)[1][0] == 6


def test_placements_give_the_least_the_median_and_the_most(tmp_path, capsys):
    loads = "\n".join(line for line in tiny.customers().splitlines() if "PVSystem" not in line)
    words = [str(tiny.master(tmp_path, loads)), "--add-pv", "20", "--placements", "2", "--seed", "1", *HOURS]
    with pytest.raises(SystemExit) as stop:
        main(["capacity", *words, "--max-scale", "40", "--out", str(tmp_path / "out"), "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert stop.value.code == 0
    least, most = sorted(each["runs"]["none"]["pv_kw"] for each in printed["placements"])
    assert least < most
    assert printed["spread"]["none"] == {"least_kw": least, "median_kw": (least + most) / 2, "most_kw": most}
    assert printed["runs"] == printed["placements"][0]["runs"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--placements", "3"], "--add-pv"),
        (["--max-scale", "nan"], "--max-scale"),
        (["--max-curtailment", "-1"], "--max-curtailment"),
        (["--window", "01:00-03:00"], "no power"),
        (["--start", "rules.json"], "does not take --start"),
        (["--what-if", "missing.dss"], "missing.dss"),
        (["--baselines-only", "--set-points"], "--set-points"),
    ],
)
def test_bad_input_is_named(tmp_path, capsys, words, cause):
    with pytest.raises(SystemExit) as stop:
        main(["capacity", str(two_bus.master(tmp_path)), "--out", str(tmp_path / "out"), *words])
    assert stop.value.code == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
