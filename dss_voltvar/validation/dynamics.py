"""Co-simulation of the seconds after a disturbance: Python steps the inverters, OpenDSS solves the feeder.

Taps and capacitors are held, and q and p are in per unit of each inverter's kVA. See docs/dynamics.md.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import PowerFlowError
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.devices import Ratings, VoltWatt
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import OperatingPoint
from dss_voltvar.opendss.circuit import Probes
from dss_voltvar.opendss.engine import Engine
from dss_voltvar.opendss.steady import without_vars
from dss_voltvar.results.stability import Settling
from dss_voltvar.stability.volt_watt import WattLoop

from .motion import ON_CURVE_PU, Motion, follow, ways_to_update

#: The share of the PV's output that is left under the cloud.
CLOUD_SHARE = 0.2

#: Ever gentler updates, which find the equilibrium even of curves that hunt.
_SEARCH_SHARES = (0.3, 0.1, 0.03, 0.01)
#: PV below this share of its rating has no sun to lose.
_DARK_SHARE = 0.05
_SUN_SAMPLES = 48


def _is_pv(feeder: Feeder) -> np.ndarray:
    return np.array([inverter.is_pv for inverter in feeder.inverters])


def _allowed_kw(curve: VoltWatt, v_pu: float, available_kw: float) -> float:
    """What volt-watt leaves of an output, or of a battery's charging."""
    if available_kw >= 0:
        return min(available_kw, max(float(curve.limit_kw(np.array(v_pu), np.array(available_kw))), 0.0))
    if not curve.charging:
        return available_kw
    return max(available_kw, -float(np.interp(v_pu, *curve.charging)) * (curve.base_kw or -available_kw))


class _Plant:
    """The AC feeder held at one step, with inverters that obey their ratings.

    Its state is every inverter's q, and then the p of those that have volt-watt.
    """

    def __init__(
        self, engine: Engine, feeder: Feeder, timeline: Timeline, point: OperatingPoint, curves: Curves
    ) -> None:
        circuit = without_vars(engine, feeder, timeline)
        circuit.go_to(point)
        self._probes, self._curves = Probes(circuit, feeder), curves
        self._ratings, self._is_pv = Ratings.of(feeder.inverters), _is_pv(feeder)
        self._watt_curves = {n: i.watt_curve for n, i in enumerate(feeder.inverters) if i.watt_curve}
        self._capped = np.array(list(self._watt_curves), dtype=int)
        self._probes.solve()
        output_kva = circuit.output_kva()
        self._engine_kw = self._available_kw = output_kva.real
        # A curve takes the place of whatever vars the model gives its inverter. With no curve, those stay.
        self._engine_kvar = np.where(curves.q_pu.any(axis=1), output_kva.imag, 0)
        # A steep curve magnifies the power flow's own tolerance.
        watts = WattLoop.of([i.watt_curve for i in feeder.inverters], self._ratings.kw, self._engine_kw != 0)
        steepest_pu = np.maximum(curves.slope_pu, watts.beta / self._ratings.kva if watts else 0).max()
        self._tolerance_pu = max(ON_CURVE_PU, 2 * feeder.tolerance_pu * steepest_pu)

    def shade(self) -> None:
        self._available_kw = self._engine_kw * np.where(self._is_pv, CLOUD_SHARE, 1)

    def switched_off(self) -> Array:
        """The state with no vars and no curtailment."""
        return np.append(np.zeros(len(self._curves)), (self._available_kw / self._ratings.kva)[self._capped])

    def with_watts(self, shares: Array, period_s: float) -> Array:
        """Volt-watt moves at its inverter's turn, and always at its own response time."""
        times_s = np.array([max(curve.response_time_s, 1e-9) for curve in self._watt_curves.values()])
        return np.hstack([shares, (shares[:, self._capped] > 0) * (1 - 0.1 ** (period_s / times_s))])

    def _limited(self, state: Array) -> Array:
        q_pu, p_pu = np.split(state, [len(self._curves)])
        most_pu = np.abs(self.switched_off()[len(q_pu) :])
        return np.append(
            q_pu.clip(*self._ratings.bounds_pu(self._available_kw)), p_pu.clip(-most_pu, most_pu)
        )

    def sense(self, state: Array) -> Array:
        kva, output_kw = self._ratings.kva, self._available_kw.copy()
        q_pu, p_pu = np.split(state, [len(kva)])
        output_kw[self._capped] = p_pu * kva[self._capped]
        room_kw = kva * np.sqrt(np.maximum(1 - q_pu**2, 0))  # vars have priority
        change_kw = np.clip(output_kw, -room_kw, room_kw) - self._engine_kw
        self._probes.inject(range(len(kva)), change_kw + 1j * (kva * q_pu - self._engine_kvar))
        v_pu = self._probes.solve().v_sensed_pu
        if not np.isfinite(v_pu).all():
            raise PowerFlowError("The power flow gave no voltages.")
        return v_pu

    def _wanted(self, v_pu: Array) -> Array:
        p_kw = [_allowed_kw(curve, v_pu[n], self._available_kw[n]) for n, curve in self._watt_curves.items()]
        return self._limited(np.append(self._curves(v_pu), np.array(p_kw) / self._ratings.kva[self._capped]))

    def follow(
        self, state: Array, shares: Array, delays: Array | float = 0.0, before_pu: Array | None = None
    ) -> Motion:
        start = self._limited(state)
        return follow(self.sense, self._wanted, start, shares, self._tolerance_pu, delays, before_pu)


def _sunny_point(
    engine: Engine, feeder: Feeder, timeline: Timeline, settings: Settings, worst: OperatingPoint
) -> OperatingPoint | None:
    """The worst step if it has half the best sun of its period, or else the sunniest; None in the dark."""
    period = next(w for w in timeline.window.split(settings.every_min) if w.holds(np.array(worst.hour)))
    hours = next(day for day in timeline.each_day() if day[-1] >= worst.hour - 1e-9)
    hours = hours[period.holds(hours)]
    circuit, is_pv = without_vars(engine, feeder, timeline), _is_pv(feeder)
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


def _equilibrium(new_plant: Callable[[], _Plant]) -> Motion | None:
    for share in _SEARCH_SHARES:
        start = (plant := new_plant()).switched_off()
        if (motion := plant.follow(start, np.full((1, len(start)), share))).settled:
            return motion
    return None


def _settling(labels: tuple[str, str, str], motion: Motion, before_pu: Array, turn_s: float) -> Settling:
    """The trace starts one turn before the event."""
    v_pu = np.vstack([before_pu, *motion.v_pu])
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

    def runs(event: str, step: OperatingPoint, start: Array | None) -> Iterator[Settling]:
        for kind, way in ways_to_update(count, settings).items():
            plant = plant_at(step)
            state = plant.switched_off() if start is None else start
            before_pu = plant.sense(state)
            if event == "cloud_edge":
                plant.shade()
            turn_s = settings.update_period_s / len(way.shares)
            shares = plant.with_watts(way.shares, settings.update_period_s)
            motion = plant.follow(state, shares, way.delays, before_pu)
            yield _settling((name, event, kind), motion, before_pu, turn_s)

    events = [runs("worst_step", point, None)]
    sunny = _sunny_point(engine, feeder, timeline, settings, point)
    if sunny and (rest := _equilibrium(lambda: plant_at(sunny))):
        events.append(runs("cloud_edge", sunny, rest.state))
    results = tuple(itertools.chain(*events))
    engine.advance()
    return results
