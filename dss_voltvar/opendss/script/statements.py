"""A command that has been understood: its element is known and its properties have their full names."""

from dataclasses import dataclass, field

from dss_voltvar.grid.feeder import Command

from .flatten import Line
from .tokens import Param, quote


@dataclass
class Statement:
    verb: str
    params: list[Param] = field(default_factory=list)
    origin: str = ""
    #: The class and name of the element that it acts on. BatchEdit's name is a pattern.
    kind: str = ""
    name: str = ""
    #: Whether it was a `~` line.
    continues: bool = False
    #: Whether it sets up or runs a time series.
    timed: bool = False
    #: The lines that it was made from.
    lines: list[Line] = field(default_factory=list, compare=False)

    @property
    def element(self) -> str:
        return f"{self.kind}.{self.name}"

    @property
    def key(self) -> str:
        return self.element.lower()

    @property
    def place(self) -> str:
        return f"{self.element} at {self.origin}"

    def get(self, name: str) -> Param | None:
        """The last value given to a property, which is the one that holds."""
        return next((param for param in reversed(self.params) if param.name == name), None)

    def remove(self, name: str) -> None:
        self.params = [param for param in self.params if param.name != name]

    def command(self) -> Command:
        target = [quote(self.element)] if self.kind else []
        return Command(" ".join([self.verb, *target, *map(str, self.params)]), self.origin)
