"""States of a feeder over time. The shapes are those of `grid.model`."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices, ReadOnlyArrays


@dataclass(frozen=True, eq=False)
class Operation(ReadOnlyArrays):
    """The state of a feeder at each of S steps, from an AC run or from the twin."""

    v_service_pu: Array  # (S, M)
    v_sensed_pu: Array  # (S, N)
    q_kvar: Array  # (S, N), positive when injected
    p_kw: Array  # (S, N)
    position: Array  # (S, K): tap numbers and closed capacitor steps
    signal: Array  # (S, J): what the relays read
    loss_kw: Array  # (S,)
    source_kva: np.ndarray | None = None  # (S,), complex: what the sources deliver
    current_pu: np.ndarray | None = None  # (S, E), complex: of each watched conductor's NormAmps
    hunting: np.ndarray | None = None  # (S, K), from the twin: the devices that go back and forth without end

    @property
    def load_kw(self) -> Array | None:
        """(S,): what all but the studied inverters draw."""
        if self.source_kva is None:
            return None
        return self.source_kva.real + self.p_kw.sum(axis=1) - self.loss_kw

    @property
    def service_u(self) -> Array:
        return self.v_service_pu - 1

    @property
    def sensed_u(self) -> Array:
        return self.v_sensed_pu - 1

    @property
    def source_kw(self) -> Array:
        return np.zeros(len(self.loss_kw)) if self.source_kva is None else self.source_kva.real

    @property
    def loading_pu(self) -> Array:
        return np.zeros((len(self.loss_kw), 0)) if self.current_pu is None else np.abs(self.current_pu)

    def deviation(self, target_pu: float) -> float:
        return float(0.5 * ((self.v_service_pu - target_pu) ** 2).sum(axis=1).mean())

    def at(self, steps: Indices | slice) -> "Operation":
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return Operation(**{name: part[steps] for name, part in parts.items() if part is not None})

    def point(self, step: int, hours: Array) -> "OperatingPoint":
        source_kva = 0j if self.source_kva is None else complex(self.source_kva[step])
        return OperatingPoint(
            float(hours[step]), self.position[step].copy(), source_kva, self.q_kvar[step].copy()
        )

    @classmethod
    def joined(cls, runs: Sequence["Operation"]) -> "Operation":
        """One after another, with what all of them hold."""
        parts = {field.name: [getattr(run, field.name) for run in runs] for field in fields(cls)}
        held = (name for name, each in parts.items() if all(part is not None for part in each))
        return cls(**{name: np.concatenate(parts[name]) for name in held})


def strain(run: Operation, kva: Array) -> tuple[Array, Array]:
    """(S,) each: figures that are highest where X is: at low voltage, and where vars meet high output."""
    return -run.v_sensed_pu @ kva, (-run.q_kvar * (0.1 + np.abs(run.p_kw) / kva)).sum(axis=1)


@dataclass(frozen=True, eq=False)
class OperatingPoint(ReadOnlyArrays):
    """A step of a run at which the feeder can be held again."""

    hour: float
    position: Array  # (K,)
    source_kva: complex
    #: (N,): the inverters' vars there, and the kW that they give up, if they follow curves.
    q_kvar: Array | None = None
    curtailed_kw: Array | None = None


@dataclass(frozen=True, eq=False)
class Recording(ReadOnlyArrays):
    """What a model is built from, out of an AC run."""

    #: The steps of typical, lightest and heaviest net load, without repeats.
    points: tuple[OperatingPoint, ...]
    #: Steps between those, on which a linear model can be tried.
    spare_points: tuple[OperatingPoint, ...]
    #: The step of the largest voltage deviation.
    worst_point: OperatingPoint
    start: Array  # (K,): positions before the first step
    peak_kw: Array  # (N,)
    #: Every step, if it was asked for: the state, and the complex power from the sources.
    operation: Operation | None = None
    source_kva: np.ndarray | None = None
