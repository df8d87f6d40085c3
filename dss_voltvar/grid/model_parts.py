"""A linear model's slow devices, its equipment, and its checks. The shapes are those of `grid.model`."""

from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices, ReadOnlyArrays

from .devices import Capacitor, Regulator
from .sensitivity import Sensitivity


@dataclass(frozen=True, eq=False)
class SlowControls(ReadOnlyArrays):
    """Regulators and switched capacitors: what one step of each does, and what their relays see."""

    regulators: tuple[Regulator, ...]
    capacitors: tuple[Capacitor, ...]
    start: Array  # (K,): positions before the first step
    service_pu_per_step: Array  # (M, K)
    sensed_pu_per_step: Array  # (N, K)
    signal_per_step: Array  # (J, K)
    signal_per_kvar: Array  # (J, N)
    loss_kw_per_step: Array  # (K,)
    signal_per_kw: Array | None = None  # (J, N)
    #: What moves add to the losses: the gradient in each scenario, and the curvature.
    loss_gradient: Array | None = None  # (S, K), in kW per step
    loss_kw_per_step_kvar: Array | None = None  # (K, N)
    loss_kw_per_step2: Array | None = None  # (K, K)
    #: (K,): the change in what the loads draw, as a share of it.
    load_share_per_step: Array | None = None
    source_kvar_per_step: Array | None = None  # (K,)
    #: (J,) and (K,): the state in which the steps were measured.
    typical_signal: Array | None = None
    typical_position: Array | None = None

    @classmethod
    def none(cls, services: int, inverters: int) -> "SlowControls":
        shapes = [(0,), (services, 0), (inverters, 0), (0, 0), (0, inverters), (0,)]
        return cls((), (), *map(np.zeros, shapes))


@dataclass(frozen=True, eq=False)
class Equipment(ReadOnlyArrays):
    """The conductors that a design could overload. Currents are complex, in per unit of NormAmps."""

    #: The line or transformer of each.
    names: tuple[str, ...]
    #: (E,): their places among the currents that a run records.
    columns: Indices
    current_per_kvar: Sensitivity  # (E, N)
    current_per_kw: Sensitivity  # (E, N)
    #: (E, K) each: a step adds the first, and the second as a share of the current that flows.
    current_per_step: np.ndarray
    current_share_per_step: Array | None = None


@dataclass(frozen=True)
class Agreement:
    """How sensitivities from the admittance matrix compared with those of nudged inverters."""

    columns: int
    #: The largest difference, as a share of its column's size.
    error: float
    #: Whether that was too much, so that every inverter was nudged instead.
    fell_back: bool


@dataclass(frozen=True)
class Linearity:
    """How far v = Xq + Rp + const missed AC solutions that were not used to fit it."""

    solutions: int
    max_error_pu: float
    rms_error_pu: float
    #: The largest voltage change in those solutions, for scale.
    max_change_pu: float
