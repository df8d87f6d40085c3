"""The paper's digital twin: layers of Volt/VAR curves and the linear feeder, with shared weights.

One layer takes what the inverters give to what they would give next:

    z ← F(z) = inverters(u_base + X·Δz + T·taps(Δz)).

Regulators are smooth here: each keeps the place in its band that it has in the base run, but for what
`memory` lets through. Capacitors keep the base run's states.

Backpropagation through settled layers repeats one linear map, so for a cost J its limit λ solves

    λ = ∂J/∂z + (∂F/∂z)ᵀ·λ,    and    dJ/dθ = ∂J/∂θ + λᵀ·∂F/∂θ.

`Twin.settled` finds that gradient without storing a layer, and `Twin.unrolled` by storing them all.
"""

import itertools
from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dss_voltvar.basics.arrays import Array, Indices, Values, clip, like, plain
from dss_voltvar.basics.errors import SolverError
from dss_voltvar.grid.model import Operation
from dss_voltvar.simulation.devices import (
    Tuning,
    following,
    half_bands_v,
    in_force,
    in_reverse,
    own_settings,
    position_limits,
    relay_error_v,
    tuning_volts,
    volts_per_tap,
)
from dss_voltvar.simulation.equilibrium import UNSETTLED, settle
from dss_voltvar.simulation.inverters import Inverters, Tangent
from dss_voltvar.simulation.linear import Linear, State

from .memory import Memory
from .scenarios import Scenarios
from .taps import TapLaw

#: Of z in per unit; and of the adjoint, as a share of its size.
_TOLERANCE_PU, _ADJOINT_TOLERANCE = {4: 2e-5, 8: 1e-6}, {4: 2e-3, 8: 1e-5}
#: A regulator that goes on and off its stop more often than this stays on it.
_MOST_RELEASES = 2


class UnsettledError(SolverError):
    """Strong line-drop compensation can make a design chase its regulators without end."""

    def __init__(self, message: str = UNSETTLED) -> None:
        super().__init__(message)


class Twin:
    """About some `steps` of a run that was made under a tuning. Each solution starts from the one before."""

    def __init__(
        self,
        linear: Linear,
        run: Operation,
        loop_gain: float,
        tuning: Tuning | None = None,
        steps: Indices | None = None,
        inverters: Inverters | None = None,
        scenarios: Scenarios | None = None,
    ) -> None:
        slow, count, whole = linear.model.slow, len(linear.model.slow.regulators), run
        tuning = Tuning.none(slow) if tuning is None else tuning
        steps = np.arange(len(run.loss_kw)) if steps is None else steps
        self.linear, self.inverters, run = (
            linear,
            (inverters or Inverters.of(linear)).at(steps),
            run.at(steps),
        )
        self.base, self.loop_gain = linear.about(run, steps), loop_gain + self.inverters.watt_gain
        follows, half_v = following(slow, run, tuning)[:, :count], half_bands_v(slow)
        stops = (linear.array(follows * (stop - run.position)[:, :count]) for stop in position_limits(slow))
        in_band_v = relay_error_v(slow, run.signal, tuning).clip(-half_v, half_v)
        #: (S, Kr): how far the relays read from their aim in the base run, before any tuning.
        self._push_v = linear.array(run.signal[:, :count] - own_settings(slow)[:, 0] - in_band_v)
        self._reverse = in_reverse(slow, run.signal)
        self._per_tap = linear.array(slow.sensed_pu_per_step[:, :count].T)
        self._memory = (
            Memory.of(slow, whole.position, scenarios, steps, linear.dtype) if scenarios and count else None
        )
        # A relay that is pushed to the edge is put back by a whole tap, so by half of one on average.
        room_v = (half_v - np.abs(np.diag(volts_per_tap(slow))) / 2).clip(0)
        self._room_v = linear.array([(-room_v - in_band_v).clip(max=0), (room_v - in_band_v).clip(0)])
        self._z, self._law, self._adjoint = self.base.z, TapLaw.of(slow, *stops), 0 * self.base.z

    def at(self, rows: Indices) -> "Twin":
        """Some of the steps of a twin that has no memory."""
        part = copy(self)
        part.base, part.inverters, part._law = self.base.at(rows), self.inverters.at(rows), self._law.at(rows)
        for name in ("_push_v", "_reverse", "_z", "_adjoint"):
            setattr(part, name, getattr(self, name)[rows])
        return part

    def _pushed(self, dz: Values, changes: Sequence[Values]) -> Values:
        """How far the relays would read from their aim if no tap moved."""
        change = self.linear.signal(dz)
        push_v = like(dz, self._push_v) + change[:, : len(self._per_tap)]
        if not changes:
            return push_v
        return push_v + tuning_volts(self.linear.model.slow, like(dz, self.base.signal) + change, changes)

    def _taps(self, push_v: Values, law: TapLaw) -> tuple[Values, Values]:
        """The regulators' moves, and the part of the push that stays on their relays."""
        if self._memory is None:
            return law(push_v), 0 * push_v
        leak_v = clip(self._memory(law(push_v)), *like(push_v, self._room_v)) * like(push_v, law.rests == 0)
        return law(push_v - leak_v), leak_v

    def _sensed_u(self, z: Values, changes: Sequence[Values], law: TapLaw) -> Values:
        dz = z - like(z, self.base.z)
        u = like(z, self.base.sensed_u) + self.linear.sensed(dz)
        if not len(self._per_tap):
            return u
        return u + self._taps(self._pushed(dz, changes), law)[0] @ like(z, self._per_tap)

    def _changes(self, regulators: Values | None) -> list[Values]:
        return [] if regulators is None else in_force(self._reverse, regulators)

    def _state(self, z: Tensor, moves: Tensor) -> State:
        banks = len(self.linear.model.slow.capacitors)
        return State(
            self.linear, self.base, z, torch.nn.functional.pad(moves, (0, banks)) if banks else moves
        )

    def _cast(self, values: Tensor | None) -> Any:
        return None if values is None else values.to(like(values, self._z).dtype)

    def unrolled(
        self, weights: Tensor, regulators: Tensor | None, tolerance_pu: float
    ) -> tuple[State, Tensor]:
        """As `settled`, but from no vars, with the end stops of the last solution and every layer kept.

        The layers are the paper's undamped update where its certificate says that this settles.
        """
        weights, changes = (
            self.inverters.following(self._cast(weights)),
            self._changes(self._cast(regulators)),
        )
        gain = 0.0 if not len(self._per_tap) and self.loop_gain < 1 else self.loop_gain

        def layer(z: Tensor) -> Tensor:
            return self.inverters(weights, self._sensed_u(z, changes, self._law))

        z = settle(layer, torch.from_numpy(0 * self._z), gain, tolerance_pu).value
        moves, leak_v = self._taps(self._pushed(z - like(z, self.base.z), changes), self._law)
        return self._state(z, moves), leak_v

    def settled(self, weights: Tensor, regulators: Tensor | None = None) -> tuple[State, Tensor]:
        """The equilibrium under a design's weights and `Tuning.regulators`, and the relays' leak."""
        weights = self.inverters.following(self._cast(weights))
        z, moves, leak_v = _Equilibrium.apply(self, weights, self._cast(regulators))
        return self._state(z, moves), leak_v

    def law(self, weights: Tensor, u: Tensor) -> Tensor:
        """What the inverters would give at other sensed voltages."""
        return self.inverters(self.inverters.following(self._cast(weights)), u)

    def _solve(self, weights: Array, changes: Sequence[Array]) -> None:
        z, law = self._z, self._law
        for turn in itertools.count():
            end = settle(
                lambda z, law=law: self.inverters(weights, self._sensed_u(z, changes, law)),  # type: ignore[misc]
                z,
                self.loop_gain,
                _TOLERANCE_PU[z.itemsize],
            )
            if not end.settled:
                raise UnsettledError
            z = end.last
            if (
                not len(self._per_tap)
                or (after := law.under(self._pushed(z - self.base.z, changes), turn < _MOST_RELEASES)) is law
            ):
                self._z, self._law = z, law
                return
            law = after

    def _gradients(
        self, weights: Array, changes: Sequence[Array], by_z: Array, by_moves: Array, by_leak: Array
    ) -> tuple[Array, Array]:
        """From those by the last solution to those by the weights and by `Tuning.regulators`."""
        linear, z, law, count = self.linear, self._z, self._law, len(self._per_tap)
        tangent, width = Tangent(self.inverters, weights, self._sensed_u(z, changes, law), z), z.shape[1]
        first = len(linear.model.slow.start) + len(linear.model.slow.capacitors)
        compensated = bool(changes) and self.base.signal.shape[1] > first
        if self._memory is not None:
            free_v = self._memory(law(self._pushed(z - self.base.z, changes)))
            leaks = (self._room_v[0] < free_v) & (free_v < self._room_v[1]) & (law.rests == 0)

        def by_push(by_moves: Array, by_leak: Array | float) -> Array:
            direct = law.pull(by_moves)
            if self._memory is None:
                return direct
            return direct + law.pull(self._memory.pull((by_leak - direct) * leaks))

        def through_relays(by_push_v: Array) -> Array:
            by_signal = np.zeros_like(self.base.signal)
            by_signal[:, :count] = by_push_v
            if compensated:
                by_signal[:, first : first + 2 * count] = np.hstack(
                    [by_push_v * part for part in changes[1:]]
                )
            return linear.signal.pull(by_signal, width)

        def back(adjoint: Array) -> Array:
            by_u = tangent.by_voltage(adjoint)
            pulled = direct + linear.sensed.pull(by_u, width)
            return pulled + through_relays(by_push(by_u @ self._per_tap.T, 0.0)) if count else pulled

        direct = by_z + through_relays(by_push(by_moves, by_leak)) if count else by_z
        size = float(np.abs(direct).max())
        end = settle(back, self._adjoint * bool(size), self.loop_gain, _ADJOINT_TOLERANCE[z.itemsize] * size)
        if not end.settled:
            raise UnsettledError
        self._adjoint, by_tuning = end.last, np.zeros((count, 6), z.dtype)
        if changes:
            by_push_v = by_push(by_moves + tangent.by_voltage(end.last) @ self._per_tap.T, by_leak)
            signal = self.base.signal + linear.signal(z - self.base.z)
            per_r, per_x = np.hsplit(signal[:, first : first + 2 * count], 2) if compensated else (0, 0)
            terms = np.array([-by_push_v, per_r * by_push_v, per_x * by_push_v])
            by_tuning[:] = np.vstack([(terms * way).sum(axis=1) for way in (~self._reverse, self._reverse)]).T
        return tangent.by_weights(end.last), by_tuning


class _Equilibrium(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, twin: Twin, weights: Tensor, regulators: Tensor | None) -> tuple[Tensor, ...]:
        changes = twin._changes(None if regulators is None else plain(regulators))
        context.twin, context.at = twin, (plain(weights), changes)
        twin._solve(*context.at)
        taps = twin._taps(twin._pushed(twin._z - twin.base.z, changes), twin._law)
        return tuple(map(torch.from_numpy, (twin._z, *taps)))

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[None, Tensor, Tensor | None]:
        by_weights, by_tuning = context.twin._gradients(*context.at, *map(plain, gradients))
        return None, torch.from_numpy(by_weights), torch.from_numpy(by_tuning) if context.at[1] else None
