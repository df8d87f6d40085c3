"""Jobs that nudge a held AC feeder and measure its answer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_voltvar.opendss.circuit import Circuit, Probes, Reading
from dss_voltvar.opendss.engine import Engine
from dss_voltvar.values.arrays import Array
from dss_voltvar.values.clock import Timeline
from dss_voltvar.values.devices import Ratings
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.invcontrol import unity_script
from dss_voltvar.values.model import OperatingPoint

#: Large enough to stand out of the power flow's tolerance, and well inside what curves ask for.
_NUDGE_PU_OF_KVA = -0.2
_TRIALS_PER_POINT = 3


@dataclass(frozen=True, eq=False)
class Response:
    """Changes per unit of some inputs, with one column for each input."""

    service_pu: Array
    sensed_pu: Array
    sensed_rad: Array
    signal: Array
    loss_kw: Array

    @classmethod
    def of(cls, columns: Sequence[tuple[Array, ...]]) -> "Response":
        return cls(*(np.stack(part, axis=-1) for part in zip(*columns, strict=True)))

    @classmethod
    def side_by_side(cls, parts: Sequence["Response"]) -> "Response":
        return cls(
            *(np.concatenate(same, axis=-1) for same in zip(*(vars(p).values() for p in parts), strict=True))
        )


def _hold(
    engine: Engine, feeder: Feeder, timeline: Timeline, point: OperatingPoint
) -> tuple[Circuit, Probes]:
    circuit = Circuit(engine, feeder, timeline, unity_script(feeder.inverters, feeder.controllers))
    circuit.go_to(point)
    return circuit, Probes(circuit, feeder)


def _column(circuit: Circuit, before: Reading, after: Reading, size: float) -> tuple[Array, ...]:
    changes = (
        after.v_service_pu - before.v_service_pu,
        after.v_sensed_pu - before.v_sensed_pu,
        circuit.sensors.mean(np.angle(after.legs_pu / before.legs_pu)),
        after.signal - before.signal,
        np.array(after.loss_kw - before.loss_kw),
    )
    return tuple((change / size).astype(np.float32) for change in changes)


def nudge_sizes(feeder: Feeder) -> Array:
    return _NUDGE_PU_OF_KVA * Ratings.of(feeder.inverters).kva


def nudge_inverters(
    engine: Engine, feeder: Feeder, timeline: Timeline, point: OperatingPoint, unit: complex, chosen: range
) -> Response:
    """The response to each chosen inverter's kW (`unit` 1) or kvar (`unit` 1j)."""
    circuit, probes = _hold(engine, feeder, timeline, point)
    probes.solve()  # twice, so that the reference is converged far past the tolerance
    rest, sizes, columns = probes.solve(), nudge_sizes(feeder), []
    for n in chosen:
        probes.inject([n], [unit * sizes[n]])
        columns.append(_column(circuit, rest, probes.solve(), sizes[n]))
        probes.inject([n], [0])
        engine.advance()
    return Response.of(columns)


def nudge_slow_devices(engine: Engine, feeder: Feeder, timeline: Timeline, point: OperatingPoint) -> Response:
    """The response to one tap of each regulator and one step of each capacitor."""
    circuit, probes = _hold(engine, feeder, timeline, point)
    rest, columns = probes.solve(), []
    for device, position in enumerate(point.position):
        move = -1 if position > 0 else 1  # away from the end stops
        circuit.move(device, position + move)
        columns.append(_column(circuit, rest, probes.solve(), move))
        circuit.move(device, position)
    return Response.of(columns)


def random_trials(
    engine: Engine, feeder: Feeder, timeline: Timeline, points: Sequence[OperatingPoint]
) -> tuple[np.ndarray, Array]:
    """Seeded changes of all inverters at once, in complex kVA, and the service voltages' AC answer."""
    circuit, probes = _hold(engine, feeder, timeline, points[0])
    ratings, rng = Ratings.of(feeder.inverters), np.random.default_rng(0)
    everyone, changes, answers = range(len(ratings.kva)), [], []
    for point in points:
        circuit.go_to(point)
        probes.inject(everyone, np.zeros(len(everyone)))
        rest = probes.solve()
        # Inverters mostly act together, so each trial leans one way: absorbing, neither, injecting.
        for lean in np.linspace(-0.25, 0.25, _TRIALS_PER_POINT):
            share, p_pu = lean + rng.uniform(-0.5, 0.5, len(everyone)), rng.uniform(-0.2, 0.1, len(everyone))
            q_pu = share * np.where(share > 0, ratings.inject_pu, ratings.absorb_pu)
            changes.append(ratings.kva * (p_pu + 1j * q_pu))
            probes.inject(everyone, changes[-1])
            answers.append(probes.solve().v_service_pu - rest.v_service_pu)
    return np.array(changes), np.array(answers)
