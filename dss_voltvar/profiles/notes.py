"""What reading a file turns up."""

from collections import defaultdict

from dss_voltvar.values.text import with_places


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
