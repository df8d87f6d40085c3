"""What differs on Windows and macOS, as far as it can be simulated, and Ctrl-C during start-up."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import dask
import pytest
from batch import fleet
from distributed import Client, LocalCluster

import dss_voltvar as vv
from dss_voltvar.batch import cluster
from dss_voltvar.batch.jobs import Job, Outcome
from dss_voltvar.batch.runner import run_batch
from dss_voltvar.cli import main
from dss_voltvar.opendss.epri import EpriEngine
from dss_voltvar.opendss.process import close_idle_workers
from dss_voltvar.storage.folder import check_folder, write_files


def python(program, *words, **environment):
    command = [sys.executable, "-c", program, *map(str, words)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=False)


def refuse(*_, **__):
    raise PermissionError(13, "Access is denied")


@pytest.mark.parametrize("words", [["--inverters", "'PVSystem.*'"], ["--inverters='f*'"]])
def test_a_pattern_with_the_single_quotes_that_cmd_leaves_on(tmp_path, capsys, words):
    with pytest.raises(SystemExit) as raised:
        main(["inspect", str(fleet.write_feeder(tmp_path / "model")), *words])
    assert not raised.value.code and "PVSystem.farm" in capsys.readouterr().out


def test_a_folder_that_only_an_access_list_closes_is_refused_at_once(tmp_path, monkeypatch):
    check_folder(tmp_path / "new" / "out")
    assert not list(tmp_path.iterdir())
    monkeypatch.setattr(Path, "write_bytes", refuse)
    with pytest.raises(vv.InputError, match=r"not a writable folder \(Access is denied\)"):
        check_folder(tmp_path / "new" / "out")
    assert not list(tmp_path.iterdir())


def test_results_are_not_made_in_a_private_folder(tmp_path, monkeypatch):
    """On Windows, a folder of mode 0o700 gets an owner-only access list, which its files take along."""
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: (modes.append(mode), mkdir(path, mode)))
    write_files(tmp_path, {"run": {"a.json": b"{}"}})
    assert set(modes) == {0o777}


def test_a_workers_folder_that_is_still_in_use_is_left(tmp_path, monkeypatch):
    close_idle_workers()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    vv.load_feeder(fleet.write_feeder(tmp_path / "model"))
    monkeypatch.setattr(os, "rmdir", refuse)
    close_idle_workers()
    assert list(tmp_path.glob("dss-voltvar-*"))


def test_epris_engine_on_macos(monkeypatch):
    monkeypatch.setattr("platform.system", lambda: "Darwin")
    with pytest.raises(vv.InputError, match="no build for macOS"):
        EpriEngine.start()


def test_a_live_epri_circuit_with_a_temporary_folder_that_is_not_ascii(tmp_path):
    pytest.importorskip("py_dss_interface")
    master = fleet.write_feeder(tmp_path / "model")
    (temporary := tmp_path / "José 李").mkdir()
    before = sorted(master.parent.iterdir())
    program = """import sys, py_dss_interface, dss_voltvar
dss = py_dss_interface.DSS()
dss.text(f"Compile [{sys.argv[1]}]")
dss.text("Solve")
print(dss_voltvar.load_feeder(dss))"""
    done = python(program, master, TMPDIR=str(temporary))
    assert "<Feeder tiny: 1 inverters" in done.stdout, done.stderr
    assert sorted(master.parent.iterdir()) == before and not list(temporary.iterdir())


@pytest.mark.skipif(os.name == "nt", reason="Ctrl-C cannot be sent to one process")
@pytest.mark.parametrize("module", ["numpy", "typer", "distributed"])
def test_ctrl_c_during_an_import_prints_nothing(tmp_path, module):
    """The last is imported once the command runs, and here turns the interrupt into its own error."""
    program = f"""import signal, sys
signal.signal({signal.SIGINT}, signal.default_int_handler)
class Interrupter:
    def find_spec(self, name, *_):
        if name == "{module}":
            try:
                signal.raise_signal({signal.SIGINT})
            except KeyboardInterrupt:
                raise ImportError("The extension failed to load.")
sys.meta_path.insert(0, Interrupter())
from dss_voltvar.cli import main
main()"""
    done = python(program, "batch", fleet.write_study_of_one(tmp_path), "--out", tmp_path / "out")
    assert (done.returncode, done.stderr.strip()) == (130, "")


@pytest.mark.parametrize(
    ("settings", "named"),
    [({}, "require-encryption"), ({"distributed.comm.tls.ca-file": "absent.pem"}, "distributed.comm")],
)
def test_encryption_that_dask_asks_for_and_cannot_give_is_named(tmp_path, settings, named):
    study = fleet.write_study_of_one(tmp_path)
    asked = dask.config.set({"distributed.comm.require-encryption": True, **settings})
    with asked, pytest.raises(vv.InputError, match=named):
        run_batch(study, tmp_path / "out", None, None, print)


def test_an_adaptive_cluster_grows(tmp_path, monkeypatch):
    running, lock, grown = set(), threading.Lock(), threading.Event()

    def wait_for_company(job, *_):
        with lock:
            running.add(job.feeder)
            if len(running) == 3:
                grown.set()
        return Outcome("passed" if grown.wait(30) else "bug")

    monkeypatch.setattr(cluster, "run_apart", wait_for_company)
    jobs = [Job(str(n), "default", tmp_path, {}) for n in range(6)]
    local = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"temporary-directory": str(tmp_path)}),
        LocalCluster(n_workers=1, threads_per_worker=1, scheduler_kwargs=http, **local) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        workers.adapt(minimum=1, maximum=3, interval="50ms", target_duration="100ms")
        outcomes = [outcome.status for _, outcome in cluster.run_jobs(client, jobs, tmp_path, None, print)]
    assert outcomes == ["passed"] * 6
