"""Runs one call in a process of its own, which takes its imports, its memory and any crash away with it."""

import contextlib
import os
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Callable
from subprocess import DEVNULL, PIPE, Popen
from typing import TypeVar

from .errors import VoltVarError

T = TypeVar("T")

_BEAT, _BEAT_S, _ANSWER = b".", 0.5, b"!"


def call_apart(call: Callable[[], T], waiting: Callable[[], None], crash: VoltVarError) -> T:
    """`waiting` is called now and then. `crash` is raised if the process dies or runs out of memory."""
    command = [sys.executable, "-c", f"from {__name__} import serve; serve()"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    with Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment) as process:
        assert process.stdin and process.stdout
        with contextlib.suppress(OSError), process.stdin:  # a dead process is reported below
            pickle.dump(call, process.stdin)
        while process.stdout.read(1) == _BEAT:
            waiting()
        answer = process.stdout.read()
    if process.returncode:
        raise crash
    result, error = pickle.loads(answer)
    if error:
        raise error
    return result


def serve() -> None:
    # A library may print, so the answer goes another way.
    pipe, lock = os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(2, 1)

    def beat() -> None:
        """The pipe breaks when the caller gives up or is killed."""
        with contextlib.suppress(OSError):
            while True:
                with lock:
                    os.write(pipe.fileno(), _BEAT)
                time.sleep(_BEAT_S)
        os._exit(1)

    threading.Thread(target=beat, daemon=True).start()
    answer: tuple[object, Exception | None]
    try:
        answer = pickle.load(sys.stdin.buffer)(), None
    except VoltVarError as error:
        answer = None, error
    except MemoryError:
        os._exit(1)
    except Exception:
        answer = None, RuntimeError(traceback.format_exc())
    with lock:
        pipe.write(_ANSWER + pickle.dumps(answer, pickle.HIGHEST_PROTOCOL))
        pipe.flush()
        os._exit(0)
