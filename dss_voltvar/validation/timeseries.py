"""One quasi-static time series in AC, from a freshly loaded feeder."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_voltvar.opendss.circuit import Circuit
from dss_voltvar.opendss.engine import Engine
from dss_voltvar.values.clock import DAY_MIN, Timeline, Window, moment_text
from dss_voltvar.values.curves import Curves
from dss_voltvar.values.devices import Ratings
from dss_voltvar.values.errors import ControlError
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.invcontrol import control_script, curve_commands, unity_script
from dss_voltvar.values.model import OperatingPoint, Operation, Recording
from dss_voltvar.values.results import Run
from dss_voltvar.values.settings import Settings

from .metrics import Tally, sample_steps

_SPARE_POINTS = 4
#: The shares of a damping factor that are tried until InvControl settles.
_DAMPING_SHARES = (1, 0.4, 0.15)

Schedule = tuple[tuple[Window, Curves], ...]


@dataclass(frozen=True)
class Controls:
    """A script to load after the feeder, and the curves that it should make the inverters follow."""

    script: str = ""
    schedule: Schedule = ()

    @classmethod
    def none(cls, feeder: Feeder) -> "Controls":
        return cls(unity_script(feeder.inverters, feeder.controllers))

    @classmethod
    def of_curves(cls, feeder: Feeder, schedule: Schedule, damping: float) -> "Controls":
        """The script that is exported; later periods edit its curves, as the exported schedule does."""
        first = schedule[0][1]
        script = control_script(feeder.inverters, feeder.controllers, first, damping, feeder.tolerance_pu)
        return cls(script, schedule)

    def curves_at(self, hour: float) -> Curves:
        """A set stays in force until the next one starts."""
        return min(self.schedule, key=lambda entry: (60 * hour - entry[0].start_min - 1e-6) % DAY_MIN)[1]


@dataclass(frozen=True)
class Outcome:
    run: Run
    recording: Recording


def _spread(
    points: Sequence[OperatingPoint],
) -> tuple[tuple[OperatingPoint, ...], tuple[OperatingPoint, ...]]:
    """The points of typical, lightest and heaviest net load, and some others."""
    ordered = sorted({point.hour: point for point in points}.values(), key=lambda p: p.source_kva.real)
    chosen = dict.fromkeys([len(ordered) // 2, 0, len(ordered) - 1])
    others = [point for i, point in enumerate(ordered) if i not in chosen] or ordered
    spare = dict.fromkeys(np.linspace(0, len(others) - 1, _SPARE_POINTS).round().astype(int).tolist())
    return tuple(ordered[i] for i in chosen), tuple(others[i] for i in spare)


def simulate(
    engine: Engine,
    feeder: Feeder,
    timeline: Timeline,
    settings: Settings,
    controls: Controls,
    record: bool,
    strict: bool = False,
) -> Outcome:
    """Run the timeline; with `record`, keep every step's state. `strict` stops at an unsettled step."""
    circuit = Circuit(engine, feeder, timeline, controls.script)
    tally, ratings = Tally(feeder, timeline, settings), Ratings.of(feeder.inverters)
    start, peak_kw = circuit.positions(), np.zeros(len(feeder.inverters))
    in_force = controls.schedule[0][1] if controls.schedule else None
    sampled, samples, rows, sources = sample_steps(timeline.steps), [], [], []
    extremes: dict[str, tuple[float, OperatingPoint]] = {}

    for index, hour in enumerate(hour for day in timeline.each_day() for hour in day.tolist()):
        if in_force is not None and (due := controls.curves_at(hour)) is not in_force:
            in_force = due
            circuit.edit("\n".join(curve_commands(feeder.inverters, due, "Edit")))
        step = circuit.step_to(hour)
        if strict and not step.settled:
            raise ControlError(f"The controls did not settle at {moment_text(hour)}.")
        reading, output, position = circuit.read(), circuit.output_kva(), circuit.positions()
        point = OperatingPoint(hour, position, engine.source_kva())
        if not step.settled:
            circuit.recover()

        curve_error = None
        if in_force is not None:
            # The engine's "converged" does not say that the inverters are on their curves.
            limit_pu = ratings.limit_pu(output.real)
            wanted_pu = np.clip(in_force(reading.v_sensed_pu), -limit_pu, limit_pu)
            curve_error = float(np.abs(output.imag / ratings.kva - wanted_pu).max())
        tally.add(step, reading, output, position, curve_error)

        peak_kw = np.maximum(peak_kw, np.abs(output.real))
        deviation, net_kw = float(((reading.v_service_pu - 1) ** 2).sum()), point.source_kva.real
        for name, value in (("worst", deviation), ("heavy", net_kw), ("light", -net_kw)):
            if name not in extremes or value > extremes[name][0]:
                extremes[name] = value, point
        if index in sampled:
            samples.append(point)
        if record:
            v_pu = reading.v_service_pu, reading.v_sensed_pu
            rows.append((*v_pu, output.imag, output.real, position, reading.signal, reading.loss_kw))
            sources.append(point.source_kva)
        engine.advance()

    points, spare = _spread([*samples, extremes["heavy"][1], extremes["light"][1]])
    operation = Operation(*map(np.array, zip(*rows, strict=True))) if record else None
    source_kva = np.array(sources) if record else None
    return Outcome(
        tally.run(), Recording(points, spare, extremes["worst"][1], start, peak_kw, operation, source_kva)
    )


def simulate_curves(
    engine: Engine,
    feeder: Feeder,
    timeline: Timeline,
    settings: Settings,
    schedule: Schedule,
    damping: float,
    record: bool,
) -> tuple[Outcome, float]:
    """Run curves with the first damping factor that settles, and return that factor too."""

    def attempt(share: float, strict: bool) -> tuple[Outcome, float]:
        factor = max(round(share * damping, 3), 0.001)
        controls = Controls.of_curves(feeder, schedule, factor)
        return simulate(engine, feeder, timeline, settings, controls, record, strict), factor

    for share in _DAMPING_SHARES:
        with contextlib.suppress(ControlError):
            return attempt(share, strict=True)
    return attempt(1, strict=False)  # damping is not the cause: count the steps instead
