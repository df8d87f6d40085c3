"""What is said of a study: each thing once, in the order in which the reader must attend to it."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum


class Severity(IntEnum):
    #: Do not deploy the settings.
    FAILURE = 0
    #: Something needs a decision or another lever before they are deployed.
    ACTION = 1
    #: The figures hold only so far.
    CAUTION = 2
    #: Nothing needs doing.
    INFORMATION = 3


@dataclass(frozen=True)
class Note:
    #: A word or two that programs can rely on, such as `outside_limits`.
    kind: str
    severity: Severity
    #: Whole sentences, with the remedy if there is one.
    text: str
    #: A clause that must follow "but" in the verdict's first line; empty for most notes.
    reservation: str = ""


def ordered(notes: Iterable[Note]) -> tuple[Note, ...]:
    """The gravest first, and no text twice. Notes that are alike in severity keep their order."""
    by_text: dict[str, Note] = {}
    for note in sorted(notes, key=lambda note: note.severity):
        by_text.setdefault(note.text, note)
    return tuple(note for text, note in by_text.items() if text)
