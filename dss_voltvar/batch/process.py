"""Runs one job in a process of its own, from a Dask worker.

A job that crashes or exhausts memory then takes no worker with it, its memory is returned when it ends,
and jobs on one worker share neither the interpreter's lock nor torch's global settings.
"""

import contextlib
import os
import pickle
import shlex
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from dss_voltvar.basics.scratch import check_room, scratch_folder
from dss_voltvar.basics.version import __version__
from dss_voltvar.storage.folder import check_folder
from dss_voltvar.workflow import api
from dss_voltvar.workflow.hosting.api import Capacity, find_capacity
from dss_voltvar.workflow.loading import load_feeder
from dss_voltvar.workflow.results import Study, presented
from dss_voltvar.workflow.siting.basis import loaded
from dss_voltvar.workflow.siting.mapping import HostingMap, find_map
from dss_voltvar.workflow.standard.given import preset_study

from .jobs import Job, Outcome
from .options import (
    BOUND_OPTIONS,
    FEEDER_OPTIONS,
    MAP_OPTIONS,
    PRESET_OPTIONS,
    RUN_OPTIONS,
    VERDICT_KEYS,
    arguments,
    command_words,
    seeds_of,
)
from .records import ModelFiles, fingerprint, write_record

_LAST_WORDS_CHARS = 1500
_POLL_S = 0.2
_saving = threading.Lock()


def run_apart(job: Job, out: Path, version: str, wanted: Callable[[], bool]) -> Outcome:
    """Wait for a job, and stop it when it is no longer `wanted`."""
    if version != __version__:
        return Outcome("bad_input", f"A worker has dss_voltvar {__version__}. Install {version} on them all.")
    if not (out.is_dir() and job.master.is_file()):
        remedy = "Every worker needs the models and the output folder at the same paths as here."
        return Outcome("bad_input", f"A worker cannot see {job.master if out.is_dir() else out}. {remedy}")
    with scratch_folder("dss-voltvar-job-") as scratch:
        (scratch / "job").write_bytes(pickle.dumps((job, out / job.folder)))
        environment = {
            **os.environ,
            "PYTHONPATH": os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path),
            "TMPDIR": str(scratch),
            **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
        }
        with (scratch / "log").open("wb") as log:
            command = [sys.executable, "-m", __name__, str(scratch), str(os.getpid())]
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=scratch, env=environment
            )
        while (status := process.poll()) is None:
            if not wanted():
                (scratch / "job").unlink(missing_ok=True)
            time.sleep(_POLL_S)
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            return pickle.loads((scratch / "outcome").read_bytes())
        if (scratch / "job").exists():  # a job that was withdrawn has removed the folder
            check_room(scratch)
        last_words = ""
        with contextlib.suppress(OSError):
            last_words = (scratch / "log").read_text(encoding="utf-8", errors="replace")[-_LAST_WORDS_CHARS:]
    message = (
        f"The job's process ended with status {status}. If memory ran out, run again with fewer --workers."
    )
    return Outcome("lost", f"{message}\n{last_words}".strip())


def _run(job: Job, folder: Path) -> Outcome:
    if job.call:
        return Outcome("passed", returned=job.call())
    # Taken again here, as the files may have changed while the job waited for its turn.
    inputs = fingerprint(job, ModelFiles.read(job.master))
    loading, options = arguments(job.options, FEEDER_OPTIONS), arguments(job.options, RUN_OPTIONS)
    options = {name: value for name, value in options.items() if value or name != "series"}
    result: Study | Capacity | HostingMap
    if job.makes_map:
        result = find_map(lambda: loaded(job.master, loading), folder, **arguments(job.options, MAP_OPTIONS))
    elif job.finds_capacity:
        loading.pop("seed", None)
        feeders = [load_feeder(job.master, seed=seed, **loading) for seed in seeds_of(job.options)]
        result = find_capacity(feeders, folder, **options, **arguments(job.options, BOUND_OPTIONS))
    else:
        feeder = load_feeder(job.master, **loading)
        check_folder(folder, feeder.script.sources)
        if "preset" in job.options:
            result = presented(preset_study(feeder, **arguments(job.options, PRESET_OPTIONS)), Study)
        else:
            result = api.run(feeder, **options)
    command = "map" if job.makes_map else "capacity" if job.finds_capacity else "run"
    words = ["dss-voltvar", command, str(job.master), *command_words(job.options)]
    if "preset" in job.options:  # no command takes the verdict's options without designing
        words = [] if job.options.keys() & VERDICT_KEYS else [words[0], "validate", *words[2:]]
    result = replace(result, command=subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words))
    with _saving:
        write_record(folder, inputs, result.save(folder))
    return Outcome.finished(result.summary())


def _end_when_unwanted(worker_id: int, scratch: Path) -> None:
    """The worker withdraws a job by deleting its file. If it dies, Dask gives the job to another."""
    import psutil

    with contextlib.suppress(psutil.NoSuchProcess):
        worker = psutil.Process(worker_id)
        while (scratch / "job").exists() and worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_S)
    with _saving:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)  # the engines end when their pipes close


def _main(scratch: Path, worker_id: int) -> None:
    # The worker decides when we stop. Our engines would inherit SIG_IGN, and could not be ended.
    for number in signal.Signals:
        if number.name in ("SIGINT", "SIGTERM", "SIGHUP"):
            signal.signal(number, lambda *_: None)
    threading.Thread(target=_end_when_unwanted, args=(worker_id, scratch), daemon=True).start()
    try:
        outcome = _run(*pickle.loads((scratch / "job").read_bytes()))
    except Exception as error:
        outcome = Outcome.of_error(error)
    (scratch / "outcome").write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    _main(Path(sys.argv[1]), int(sys.argv[2]))
