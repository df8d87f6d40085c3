"""Runs jobs on engines in other processes, so that a segfault or a hang becomes an error.

Workers are plain subprocesses. Unlike `multiprocessing`, they need no `__main__` guard in the user's
script and may be started from a notebook or a Dask worker. Idle ones are kept for the next job.
"""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from dss_voltvar.basics.errors import EngineError, InputError, VoltVarError
from dss_voltvar.basics.scratch import scratch_folder

from .engine import check_engine

T = TypeVar("T")
Advance = Callable[[int], None]

TIMEOUT_VARIABLE = "DSS_VOLTVAR_TIMEOUT_S"
_DEFAULT_TIMEOUT_S = 300.0
_MAX_WORKERS = 4
_POLL_S = 0.2


def _timeout_s() -> float:
    try:
        return float(os.environ.get(TIMEOUT_VARIABLE, _DEFAULT_TIMEOUT_S))
    except ValueError:
        raise InputError(f"{TIMEOUT_VARIABLE} is not a number of seconds. Correct or unset it.") from None


class _Worker:
    def __init__(self, engine: str) -> None:
        self.engine = engine
        # Whatever the engine writes lands in this folder, which is its working directory.
        self._cleanup = contextlib.ExitStack()
        folder = self._cleanup.enter_context(scratch_folder())
        environment = {
            **os.environ,
            "PYTHONPATH": os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path),
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
        }
        self._process = subprocess.Popen(
            [sys.executable, "-m", "dss_voltvar.opendss.worker", engine],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=folder,
            env=environment,
        )
        self._messages: queue.SimpleQueue[tuple[str, Any, int]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._messages.put(pickle.load(stream))
        self._messages.put(("died", None, 0))

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def ask(
        self, job: object, args: tuple, advance: Advance | None, stop: threading.Event
    ) -> tuple[str, Any]:
        """Run a job, and return `result` or `error` with its value."""
        assert self._process.stdin
        limit_s, silent_s = _timeout_s(), 0.0
        with contextlib.suppress(OSError):  # a dead worker is reported below
            self._process.stdin.write(pickle.dumps((job, args), pickle.HIGHEST_PROTOCOL))
            self._process.stdin.flush()
        while not stop.is_set():
            try:
                kind, value, done = self._messages.get(timeout=_POLL_S)
            except queue.Empty:
                if (silent_s := silent_s + _POLL_S) < limit_s:
                    continue
                raise EngineError(
                    f"OpenDSS ({self.engine}) hung: one command took over {limit_s:g} s. Try the other "
                    f"engine, or set {TIMEOUT_VARIABLE} higher if the model is just very large."
                ) from None
            silent_s = 0.0
            if done and advance:
                advance(done)
            if kind == "died":
                raise EngineError(
                    f"OpenDSS ({self.engine}) crashed with status {self._process.wait()}. Check that the "
                    "model solves in plain OpenDSS, above all its controllers, or try the other engine."
                )
            if kind != "progress":
                return kind, value
        raise VoltVarError("The job was stopped.")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        self._cleanup.close()


_idle: list[_Worker] = []
_lock = threading.Lock()


@atexit.register
def close_idle_workers() -> None:
    with _lock:
        while _idle:
            _idle.pop().close()


def _borrow(engine: str) -> _Worker:
    with _lock:
        for worker in _idle:
            if worker.engine == engine and worker.running:
                _idle.remove(worker)
                return worker
    return _Worker(engine)


def run_job(
    engine: str,
    job: Callable[..., T],
    *args: object,
    advance: Advance | None = None,
    stop: threading.Event | None = None,
) -> T:
    """Return `job(Engine, *args)` from a worker. The job must be a function at the top of a module."""
    check_engine(engine)
    worker = _borrow(engine)
    try:
        kind, value = worker.ask(job, args, advance, stop or threading.Event())
    except BaseException:
        worker.close()
        raise
    with _lock:
        _idle.append(worker)
    if kind == "error":
        raise value
    return value


class Jobs:
    """Runs jobs side by side, one per core, in the order of their submission."""

    def __init__(self, engine: str) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.width = min(cores, _MAX_WORKERS)
        self._engine, self._threads, self._stop = engine, ThreadPoolExecutor(self.width), threading.Event()
        self._spare = ThreadPoolExecutor(max(self.width - 1, 1))

    def submit(self, job: Callable[..., T], *args: object, advance: Advance | None = None) -> Future[T]:
        return self._threads.submit(run_job, self._engine, job, *args, advance=advance, stop=self._stop)

    def submit_spare(self, job: Callable[..., T], *args: object, advance: Advance | None = None) -> Future[T]:
        """For a result that is needed much later. Such jobs leave the caller a core, and others pass them."""
        return self._spare.submit(lambda: self.submit(job, *args, advance=advance).result())

    def stop(self) -> None:
        self._stop.set()
        self._threads.shutdown(cancel_futures=True)
        self._spare.shutdown(cancel_futures=True)


@contextlib.contextmanager
def parallel_jobs(engine: str) -> Iterator[Jobs]:
    """Jobs that are all stopped on leaving, also after an error or Ctrl-C."""
    jobs = Jobs(engine)
    try:
        yield jobs
    finally:
        jobs.stop()
