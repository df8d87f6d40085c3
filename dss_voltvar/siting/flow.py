"""The reduced feeder's power flow and controls, for many plants side by side, each alone on its feeder."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.curves import Curves, flat_curves
from dss_voltvar.grid.sites import Plant

from .clusters import RATIOS
from .couplings import Couplings
from .reduction import Gauge

#: An iteration that moves no reading by more than this is the last. The next would move it far less.
_TOLERANCE_PU, _TRIP_TOLERANCE_PU = 2e-4, 6e-4
_MOST_ITERATIONS, _MOST_ROUNDS = 40, 80
#: A cluster's slope is taken to be midway between its least and its most, at these ratios.
_NEAR = slice(len(RATIOS) // 2 - 10, len(RATIOS) // 2 + 11)
_SPACING = float(RATIOS[-1] - RATIOS[0]) / (len(RATIOS) - 1)


@dataclass(frozen=True, eq=False)
class Candidates:
    """B plants. `site` counts among those of the couplings, and `cap_kw` limits what each exports."""

    site: Indices
    plants: Sequence[Plant]
    cap_kw: Array | float = np.inf


@dataclass(eq=False)
class State:
    """What the ports (B, ports) and the plant's legs (B, legs) inject and read, and its kvar (B,)."""

    injected: np.ndarray
    ports: np.ndarray
    current: np.ndarray
    volts: np.ndarray
    kvar: Array

    def __getitem__(self, rows: np.ndarray) -> "State":
        return State(*(values[rows] for values in vars(self).values()))

    def __setitem__(self, rows: np.ndarray, other: "State") -> None:
        for name, values in vars(other).items():
            getattr(self, name)[rows] = values


def _through(values: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Each row of (B, n) times its own matrix of (B, n, k)."""
    return (values[:, None] @ matrices)[:, 0]


def _into(matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (matrices @ values[..., None])[..., 0]


class _Step:
    """The ports at one step of the run without the plant."""

    def __init__(self, couplings: Couplings, step: int) -> None:
        model, self.number = couplings.model, step
        self.table, self.ports = model.clusters.admittance[step], model.ports.without[step]
        self.clusters = len(self.table)
        switched = model.switched.admittance(model.position[step] - model.controls.start)
        self._admittance = np.concatenate([self.table[:, len(RATIOS) // 2], switched])
        self.injected = self._admittance * self.ports
        self._size = np.abs(self.ports[: self.clusters]).clip(0.01)
        self._rises = np.diff(self.table, append=self.table[:, -1:])
        self._offsets = len(RATIOS) * np.arange(self.clusters)
        near = self._rises[:, _NEAR] / _SPACING
        by_kw, by_kvar = ((part.min(axis=1) + part.max(axis=1)) / 2 for part in (near.real, near.imag))
        slope = by_kw + 1j * by_kvar
        self.correction = self.held_correction = self._correction(model.ports.per_port, slope)
        if model.clusters.answers.any():
            held = np.where(model.clusters.answers, -2 * self._admittance[: self.clusters], slope)
            self.held_correction = self._correction(model.ports.per_port, held)

    def _correction(self, per_port: np.ndarray, slope: np.ndarray) -> Array:
        """Newton's method with one Jacobian for all plants: from what the ports lack to their next step."""
        own = slice(self.clusters)
        answers = np.kron(per_port.astype(complex), [[1], [1j]])  # to the real and imaginary part of each
        relative = (answers[:, own] * self.ports[own].conj()).real / self._size**2
        feedback = answers * self._admittance
        feedback[:, own] += relative * slope * self.ports[own]
        return np.linalg.inv(np.eye(len(feedback)) - feedback.view(float)).astype(np.float32)

    def cluster_admittance(self, ports: np.ndarray) -> np.ndarray:
        place = np.abs(ports[:, : self.clusters]) * (1 / _SPACING / self._size) - RATIOS[0] / _SPACING
        place = np.fmin(np.fmax(place, 0), len(RATIOS) - 1)
        below = np.floor(place)
        index = below.astype(np.intp) + self._offsets
        return self.table.take(index) + self._rises.take(index) * (place - below)


class Flow:
    """Steps through time. Taps and capacitors carry over from each step to the next."""

    def __init__(self, couplings: Couplings, candidates: Candidates) -> None:
        self._couplings, self._model, self._site = couplings, couplings.model, candidates.site
        plants, legs, ports = candidates.plants, couplings.own.shape[1], len(self._model.ports.per_port)
        self._kw, kva, self._kvar_per_kw = np.array(
            [(p.kw, p.kva, p.kvar_per_kw) for p in plants], np.float32
        ).T
        self._cap_kw = np.float32(candidates.cap_kw)
        step_up = np.array([plant.step_up_pu for plant in plants], np.complex64) / kva
        self._step_up = legs * step_up[:, None]
        # Against the voltage that a plant would see with no vars, its curve gives its kvar at once.
        flat = flat_curves(1)
        curves = Curves.joined([plant.curve or flat for plant in plants])
        self._x = (couplings.impedance[self._site] + step_up).imag.clip(0).astype(np.float32)
        knee_kvar = curves.q_pu * kva[:, None]
        knee_pu = curves.v_pu - self._x[:, None] * knee_kvar
        ramps = knee_pu[:, :3], 1 / np.diff(knee_pu).clip(1e-6), np.diff(knee_kvar)
        self._ramps, self._first_kvar = (
            np.stack(ramps, axis=1).astype(np.float32),
            knee_kvar[:, 0].astype(np.float32),
        )

        count, controls = len(plants), self._model.controls
        at_ports, at_legs = (np.zeros((count, width), np.complex64) for width in (ports, legs))
        self.state = State(at_ports, at_ports.copy(), at_legs, at_legs.copy(), np.zeros(count, np.float32))
        self.position = np.tile(controls.start, (count, 1))
        self._backwards = np.zeros((count, controls.regulators), bool)
        self._step = _Step(couplings, 0)
        self.state.injected[:] = self._step.injected

    def read(
        self, gauge: Gauge, per_leg: np.ndarray, rows: Indices, state: State, some: Indices | slice
    ) -> np.ndarray:
        """(rows, some) readings. `per_leg` are the couplings to this gauge."""
        change = self.change(state) @ gauge.per_port[:, some]
        sites, legs, count = per_leg.shape
        columns = (legs * self._site[rows, None] + np.arange(legs)).ravel()
        currents = csr_array(
            (state.current.ravel(), columns, legs * np.arange(len(rows) + 1)), (len(rows), sites * legs)
        )
        change += currents @ per_leg.reshape(sites * legs, count)[:, some]
        change += gauge.without[self._step.number, some]
        return change

    def change(self, state: State) -> np.ndarray:
        """What the ports inject beyond the run without the plant."""
        return state.injected - self._step.injected

    def relays(self, rows: Indices, state: State) -> np.ndarray:
        return self.read(self._model.relays, self._couplings.relays, rows, state, slice(None))

    def restart(self, rows: Indices) -> None:
        """Put these feeders as they are without the plant."""
        self.state.injected[rows], self.position[rows] = (
            self._step.injected,
            self._model.position[self._step.number],
        )
        self.state.current[rows] = self.state.kvar[rows] = 0

    def settle(self, step: int, rows: Indices) -> np.ndarray:
        """Solve the next step with all controls. Returns which of the rows have a solution."""
        model, couplings, site, state = self._model, self._couplings, self._site[rows], self.state[rows]
        before, self._step = self._step, _Step(couplings, step)
        state.injected[:, : before.clusters] += (self._step.injected - before.injected)[: before.clusters]
        self._output_kw = np.minimum(self._kw * couplings.output[step], self._cap_kw)
        state.ports = self.read(model.ports, couplings.ports, rows, state, slice(None))
        state.volts = couplings.without[step, site] + _through(state.current, couplings.own[site])
        state.volts += _into(couplings.from_ports[site], self.change(state))
        self.position[:, model.controls.as_before] = model.position[step, model.controls.as_before]

        solved, opened = np.ones(len(self._site), bool), np.zeros(self.position.shape, bool)
        moving = rows
        for _ in range(_MOST_ROUNDS):
            solved[moving] = self._solve(moving, state, None)
            self.state[moving], backwards = state, self._backwards[moving]
            moves = model.controls.moves(
                self.relays(moving, state), self.position[moving], backwards, opened[moving]
            )
            self._backwards[moving], again = backwards, moves.any(axis=1) & solved[moving]
            moving, state, moves = moving[again], state[again], moves[again]
            if not len(moving):
                break
            self.position[moving] += moves
            opened[moving] |= moves < 0
        if len(moving):
            solved[moving] = not model.settled[step]  # controls that hunt already are no fault of the plant
            self.position[moving] -= moves
        return solved[rows]

    def tripped(self, rows: Indices) -> State:
        """Once the plant is lost, before any control has moved."""
        state, own = self.state[rows], slice(self._step.clusters)
        self._solve(rows, state, state.injected[:, own] * state.ports[:, own].conj())
        return state

    def _plant_current(self, rows: Indices, state: State) -> np.ndarray:
        volts, output_kw = state.volts + self._step_up[rows] * state.current, self._output_kw[rows]
        size = np.abs(volts)
        unaided_pu = np.einsum("bl->b", size) / size.shape[1] - self._x[rows] * state.kvar
        start_pu, per_pu, fall_kvar = self._ramps[rows].swapaxes(0, 1)
        along = np.minimum(np.maximum((unaided_pu[:, None] - start_pu) * per_pu, 0), 1)
        state.kvar = (
            self._first_kvar[rows]
            + np.einsum("bk,bk->b", along, fall_kvar)
            + self._kvar_per_kw[rows] * output_kw
        )
        return ((output_kw - 1j * state.kvar) / size.shape[1])[:, None] * volts * size**-2

    def _solve(
        self, rows: Indices, state: State, held: np.ndarray | None, left: int = _MOST_ITERATIONS
    ) -> np.ndarray:
        """Iterate the state in place. With `held`, the plant is lost and inverters keep that power."""
        model, couplings, step, site = self._model, self._couplings, self._step, self._site[rows]
        to_ports, from_ports, own = couplings.ports[site], couplings.from_ports[site], couplings.own[site]
        admittance, answers = np.empty_like(state.ports), np.flatnonzero(model.clusters.answers)
        admittance[:, step.clusters :] = model.switched.admittance(self.position[rows] - model.controls.start)
        correction = step.correction if held is None else step.held_correction
        while True:
            current = self._plant_current(rows, state) if held is None else np.zeros_like(state.current)
            added = current - state.current
            state.ports += _through(added, to_ports)
            admittance[:, : step.clusters] = step.cluster_admittance(state.ports)
            if held is not None:
                admittance[:, answers] = held[:, answers] / np.abs(state.ports[:, answers]) ** 2
            lacking = admittance * state.ports - state.injected
            more = (lacking.view(np.float32) @ correction).view(np.complex64)
            by_ports, at_plant = more @ model.ports.per_port, _through(added, own) + _into(from_ports, more)
            state.injected += more
            state.ports += by_ports
            state.current, state.volts, left = current, state.volts + at_plant, left - 1
            moved = np.hstack([by_ports, at_plant]).view(np.float32)
            done = np.abs(moved).max(axis=1) < (_TOLERANCE_PU if held is None else _TRIP_TOLERANCE_PU)
            if done.all() or not left:
                return done
            if 2 * done.sum() > len(done) > 32:  # go on with the rest alone
                rest = np.flatnonzero(~done)
                part = state[rest]
                done[rest] = self._solve(rows[rest], part, None if held is None else held[rest], left)
                state[rest] = part
                return done
