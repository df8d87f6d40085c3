"""Whole batches, on real Dask and a real engine."""

import contextlib
import csv
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from dataclasses import replace

import psutil
import pytest
from batch import fleet

from dss_voltvar import InputError
from dss_voltvar.batch import cluster, records
from dss_voltvar.batch.process import run_apart
from dss_voltvar.batch.runner import run_batch
from dss_voltvar.batch.study_file import read_study
from dss_voltvar.cli import main

MARKUP = "=1+1<img src=x>{{7*7}}[red]"
MISSING = f'[[feeders]]\nname = "{MARKUP}"\npath = "absent.dss"\n'


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    for name, more in {"good": "", "hunting": fleet.HUNTING, "refused": fleet.REFUSED}.items():
        fleet.write_feeder(folder / "models" / name, more)
    fleet.write_study(folder, MISSING)
    models = contents(folder / "models")
    process = fleet.start_batch(folder, "--workers", "2")
    fleet.until(lambda: fleet.job_processes(process))
    listening = {c.laddr.ip for c in psutil.Process(process.pid).net_connections() if c.status == "LISTEN"}
    status, jobs = fleet.finish(process)
    assert listening == {"127.0.0.1"}
    assert contents(folder / "models") == models
    return folder, status, jobs


@pytest.fixture
def again(first, tmp_path):
    """A copy of the first batch, with only its finished jobs left in the study."""
    folder = shutil.copytree(first[0], tmp_path / "copy")
    shutil.rmtree(folder / "models" / "refused")
    fleet.write_study(folder)
    return folder


def test_each_failure_costs_only_its_own_job(first):
    folder, status, jobs = first
    assert status == 2
    statuses = {"good": "passed", "hunting": "failed_validation", "refused": "bad_input", MARKUP: "bad_input"}
    assert {name: job["status"] for name, job in jobs.items()} == statuses
    assert "absent" in jobs["refused"]["message"]
    assert "did not settle" in jobs["hunting"]["message"]
    written = {file.name for file in (folder / "out" / jobs["good"]["folder"]).iterdir()}
    assert written >= {"invcontrol.dss", "study.dss", "rules.json", "model.npz", "report.html"}


def test_the_table_has_the_figures_of_the_run(first):
    folder, _, jobs = first
    with (folder / "out" / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        table = list(csv.DictReader(file))
    runs = json.loads((folder / "out" / jobs["good"]["folder"] / "summary.json").read_bytes())["runs"]
    none, designed = runs["none"], runs["designed"]
    assert [line["rank"] for line in table] == ["1", "", "", ""]
    assert float(table[0]["benefit"]) == pytest.approx(none["deviation"] - designed["deviation"])
    assert float(table[0]["added_loss_kwh"]) == pytest.approx(designed["loss_kwh"] - none["loss_kwh"])
    assert table[-1]["feeder"] == f"'{MARKUP}"


def test_the_index_in_chromium(first):
    names = [os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"]
    chromium = next(filter(None, map(shutil.which, names)), None) or pytest.skip("no Chromium was found")
    index = first[0] / "out" / "index.html"
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        page, requests = playwright.chromium.launch(executable_path=chromium).new_page(offline=True), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(index.as_uri())
        assert requests == [index.as_uri()]
        assert MARKUP in page.inner_text("body")
        assert page.locator("img").count() == 0
        links = page.eval_on_selector_all("tbody th a", "links => links.map(link => link.href)")
    assert links == [(index.parent / first[2][name]["report"]).as_uri() for name in ("good", "hunting")]


def test_a_rerun_skips_what_finished_even_if_it_failed_validation(again, capsys):
    before = {file: file.stat().st_mtime_ns for file in (again / "out").glob("*/*")}
    with pytest.raises(SystemExit) as raised:
        main(["batch", str(again / "study.toml"), "--out", str(again / "out")])
    assert raised.value.code == 3
    assert "2 jobs: 1 passed, 1 failed validation. Skipped as unchanged: 2." in capsys.readouterr().out
    assert {file: file.stat().st_mtime_ns for file in before} == before


def is_kept(folder, job):
    inputs = records.fingerprint(job, records.ModelFiles.read(job.master))
    return records.earlier_outcome(folder / "out" / job.folder, inputs) is not None


@pytest.mark.parametrize(
    "pattern", ["models/good/*.dss", "models/good/flat.csv", "out/good*/rules.json", "out/good*/.batch-*"]
)
def test_a_changed_file_makes_only_its_job_stale(again, pattern):
    with min(again.glob(pattern)).open("ab") as file:
        file.write(b"! a remark\n" if pattern.endswith("dss") else b"1\n")
    assert [is_kept(again, job) for job in read_study(again / "study.toml")] == [False, True]


def test_a_file_that_a_what_if_reads_makes_its_job_stale(again):
    (again / "state.dss").write_text("Redirect growth.dss")
    job = replace(read_study(again / "study.toml")[0], options={"what-if": (again / "state.dss",)})
    prints = []
    for load_mult in (1.1, 1.1, 1.2):
        (again / "growth.dss").write_text(f"Set LoadMult={load_mult}")
        prints.append(records.fingerprint(job, records.ModelFiles.read(job.master)))
    assert prints[0] == prints[1] != prints[2]


def test_options_profiles_version_and_deletion_make_a_job_stale(again, monkeypatch):
    job, other = read_study(again / "study.toml")
    assert not is_kept(again, replace(job, options=job.options | {"margin": 0.3}))
    profiled, model = (
        replace(job, options={"profiles": (job.master, again / "p.csv")}),
        records.ModelFiles.read(job.master),
    )
    prints = set()
    for content in (b"1", b"2"):
        (again / "p.csv").write_bytes(content)
        prints.add(records.fingerprint(profiled, model))
    assert len(prints) == 2
    (again / "out" / other.folder / "report.html").unlink()
    assert (is_kept(again, job), is_kept(again, other)) == (True, False)
    monkeypatch.setattr(records, "__version__", "99")
    assert not is_kept(again, job)


@pytest.mark.skipif(os.name == "nt", reason="Ctrl-C cannot be sent to one process")
def test_an_interrupted_batch_keeps_what_finished_and_stops_the_rest(again):
    fleet.write_feeder(again / "models" / "new")
    process = fleet.start_batch(again)
    (running,) = fleet.until(lambda: fleet.job_processes(process))
    process.send_signal(signal.SIGINT)
    status, jobs = fleet.finish(process)
    assert (status, jobs["good"]["reused"], jobs["new"]["status"]) == (130, True, "not_run")
    fleet.until(lambda: fleet.has_ended(running))
    assert not (again / "out" / jobs["new"]["folder"]).exists()


def test_a_job_that_is_killed_twice_is_lost_alone(again):
    fleet.write_feeder(again / "models" / "new")
    fleet.write_feeder(again / "models" / "refused", fleet.REFUSED)
    process, seen = fleet.start_batch(again, "--workers", "1"), []
    for doomed in (True, False, True):  # new, refused, then new again
        seen.extend(fleet.until(lambda: [p for p in fleet.job_processes(process) if p not in seen]))
        if doomed:
            seen[-1].kill()
    _, jobs = fleet.finish(process)
    assert [jobs[name]["status"] for name in ("good", "new", "refused")] == ["passed", "lost", "bad_input"]


@pytest.fixture
def dask_command(tmp_path):
    """Starts `dask ...` on loopback. Its scheduler gives up on a task at the first death of a worker."""
    with contextlib.ExitStack() as stack:

        def start(*words):
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            settings = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0", "TMPDIR": str(tmp_path)}
            command = [sys.executable, "-m", "dask", *words, *local]
            process = subprocess.Popen(command, env=os.environ | settings, cwd=tmp_path)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        yield start


def test_on_a_cluster_a_killed_worker_is_no_jobs_fault(again, dask_command, tmp_path):
    (again / "models" / "good" / "flat.csv").write_text("0.9\n" * 24, encoding="utf-8")
    fleet.write_feeder(again / "models" / "refused", fleet.REFUSED)
    contact = tmp_path / "scheduler.json"
    dask_command("scheduler", "--port", "0", "--scheduler-file", str(contact))
    fleet.until(lambda: contact.exists() and contact.read_bytes().strip().endswith(b"}"))
    address = json.loads(contact.read_bytes())["address"]
    doomed = dask_command("worker", address, "--no-nanny", "--nthreads", "2")
    process = fleet.start_batch(again, "--scheduler", address)
    orphans = fleet.until(lambda: len(running := fleet.job_processes(doomed)) == 2 and running)
    doomed.kill()
    dask_command("worker", address, "--no-nanny", "--nthreads", "1")
    status, jobs = fleet.finish(process)
    assert status == 2
    assert {name: (job["status"], job["reused"]) for name, job in jobs.items()} == {
        "good": ("passed", False),
        "hunting": ("failed_validation", True),
        "refused": ("bad_input", False),
    }
    assert all(map(fleet.has_ended, orphans))


@pytest.mark.parametrize("silent", [False, True])
def test_an_unreachable_scheduler(tmp_path, monkeypatch, silent):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.3)
    fleet.write_feeder(tmp_path / "models" / "good")
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if silent:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler answers at {address}"):
            run_batch(fleet.write_study(tmp_path), tmp_path / "out", address, None, print)
    assert not (tmp_path / "out").exists()


def test_a_worker_needs_our_version_and_our_disk(again):
    job = read_study(again / "study.toml")[0]
    assert "Install 99" in run_apart(job, again / "out", "99", lambda: True).message
    assert "cannot see" in run_apart(job, again / "elsewhere", records.__version__, lambda: True).message


def test_no_folder_that_a_model_reads_is_written_to(tmp_path):
    master = fleet.write_feeder(tmp_path / "models" / "good", "Redirect ../../common/codes.dss\n")
    (tmp_path / "common").mkdir()
    (tmp_path / "common" / "codes.dss").write_text("New LineCode.spare\n", encoding="utf-8")
    study, before = fleet.write_study(tmp_path), contents(tmp_path)
    for out in (master.parent, tmp_path / "common"):
        with pytest.raises(InputError, match="never written to"):
            run_batch(study, out, None, None, print)
    assert contents(tmp_path) == before


def test_without_dask_the_error_names_the_extra(again, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"dask\[distributed\]"):
        run_batch(again / "study.toml", again / "out", None, None, print)
