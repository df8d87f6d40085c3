"""The one interface through which we drive either OpenDSS engine."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dss_voltvar.basics.errors import ControlError, EngineError, InputError, VoltVarError

ENGINES = ("opendssdirect", "py-dss-interface")
_CONTROLS_DID_NOT_SETTLE = 485


@dataclass(frozen=True)
class Element:
    """How a circuit element is wired. Names are in lower case."""

    enabled: bool
    phases: int
    #: The bus of each terminal, and the node of each of its conductors (0 is ground).
    buses: tuple[str, ...]
    nodes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, enabled: bool, phases: int, buses: Sequence[str], nodes: Sequence[int]) -> "Element":
        each = len(nodes) // len(buses)
        terminals = (tuple(map(int, nodes[k * each : (k + 1) * each])) for k in range(len(buses)))
        return cls(enabled, phases, tuple(bus.split(".")[0].lower() for bus in buses), tuple(terminals))


def engine_error(code: int, message: str) -> VoltVarError:
    kind = ControlError if code == _CONTROLS_DID_NOT_SETTLE else EngineError
    return kind(f"OpenDSS error {code}: {' '.join(message.split())}")


class Engine(ABC):
    """An engine and the one circuit in it. Its errors are raised, whichever way it reports them."""

    name: str
    #: Called at every command and solve, so that a watcher can tell slow work from a hang.
    alive: Callable[[], None] = staticmethod(lambda: None)
    #: Called by a job for each unit of its work.
    advance: Callable[[], None] = staticmethod(lambda: None)

    def get(self, element: str, prop: str) -> str:
        """A property as text. Numbers may have only six digits."""
        kind, _, name = element.partition(".")
        if not re.fullmatch(r"[\w-]+", name):  # a query would end the name early
            return self._property(kind, name, prop).strip()
        return self.command(f"? {element}.{prop}").strip()

    @abstractmethod
    def _property(self, kind: str, name: str, prop: str) -> str: ...

    def number(self, element: str, prop: str) -> float:
        return float(self.get(element, prop) or 0)

    def flag(self, element: str, prop: str) -> bool:
        return self.get(element, prop).lower().startswith(("y", "t"))

    def items(self, element: str, prop: str) -> list[str]:
        """An array property. Brackets inside an item, as in `PV_1(824)`, are part of its name."""
        text = self.get(element, prop)
        inner = text[1:-1] if text[:1] + text[-1:] in ("[]", "()", '""') else text
        return [item for item in re.split(r"[\s,]+", inner) if item]

    @abstractmethod
    def command(self, text: str) -> str:
        """Run one command and return its reply."""

    @abstractmethod
    def reset(self) -> None:
        """Drop the circuit and any error state, and read relative paths from the working directory."""

    @abstractmethod
    def names(self, kind: str) -> list[str]:
        """`kind.name` of every element of a class, enabled or not, with the name in lower case."""

    @abstractmethod
    def element(self, name: str) -> Element:
        """A disabled element has no nodes."""

    @abstractmethod
    def open_conductors(self, element: str) -> list[tuple[int, int]]:
        """The terminal and conductor of each open switch, from 1. Conductor 0 is the whole terminal."""

    @abstractmethod
    def elements(self) -> list[str]:
        """`Class.name` of every circuit element, in the order of their definition."""

    @abstractmethod
    def save(self, folder: Path) -> None:
        """`Save Circuit`, with the disabled elements too."""

    @abstractmethod
    def converged(self) -> bool:
        """Whether the last power flow converged."""

    @abstractmethod
    def node_names(self) -> list[str]:
        """`bus.node` in lower case, each bus's nodes in the order that MonBus counts them.

        After an edit, they stay as they were until the next solution or `MakeBusList`.
        """

    @abstractmethod
    def node_volts(self) -> np.ndarray:
        """Complex volts to ground, in the order of `node_names`."""

    @abstractmethod
    def base_v(self, bus: str) -> float:
        """A bus's line-to-neutral base; 0 if it has none."""

    @abstractmethod
    def coordinates(self, bus: str) -> tuple[float, float] | None: ...

    @abstractmethod
    def currents(self, element: str) -> np.ndarray:
        """Complex amperes into each conductor of each terminal."""

    @abstractmethod
    def admittance(self, element: str) -> np.ndarray:
        """The matrix from its conductors' volts to `currents`, as of the last solution, in siemens."""

    @abstractmethod
    def norm_amps(self, element: str) -> float: ...

    @abstractmethod
    def output_kva(self, elements: Sequence[str]) -> np.ndarray:
        """Complex power out of one-terminal elements, as measured at their terminals."""

    @abstractmethod
    def loss_kw(self) -> float: ...

    @abstractmethod
    def source_kva(self) -> complex:
        """What the sources deliver."""

    @abstractmethod
    def tap(self, regulator: str) -> int:
        """A RegControl's tap number."""

    @abstractmethod
    def closed_steps(self, capacitor: str) -> int: ...

    @abstractmethod
    def multipliers(self, shape: str, reactive: bool = False) -> np.ndarray:
        """The values of a LoadShape for kW, or for kvar. It must have some."""

    @abstractmethod
    def set_load(self, load: str, kw: float, kvar: float) -> None:
        """Change a load without making the engine factorise its matrix again."""

    @abstractmethod
    def set_hour(self, hour: float) -> None: ...

    @abstractmethod
    def solve_step(self) -> bool:
        """Move the clock and solve with controls. Returns whether the power flow converged."""

    @abstractmethod
    def solve_again(self) -> bool:
        """The same at the present time, without moving the clock or storage charge."""

    @abstractmethod
    def solve_held(self) -> bool:
        """The same with taps, capacitors and inverter controls held."""

    @abstractmethod
    def has_pending_actions(self) -> bool:
        """Whether some control is waiting out a delay."""

    @abstractmethod
    def control_iteration(self, number: int) -> bool:
        """One turn of the control loop, from 1: solve, then let controls act. Returns whether it is over."""


def check_engine(name: str) -> None:
    if name not in ENGINES:
        raise InputError(f"There is no engine {name!r}. Choose from {', '.join(ENGINES)}.")
