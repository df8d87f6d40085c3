"""The linear model in tensors, about an anchor: a run whose every figure it reproduces.

A voltage is `u` = v − 1 pu, which keeps single precision accurate. `z` is what the inverters give, in per
unit of their kVA: N columns of q, followed by N of p if any of them can curtail. Rows are steps. Then

    u = u_anchor + X·Δq + R·Δp + T·moves,

where `moves` are the changes of taps and capacitors. Relay signals follow the same law, and losses a
quadratic one. So do currents, but moves also scale them, since loads answer to voltage.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dss_voltvar.basics.arrays import Indices
from dss_voltvar.grid.model import GridModel, Operation
from dss_voltvar.grid.sensitivity import Sensitivity

#: From this many inverters on, matrix products dominate and single precision halves them.
_SINGLE_PRECISION_FROM = 150


def tensor(values: ArrayLike, dtype: torch.dtype = torch.float64) -> Tensor:
    array = np.ascontiguousarray(values)
    return torch.tensor(array, dtype=dtype.to_complex() if np.iscomplexobj(array) else dtype)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, rows: Tensor, operator: Sensitivity) -> Tensor:
        context.operator = operator
        return torch.from_numpy(operator.apply(rows.detach().numpy()))

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        return torch.from_numpy(context.operator.pull(gradients[0].numpy().conj()).real), None


def product(operator: Sensitivity, rows: Tensor) -> Tensor:
    """rows @ operatorᵀ, with a gradient."""
    if rows.requires_grad:
        return _Product.apply(rows, operator)
    return torch.from_numpy(operator.apply(rows.numpy()))


@dataclass(frozen=True)
class Response:
    """How some figures of the feeder answer the inverters and the slow devices."""

    per_q: Sensitivity
    per_p: Sensitivity | None
    per_step: Tensor  # (K, figures)

    def __call__(self, dz: Tensor, moves: Tensor | None = None) -> Tensor:
        count = self.per_q.shape[1]
        change = product(self.per_q, dz if dz.shape[1] == count else dz[:, :count])
        if self.per_p is not None:
            change = change + product(self.per_p, dz[:, count:])
        if moves is None or not len(self.per_step):
            return change
        return torch.addmm(change, moves.to(change.dtype), self.per_step)


class State(NamedTuple):
    """The feeder at some steps, as far as a design is judged by it."""

    z: Tensor
    position: Tensor
    service_u: Tensor
    current_pu: Tensor
    loss_kw: Tensor
    load_kw: Tensor
    #: (S, Kr): how far relays rest from where they do in the anchor.
    leak_v: Tensor


class Anchor(NamedTuple):
    """A run's state, and the slopes that differ from step to step."""

    state: State
    sensed_u: Tensor
    signal: Tensor
    loss_per_q: Tensor
    loss_per_step: Tensor
    load_per_q: Tensor

    def at(self, rows: Tensor) -> "Anchor":
        return Anchor(State(*(part[rows] for part in self.state)), *(part[rows] for part in self[1:]))


class Linear:
    """A model's sensitivities per unit of z. With `curtails`, z holds p too."""

    def __init__(self, model: GridModel, curtails: bool) -> None:
        self.model, self.curtails, self.count = model, curtails, len(model.inverters)
        self.dtype = torch.float32 if self.count >= _SINGLE_PRECISION_FROM else torch.float64
        slow, kva, equipment = model.slow, model.ratings.kva, model.equipment
        devices = len(slow.start)

        def response(per_kvar: Any, per_kw: Any, per_step: np.ndarray) -> Response:
            per_p = Sensitivity.of(per_kw).scaled(kva) if curtails and per_kw is not None else None
            return Response(Sensitivity.of(per_kvar).scaled(kva), per_p, self.tensor(per_step.T))

        self.sensed = response(model.sensed_per_kvar, model.sensed_per_kw, slow.sensed_pu_per_step)
        # A regulator's mode is a state, which no small change moves.
        smooth = (
            np.arange(len(slow.signal_per_step)) < devices + len(slow.capacitors) + 2 * len(slow.regulators)
        )[:, None]
        per_kw = None if slow.signal_per_kw is None else smooth * slow.signal_per_kw
        self.signal = response(smooth * slow.signal_per_kvar, per_kw, smooth * slow.signal_per_step)
        self._service = response(model.service_per_kvar, model.service_per_kw, slow.service_pu_per_step)
        self._current = equipment and response(
            equipment.current_per_kvar, equipment.current_per_kw, equipment.current_per_step
        )
        shares = equipment.current_share_per_step if equipment else None
        #: (K, E): the share of each current that a step adds.
        self.current_share = self._known(shares, len(equipment.names) if equipment else 0, devices).T
        self.kva = self.tensor(kva)
        self._loss_per_step_q = self._known(slow.loss_kw_per_step_kvar, devices, self.count) * self.kva
        self._loss_per_step2 = self._known(slow.loss_kw_per_step2, devices, devices)
        self._load_share_per_step = self._known(slow.load_share_per_step, devices)

    def tensor(self, values: ArrayLike) -> Tensor:
        return tensor(values, self.dtype)

    def _known(self, values: np.ndarray | None, *shape: int) -> Tensor:
        """Zeros for what a model of the first format lacks."""
        return self.tensor(np.zeros(shape) if values is None else values)

    def _curvature(self, q: Tensor) -> Tensor:
        return product(self.model.loss_hessian, q * self.kva) * self.kva

    def anchor(self, run: Operation, steps: Indices) -> Anchor:
        """`steps` says which of the model's scenarios each step of the run is."""
        model, slow, count = self.model, self.model.slow, len(steps)
        q, p = (self.tensor(power) / self.kva for power in (run.q_kvar, run.p_kw))
        moved = self.tensor(run.position - model.scenarios.position[steps])
        per_step = slow.loss_kw_per_step if slow.loss_gradient is None else slow.loss_gradient[steps]
        load_per_kvar = None if model.load_kw_per_kvar is None else model.load_kw_per_kvar[steps]
        state = State(
            z=torch.cat([q, p], dim=1) if self.curtails else q,
            position=self.tensor(run.position),
            service_u=self.tensor(run.v_service_pu - 1),
            current_pu=self._known(run.current_pu if self._current else None, count, 0),
            loss_kw=self.tensor(run.loss_kw),
            load_kw=self._known(run.load_kw, count),
            leak_v=self._known(None, count, len(slow.regulators)),
        )
        return Anchor(
            state,
            sensed_u=self.tensor(run.v_sensed_pu - 1),
            signal=self.tensor(run.signal),
            loss_per_q=self.tensor(model.loss_kw_per_kvar[steps]) * self.kva
            + self._curvature(q)
            + moved @ self._loss_per_step_q,
            loss_per_step=self.tensor(per_step) + q @ self._loss_per_step_q.T + moved @ self._loss_per_step2,
            load_per_q=self._known(load_per_kvar, count, self.count) * self.kva,
        )

    def _current_pu(self, before_pu: Tensor, dz: Tensor, moves: Tensor) -> Tensor:
        if not self._current:
            return before_pu
        after_pu = before_pu + self._current(dz)
        if not moves.shape[1]:
            return after_pu
        return torch.addmm(
            after_pu * (1 + moves @ self.current_share), moves.to(after_pu.dtype), self._current.per_step
        )

    def state(self, anchor: Anchor, z: Tensor, moves: Tensor) -> State:
        """The feeder at other outputs and positions than the anchor's."""
        old = anchor.state
        dz = z - old.z
        dq = dz[:, : self.count]
        per_q = anchor.loss_per_q + 0.5 * self._curvature(dq) + moves @ self._loss_per_step_q
        per_step = anchor.loss_per_step + 0.5 * moves @ self._loss_per_step2
        return State(
            z=z,
            leak_v=old.leak_v,
            position=old.position + moves,
            service_u=old.service_u + self._service(dz, moves),
            current_pu=self._current_pu(old.current_pu, dz, moves),
            loss_kw=old.loss_kw + (dq * per_q).sum(dim=1) + (moves * per_step).sum(dim=1),
            load_kw=old.load_kw * (1 + moves @ self._load_share_per_step) + (dq * anchor.load_per_q).sum(1),
        )

    def operation(self, run: Operation, anchor: Anchor, z: Tensor, moves: Tensor) -> Operation:
        """The same as a run, given the one that the anchor was made from."""
        state, dz = self.state(anchor, z, moves), z - anchor.state.z
        power = z.double().numpy() * np.tile(self.model.ratings.kva, 1 + self.curtails)
        p_kw = power[:, self.count :] if self.curtails else run.p_kw
        drawn_kw = (state.load_kw + state.loss_kw).double().numpy() - p_kw.sum(axis=1)
        return replace(
            run,
            v_service_pu=1 + state.service_u.double().numpy(),
            v_sensed_pu=run.v_sensed_pu + self.sensed(dz, moves).numpy(),
            q_kvar=power[:, : self.count],
            p_kw=p_kw,
            position=run.position + moves.numpy(),
            signal=run.signal + self.signal(dz, moves).numpy(),
            loss_kw=state.loss_kw.double().numpy(),
            source_kva=None if run.source_kva is None else drawn_kw + 1j * run.source_kva.imag,
            current_pu=state.current_pu.numpy() if self._current else None,
        )
