"""The far end of `process`: a program that runs jobs on one engine until its input closes."""

import os
import pickle
import shutil
import signal
import sys
import time
import traceback
from pathlib import Path
from typing import BinaryIO

from dss_voltvar.basics.errors import VoltVarError
from dss_voltvar.basics.scratch import check_room

from .engine import Engine
from .heap import trim_heap

_REPORT_EVERY_S = 0.1


class _Channel:
    """Messages to the parent: progress now and then, and one answer per job."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._done, self._sent_at = stream, 0, 0.0

    def send(self, kind: str, value: object) -> None:
        message = pickle.dumps((kind, value, self._done), pickle.HIGHEST_PROTOCOL)
        self._done, self._sent_at = 0, time.monotonic()
        self._stream.write(message)
        self._stream.flush()

    def alive(self) -> None:
        if time.monotonic() - self._sent_at > _REPORT_EVERY_S:
            self.send("progress", None)

    def advance(self) -> None:
        self._done += 1


def _start_engine(name: str) -> Engine:
    """Only the engine that is asked for is imported."""
    if name == "opendssdirect":
        # OpenDSSDirect.py would load pandas, which it can do without and which takes 90 MB in each worker.
        sys.modules.setdefault("pandas", None)  # type: ignore[arg-type]
        from .capi import CapiEngine

        if sys.modules["pandas"] is None:
            del sys.modules["pandas"]
        return CapiEngine.start()
    from .epri import EpriEngine

    return EpriEngine.start()


def _explained(error: Exception, folder: Path) -> Exception:
    trace = traceback.format_exc()
    try:
        check_room(folder, error)
    except VoltVarError as full:
        return full
    return (
        error if isinstance(error, VoltVarError) else RuntimeError(f"A bug in the engine's process:\n{trace}")
    )


def serve(engine_name: str, folder: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when we stop
    # Engines print to the console and may wait for a key, so our pipes move out of their way.
    jobs, channel = os.fdopen(os.dup(0), "rb"), _Channel(os.fdopen(os.dup(1), "wb"))
    null = os.open(os.devnull, os.O_RDWR)
    os.dup2(null, 0)
    os.dup2(null, 1)
    engine: Engine | None = None
    while jobs.peek(1):
        try:
            job, args = pickle.load(jobs)
            if engine is None:
                engine = _start_engine(engine_name)
                engine.alive, engine.advance = channel.alive, channel.advance
            channel.send("result", job(engine, *args))
        except Exception as error:
            channel.send("error", _explained(error, folder))
        trim_heap()


if __name__ == "__main__":
    scratch = Path.cwd()
    is_ours = not any(scratch.iterdir())
    try:
        serve(sys.argv[1], scratch)
    finally:  # the parent kills a worker that it is done with, so here it has died itself
        if is_ours:
            shutil.rmtree(scratch, ignore_errors=True)
