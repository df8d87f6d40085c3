"""One slice of a quasi-static time series in AC, from a freshly loaded feeder."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.arrays import Indices
from dss_voltvar.basics.errors import ControlError, PowerFlowError
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline, moment_text
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.opendss.circuit import IN_HASTE, Circuit
from dss_voltvar.opendss.engine import Engine
from dss_voltvar.opendss.equipment import EquipmentMeter
from dss_voltvar.opendss.invcontrol import curve_commands

from .controls import Controls
from .tally import Slice, Solved, Tally

#: The shares of a damping factor that are tried until InvControl settles.
_DAMPING_SHARES = (1, 0.4, 0.15)
#: A slice has at least so many steps, and a run at most so many slices. Neither depends on the machine,
#: so results do not either.
_SLICE_STEPS, _MOST_SLICES = 144, 8
#: A later slice first solves this much of the day before it, so that taps start where that day left them.
_WARM_UP_MIN, _WARM_UP_STEPS = 360, 24


@dataclass(frozen=True, eq=False)
class Task:
    """A run, and what to keep of it."""

    feeder: Feeder
    timeline: Timeline
    settings: Settings
    controls: Controls
    #: Whether to keep every step's state, and of which conductors the currents (by default all).
    record: bool = False
    conductors: Indices | None = None

    def slices(self) -> list[range]:
        """The places of each slice's days."""
        days = len(self.timeline.days)
        count = max(min(self.timeline.steps // _SLICE_STEPS, days // 2, _MOST_SLICES), 1)
        count = count - count % 2 or 1  # pairs keep two cores busy
        edges = np.linspace(0, days, count, endpoint=False).round().astype(int).tolist()
        return [range(first, end) for first, end in zip(edges, [*edges[1:], days], strict=True)]


def _hours(timeline: Timeline, days: range, has_storage: bool) -> Iterator[tuple[float, bool]]:
    """The steps to solve, and whether each counts.

    Taps carry over from one studied day to the next. Storage remembers more, so the hours before each window
    are solved too, from the start of the day before.
    """
    every_day, step_h, last = list(timeline.each_day()), timeline.step_min / 60, 0.0
    if days.start and not has_storage:
        count = min(math.ceil(_WARM_UP_MIN / timeline.step_min), _WARM_UP_STEPS)
        yield from ((hour, False) for hour in every_day[days.start - 1][-count:].tolist())
    for place in days:
        hours = every_day[place].tolist()
        if has_storage:
            missed = math.floor((hours[0] - max(last, 24 * (timeline.days[place] - 2))) / step_h + 1e-6) - 1
            yield from ((hours[0] - back * step_h, False) for back in range(missed, 0, -1))
        yield from ((hour, True) for hour in hours)
        last = hours[-1]


def _solve(engine: Engine, task: Task, days: range, strict: bool, hasty: bool = False) -> Slice:
    """With `strict`, it stops at a step where inverters do not settle."""
    controls, feeder = task.controls, task.controls.feeder_under(task.feeder)
    circuit = Circuit(engine, feeder, task.timeline, f"{controls.script(task.feeder)}\n{IN_HASTE * hasty}")
    meter, in_force = EquipmentMeter(engine, feeder), controls.schedule[0][1] if controls.schedule else None
    tally = Tally(
        feeder, task.timeline, task.settings, days, circuit.positions(), task.record, task.conductors
    )
    has_storage = any(engine.flag(name, "enabled") for name in engine.names("Storage"))
    metered: list[float] | None = None  # the positions at the meter's last reading, unless a switch has moved
    for hour, counts in _hours(task.timeline, days, has_storage):
        if in_force is not None and (due := controls.curves_at(hour)) is not in_force:
            in_force = due
            circuit.edit("\n".join(curve_commands(feeder.studied, due, "Edit")))
        step = circuit.step_to(hour)
        slow_hunters = step.hunting and step.hunting[0].startswith(("RegControl.", "CapControl."))
        if strict and not (step.settled or slow_hunters):  # no damping would calm those
            raise ControlError(f"The controls did not settle at {moment_text(hour, feeder.calendar)}.")
        tally.note(step.events)
        metered = None if step.events else metered
        if counts:
            position = circuit.positions()
            loading, metered = meter.read(still=position.tolist() == metered), position.tolist()
            output_kva, others_kw = circuit.outputs()
            measured = output_kva, position, engine.source_kva(), loading, others_kw
            tally.add(Solved(step, circuit.read(), *measured), in_force)
            engine.advance()
    return tally.close(meter.watched_elements, controls.damping)


def simulate(engine: Engine, task: Task, days: range, adapt_damping: bool = False) -> Slice:
    """With `adapt_damping`, curves run with the first share of their damping factor that settles."""
    if task.controls.schedule:
        with contextlib.suppress(ControlError, PowerFlowError):  # only the script as it is may fail a run
            return _solve(engine, task, days, strict=True, hasty=True)
    for share in _DAMPING_SHARES if adapt_damping else ():
        controls = replace(task.controls, damping=max(round(share * task.controls.damping, 3), 0.001))
        with contextlib.suppress(ControlError):
            return _solve(engine, replace(task, controls=controls), days, strict=True)
    return _solve(engine, task, days, strict=False)  # damping is not the cause: count the steps instead
