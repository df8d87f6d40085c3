"""A feeder freshly loaded in an engine: stepped through time, or held and nudged."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dss_voltvar.values.arrays import Array
from dss_voltvar.values.clock import Timeline, moment_text
from dss_voltvar.values.errors import ControlError, PowerFlowError
from dss_voltvar.values.feeder import STUDY_SCRIPT, Feeder, Script
from dss_voltvar.values.invcontrol import limits_command
from dss_voltvar.values.model import OperatingPoint

from .engine import Engine
from .meters import Nodes, Sensors, Voltmeter, relays

#: Some load models jump at vmaxpu, which can trap the power flow in a cycle of about 0.001 pu.
_LOOSE_TOLERANCE_PU = 3e-3
_CONTROL_SCRIPT = "controls.dss"


def stage(script: Script) -> None:
    """Write a script and its data to the working directory, which is the worker's own scratch folder."""
    for name, content in script.as_files().items():
        path = Path(name)
        path.parent.mkdir(exist_ok=True)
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


@dataclass(frozen=True)
class Step:
    hour: float
    settled: bool
    #: Whether the power flow needed a looser tolerance.
    loose: bool


class Circuit:
    """Loads a feeder anew, since taps, capacitors and storage charge outlive a run."""

    def __init__(self, engine: Engine, feeder: Feeder, timeline: Timeline, controls: str = "") -> None:
        self.engine, self._feeder, self._timeline = engine, feeder, timeline
        self._tolerance_pu, self.hour = feeder.tolerance_pu, 0.0
        stage(feeder.script)
        self._controls, self._edits = f"{controls}\n", ""
        self._load()
        self._nodes = Nodes(engine)
        self._services = Voltmeter(self._nodes, [(point.bus, point.leg) for point in feeder.services])
        self.sensors = Sensors(self._nodes, feeder.inverters)
        self._relays = relays(engine, self._nodes, feeder.regulators, feeder.capacitors)

    def _load(self) -> None:
        self.engine.reset()
        self.engine.command(f"Redirect {STUDY_SCRIPT}")
        self.engine.command(limits_command(self._tolerance_pu))
        self._redirect(self._controls + self._edits)
        # The mode comes first, because it resets the others.
        self.engine.command(
            f"Set Mode={self._timeline.mode} StepSize={60 * self._timeline.step_min:.10g}s "
            "Number=1 ControlMode=static"
        )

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
        signal = np.array([relay(volts) for relay in self._relays])
        sensed = self.sensors.mean(np.abs(legs))
        return Reading(np.abs(self._services(volts)), sensed, legs, signal, self.engine.loss_kw())

    def output_kva(self) -> np.ndarray:
        return self.engine.output_kva([inverter.name for inverter in self._feeder.inverters])

    def positions(self) -> Array:
        taps = [self.engine.tap(regulator.name) for regulator in self._feeder.regulators]
        steps = [self.engine.closed_steps(capacitor.name) for capacitor in self._feeder.capacitors]
        return np.array(taps + steps, dtype=float)

    def move(self, device: int, position: float) -> None:
        """Put a regulator or capacitor, counted as in `positions`, at a position."""
        regulators, position = self._feeder.regulators, round(position)
        if device < len(regulators):
            self.engine.command(f"Edit {regulators[device].name} TapNum={position}")
            return
        bank = self._feeder.capacitors[device - len(regulators)]
        states = " ".join("1" if step < position else "0" for step in range(bank.steps))
        self.engine.command(f"Edit {bank.name} States=[{states}]")
        # A CapControl opens the bank's switch too.
        self.engine.command(f"{'Close' if position else 'Open'} {bank.name} Term=1")

    def _move_all(self, positions: Array) -> None:
        for device in np.flatnonzero(positions != self.positions()).tolist():
            self.move(device, positions[device])

    def step_to(self, hour: float) -> Step:
        """Solve the step that ends at this hour, with all controls."""
        self.engine.set_hour(hour - self._timeline.step_min / 60)
        try:
            loose = not self.engine.solve_step()
            if loose:
                self._solve_loosely(hour)
        except ControlError:
            return Step(hour, settled=False, loose=False)
        return Step(hour, settled=True, loose=loose)

    def _solve_loosely(self, hour: float) -> None:
        for tolerance_pu in (_LOOSE_TOLERANCE_PU, self._tolerance_pu, _LOOSE_TOLERANCE_PU):
            self.engine.command(f"Set Tolerance={tolerance_pu:g}")
            converged = self.engine.solve_again()
            if converged == (tolerance_pu == self._tolerance_pu):
                break
        self.engine.command(f"Set Tolerance={self._tolerance_pu:g}")
        if not converged:
            raise _diverged(hour)

    def recover(self) -> None:
        """Reload with the same taps: EPRI's engine solves nothing more once controls have not settled."""
        positions = self.positions()
        self._load()
        self._move_all(positions)

    def go_to(self, point: OperatingPoint) -> None:
        """Set the clock, taps and capacitors as they were at a step of some run."""
        self._move_all(point.position)
        self.engine.set_hour(point.hour)
        self.hour = point.hour


def _diverged(hour: float) -> PowerFlowError:
    return PowerFlowError(
        f"The power flow did not converge at {moment_text(hour)}. Check the sizes and units of the loads "
        "and PV, and of their shapes, at that time."
    )


class Probes:
    """Holds a circuit's controls, and changes each inverter's kW and kvar through a load at its terminals.

    The inverter's own setters would not do: they are ignored in power-factor mode, below cut-in and at
    night, and trade kW for kvar at the kVA limit.
    """

    def __init__(self, circuit: Circuit, feeder: Feeder) -> None:
        self._circuit, self._engine = circuit, circuit.engine
        self._tolerance_pu = feeder.tolerance_pu
        self._names = [f"Load.voltvar_probe_{n}" for n in range(len(feeder.inverters))]
        engine = self._engine
        engine.command("Set ControlMode=off")
        # A load that changed its model between two solutions would spoil their difference.
        engine.command("BatchEdit Load..* VminPU=0.5 VmaxPU=2")
        for name, inverter in zip(self._names, feeder.inverters, strict=True):
            wiring = " ".join(f"{p}={engine.get(inverter.name, p)}" for p in ("phases", "conn", "kV"))
            engine.command(
                f'New {name} {wiring} bus1="{engine.get(inverter.name, "bus1")}" kW=0 kvar=0 '
                "model=1 status=fixed VminPU=0.1 VlowPU=0.05 VmaxPU=10"
            )

    def inject(self, inverters: Sequence[int], kva: Sequence[complex] | np.ndarray) -> None:
        """Add this much to what these inverters give, in place of any earlier addition."""
        for n, power in zip(inverters, kva, strict=True):
            self._engine.set_load(self._names[n], -power.real, -power.imag)

    def solve(self) -> Reading:
        while not self._engine.solve_held():
            if self._tolerance_pu >= _LOOSE_TOLERANCE_PU:
                raise _diverged(self._circuit.hour)
            self._tolerance_pu *= 10
            self._engine.command(f"Set Tolerance={self._tolerance_pu:g}")
        return self._circuit.read()
