"""The paper's digital twin: layers of Volt/VAR curves and the linear feeder, with shared weights.

One layer takes what the inverters give to what they would give next:

    z ← F(z) = inverters(u_anchor + X·Δz + T·taps(Δz)).

Regulators are smooth here: each keeps the place in its band that it has in the anchor, but for what
`memory` lets through. Capacitors keep the anchor's states. `forecast` restores whole taps and switching.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.basics.arrays import Indices
from dss_voltvar.grid.model import Operation

from .devices import (
    Tuning,
    following,
    half_bands_v,
    in_reverse,
    position_limits,
    relay_error_v,
    tuning_volts,
    volts_per_tap,
)
from .equilibrium import damping_of, settle
from .inverters import Inverters, Weights, watt_gain
from .linear import Anchor, Linear, State
from .memory import Memory
from .taps import TapLaw

_TOLERANCE = {torch.float64: 1e-6, torch.float32: 3e-6}
#: The adjoint is found to this share of its size.
_ADJOINT_TOLERANCE = 1e-4
_MAX_STOP_CHANGES = 4


class Design(NamedTuple):
    """All that the twin is differentiated by."""

    weights: Weights
    #: `Tuning.regulators`.
    regulators: Tensor

    def to(self, dtype: torch.dtype) -> "Design":
        return Design(self.weights.to(dtype), self.regulators.to(dtype))


class Rest(NamedTuple):
    """An equilibrium, from which the next is quickly found."""

    z: Tensor
    law: TapLaw
    adjoint: Tensor
    #: Strong line-drop compensation can make a design chase its regulators without end.
    settled: bool = True


@dataclass(frozen=True, eq=False)
class Twin:
    linear: Linear
    anchor: Anchor
    inverters: Inverters
    #: (S, Kr): the relay reading, less its tuning, that each regulator holds.
    aim_v: Tensor
    reverse: Tensor
    #: The anchor itself.
    start: Rest
    damping: float
    #: Without it, regulators undo every push at once.
    memory: Memory | None = None

    @classmethod
    def of(
        cls,
        linear: Linear,
        run: Operation,
        loop_gain: float,
        tuning: Tuning | None = None,
        steps: Indices | None = None,
        asleep: np.ndarray | bool = False,
    ) -> "Twin":
        """About a run that was made under `tuning`, at `steps` of the model's scenarios (by default all)."""
        slow, count = linear.model.slow, len(linear.model.slow.regulators)
        tuning, steps = tuning or Tuning.none(slow), np.arange(len(run.loss_kw)) if steps is None else steps
        anchor, follows = linear.anchor(run, steps), following(slow, run, tuning)[:, :count]
        down, up = (follows * (stop - run.position)[:, :count] for stop in position_limits(slow))
        in_band_v = relay_error_v(slow, run.signal, tuning).clip(-half_bands_v(slow), half_bands_v(slow))
        return cls(
            linear,
            anchor,
            Inverters.of(linear, steps, asleep),
            linear.tensor(in_band_v + [regulator.set_point_v for regulator in slow.regulators]),
            torch.tensor(in_reverse(slow, run.signal)),
            Rest(anchor.state.z, TapLaw.of(volts_per_tap(slow), down, up), 0 * anchor.state.z),
            damping_of(loop_gain + watt_gain(linear.model)),
        )

    def at(self, rows: Tensor) -> "Twin":
        start = Rest(self.start.z[rows], self.start.law.at(rows), self.start.adjoint[rows])
        parts = self.anchor.at(rows), self.inverters.at(rows), self.aim_v[rows], self.reverse[rows], start
        return Twin(self.linear, *parts, self.damping)

    @cached_property
    def band_room_v(self) -> tuple[Tensor, Tensor]:
        """How far each relay can go down and up from its aim, inside its band."""
        slow = self.linear.model.slow
        set_point_v = np.array([regulator.set_point_v for regulator in slow.regulators])
        # A relay that is pushed to the edge is put back by a whole tap, so by half of one on average.
        half_v = (half_bands_v(slow) - np.abs(np.diag(volts_per_tap(slow))) / 2).clip(0)
        low_v, high_v = (self.linear.tensor(set_point_v + side * half_v) for side in (-1, 1))
        return (low_v - self.aim_v).clamp(max=0), (high_v - self.aim_v).clamp(min=0)

    def _push_v(self, z: Tensor, design: Design) -> Tensor:
        """How far the relays would read from their aim if no tap moved."""
        count, change = self.aim_v.shape[1], self.linear.signal(z - self.anchor.state.z)
        push_v = self.anchor.signal[:, :count] - self.aim_v + change[:, :count]
        if not (design.regulators.requires_grad or design.regulators.any()):
            return push_v
        signal = self.anchor.signal + change
        return push_v + tuning_volts(self.linear.model.slow, signal, self.reverse, design.regulators)

    def _leak_v(self, push_v: Tensor, law: TapLaw) -> Tensor:
        """The part of a push that stays on the relays."""
        if self.memory is None:
            return torch.zeros_like(push_v)
        return self.memory(law(push_v)).clamp(*self.band_room_v) * (torch.from_numpy(law.rests) == 0)

    def _moves(self, z: Tensor, design: Design, law: TapLaw) -> Tensor:
        if not self.aim_v.shape[1]:
            return torch.zeros_like(self.anchor.state.position)
        banks = len(self.linear.model.slow.capacitors)
        push_v = self._push_v(z, design)
        return torch.nn.functional.pad(law(push_v - self._leak_v(push_v, law)), (0, banks))

    def sensed_u(self, z: Tensor, design: Design, law: TapLaw) -> Tensor:
        return self.anchor.sensed_u + self.linear.sensed(z - self.anchor.state.z, self._moves(z, design, law))

    def _layer(self, design: Design, law: TapLaw) -> Callable[[Tensor], Tensor]:
        return lambda z: self.inverters(design.weights, self.sensed_u(z, design, law))

    def state(self, z: Tensor, design: Design, law: TapLaw) -> State:
        design = design.to(z.dtype)
        state = self.linear.state(self.anchor, z, self._moves(z, design, law))
        return state._replace(leak_v=self._leak_v(self._push_v(z, design), law)) if self.memory else state

    def unroll(self, design: Design, tolerance: float) -> State:
        """The equilibrium from no vars, with every layer kept for backpropagation.

        The layers are the paper's undamped update where its certificate says that this settles.
        """
        damping = 1.0 if not self.aim_v.shape[1] and self.damping > 2 / 3 else self.damping
        layer = self._layer(design.to(self.linear.dtype), self.start.law)
        z = settle(layer, torch.zeros_like(self.start.z), damping, tolerance).value
        return self.state(z, design, self.start.law)

    @torch.no_grad()
    def rest(self, design: Design, start: Rest | None = None) -> Rest:
        """The same equilibrium from damped layers that are not stored, with the end stops that it reaches."""
        (z, law, adjoint, _), design = start or self.start, design.to(self.linear.dtype)
        for _ in range(_MAX_STOP_CHANGES):
            end = settle(self._layer(design, law), z, self.damping, _TOLERANCE[z.dtype])
            if not end.settled:
                return Rest(end.last, law, adjoint, settled=False)
            z = end.last
            if (after := law.under(self._push_v(z, design))) is law:
                break
            law = after
        return Rest(z, law, adjoint)

    def resting(self, design: Design) -> "Twin":
        """This twin, set to start from a design's equilibrium."""
        return replace(self, start=self.rest(design))

    @torch.no_grad()
    def settled_state(self, design: Design) -> State:
        z, law, *_ = self.rest(design)
        return self.state(z, design, law)

    def cost(self, design: Design, cost_of: Callable[[State], Tensor], start: Rest) -> tuple[Tensor, Rest]:
        """The cost J at equilibrium, with its gradient by the design.

        Backpropagation through settled layers repeats one linear map, so its limit λ solves

            λ = ∂J/∂z + (∂F/∂z)ᵀ·λ,    and    dJ/dθ = ∂J/∂θ + λᵀ·∂F/∂θ.

        So only the last layer needs a graph. A design that does not settle has an infinite cost.
        """
        design, rest = design.to(self.linear.dtype), self.rest(design, start)
        if not rest.settled:
            return torch.tensor(np.inf), start
        z = rest.z.clone().requires_grad_()
        tuned = design.regulators.detach().requires_grad_(design.regulators.requires_grad)
        value = cost_of(self.state(z, Design(design.weights, tuned), rest.law))
        direct, *by_tuning = torch.autograd.grad(value, [z, tuned][: 1 + tuned.requires_grad])
        last = self._layer(design, rest.law)(z)

        def back(adjoint: Tensor) -> Tensor:
            return direct + torch.autograd.grad(last, z, adjoint, retain_graph=True)[0]

        size = direct.abs().max().item()
        end = settle(back, rest.adjoint * bool(size), self.damping, _ADJOINT_TOLERANCE * size)
        if not end.settled:
            return torch.tensor(np.inf), start
        adjoint = end.last
        carrier = (adjoint * last).sum().double() + sum((g * design.regulators).sum() for g in by_tuning)
        return value.detach() + (carrier - carrier.detach()), rest._replace(adjoint=adjoint)
