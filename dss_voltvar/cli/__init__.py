"""The `dss-voltvar` command. This module imports next to nothing, so that it is first to hear Ctrl-C."""

import os
import signal
import sys
import threading
from collections.abc import Sequence
from typing import Any

INTERRUPTED = 130
#: Ctrl-C, `kill` and a terminal that closes. Windows lacks the last.
_STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Interrupts:
    """Ends the command quietly on a signal, which a library that is loading may turn into any error."""

    def __init__(self) -> None:
        self.started, self._heard = False, 0
        in_charge = threading.current_thread() is threading.main_thread()
        handlers = {number: signal.getsignal(number) for number in _STOPS if in_charge}
        # One that is ignored, as under nohup, stays so.
        self._before = {
            n: h for n, h in handlers.items() if h in (signal.default_int_handler, signal.SIG_DFL)
        }

    def _hear(self, number: int, _: object) -> None:
        if not self.started:
            os._exit(128 + number)  # there is nothing to clean up yet
        if self._heard and number != signal.SIGINT:
            return  # shells and `timeout` send theirs twice, which must not cut the cleaning short
        self._heard = number
        raise KeyboardInterrupt

    def __enter__(self) -> "_Interrupts":
        for number in self._before:
            signal.signal(number, self._hear)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)
        if self._heard and kind:
            sys.exit(128 + self._heard)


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
