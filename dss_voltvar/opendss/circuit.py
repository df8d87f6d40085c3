"""A feeder freshly loaded in an engine: stepped through time, or held and nudged."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import ControlError, PowerFlowError
from dss_voltvar.grid.clock import Timeline, moment_text
from dss_voltvar.grid.events import Event
from dss_voltvar.grid.feeder import STUDY_SCRIPT, Feeder, Script
from dss_voltvar.grid.model import OperatingPoint

from .binary_shapes import with_binary_shapes
from .engine import Engine
from .heap import pad_heap
from .hunting import find_hunters
from .invcontrol import limits_command
from .meters import Nodes, Sensors, Voltmeter
from .relays import Relays
from .script import quote
from .switches import Switches, enabled

#: Some load models jump at vmaxpu, which can trap the power flow in a cycle of about 0.001 pu.
_LOOSE_TOLERANCE_PU = 3e-3
#: While a control waits, the clock moves by this much: OpenDSS's default time from one tap to the next.
_TICK_H = 2 / 3600
#: To follow a script of InvControls: one iteration is enough for most of their turns. But where the power
#: flow circles they then never rest, whereas the usual two iterations end where they began.
IN_HASTE = "Set MinIterations=1"
_CONTROL_SCRIPT = "controls.dss"
_GENERATING = ("PVSystem", "Storage", "Generator")


def stage(script: Script) -> None:
    """Write a script and its data to the working directory, which is the worker's own scratch folder."""
    for name, content in script.as_files().items():
        path = Path(name)
        path.parent.mkdir(exist_ok=True)
        if not (path.is_file() and path.read_bytes() == content):  # reading is far quicker
            path.write_bytes(content)


@dataclass(frozen=True, eq=False)
class Reading:
    """One solved state."""

    v_service_pu: Array
    v_sensed_pu: Array
    #: Complex, for each leg of each inverter.
    legs_pu: np.ndarray
    signal: Array
    loss_kw: float
    #: As `relays.RelayReadings` has them.
    mode: Array
    per_ldc_v: Array
    #: Which service points, and which inverters, no switch has cut off since the run began.
    live: np.ndarray
    live_inverters: np.ndarray


@dataclass(frozen=True)
class Step:
    hour: float
    settled: bool
    #: Whether the power flow needed a looser tolerance.
    loose: bool
    #: What fuses, reclosers, relays and switches did in it.
    events: tuple[Event, ...] = ()
    #: If it did not settle, the devices that go back and forth, as far as they can be told.
    hunting: tuple[str, ...] = ()
    #: Whether some control is still waiting out its delay.
    waiting: bool = False


class Circuit:
    """Loads a feeder anew, since taps, capacitors and storage charge outlive a run."""

    def __init__(self, engine: Engine, feeder: Feeder, timeline: Timeline, controls: str = "") -> None:
        self.engine, self._feeder, self._timeline = engine, feeder, timeline
        self._tolerance_pu, self.hour = feeder.tolerance_pu, 0.0
        stage(with_binary_shapes(feeder.script))
        self._controls, self._edits = f"{controls}\n", ""
        self._load()
        self._nodes = Nodes(engine)
        self._services = Voltmeter(self._nodes, [(point.bus, point.leg) for point in feeder.services])
        self.sensors = Sensors(self._nodes, feeder.inverters)
        self._relays = Relays(engine, self._nodes, feeder.regulators, feeder.capacitors)
        self._inverter_names = tuple(inverter.name for inverter in feeder.inverters)
        self._studied = len(feeder.studied)
        self._switches, self._modes_known = Switches(engine, feeder), False

    def _load(self) -> None:
        self.engine.reset()
        self.engine.command(f"Redirect {STUDY_SCRIPT}")
        self.engine.command(limits_command(self._tolerance_pu))
        self._redirect(self._controls + self._edits)
        self.engine.command("MakeBusList")  # or the nodes stay those of the script's last solution
        pad_heap(len(self.engine.names("InvControl")))
        # The mode comes first, because it resets the others.
        self.engine.command(
            f"Set Mode={self._timeline.mode} StepSize={60 * self._timeline.step_min:.10g}s "
            "Number=1 ControlMode=static"
        )
        self._timed = False

    def edit(self, script: str) -> None:
        """Run commands that replace those of the last edit."""
        self._edits = script
        self._redirect(script)

    def _redirect(self, script: str) -> None:
        """Load a script from a file, as a user would."""
        Path(_CONTROL_SCRIPT).write_text(script + "\n", encoding="utf-8")
        self.engine.command(f"Redirect {_CONTROL_SCRIPT}")

    def read(self) -> Reading:
        volts = self._nodes.volts()
        legs = self.sensors(volts)
        if not self._modes_known:
            self._relays.find_modes(volts)
            self._modes_known = True
        relays = self._relays(volts)
        return Reading(
            v_service_pu=np.abs(self._services(volts)),
            v_sensed_pu=self.sensors.mean(np.abs(legs)),
            legs_pu=legs,
            signal=np.concatenate([relays.signal, *relays.per_ldc_v, relays.mode]),
            loss_kw=self.engine.loss_kw(),
            mode=relays.mode,
            per_ldc_v=relays.per_ldc_v,
            live=self._switches.live_services,
            live_inverters=self._switches.live_inverters,
        )

    def output_kva(self) -> np.ndarray:
        return self.engine.output_kva(self._inverter_names)

    @cached_property
    def _generation(self) -> tuple[str, ...]:
        """The feeder's inverters, and then all else that may give power, such as a negative load."""
        engine, known = self.engine, {name.lower() for name in self._inverter_names}
        names = [name for name in enabled(engine, *_GENERATING) if name.lower() not in known]
        if any(re.search(r"\bkW=-", command.text) for command in self._feeder.script.commands):
            names += [name for name in enabled(engine, "Load") if engine.number(name, "kW") < 0]
        return (*self._inverter_names, *names)

    def outputs(self) -> tuple[np.ndarray, float]:
        """`output_kva`, and the kW that generation gives which is not studied."""
        kva = self.engine.output_kva(self._generation)
        return kva[: len(self._inverter_names)], float(kva[self._studied :].real.clip(0).sum())

    def positions(self) -> Array:
        taps = [self.engine.tap(regulator.name) for regulator in self._feeder.regulators]
        steps = [self.engine.closed_steps(capacitor.name) for capacitor in self._feeder.capacitors]
        return np.array(taps + steps, dtype=float)

    def move(self, device: int, position: float) -> None:
        """Put a regulator or capacitor, counted as in `positions`, at a position."""
        regulators, position = self._feeder.regulators, round(position)
        if device < len(regulators):
            self.engine.command(f"Edit {quote(regulators[device].name)} TapNum={position}")
            return
        bank = self._feeder.capacitors[device - len(regulators)]
        states = " ".join("1" if step < position else "0" for step in range(bank.steps))
        self.engine.command(f"Edit {quote(bank.name)} States=[{states}]")
        # A CapControl opens the bank's switch too.
        self.engine.command(f"{'Close' if position else 'Open'} {quote(bank.name)} Term=1")

    def _move_all(self, positions: Array) -> None:
        for device in np.flatnonzero(positions != self.positions()).tolist():
            self.move(device, positions[device])

    def step_to(self, hour: float) -> Step:
        """Solve the step that ends at this hour, with all controls. The next may follow, settled or not."""
        step_h, last = self._timeline.step_min / 60, self.hour
        self.hour, self._modes_known = hour, False
        try:
            if self._timeline.delays:
                self._wait_out_delays(follows_on=bool(last) and abs(hour - step_h - last) < 1e-6)
            self.engine.set_hour(hour - step_h)
            loose = not self.engine.solve_step()
            converged = not loose or self._solve_loosely()
        except ControlError:
            return self._unsettled()
        events = self._switches.look(hour)
        if not converged:
            raise self.diverged()
        waiting = self._timed and self.engine.has_pending_actions()
        return Step(hour, settled=True, loose=loose, events=events, waiting=waiting)

    def _wait_out_delays(self, follows_on: bool) -> None:
        """Run the controls in time since the last step, which alone would allow one tap a step.

        After a gap there is no past to wait from, so that step settles at once.
        """
        if follows_on != self._timed:
            self._timed = follows_on
            self.engine.command(f"Set ControlMode={'time' if follows_on else 'static'}")
        step_h = self._timeline.step_min / 60
        now = self.hour - step_h
        turn = now + step_h / 2 + _TICK_H / 2  # shapes take their next point half way to it
        while follows_on:
            now = now + _TICK_H if self.engine.has_pending_actions() else turn if now < turn else self.hour
            if now > self.hour - _TICK_H / 4:
                break
            self.engine.set_hour(now + 1e-9)  # just past an action that is due
            if not self.engine.solve_again():
                self._solve_loosely()

    def _solve_loosely(self) -> bool:
        for tolerance_pu in (_LOOSE_TOLERANCE_PU, self._tolerance_pu, _LOOSE_TOLERANCE_PU):
            self.engine.command(f"Set Tolerance={tolerance_pu:g} MinIterations=2")
            converged = self.engine.solve_again()
            if converged == (tolerance_pu == self._tolerance_pu):
                break
        self.engine.command(f"Set Tolerance={self._tolerance_pu:g}")
        return converged

    def _unsettled(self) -> Step:
        events = self._switches.look(self.hour)
        self.recover()
        hunting = find_hunters(self.engine, self._feeder, self.positions)
        converged = self.engine.solve_held()
        events += self._switches.look(self.hour)
        if not converged:
            raise self.diverged()
        return Step(self.hour, settled=False, loose=False, events=events, hunting=hunting)

    def recover(self) -> None:
        """Reload in the same state: EPRI's engine solves nothing more once controls have not settled."""
        engine, positions = self.engine, self.positions()
        charges = {name: engine.get(name, "kWhStored") for name in engine.names("Storage")}
        self._load()
        self._move_all(positions)
        self._switches.restore()
        for name, kwh in charges.items():
            engine.command(f"Edit {quote(name)} kWhStored={kwh}")
        engine.set_hour(self.hour)

    def go_to(self, point: OperatingPoint) -> None:
        """Set the clock, taps and capacitors as they were at a step of some run."""
        self._move_all(point.position)
        self.engine.set_hour(point.hour)
        self.hour, self._modes_known = point.hour, False

    def diverged(self) -> PowerFlowError:
        calendar = self._feeder.calendar
        failure = f"The power flow did not converge at {moment_text(self.hour, calendar)}"
        if cuts := [event for event in self._switches.events if event.dead or event.hour == self.hour]:
            island = any(not name.startswith("Load.") for event in cuts for name in event.dead)
            why = " OpenDSS cannot solve generation that is cut off from the source." if island else ""
            return PowerFlowError(
                f"{failure}, after {'; '.join(cut.words(calendar) for cut in cuts[-3:])}.{why} Check that "
                "device's rating against its current, which vars add to."
            )
        if floating := self._feeder.floating:
            return PowerFlowError(
                f"{failure}. {floating[0]} is wired to ground on a delta winding that nothing grounds, which "
                "leaves its phases free to drift. Give it conn=delta."
            )
        return PowerFlowError(
            f"{failure}. Check the sizes and units of the loads and PV, and of their shapes, at that time."
        )


class Probes:
    """Holds a circuit's controls, and changes each inverter's kW and kvar through a load at its terminals.

    The inverter's own setters would not do: they are ignored in power-factor mode, below cut-in and at
    night, and trade kW for kvar at the kVA limit.
    """

    def __init__(self, circuit: Circuit, feeder: Feeder) -> None:
        self._circuit, self._engine = circuit, circuit.engine
        self._tolerance_pu, self._floating, self._calendar = (
            feeder.tolerance_pu,
            feeder.floating,
            feeder.calendar,
        )
        self._names = [f"Load.voltvar_probe_{n}" for n in range(len(feeder.inverters))]
        self._added_kva = np.zeros(len(self._names))
        self._inverters, engine = feeder.inverters, self._engine
        engine.command("Set ControlMode=off")
        # A load that changed its model between two solutions would spoil their difference.
        engine.command("BatchEdit Load..* VminPU=0.5 VmaxPU=2")
        for name, inverter in zip(self._names, feeder.inverters, strict=True):
            wiring = " ".join(f"{p}={engine.get(inverter.name, p)}" for p in ("phases", "conn", "kV"))
            engine.command(
                f"New {name} {wiring} bus1={quote(engine.get(inverter.name, 'bus1'))} kW=0 kvar=0 "
                "model=1 status=fixed VminPU=0.1 VlowPU=0.05 VmaxPU=10"
            )

    def inject(self, inverters: Sequence[int], kva: Sequence[complex] | np.ndarray) -> None:
        """Add this much to what these inverters give, in place of any earlier addition."""
        for n, power in zip(inverters, kva, strict=True):
            self._engine.set_load(self._names[n], -power.real, -power.imag)
            self._added_kva[n] = abs(power)

    def _diverged(self) -> PowerFlowError:
        inverter = self._inverters[int(self._added_kva.argmax())]
        if not self._added_kva.any() or inverter.name in self._floating:
            return self._circuit.diverged()
        return PowerFlowError(
            f"The power flow did not converge at {moment_text(self._circuit.hour, self._calendar)} when the "
            f"output of {inverter.name} was changed by {self._added_kva.max():.3g} kVA. Check that its "
            f"rating of {inverter.kva:g} kVA is right, since the line may be too weak for it."
        )

    def solve(self) -> Reading:
        while not self._engine.solve_held():
            if self._tolerance_pu >= _LOOSE_TOLERANCE_PU:
                raise self._diverged()
            self._tolerance_pu *= 10
            self._engine.command(f"Set Tolerance={self._tolerance_pu:g}")
        return self._circuit.read()
