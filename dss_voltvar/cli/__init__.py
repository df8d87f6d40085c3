"""The `dss-voltvar` command. This module imports next to nothing, so that it is first to hear Ctrl-C."""

import os
import signal
import sys
import threading
from collections.abc import Sequence
from typing import Any

INTERRUPTED = 130


class _Interrupts:
    """Ends the command quietly on Ctrl-C, which a library that is being imported may turn into any error."""

    def __init__(self) -> None:
        self.started = self._heard = False
        in_charge = threading.current_thread() is threading.main_thread()
        self._listens = in_charge and signal.getsignal(signal.SIGINT) is signal.default_int_handler

    def _hear(self, *_: object) -> None:
        if not self.started:
            os._exit(INTERRUPTED)  # there is nothing to clean up yet
        self._heard = True
        raise KeyboardInterrupt

    def __enter__(self) -> "_Interrupts":
        if self._listens:
            signal.signal(signal.SIGINT, self._hear)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._listens:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._heard and kind:
            sys.exit(INTERRUPTED)


def main(arguments: Sequence[str] | None = None) -> None:
    with _Interrupts() as interrupts:
        from .commands import run_command

        interrupts.started = True
        run_command(sys.argv[1:] if arguments is None else arguments)


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .commands import app

    return app
