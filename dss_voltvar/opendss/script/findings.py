"""What reading a model turns up, gathered by kind."""

from collections import defaultdict
from collections.abc import Iterable
from difflib import get_close_matches

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import with_places


class Findings:
    """One sentence for each kind of problem, repair and warning, with its first places."""

    def __init__(self) -> None:
        self._problems: dict[str, dict[str, None]] = defaultdict(dict)
        self._repairs: dict[str, dict[str, None]] = defaultdict(dict)
        self._warnings: dict[str, dict[str, None]] = defaultdict(dict)
        self._named: set[str] = set()

    def problem(self, origin: str, message: str) -> None:
        self._problems[message][origin] = None

    def repair(self, kind: str, place: str) -> None:
        self._repairs[kind][place] = None
        self.mark(place)

    def warn(self, kind: str, place: str) -> None:
        self._warnings[kind][place] = None
        self.mark(place)

    def mark(self, place: str) -> None:
        """Counts as named the elements in a place, and the origin with which it may end."""
        place = place.lower()
        self._named.update((place, *place.split(), place.partition(" at ")[2]))

    def names(self, place: str) -> bool:
        """Whether a repair or warning is about this element or origin."""
        return place.lower() in self._named

    def raise_problems(self) -> None:
        if self._problems:
            raise InputError(*self.problems)

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(
            f"{first}: {message}" + (f" {with_places('It recurs', others)}" if others else "")
            for message, (first, *others) in self._problems.items()
        )

    @property
    def repairs(self) -> tuple[str, ...]:
        return tuple(with_places(kind, list(places)) for kind, places in self._repairs.items())

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(with_places(kind, list(places)) for kind, places in self._warnings.items())


def spelling_hint(word: str, names: Iterable[str]) -> str:
    spelled = {name.lower(): name for name in names}
    close = get_close_matches(word[:60].lower(), spelled, n=1, cutoff=0.75)
    return f"Did you mean {spelled[close[0]]}?" if close else "Correct or remove it."
