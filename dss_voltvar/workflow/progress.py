"""Lets a caller watch the stages of the work, without a parameter on every function."""

import contextlib
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Advance = Callable[[int], None]
#: From a stage's title and its units of work to the function that counts them off.
Watcher = Callable[[str, int], Advance]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextlib.contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def stage(title: str, total: int) -> Advance:
    watcher = _watcher.get()
    return watcher(title, total) if watcher else lambda _: None


class Stopwatch:
    """Shares the wall time out among the steps, by what the main thread was doing or waiting for."""

    def __init__(self, *steps: str) -> None:
        self.seconds, self._since = dict.fromkeys(steps, 0.0), time.perf_counter()

    def lap(self, step: str) -> None:
        now = time.perf_counter()
        self.seconds[step] += now - self._since
        self._since = now
