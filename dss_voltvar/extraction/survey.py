"""The job that linearises a feeder at its operating points, and holds the result against nudges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.devices import Ratings
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import Agreement, OperatingPoint
from dss_voltvar.opendss.engine import Engine

from .held import Held
from .jacobian import Lineariser
from .linearised import Linearised, Outputs, split
from .watch import FULL_PATTERNS

#: Beyond this, perturbation is used instead. The nudges' own curvature is allowed for on top.
MAX_ERROR = 0.02
_SAMPLED_INVERTERS = 3
_SIZED_PATTERNS = 8


@dataclass(frozen=True, eq=False)
class Survey:
    linearised: list[Linearised]
    outputs: list[Outputs]
    agreement: Agreement
    #: At the first point: dV (2·nodes, patterns) under each of `_patterns`.
    reach: Array
    conductance: csr_array
    #: The element of each conductor of `Outputs.current_pu`.
    elements: tuple[str, ...]
    #: (further points, 3, N): how `Outputs.totals` answer each inverter's kvar there.
    totals: Array


def _patterns(ratings: Ratings, rng: np.random.Generator) -> np.ndarray:
    """(N, patterns): full vars from all inverters, alike and with random signs; then random shares of them.

    Signs alone are often the same for two inverters, whose transformers would then seem to be in series.
    """
    count = len(ratings.kva)
    signs, sizes = (
        rng.choice([-1, 1], (count, FULL_PATTERNS - 1)),
        rng.uniform(-1, 1, (count, _SIZED_PATTERNS)),
    )
    shares = np.column_stack([-np.ones(count), signs, sizes])
    return 1j * shares * (ratings.kva * np.maximum(ratings.inject_pu, ratings.absorb_pu))[:, None]


def _samples(kva: Array, rng: np.random.Generator) -> np.ndarray:
    """(N, samples): kvar and kW from all inverters, which shows the loads' answer, and from single ones."""
    chosen = rng.permutation(len(kva))[:_SAMPLED_INVERTERS]
    alone = (np.arange(len(kva))[:, None] == chosen) * np.where(np.arange(len(chosen)) == 1, 1, 1j)
    return -kva[:, None] * np.column_stack([np.full(len(kva), 1j), np.ones(len(kva)), alone])


def _error(held: Held, linearised: Linearised, outputs: Outputs, changes: np.ndarray) -> float:
    """The worst column's summed error in the voltages, as a share of its summed size.

    What the engine's solution drifts by itself is not counted, since on some models it never comes to rest.
    """
    if not linearised.factorise():
        return 1.0
    moves, shares = map(np.array, zip(*map(held.nudge, changes.T), strict=True))
    nudged, drift = (split(volts) / shares for volts in (moves.T, held.nudge(0 * changes[:, 0])[0][:, None]))

    def size(volts: Array, *rows: csr_array) -> Array:
        return sum(np.abs(each @ volts).sum(axis=0) for each in rows) + np.zeros(volts.shape[1])

    magnitudes = outputs.service_pu, outputs.sensed_pu
    # A change that only turns the voltages, as kW do on a lossless line, is no fault of either method.
    scale = size(nudged, *magnitudes) + 0.1 * size(nudged, outputs.sensed_rad) + 1e-7
    missed = size(linearised.volts_per(changes) - nudged, *magnitudes) - size(drift, *magnitudes)
    error = (missed.clip(0) / scale).max()
    return float(min(error, 1.0)) if np.isfinite(error) else 1.0


def survey(
    engine: Engine,
    feeder: Feeder,
    timeline: Timeline,
    points: Sequence[OperatingPoint],
    further_points: Sequence[OperatingPoint] | None,
) -> Survey:
    """Without `further_points`, only what a certificate needs."""
    held, ratings, rng = (
        Held(engine, feeder, timeline),
        Ratings.of(feeder.inverters),
        np.random.default_rng(0),
    )
    held.hold(points[0])  # elements have no nodes before a solution
    lineariser, loop_only = Lineariser(held), further_points is None
    systems, outputs, columns = [], [], 0
    errors: list[float] = []
    reach, conductance = np.zeros((0, 0)), csr_array((0, 0))
    for point in points:
        held.hold(point)
        systems.append(lineariser.linearised())
        outputs.append(lineariser.outputs(voltages_only=loop_only))
        # A loop is measured often, so past its first point only the column of all vars is checked.
        changes = _samples(ratings.kva, rng)[:, : 1 if loop_only and errors else None]
        errors.append(_error(held, systems[-1], outputs[-1], changes))
        columns += changes.shape[1]
        if point is points[0] and not loop_only:
            reach = np.stack([split(held.volts_per(kva)) for kva in _patterns(ratings, rng).T], axis=1)
            conductance = lineariser.conductance()
    agreement = Agreement(columns, max(errors), max(errors) > MAX_ERROR + 2 * held.nudge_pu)

    totals = []
    for point in () if agreement.fell_back else further_points or ():
        held.hold(point)
        totals.append(lineariser.linearised().per_inverter_kvar(lineariser.totals()))
    elements = () if loop_only else held.meter.watched_elements
    shape = len(totals), 3, len(feeder.inverters)
    return Survey(systems, outputs, agreement, reach, conductance, elements, np.reshape(totals, shape))
