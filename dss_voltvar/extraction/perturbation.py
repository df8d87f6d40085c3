"""Jobs that nudge a held AC feeder and measure its answer: the reference for every other method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.devices import Ratings
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import OperatingPoint
from dss_voltvar.opendss.engine import Engine

from .held import Held
from .linearised import split
from .sweep import Piece, Plan, sweep

_TRIALS_PER_POINT = 3
#: The most that a trial moves a voltage.
_TRIAL_PU = 0.05


class Nudger:
    """A `Responder` that asks the engine."""

    def __init__(self, held: Held, point: OperatingPoint) -> None:
        self._held, self._point, self._kva = held, point, Ratings.of(held.feeder.inverters).kva

    def volts(self, unit: complex, inverters: Indices) -> Array:
        self._held.hold(self._point)
        columns = []
        for n in inverters:
            change = np.zeros(len(self._kva), complex)
            change[n] = -unit * self._kva[n]
            columns.append(split(self._held.volts_per(change)) / -self._kva[n])
            self._held.engine.advance()
        return np.stack(columns, axis=1)


def nudge_inverters(
    engine: Engine,
    feeder: Feeder,
    timeline: Timeline,
    points: Sequence[OperatingPoint],
    plan: Plan,
    batches: Sequence[Indices],
) -> list[dict[str, Piece]]:
    """The columns of some inverters, at a power flow or two for each."""
    held = Held(engine, feeder, timeline)
    return [sweep([Nudger(held, point) for point in points], plan, inverters) for inverters in batches]


@dataclass(frozen=True, eq=False)
class Steps:
    """Changes per tap of each regulator and per step of each capacitor, at one operating point."""

    #: The way that each was moved, away from its end stops.
    moves: Array  # (K,)
    service_pu: Array  # (M, K)
    sensed_pu: Array  # (N, K)
    signal: Array  # (J, K)
    loss_kw: Array  # (K,)
    source_kva: np.ndarray  # (K,)
    #: Of what the loads draw.
    load_kw: Array  # (K,)
    current_pu: np.ndarray  # (conductors, K)
    volts: np.ndarray  # (nodes, K)


def _step_devices(held: Held, point: OperatingPoint) -> Steps:
    engine = held.engine

    def state() -> tuple:
        reading, source_kva = held.solve(0), engine.source_kva()
        # The inverters hold their power.
        totals = reading.loss_kw, source_kva, source_kva.real - reading.loss_kw
        voltages = reading.v_service_pu, reading.v_sensed_pu
        return *voltages, reading.signal, *totals, held.meter.read().current_pu, engine.node_volts().copy()

    held.hold(point)
    rest, moves = state(), np.where(point.position > 0, -1.0, 1.0)
    parts = [np.zeros((*np.shape(part), len(moves)), np.result_type(part)) for part in rest]
    for device, (position, move) in enumerate(zip(point.position, moves, strict=True)):
        held.circuit.move(device, position + move)
        for part, before, after in zip(parts, rest, state(), strict=True):
            part[..., device] = (after - before) / move
        held.circuit.move(device, position)
    return Steps(moves, *parts)


@dataclass(frozen=True, eq=False)
class Trials:
    """Seeded changes of all inverters at once, and the service voltages' AC answer."""

    kva: np.ndarray  # (trials, N), complex
    service_pu: Array  # (trials, M)


def _try_at_random(held: Held, points: Sequence[OperatingPoint]) -> Trials:
    ratings, rng = Ratings.of(held.feeder.inverters), np.random.default_rng(0)
    count, changes, answers = len(ratings.kva), [], []
    for point in points:
        rest_pu = held.hold(point).v_service_pu
        # Inverters mostly act together, so each trial leans one way: absorbing, neither, injecting.
        for lean in np.linspace(-0.25, 0.25, _TRIALS_PER_POINT):
            share, p_pu = lean + rng.uniform(-0.5, 0.5, count), rng.uniform(-0.2, 0.1, count)
            kva = ratings.kva * (
                p_pu + 1j * share * np.where(share > 0, ratings.inject_pu, ratings.absorb_pu)
            )
            foreseen_pu = 50 * np.abs(held.solve(kva / 50).v_service_pu - rest_pu).max()
            changes.append(kva * _TRIAL_PU / max(foreseen_pu, _TRIAL_PU))
            answers.append(held.solve(changes[-1]).v_service_pu - rest_pu)
    return Trials(np.array(changes), np.array(answers))


def move_devices_and_try(
    engine: Engine,
    feeder: Feeder,
    timeline: Timeline,
    points: Sequence[OperatingPoint],
    spare_points: Sequence[OperatingPoint],
) -> tuple[list[Steps], Trials]:
    """Step the slow devices at some points, and make trials at others."""
    held = Held(engine, feeder, timeline, tight=False)
    steps = [_step_devices(held, point) for point in points[: None if points[0].position.size else 1]]
    return steps, _try_at_random(held, spare_points)
