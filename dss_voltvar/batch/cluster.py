"""Shares jobs out among Dask workers."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, Security, Status, Worker, get_worker, rpc
from distributed.system import MEMORY_LIMIT
from distributed.utils import silence_logging_cmgr

from dss_voltvar.basics.errors import InputError, VoltVarError
from dss_voltvar.basics.scratch import scratch_folder
from dss_voltvar.basics.version import __version__

from .jobs import Job, Outcome
from .process import run_apart

CONNECT_TIMEOUT_S = 5
NO_WORKERS_TIMEOUT_S = 600
#: A job trains on one core, and runs up to four engines between its rounds.
_CORES_PER_JOB = 2
_BYTES_PER_JOB = 4 * 2**30
_POLL_S = 0.2
_LOOPBACK = "127.0.0.1"
#: Dask opens HTTP ports even with no dashboard, by default on every interface.
_NO_DASHBOARD: dict[str, Any] = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
_ENCRYPTION = "distributed.comm.require-encryption"
_NO_PAGES = {"distributed.scheduler.http.routes": (), "distributed.worker.http.routes": ()}


def default_workers() -> int:
    return max(1, min(CPU_COUNT // _CORES_PER_JOB, MEMORY_LIMIT // _BYTES_PER_JOB))


def _local_channel() -> dict[str, Any]:
    """Where Dask's configuration asks for encryption, our own cluster obeys it too."""
    if not dask.config.get(_ENCRYPTION, None):
        return {"protocol": "tcp://"}
    if not dask.config.get("distributed.comm.tls.ca-file", None):
        raise InputError(
            f"Dask's configuration sets {_ENCRYPTION}, but names no certificates under distributed.comm.tls. "
            "Add them, or set DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=False for this command: without "
            f"--scheduler it listens on {_LOOPBACK} only."
        )
    return {"protocol": "tls://", "security": Security()}


class _LocalWorker(Worker):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options | _NO_DASHBOARD)


def _local_cluster(workers: int) -> LocalCluster:
    """Every job starts a process of its own, so threads are enough to watch over them."""
    channel = _local_channel()
    try:
        return LocalCluster(
            n_workers=1,
            threads_per_worker=workers,
            processes=False,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs=dict(_NO_DASHBOARD),
            worker_class=_LocalWorker,
            memory_limit=0,  # the memory is in the jobs' processes, which Dask does not see
            silence_logs=logging.CRITICAL,
            **channel,
        )
    except Exception as error:  # Dask has no one kind for a setting that it cannot use
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        raise InputError(
            f"Dask could not start on this machine ({cause}). Check its configuration "
            "with `dask config list`, above all under distributed.comm."
        ) from error


@contextlib.contextmanager
def local_client(workers: int) -> Iterator[Client]:
    with (
        scratch_folder("dss-voltvar-dask-") as scratch,
        dask.config.set(_NO_PAGES | {"temporary-directory": str(scratch)}),
        _local_cluster(workers) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


async def _is_scheduler(address: str) -> bool:
    async with rpc(address, connection_args=Security().get_connection_args("client")) as peer:
        return (await peer.identity())["type"] == "Scheduler"


@contextlib.contextmanager
def remote_client(address: str) -> Iterator[Client]:
    """Dask's own log is off, as it answers a lost scheduler with pages of traceback."""
    with silence_logging_cmgr(logging.CRITICAL), _connect(address) as client:
        yield client


def _connect(address: str) -> Client:
    try:
        # A Client waits for ever on a port that accepts and then says nothing, such as a dead tunnel.
        if not asyncio.run(asyncio.wait_for(_is_scheduler(address), CONNECT_TIMEOUT_S)):
            raise ValueError("another part of Dask does")
        return Client(address, set_as_default=False)
    except Exception as error:  # Dask has no one kind for a bad address, a refusal or a stranger's answer
        reason = str(error) or f"waited {CONNECT_TIMEOUT_S} s"
        raise InputError(
            f"No Dask scheduler answers at {address} ({reason}). Give the address that `dask scheduler` "
            "printed, as in tcp://HOST:8786, or leave --scheduler out to run here."
        ) from error


class _Capacity:
    """How many jobs the cluster can take now. Workers come and go."""

    def __init__(self, client: Client, notify: Callable[[str], None]) -> None:
        self._client, self._notify = client, notify
        self._seen_at, self._told = time.monotonic(), False

    def threads(self) -> int:
        try:
            if self._client.status != "running":
                raise ConnectionError
            threads = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, CancelledError) as error:
            raise InputError("The scheduler went away. Start it, and run the batch again.") from error
        waited_s = time.monotonic() - self._seen_at
        if threads:
            self._seen_at, self._told = time.monotonic(), False
        elif waited_s > NO_WORKERS_TIMEOUT_S:
            raise InputError("The cluster has no workers. Start some, and run the batch again.")
        elif waited_s > CONNECT_TIMEOUT_S and not self._told:
            self._notify(f"The cluster has no workers. Waiting up to {NO_WORKERS_TIMEOUT_S} s for one.")
            self._told = True
        return threads


def run_jobs(
    client: Client, jobs: Sequence[Job], out: Path, limit: int | None, notify: Callable[[str], None]
) -> Iterator[tuple[Job, Outcome]]:
    """Each job as it ends, with at most `limit` under way.

    Dask blames a worker's death on every task that it held, and a machine that is short of memory may kill
    any process. So jobs are handed over a few ahead of the threads, and a lost one is tried again, alone.
    """
    capacity, suspects = _Capacity(client, notify), []
    for job, outcome in _run(client, capacity, jobs, out, limit or len(jobs)):
        if outcome.status == "lost":
            suspects.append(job)
        else:
            yield job, outcome
    yield from _run(client, capacity, suspects, out, 1)


def _design(job: Job, out: Path, version: str) -> Outcome:
    """The task. Dask cannot stop a thread, so it looks for itself whether it is still wanted."""
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    closing = (Status.closing, Status.closed)
    return run_apart(job, out, version, lambda: task.state != "cancelled" and worker.status not in closing)


def _run(
    client: Client, capacity: _Capacity, jobs: Sequence[Job], out: Path, limit: int
) -> Iterator[tuple[Job, Outcome]]:
    waiting = deque(jobs)
    running: dict[Future, Job] = {}
    while waiting or running:
        # A cluster that scales with demand grows only while it holds more jobs than it has threads.
        width = min(2 * capacity.threads() + 1, limit)
        while waiting and len(running) < width:
            job = waiting.popleft()
            running[client.submit(_design, job, out, __version__, pure=False)] = job
        time.sleep(_POLL_S)
        for future in [future for future in running if future.done()]:
            yield running.pop(future), _outcome(future)
            future.release()


def _outcome(future: Future) -> Outcome:
    try:
        return future.result()
    except (KilledWorker, CancelledError):
        return Outcome("lost", "Workers kept dying under this job. See their logs, and run the batch again.")
    except VoltVarError as error:
        return Outcome.of_error(error)
    except Exception as error:
        remedy = f"The scheduler and every worker need dss_voltvar {__version__} and a temporary folder."
        return Outcome("lost", f"The cluster could not run the job ({error!r}). {remedy}")
