"""What a design minimises, as functions of the twin's q and taps."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor, relu

from dss_voltvar.values.arrays import Array
from dss_voltvar.values.curves import DEFAULT_VAR_RATING_PU
from dss_voltvar.values.model import GridModel, Operation
from dss_voltvar.values.settings import Settings

from .devices import band_widths, still_between
from .twin import Objective, precision, tensor

#: Designs aim this far inside the limits, which leaves room for the linear model's error.
_BUFFER_PU = 0.001
#: The price of a point one buffer too far out, against a cost of about 1: gentle first, then firm.
PENALTIES = (0.002, 0.1)
#: Rounds the corner of |q| at zero.
_SMOOTH_PU = 2e-3
#: Relays are kept this far inside their thresholds, as a share of the gap between them.
_RELAY_BUFFER = 0.04
#: On a regulated feeder, full vars everywhere must gain this share of the deviation.
_VAR_PRICE = 0.02
#: So must twice the tap and capacitor operations of no control, counted as at least a few.
_SWITCHING_PRICE, _FEW_SWITCHINGS = 0.02, 10


class Goal:
    """The objective that was asked for, on one model."""

    def __init__(self, model: GridModel, settings: Settings) -> None:
        self._model, self._settings, self._dtype = model, settings, precision(model)
        self._regulators = len(model.slow.regulators)
        self._loss_scale_kw = max(float(model.scenarios.loss_kw.mean()), 1e-6 * model.ratings.kva.sum())
        priced = settings.objective == "deviation" and any(r.max_change for r in model.slow.regulators)
        share = model.ratings.kva / model.ratings.kva.sum()
        self._var_price = priced * _VAR_PRICE * share / DEFAULT_VAR_RATING_PU**2
        self.penalties = PENALTIES[-1:] if settings.objective == "deviation" else PENALTIES

    def _tensor(self, values: Array) -> Tensor:
        return tensor(values, self._dtype)

    @cached_property
    def _service(self) -> Tensor:
        """(M, N + regulators): service voltages per unit of q and per tap."""
        model = self._model
        per_tap = model.slow.service_pu_per_step[:, : self._regulators]
        return self._tensor(np.hstack([model.x_pu_per_kvar * model.ratings.kva, per_tap]))

    @cached_property
    def _gram(self) -> Tensor:
        return self._service.T @ self._service

    def rate(self, run: Operation) -> float:
        """A run's deviation, mean kvar, or mean kW lost and curtailed, with no penalty."""
        if self._settings.objective == "deviation":
            return run.deviation(self._settings.target_pu)
        if self._settings.objective == "band":
            return float(np.abs(run.q_kvar).sum(axis=1).mean())
        free_kw = np.sqrt(np.maximum(self._model.ratings.kva**2 - run.q_kvar**2, 0))
        return float((run.loss_kw + np.maximum(self._model.scenarios.p_kw - free_kw, 0).sum(axis=1)).mean())

    def of_run(self, run: Operation) -> float:
        """The objective of a run as it stands."""
        if self._settings.objective == "deviation":
            return run.deviation(self._settings.target_pu)
        q = self._tensor(run.q_kvar / self._model.ratings.kva)
        return self.anchored(run)(q, q.new_zeros(len(q), self._regulators)).item()

    def anchored(
        self, anchor: Operation, penalty: float = PENALTIES[-1], steps: Tensor | slice = slice(None)
    ) -> Objective:
        """The objective of states near a run's."""
        q_anchor = self._tensor(anchor.q_kvar / self._model.ratings.kva)[steps]
        if self._settings.objective == "deviation":
            return self._deviation(
                self._tensor(anchor.v_service_pu - self._settings.target_pu)[steps], q_anchor
            )
        low, high = self._settings.limits_pu
        off_centre, room = self._tensor(anchor.v_service_pu - (low + high) / 2), (high - low) / 2 - _BUFFER_PU
        cost = self._vars() if self._settings.objective == "band" else self._losses(anchor, q_anchor)

        def objective(q: Tensor, taps: Tensor) -> Tensor:
            moved = torch.addmm(off_centre, torch.cat([q - q_anchor, taps], dim=1), self._service.T)
            excess = relu(moved.abs() - room) / _BUFFER_PU
            return cost(q, taps) + penalty * _mean_of_sums(excess**2)

        return objective

    def _deviation(self, error: Tensor, q_anchor: Tensor) -> Objective:
        """½‖v − target‖², through the Gram matrix, whose size does not depend on the service points."""
        at_anchor, linear = 0.5 * _mean_of_sums(error**2), error @ self._service

        def objective(q: Tensor, taps: Tensor) -> Tensor:
            change = torch.cat([q - q_anchor, taps], dim=1)
            return at_anchor + _quadratic(change, linear, self._gram)

        return objective

    def _vars(self) -> Objective:
        """The mean |q|, as a share of all kVA."""
        share = self._tensor(self._model.ratings.kva / self._model.ratings.kva.sum())
        return lambda q, _: _mean_of_sums(share * _rounded_abs(q, _SMOOTH_PU))

    def _losses(self, anchor: Operation, q_anchor: Tensor) -> Objective:
        """Line losses and curtailed output, as a share of the losses with no control."""
        model, kva = self._model, self._model.ratings.kva
        gradient = self._tensor((model.loss_kw_per_kvar + anchor.q_kvar @ model.loss_kw_per_kvar2) * kva)
        hessian = self._tensor(model.loss_kw_per_kvar2 * np.outer(kva, kva))
        per_tap = self._tensor(model.slow.loss_kw_per_step[: self._regulators])
        available, sizes = self._tensor(model.scenarios.p_kw / kva), self._tensor(kva)

        def objective(q: Tensor, taps: Tensor) -> Tensor:
            lost = anchor.loss_kw.mean() + _quadratic(q - q_anchor, gradient, hessian)
            curtailed = sizes * relu(available - (1 - q**2).clamp(min=1e-6).sqrt())
            return (lost + _mean_of_sums(taps * per_tap) + _mean_of_sums(curtailed)) / self._loss_scale_kw

        return objective

    def thrifty(self, anchor: Operation, objective: Objective) -> Objective:
        """Add a small price on vars where regulators cancel most of them, to pick the cheapest of equals."""
        if not self._var_price.any():
            return objective
        price = self._tensor(self._var_price * self.of_run(anchor))
        return lambda q, taps: objective(q, taps) + _mean_of_sums(price * q**2)

    def wear(self, run: Operation) -> float:
        """The same price for a whole run, with one on switching, as a share of its objective."""
        switched, before = (abs(np.diff(r.position, axis=0)).sum() for r in (run, self._model.scenarios))
        q_pu = run.q_kvar / self._model.ratings.kva
        extra = max(switched - before, 0) / max(before, _FEW_SWITCHINGS)
        return float((q_pu**2 @ self._var_price).mean() + _SWITCHING_PRICE * extra)

    def keeping_still(self, anchor: Operation, objective: Objective) -> Objective:
        """Add a price on moving any tap or capacitor from where the anchor has it.

        Within its deadband a regulator does not undo the inverters' work, and this finds that room.
        """
        slow, kva = self._model.slow, self._model.ratings.kva
        (low, high), width = still_between(slow, anchor), band_widths(slow)
        gaps = anchor.signal - low, high - anchor.signal
        down, up = (self._tensor(np.minimum(gap / width - _RELAY_BUFFER, 1e6)) for gap in gaps)
        per_q = self._tensor(slow.signal_per_kvar * kva / width[:, None])
        q_anchor, price = self._tensor(anchor.q_kvar / kva), self.of_run(anchor)

        def guarded(q: Tensor, taps: Tensor) -> Tensor:
            move = (q - q_anchor) @ per_q.T
            beyond = relu(move - up) + relu(-move - down)
            return objective(q, taps) + price * _rounded_abs(beyond, _RELAY_BUFFER).sum()

        return guarded


def _rounded_abs(values: Tensor, corner: float) -> Tensor:
    return (values**2 + corner**2).sqrt() - corner


def _mean_of_sums(values: Tensor) -> Tensor:
    return values.sum(dtype=torch.float64) / len(values)


def _quadratic(x: Tensor, gradient: Tensor, hessian: Tensor) -> Tensor:
    """The mean of g·x + ½xᵀHx over steps, at one matrix product for both value and gradient."""
    fixed = x.detach()
    curved = fixed @ hessian
    return _mean_of_sums(x * (gradient + curved) - 0.5 * fixed * curved)
