"""The far end of `process`: a program that runs jobs on one engine until its input closes."""

import os
import pickle
import signal
import sys
import time
import traceback
from typing import BinaryIO

from dss_voltvar.basics.errors import VoltVarError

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


def serve(engine_name: str) -> None:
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
        except VoltVarError as error:
            channel.send("error", error)
        except Exception:
            channel.send("error", RuntimeError(f"A bug in the engine's process:\n{traceback.format_exc()}"))
        trim_heap()


if __name__ == "__main__":
    serve(sys.argv[1])
