"""The linear model of a feeder, v = Xq + Rp + const, and the scenarios that anchor it.

Shapes: S steps, N inverters, M service points, P operating points, K slow devices (regulators, then
capacitors) and J relay signals (one for each slow device, then each capacitor's voltage).
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Indices, ReadOnlyArrays
from .clock import Timeline, Window
from .curves import DEFAULT_VAR_RATING_PU
from .devices import Capacitor, Controller, Inverter, Ratings, Regulator
from .errors import InputError
from .sensitivity import Sensitivity, mean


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

    def deviation(self, target_pu: float) -> float:
        return float(0.5 * ((self.v_service_pu - target_pu) ** 2).sum(axis=1).mean())

    def at(self, steps: Indices) -> "Operation":
        return Operation(*(getattr(self, field.name)[steps] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class OperatingPoint(ReadOnlyArrays):
    """A step of a run at which the feeder can be held again."""

    hour: float
    position: Array  # (K,)
    source_kva: complex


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

    @classmethod
    def none(cls, services: int, inverters: int) -> "SlowControls":
        shapes = [(0,), (services, 0), (inverters, 0), (0, 0), (0, inverters), (0,)]
        return cls((), (), *map(np.zeros, shapes))


@dataclass(frozen=True)
class Linearity:
    """How far v = Xq + Rp + const missed AC solutions that were not used to fit it."""

    solutions: int
    max_error_pu: float
    rms_error_pu: float
    #: The largest voltage change in those solutions, for scale.
    max_change_pu: float


@dataclass(frozen=True, eq=False, repr=False)
class _Parts(ReadOnlyArrays):
    feeder: str
    inverters: tuple[Inverter, ...]
    service_names: tuple[str, ...]
    timeline: Timeline
    service_per_kvar: Sensitivity  # (M, N), in pu: X at the service points
    service_per_kw: Sensitivity  # (M, N): R
    #: P of (N, N): X for the inverters' own voltages, at each operating point.
    sensed_at_points: tuple[Sensitivity, ...]
    sensed_per_kw: Sensitivity  # (N, N)
    scenarios: Operation  # with no control
    slow: SlowControls
    loss_kw_per_kvar: Array  # (S, N): the gradient of losses at q = 0
    loss_hessian: Sensitivity  # (N, N), in kW per kvar²
    linearity: Linearity | None = None
    controllers: tuple[Controller, ...] = ()
    tolerance_pu: float = 1e-6
    #: Whether the feeder is a single-phase equivalent, so that X is symmetric in theory.
    single_phase: bool = False
    #: Stands for the load and solar data behind the scenarios.
    shapes_digest: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in _OPERATORS.values():
            given = getattr(self, name)
            operator = (
                tuple(map(Sensitivity.of, given)) if name == "sensed_at_points" else Sensitivity.of(given)
            )
            object.__setattr__(self, name, operator)


#: The operator behind each dense attribute.
_OPERATORS = {
    "x_pu_per_kvar": "service_per_kvar",
    "r_pu_per_kw": "service_per_kw",
    "x_sensed_pu_per_kvar": "sensed_at_points",
    "r_sensed_pu_per_kw": "sensed_per_kw",
    "loss_kw_per_kvar2": "loss_hessian",
}


def _read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values


class GridModel(_Parts):
    """All that a design needs. Sensitivities are taken with taps and capacitors held.

    Each sensitivity is an operator. It may be given as an array, also under the name of its dense attribute,
    which is built only when it is read.
    """

    def __init__(self, *parts: Any, **named: Any) -> None:
        dense = {_OPERATORS[name]: named.pop(name) for name in _OPERATORS if name in named}
        super().__init__(*parts, **named | dense)

    @cached_property
    def sensed_per_kvar(self) -> Sensitivity:
        """(N, N): the mean over the operating points."""
        return mean(self.sensed_at_points)

    @cached_property
    def x_pu_per_kvar(self) -> Array:
        return _read_only(self.service_per_kvar.dense())

    @cached_property
    def r_pu_per_kw(self) -> Array:
        return _read_only(self.service_per_kw.dense())

    @cached_property
    def x_sensed_pu_per_kvar(self) -> Array:
        return _read_only(np.array([x.dense() for x in self.sensed_at_points]))

    @cached_property
    def r_sensed_pu_per_kw(self) -> Array:
        return _read_only(self.sensed_per_kw.dense())

    @cached_property
    def loss_kw_per_kvar2(self) -> Array:
        return _read_only(self.loss_hessian.dense())

    def __repr__(self) -> str:
        sizes = f"{len(self.inverters)} inverters, {len(self.service_names)} service points"
        return f"<GridModel of {self.feeder}: {sizes}, {self.timeline.steps} steps>"

    @cached_property
    def ratings(self) -> Ratings:
        return Ratings.of(self.inverters)

    def period(self, window: Window) -> "GridModel":
        """The same sensitivities with the scenarios of part of the window."""
        steps = self.timeline.steps_in(window)
        start = self.scenarios.position[steps[0] - 1] if steps[0] else self.slow.start
        return replace(
            self,
            timeline=replace(self.timeline, window=window),
            scenarios=self.scenarios.at(steps),
            slow=replace(self.slow, start=start),
            loss_kw_per_kvar=self.loss_kw_per_kvar[steps],
        )

    @classmethod
    def from_arrays(
        cls,
        x_pu_per_kvar: ArrayLike,
        v_pu: ArrayLike,
        kva: ArrayLike,
        *,
        inverter_rows: ArrayLike | None = None,
        var_rating_pu: float = DEFAULT_VAR_RATING_PU,
    ) -> "GridModel":
        """The paper's model v = Xq + ṽ, with no regulators and no loss model.

        Parameters
        ----------
        x_pu_per_kvar : (M, N)
            The voltage change at M points per kvar injected by N inverters.
        v_pu : (S, M)
            The scenarios ṽ: voltages with no vars from the inverters.
        kva : (N,)
            The inverters' ratings.
        inverter_rows : (N,)
            The point that each inverter senses. By default the first N.
        """
        x, v, sizes = (np.array(a, dtype=float) for a in (x_pu_per_kvar, v_pu, kva))
        rows = np.arange(sizes.size) if inverter_rows is None else np.asarray(inverter_rows, dtype=int)
        fits = x.ndim == v.ndim == 2 and v.size and x.size and v.shape[1] == len(x)
        if not (fits and sizes.shape == rows.shape == x.shape[1:] and 0 <= rows.min() <= rows.max() < len(x)):
            raise InputError(
                f"X is {x.shape}, the scenarios {v.shape} and kva {sizes.shape}. Give X as (points, "
                "inverters), scenarios as (steps, points), and one rating and one row for each inverter."
            )
        if not (np.isfinite(x).all() and np.isfinite(v).all() and (sizes > 0).all()):
            raise InputError("X and the scenarios must be finite, and the ratings positive.")
        if not (0 <= var_rating_pu <= 1 and (abs(v - 1) < 0.5).all()):
            raise InputError("Give the scenarios in per unit, and a var rating from 0 to 1 of kVA.")
        (points, count), steps, sensed = x.shape, len(v), x[rows]
        zeros, empty = np.zeros((steps, count)), np.zeros((steps, 0))
        return cls(
            feeder="arrays",
            inverters=tuple(
                Inverter(f"PVSystem.pv{n}", s, s, var_rating_pu * s, var_rating_pu * s, f"point{row}", ())
                for n, (s, row) in enumerate(zip(sizes.tolist(), rows, strict=True))
            ),
            service_names=tuple(f"point{m}" for m in range(points)),
            timeline=Timeline(Window(), 1440 / steps),
            x_pu_per_kvar=x,
            r_pu_per_kw=np.zeros_like(x),
            x_sensed_pu_per_kvar=sensed[None],
            r_sensed_pu_per_kw=np.zeros_like(sensed),
            scenarios=Operation(v, v[:, rows], zeros, zeros, empty, empty, np.zeros(steps)),
            slow=SlowControls.none(points, count),
            loss_kw_per_kvar=zeros,
            loss_kw_per_kvar2=np.zeros_like(sensed),
            single_phase=bool(np.allclose(sensed, sensed.T, rtol=1e-6, atol=0) and (sensed >= 0).all()),
        )
