"""Co-simulation of the seconds after a disturbance: Python steps the inverters, OpenDSS solves the feeder.

Taps and capacitors are held, and q is in per unit of each inverter's kVA. See docs/dynamics.md.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dss_voltvar.opendss.circuit import Circuit, Probes
from dss_voltvar.opendss.engine import Engine
from dss_voltvar.values.arrays import Array
from dss_voltvar.values.clock import Timeline
from dss_voltvar.values.curves import Curves
from dss_voltvar.values.devices import Ratings
from dss_voltvar.values.errors import PowerFlowError
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.invcontrol import unity_script
from dss_voltvar.values.model import OperatingPoint
from dss_voltvar.values.results import Settling
from dss_voltvar.values.settings import Settings

#: The settling time is that after which every sensed voltage stays this near its final value.
SETTLED_BAND_PU = 1e-4
#: The share of the PV's output that is left under the cloud.
CLOUD_SHARE = 0.2

#: A run has settled when every inverter is this near its curve.
_ON_CURVE_PU = 1e-4
#: It hunts when its distance from the curves has kept this share over a block of update periods.
_STALLED_SHARE, _BLOCK_PERIODS, _MIN_BLOCKS = 0.97, 30, 4
_OUT_OF_STEP_TURNS = 4
#: Ever gentler updates, which find the equilibrium even of curves that hunt.
_SEARCH_SHARES = (0.3, 0.1, 0.03, 0.01)
#: PV below this share of its rating has no sun to lose.
_DARK_SHARE = 0.05
_SUN_SAMPLES = 48


def update(q_pu: Array, wanted_pu: Array, share: Array | float) -> Array:
    """q ← (1 − γ)·q + γ·f(v). A share of 1 is the paper's jump to the curve, and 0 a missed turn."""
    return q_pu + share * (wanted_pu - q_pu)


def update_shares(count: int, gamma: float) -> dict[str, Array]:
    """For each way to update, (turns, N): the share that each inverter moves at each turn of a period."""
    turn = np.random.default_rng(0).permutation(count) % _OUT_OF_STEP_TURNS
    return {
        "undamped": np.ones((1, count)),
        "out_of_step": (turn == np.arange(_OUT_OF_STEP_TURNS)[:, None]).astype(float),
        "first_order": np.full((1, count), gamma),
    }


@dataclass(frozen=True, eq=False)
class Motion:
    """Where the inverters went, from some start."""

    v_pu: Array  # (T, N): what they sensed before each turn
    q_pu: Array  # (N,): at the end
    settled: bool
    #: The largest peak-to-peak swing of a voltage at the end: 0 if settled, inf if the power flow diverged.
    swing_pu: float

    @property
    def settling_turns(self) -> int:
        away = np.abs(self.v_pu - self.v_pu[-1]).max(axis=1) > SETTLED_BAND_PU
        return int(np.flatnonzero(away).max(initial=-1)) + 1


def follow(
    sense: Callable[[Array], Array],
    wanted: Callable[[Array], Array],
    q_pu: Array,
    shares: Array,
    tolerance_pu: float = _ON_CURVE_PU,
) -> Motion:
    """Update until the inverters are on their curves, or have stopped getting nearer.

    `sense` gives their voltages from their q, and `wanted` the reverse. There is no time limit, so a slow
    approach is followed to its end and is not taken for hunting.
    """
    block = len(shares) * max(_BLOCK_PERIODS, math.ceil(6 / shares.max()))
    voltages: list[Array] = []
    gaps: list[float] = []
    while True:
        try:
            voltages.append(sense(q_pu))
        except PowerFlowError:
            return Motion(np.reshape(voltages, (-1, len(q_pu))), q_pu, False, math.inf)
        wanted_pu = wanted(voltages[-1])
        gaps.append(float(np.abs(wanted_pu - q_pu).max()))
        if gaps[-1] <= tolerance_pu:
            return Motion(np.array(voltages), q_pu, True, 0.0)
        blocks, within = divmod(len(gaps), block)
        if blocks >= _MIN_BLOCKS and not within:
            nearer = max(gaps[-block:]) < _STALLED_SHARE * max(gaps[-2 * block : -block])
            if not nearer:
                swing_pu = float(np.ptp(voltages[-block:], axis=0).max())
                return Motion(np.array(voltages), q_pu, False, swing_pu)
        q_pu = update(q_pu, wanted_pu, shares[(len(gaps) - 1) % len(shares)])


def _is_pv(feeder: Feeder) -> np.ndarray:
    return np.array([inverter.name.lower().startswith("pvsystem.") for inverter in feeder.inverters])


def _without_vars(engine: Engine, feeder: Feeder, timeline: Timeline) -> Circuit:
    return Circuit(engine, feeder, timeline, unity_script(feeder.inverters, feeder.controllers))


class _Plant:
    """The AC feeder held at one step, with inverters that obey their ratings."""

    def __init__(
        self, engine: Engine, feeder: Feeder, timeline: Timeline, point: OperatingPoint, curves: Curves
    ) -> None:
        circuit = _without_vars(engine, feeder, timeline)
        circuit.go_to(point)
        self._probes, self._curves = Probes(circuit, feeder), curves
        self._ratings, self._is_pv = Ratings.of(feeder.inverters), _is_pv(feeder)
        self._probes.solve()
        self._engine_kw = self._available_kw = circuit.output_kva().real
        # A steep curve magnifies the power flow's own tolerance.
        self._tolerance_pu = max(_ON_CURVE_PU, 2 * feeder.tolerance_pu * curves.slope_pu.max())

    def shade(self) -> None:
        self._available_kw = self._engine_kw * np.where(self._is_pv, CLOUD_SHARE, 1)

    def _limited(self, q_pu: Array) -> Array:
        limit_pu = self._ratings.limit_pu(self._available_kw)
        return np.clip(q_pu, -limit_pu, limit_pu)

    def sense(self, q_pu: Array) -> Array:
        kva = self._ratings.kva
        room_kw = kva * np.sqrt(np.maximum(1 - q_pu**2, 0))  # vars have priority
        change_kw = np.clip(self._available_kw, -room_kw, room_kw) - self._engine_kw
        self._probes.inject(range(len(kva)), change_kw + 1j * kva * q_pu)
        v_pu = self._probes.solve().v_sensed_pu
        if not np.isfinite(v_pu).all():
            raise PowerFlowError("The power flow gave no voltages.")
        return v_pu

    def follow(self, q_pu: Array, shares: Array) -> Motion:
        def wanted(v_pu: Array) -> Array:
            return self._limited(self._curves(v_pu))

        return follow(self.sense, wanted, self._limited(q_pu), shares, self._tolerance_pu)


def _sunny_point(
    engine: Engine, feeder: Feeder, timeline: Timeline, settings: Settings, worst: OperatingPoint
) -> OperatingPoint | None:
    """The worst step if it has half the best sun of its period, or else the sunniest; None in the dark."""
    period = next(w for w in timeline.window.split(settings.every_min) if w.holds(np.array(worst.hour)))
    hours = next(day for day in timeline.each_day() if day[-1] >= worst.hour - 1e-9)
    hours = hours[period.holds(hours)]
    circuit, is_pv = _without_vars(engine, feeder, timeline), _is_pv(feeder)
    circuit.go_to(worst)

    def sun_kw(hour: float) -> float:
        engine.set_hour(hour)
        return float(circuit.output_kva().real[is_pv].sum()) if engine.solve_held() else 0.0

    at_worst_kw = sun_kw(worst.hour)
    best_kw, hour = max((sun_kw(h), h) for h in hours[:: math.ceil(len(hours) / _SUN_SAMPLES)].tolist())
    if max(best_kw, at_worst_kw) <= _DARK_SHARE * Ratings.of(feeder.inverters).kw[is_pv].sum() + 1e-6:
        return None
    if at_worst_kw >= best_kw / 2:
        return worst
    circuit.step_to(hour)  # the worst step's taps would not suit another hour
    return OperatingPoint(hour, circuit.positions(), engine.source_kva())


def _equilibrium(new_plant: Callable[[], _Plant], count: int) -> Motion | None:
    motions = (new_plant().follow(np.zeros(count), np.full((1, count), share)) for share in _SEARCH_SHARES)
    return next((motion for motion in motions if motion.settled), None)


def _settling(labels: tuple[str, str, str], motion: Motion, before_pu: Array, turn_s: float) -> Settling:
    """The trace starts one turn before the event."""
    v_pu = np.vstack([before_pu, motion.v_pu])
    return Settling(
        *labels,
        settling_time_s=round(turn_s * motion.settling_turns, 6) if motion.settled else None,
        oscillation_pu=motion.swing_pu,
        time_s=turn_s * np.arange(-1, len(motion.v_pu)),
        v_pu=v_pu[:, np.ptp(v_pu, axis=0).argmax()],
    )


def cosimulate(
    engine: Engine,
    feeder: Feeder,
    timeline: Timeline,
    settings: Settings,
    point: OperatingPoint,
    name: str,
    curves: Curves,
) -> tuple[Settling, ...]:
    """Switch the curves on at the worst step, and shade the PV, under each way to update.

    Where there is no sun, or no equilibrium for a cloud to disturb, there is no cloud edge.
    """
    count = len(curves)

    def plant_at(step: OperatingPoint) -> _Plant:
        """Loaded anew for each run, since a power flow that has diverged leaves no start for the next."""
        return _Plant(engine, feeder, timeline, step, curves)

    def runs(event: str, step: OperatingPoint, q_pu: Array) -> Iterator[Settling]:
        for kind, shares in update_shares(count, settings.gamma).items():
            plant = plant_at(step)
            before_pu = plant.sense(q_pu)
            if event == "cloud_edge":
                plant.shade()
            turn_s = settings.update_period_s / len(shares)
            yield _settling((name, event, kind), plant.follow(q_pu, shares), before_pu, turn_s)

    events = [runs("worst_step", point, np.zeros(count))]
    sunny = _sunny_point(engine, feeder, timeline, settings, point)
    if sunny and (rest := _equilibrium(lambda: plant_at(sunny), count)):
        events.append(runs("cloud_edge", sunny, rest.q_pu))
    results = tuple(itertools.chain(*events))
    engine.advance()
    return results
