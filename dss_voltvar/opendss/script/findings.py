"""What reading a model turns up, gathered by kind."""

from collections import defaultdict
from collections.abc import Iterable
from difflib import get_close_matches

from dss_voltvar.values.errors import InputError
from dss_voltvar.values.text import with_places


class Findings:
    """Problems one by one; repairs and warnings as one sentence for each kind, with its first places."""

    def __init__(self) -> None:
        self._problems: dict[str, None] = {}
        self._repairs: dict[str, dict[str, None]] = defaultdict(dict)
        self._warnings: dict[str, dict[str, None]] = defaultdict(dict)

    def problem(self, origin: str, message: str) -> None:
        self._problems[f"{origin}: {message}"] = None

    def repair(self, kind: str, place: str) -> None:
        self._repairs[kind][place] = None

    def warn(self, kind: str, place: str) -> None:
        self._warnings[kind][place] = None

    def raise_problems(self) -> None:
        if self._problems:
            raise InputError(*self._problems)

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(self._problems)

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
