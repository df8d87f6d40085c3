"""The study's script while it grows: the user's model in an engine, and what we append to it."""

from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path

from dss_voltvar.grid.feeder import STUDY_DATA, Command, Script

from ..engine import Engine
from ..script import Findings, given_values, quote, tokenize


class Draft:
    def __init__(self, engine: Engine, script: Script, findings: Findings) -> None:
        self.engine, self.findings = engine, findings
        self.given = given_values(
            script, "PVSystem", "Storage", "InvControl", "ExpControl", "Load", "LoadShape"
        )
        self._script = script
        #: The shapes that the master asks for, if it sets a mode.
        self.mode = script.mode
        self._added: list[Command] = []
        self._files: dict[str, bytes] = {}
        #: Whether the model as written should get an added command too, where its listing does not decide.
        self._shared: dict[int, bool] = {}

    def add(self, text: str) -> None:
        """Run a command, and make it part of the study."""
        self.engine.command(text)
        self._added.append(Command(text))

    def edit(self, element: str, settings: str) -> None:
        self.add(f"Edit {quote(element)} {settings}")

    def asked(self) -> AbstractContextManager[None]:
        """For commands that an option explains."""
        return self._sharing(True)

    def faithful(self) -> AbstractContextManager[None]:
        """For commands that claim to keep what the model does, which the witness is to check."""
        return self._sharing(False)

    @contextmanager
    def _sharing(self, shared: bool) -> Iterator[None]:
        start = len(self._added)
        yield
        self._shared |= dict.fromkeys(range(start, len(self._added)), shared)

    def explained(self) -> list[Command]:
        """The added commands that an option explains, or a repair or warning that names their element."""

        def is_listed(text: str) -> bool:
            return not text.startswith("Edit ") or self.findings.names(tokenize(text)[1].value)

        return [c for n, c in enumerate(self._added) if self._shared.get(n, is_listed(c.text))]

    def add_file(self, name: str, text: str) -> str:
        """Keep a data file, and give its path in the study."""
        self._files[name], path = text.encode(), f"{STUDY_DATA}/{name}"
        Path(STUDY_DATA).mkdir(exist_ok=True)
        Path(path).write_bytes(self._files[name])
        return path

    @property
    def script(self) -> Script:
        return replace(
            self._script,
            commands=(*self._script.commands, *self._added),
            files={**self._script.files, **self._files},
            repairs=(*self._script.repairs, *self.findings.repairs),
            warnings=(*self._script.warnings, *self.findings.warnings),
        )


def unused(name: str, taken: Collection[str]) -> str:
    """The name, numbered if it is taken: the model may be the study.dss of an earlier run."""
    free, count = name, 1
    while free in taken:
        count += 1
        free = f"{name}_{count}"
    return free
