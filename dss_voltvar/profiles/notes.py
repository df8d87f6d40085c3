"""What reading the files turns up."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import with_places

from .options import Choice, chosen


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
        """What an option says of the thing with these names."""
        self.heeded |= {(option, choice) for choice in choices if choice.fits(names)}
        return chosen(choices, names)


@contextmanager
def collect(problems: list[str], file: str) -> Iterator[None]:
    """Notes a problem and carries on, so that all are named at once."""
    try:
        yield
    except InputError as error:
        problems += [p if file in p else f"{file}: {p}" for p in error.problems]
