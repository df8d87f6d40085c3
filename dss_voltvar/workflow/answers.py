"""What `capacity`, `plant` and `hosting_map` do with their answer."""

from pathlib import Path
from typing import Protocol, TypeVar

from .results import Folder


class _Saves(Protocol):
    def save(self, out: Folder) -> tuple[Path, ...]: ...


Answer = TypeVar("Answer", bound=_Saves)


def saved(answer: Answer, out: Folder | None) -> Answer:
    if out is not None:
        answer.save(out)
    return answer
