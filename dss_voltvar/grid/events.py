"""What protection and switches do during a run."""

from dataclasses import dataclass

from .clock import NO_DATES, Calendar, moment_text

_NAMES_SHOWN = 5


def listed(names: tuple[str, ...]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")


@dataclass(frozen=True)
class Event:
    """A Fuse, Recloser, Relay or SwtControl that left its switch otherwise than it found it."""

    element: str
    #: `blew`, `opened` or `closed`.
    action: str
    hour: float
    #: The loads and inverters that lost their supply with it, on one phase or more.
    dead: tuple[str, ...] = ()

    def words(self, calendar: Calendar) -> str:
        left = f", leaving {listed(self.dead)} dead" if self.dead else ""
        return f"{self.element} {self.action} at {moment_text(self.hour, calendar)}{left}"

    def __str__(self) -> str:
        return self.words(NO_DATES)
