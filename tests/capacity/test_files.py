"""What `capacity` writes, what it takes up again, and how a batch ranks it."""

import csv
import io
import json
from dataclasses import replace
from types import SimpleNamespace

import pytest
from capacity import two_bus
from capacity.searches import HERE, HOURS

import dss_voltvar as vv
from dss_voltvar.batch.index import index_files
from dss_voltvar.batch.jobs import Job, Outcome
from dss_voltvar.batch.ranking import ranked
from dss_voltvar.cli import main
from dss_voltvar.report.capacity import thermal_caution
from dss_voltvar.results.capacity import Stop
from dss_voltvar.storage.capacity_file import UNFINISHED, read_capacity, read_unfinished, unfinished_bytes
from dss_voltvar.workflow.hosting.api import find_capacity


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
