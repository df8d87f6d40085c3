"""The linear model about a base run, whose every figure it reproduces.

A voltage is `u` = v − 1 pu, which keeps single precision accurate. `z` is what the inverters give, in per
unit of their kVA: N columns of q, followed by N of p if any of them can curtail. Rows are steps. Then

    u = u_base + X·Δq + R·Δp + T·moves,

where `moves` are the changes of taps and capacitors. Relay signals follow the same law, and losses a
quadratic one. So do currents, but moves also scale them, since loads answer to voltage. Given tensors, the
same formulas give tensors with their gradient.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dss_voltvar.basics.arrays import Array, Indices, Values, like, plain, tracked
from dss_voltvar.grid.model import GridModel, Operation
from dss_voltvar.grid.sensitivity import Sensitivity

#: From this many inverters on, the size of the arrays counts, and single precision halves it.
_SINGLE_PRECISION_FROM = 12


def product(operator: Sensitivity, rows: Values) -> Values:
    """rows @ operatorᵀ."""
    if isinstance(rows, np.ndarray):
        return operator.apply(rows)
    return tracked(rows, operator.apply(plain(rows)), lambda gradient: operator.pull(gradient.conj()).real)


@dataclass(frozen=True)
class Response:
    """How some figures of the feeder answer the inverters and the slow devices."""

    per_q: Sensitivity
    per_p: Sensitivity | None
    per_step: Sensitivity

    def __call__(self, dz: Values, moves: Values | None = None) -> Values:
        count = self.per_q.shape[1]
        change = product(self.per_q, dz if dz.shape[1] == count else dz[:, :count])
        if self.per_p is not None:
            change = change + product(self.per_p, dz[:, count:])
        return change if moves is None or not moves.shape[1] else change + product(self.per_step, moves)

    def pull(self, weights: Array, width: int) -> Array:
        """The transpose, for a z of that many columns."""
        by_q = self.per_q.pull(weights)
        if width == by_q.shape[1]:
            return by_q
        return np.hstack([by_q, 0 * by_q if self.per_p is None else self.per_p.pull(weights)])


class BaseRun(NamedTuple):
    """A run's state, and the slopes that differ from step to step."""

    z: Array
    p_kw: Array
    position: Array
    service_u: Array
    sensed_u: Array
    signal: Array
    current_pu: np.ndarray
    loss_kw: Array
    load_kw: Array
    loss_per_kvar: Array
    loss_per_step: Array
    load_per_kvar: Array

    def at(self, rows: Indices) -> "BaseRun":
        return BaseRun(*(part[rows] for part in self))


class Linear:
    """A model's sensitivities per unit of z. With `curtails`, z holds p too."""

    def __init__(self, model: GridModel, curtails: bool) -> None:
        self.model, self.curtails, self.count = model, curtails, len(model.inverters)
        self.dtype = np.dtype(np.float32 if self.count >= _SINGLE_PRECISION_FROM else np.float64)
        slow, kva, equipment = model.slow, model.ratings.kva, model.equipment
        devices = len(slow.start)

        def response(per_kvar: Any, per_kw: Any, per_step: np.ndarray) -> Response:
            per_p = Sensitivity.of(per_kw).scaled(kva) if curtails and per_kw is not None else None
            return Response(Sensitivity.of(per_kvar).scaled(kva), per_p, Sensitivity.of(per_step))

        self.sensed = response(model.sensed_per_kvar, model.sensed_per_kw, slow.sensed_pu_per_step)
        # A regulator's mode is a state, which no small change moves.
        smooth_rows = devices + len(slow.capacitors) + 2 * len(slow.regulators)
        smooth = (np.arange(len(slow.signal_per_step)) < smooth_rows)[:, None]
        per_kw = None if slow.signal_per_kw is None else smooth * slow.signal_per_kw
        self.signal = response(smooth * slow.signal_per_kvar, per_kw, smooth * slow.signal_per_step)
        self.service = response(model.service_per_kvar, model.service_per_kw, slow.service_pu_per_step)
        self.current = (
            response(equipment.current_per_kvar, equipment.current_per_kw, equipment.current_per_step)
            if equipment
            else None
        )
        shares = equipment.current_share_per_step if equipment else None
        #: (K, E): the share of each current that a step adds.
        self.current_share = self._known(shares, len(equipment.names) if equipment else 0, devices).T
        self.kva = self.array(kva)
        self.loss_per_step_kvar = self._known(slow.loss_kw_per_step_kvar, devices, self.count)
        self.loss_per_step2 = self._known(slow.loss_kw_per_step2, devices, devices)
        self.load_share_per_step = self._known(slow.load_share_per_step, devices)

    def array(self, values: ArrayLike) -> Any:
        """A copy in this model's precision."""
        kind = np.result_type(self.dtype, np.complex64) if np.iscomplexobj(values) else self.dtype
        return np.array(values, dtype=kind, order="C")

    def _known(self, values: np.ndarray | None, *shape: int) -> Any:
        """Zeros for what a model of the first format lacks."""
        return self.array(np.zeros(shape) if values is None else values)

    def current_after(self, before_pu: Values, moves: Values) -> Values:
        """(S, E): the watched currents once taps and capacitors have moved."""
        if not (self.current and moves.shape[1]):
            return before_pu
        scaled_pu = before_pu * (1 + moves @ like(moves, self.current_share))
        return scaled_pu + product(self.current.per_step, moves)

    def about(self, run: Operation, steps: Indices | slice = slice(None)) -> BaseRun:
        """`steps` says which of the model's scenarios each step of the run is."""
        model, slow, count = self.model, self.model.slow, len(run.loss_kw)
        q_kvar, p_kw = self.array(run.q_kvar), self.array(run.p_kw)
        moved = self.array(run.position - model.scenarios.position[steps])
        per_step = slow.loss_kw_per_step if slow.loss_gradient is None else slow.loss_gradient[steps]
        load_per_kvar = None if model.load_kw_per_kvar is None else model.load_kw_per_kvar[steps]
        return BaseRun(
            z=np.hstack([power / self.kva for power in (q_kvar, p_kw)[: 1 + self.curtails]]),
            p_kw=p_kw,
            position=self.array(run.position),
            service_u=self.array(run.service_u),
            sensed_u=self.array(run.sensed_u),
            signal=self.array(run.signal),
            current_pu=self._known(run.current_pu if self.current else None, count, 0),
            loss_kw=self.array(run.loss_kw),
            load_kw=self._known(run.load_kw, count),
            loss_per_kvar=self.array(model.loss_kw_per_kvar[steps])
            + model.loss_hessian.apply(q_kvar)
            + moved @ self.loss_per_step_kvar,
            loss_per_step=self.array(per_step)
            + q_kvar @ self.loss_per_step_kvar.T
            + moved @ self.loss_per_step2,
            load_per_kvar=self._known(load_per_kvar, count, self.count),
        )


class State:
    """The feeder at other outputs and positions than the base run's. Only what is read is worked out."""

    def __init__(self, linear: Linear, base: BaseRun, z: Values, moves: Values) -> None:
        self._linear, self._base, self.z, self._moves = linear, base, z, moves
        self._dz = z - self._of(base.z)

    def _of(self, constant: np.ndarray) -> Values:
        return like(self.z, constant)

    def _power(self, z: Values, first: int) -> Values:
        count = self._linear.count
        return (z if z.shape[1] == count else z[:, first : first + count]) * self._of(self._linear.kva)

    @cached_property
    def _added_kvar(self) -> Values:
        return self._power(self._dz, 0)

    @cached_property
    def q_kvar(self) -> Values:
        return self._power(self.z, 0)

    @cached_property
    def p_kw(self) -> Values:
        linear = self._linear
        return self._power(self.z, linear.count) if linear.curtails else self._of(self._base.p_kw)

    @cached_property
    def position(self) -> Values:
        return self._of(self._base.position) + self._moves

    @cached_property
    def service_u(self) -> Values:
        return self._of(self._base.service_u) + self._linear.service(self._dz, self._moves)

    @cached_property
    def sensed_u(self) -> Values:
        return self._of(self._base.sensed_u) + self._linear.sensed(self._dz, self._moves)

    @cached_property
    def current_pu(self) -> Values:
        linear, before_pu = self._linear, self._of(self._base.current_pu)
        if not (linear.current and before_pu.shape[1]):
            return before_pu
        return linear.current_after(before_pu + linear.current(self._dz), self._moves)

    @cached_property
    def loading_pu(self) -> Values:
        return abs(self.current_pu)

    @cached_property
    def loss_kw(self) -> Values:
        linear, base, kvar, moves = self._linear, self._base, self._added_kvar, self._moves
        per_kvar = self._of(base.loss_per_kvar) + 0.5 * product(linear.model.loss_hessian, kvar)
        if not moves.shape[1]:
            return self._of(base.loss_kw) + (kvar * per_kvar).sum(1)
        per_step = kvar @ self._of(linear.loss_per_step_kvar.T) + moves @ self._of(linear.loss_per_step2 / 2)
        by_moves = (moves * (self._of(base.loss_per_step) + per_step)).sum(1)
        return self._of(base.loss_kw) + (kvar * per_kvar).sum(1) + by_moves

    @cached_property
    def source_kw(self) -> Values:
        base = self._base
        load_kw = self._of(base.load_kw) * (1 + self._moves @ self._of(self._linear.load_share_per_step))
        load_kw = load_kw + (self._added_kvar * self._of(base.load_per_kvar)).sum(1)
        return load_kw + self.loss_kw - self.p_kw.sum(1)

    def operation(self, run: Operation) -> Operation:
        """The same as a run, given the one that the base was made from."""
        linear = self._linear
        return replace(
            run,
            v_service_pu=1 + self.service_u,
            v_sensed_pu=1 + self.sensed_u,
            q_kvar=self.q_kvar,
            p_kw=self.p_kw if linear.curtails else run.p_kw,
            position=self.position,
            signal=run.signal + linear.signal(self._dz, self._moves),
            loss_kw=self.loss_kw,
            source_kva=None if run.source_kva is None else self.source_kw + 1j * run.source_kva.imag,
            current_pu=self.current_pu if linear.current else None,
        )
