"""What reading the files turns up."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import with_places

from .options import Choice

T = TypeVar("T")
R = TypeVar("R")


class Notes:
    """Notes of one severity: one sentence for each kind, with its first places."""

    def __init__(self) -> None:
        self._places: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, kind: str, place: str) -> None:
        self._places[kind][place] = None

    def sentences(self) -> tuple[str, ...]:
        return tuple(with_places(kind, list(places)) for kind, places in self._places.items())


class Log:
    def __init__(self) -> None:
        self.repairs = Notes()
        self.warnings = Notes()
        #: The choices that fitted something, by option. Any other is a slip of the pen.
        self.heeded: set[tuple[str, Choice]] = set()

    def heed(self, option: str, choices: Sequence[Choice], names: Sequence[str]) -> str:
        """The value of the last choice that fits these names. One that says which goes before one for all."""
        fitting = sorted((c for c in choices if c.fits(names)), key=lambda choice: bool(choice.which))
        self.heeded |= {(option, choice) for choice in fitting}
        return fitting[-1].value if fitting else ""


@contextmanager
def collect(problems: list[str], file: str) -> Iterator[None]:
    """Notes a problem and carries on, so that all are named at once."""
    try:
        yield
    except InputError as error:
        problems += [p if file in p else f"{file}: {p}" for p in error.problems]


def for_each(files: Mapping[T, str], work: Callable[[T], R]) -> list[R]:
    """The work's result for each thing, which is given with its file. Raises all their problems at once."""
    results, problems = [], list[str]()
    for thing, file in files.items():
        with collect(problems, file):
            results.append(work(thing))
    if problems:
        raise InputError(*problems)
    return results
