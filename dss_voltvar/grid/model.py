"""The linear model of a feeder, v = Xq + Rp + const, and the scenarios that anchor it.

Shapes: S steps, N inverters, M service points, P operating points, K slow devices (regulators, then
capacitors), J relay signals (one for each slow device, then each capacitor's voltage, then three more
for each regulator if they were read) and E watched conductors.
"""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dss_voltvar.basics.arrays import Array, Indices, ReadOnlyArrays
from dss_voltvar.basics.errors import InputError

from .clock import Timeline, Window
from .curves import DEFAULT_VAR_RATING_PU
from .devices import Controller, Inverter, Ratings
from .model_parts import Agreement, Equipment, Linearity, SlowControls
from .operation import OperatingPoint, Operation, Recording
from .sensitivity import Sensitivity

__all__ = [
    "OPERATORS",
    "Agreement",
    "Equipment",
    "GridModel",
    "Linearity",
    "OperatingPoint",
    "Operation",
    "Recording",
    "SlowControls",
]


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
    #: (S,): how many steps of the study each scenario stands for; one each if None.
    weights: Array | None = None
    equipment: Equipment | None = None
    #: (S, N): how the loads' power answers, through their voltage.
    load_kw_per_kvar: Array | None = None
    source_kvar_per_kvar: Array | None = None  # (N,)
    #: How many of the last operating points lie where a design settles. Only certificates use those.
    settled_points: int = 0
    #: (N, N): bounds on |X| and |R| for the inverters' voltages, if the entries above are not enough.
    x_bound: Sensitivity | None = None
    r_bound: Sensitivity | None = None
    agreement: Agreement | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in OPERATORS.values():
            given = getattr(self, name)
            operator = (
                tuple(map(Sensitivity.of, given)) if name == "sensed_at_points" else Sensitivity.of(given)
            )
            object.__setattr__(self, name, operator)


#: The operator behind each dense attribute.
OPERATORS = {
    "x_pu_per_kvar": "service_per_kvar",
    "r_pu_per_kw": "service_per_kw",
    "x_sensed_pu_per_kvar": "sensed_at_points",
    "r_sensed_pu_per_kw": "sensed_per_kw",
    "loss_kw_per_kvar2": "loss_hessian",
}


def _dense_signature() -> inspect.Signature:
    signature, dense = inspect.signature(_Parts.__init__), {new: old for old, new in OPERATORS.items()}
    return signature.replace(
        parameters=[each.replace(name=dense.get(name, name)) for name, each in signature.parameters.items()]
    )


def _read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values


def _names(given: Sequence[str] | None, count: int, stem: str, kind: str) -> tuple[str, ...]:
    names = tuple(f"{stem}{k}" for k in range(count)) if given is None else tuple(map(str, given))
    if isinstance(given, str) or not len(names) == len({name.lower() for name in names if name}) == count:
        raise InputError(f"Give a list of {count} different names, one for each {kind}.")
    return names


class GridModel(_Parts):
    """All that a design needs. Sensitivities are taken with taps and capacitors held.

    Each sensitivity is an operator. It may be given as an array, also under the name of its dense attribute,
    which is built only when it is read.
    """

    def __init__(self, *parts: Any, **named: Any) -> None:
        dense = {OPERATORS[name]: named.pop(name) for name in OPERATORS if name in named}
        super().__init__(*parts, **named | dense)

    # What `help` and editors show: the arguments under the names of the dense attributes.
    __init__.__signature__ = _dense_signature()  # type: ignore[attr-defined]

    @property
    def sensed_per_kvar(self) -> Sensitivity:
        """(N, N): at the typical point, like the rest. A mean with the extremes would lean to peak load."""
        return self.sensed_at_points[0]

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

    @property
    def step_weights(self) -> Array:
        """(S,): how many steps of the study each of the model's steps stands for."""
        return np.ones(len(self.scenarios.loss_kw)) if self.weights is None else self.weights

    def period(self, window: Window) -> "GridModel":
        """The same sensitivities with the scenarios of part of the window."""
        return self._on_steps(self.timeline.steps_in(window), replace(self.timeline, window=window))

    def on_days(self, places: Indices) -> "GridModel":
        """The same with some of its days, counted from 0, in any order and any number of times."""
        days = tuple(self.timeline.days[place] for place in places)
        return self._on_steps(self.timeline.steps_of(places), replace(self.timeline, days=days))

    def _on_steps(self, steps: Indices, timeline: Timeline) -> "GridModel":
        start = self.scenarios.position[steps[0] - 1] if steps[0] else self.slow.start

        def part(values: Array | None) -> Array | None:
            return None if values is None else values[steps]

        return replace(
            self,
            timeline=timeline,
            scenarios=self.scenarios.at(steps),
            slow=replace(self.slow, start=start, loss_gradient=part(self.slow.loss_gradient)),
            loss_kw_per_kvar=self.loss_kw_per_kvar[steps],
            weights=part(self.weights),
            load_kw_per_kvar=part(self.load_kw_per_kvar),
        )

    def watching(self, run: Operation) -> Operation:
        """A recorded run, with the currents of this model's conductors alone."""
        if self.equipment is None or run.current_pu is None:
            return replace(run, current_pu=None)
        columns = self.equipment.columns
        return (
            run
            if run.current_pu.shape[1] == len(columns)
            else replace(run, current_pu=run.current_pu[:, columns])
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
        inverter_names: Sequence[str] | None = None,
        service_names: Sequence[str] | None = None,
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
        inverter_names, service_names
            With the inverters' names in an OpenDSS feeder, as in `PVSystem.roof`, `validate` takes the rules.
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
        names = _names(inverter_names, count, "PVSystem.pv", "inverter")
        services = _names(service_names, points, "point", "point")
        zeros, empty = np.zeros((steps, count)), np.zeros((steps, 0))
        return cls(
            feeder="arrays",
            inverters=tuple(
                Inverter(
                    name if "." in name else f"PVSystem.{name}",
                    s,
                    s,
                    var_rating_pu * s,
                    var_rating_pu * s,
                    services[row],
                    (),
                )
                for name, s, row in zip(names, sizes.tolist(), rows, strict=True)
            ),
            service_names=services,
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
