"""EPRI's own engine, through py-dss-interface."""

import contextlib
import locale
import math
import os
import platform
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dss_voltvar.basics.errors import ControlError, InputError, VoltVarError

from .engine import Element, Engine, engine_error


def _complex(pairs: Sequence[float]) -> np.ndarray:
    return np.array(pairs, dtype=float).view(complex)


class EpriEngine(Engine):
    name = "py-dss-interface"

    def __init__(self, dss: Any) -> None:
        self._dss = dss

    @classmethod
    def start(cls) -> "EpriEngine":
        if platform.system() not in ("Linux", "Windows"):
            system = platform.system().replace("Darwin", "macOS")
            raise InputError(f"EPRI's engine has no build for {system}. Use the engine opendssdirect.")
        if platform.machine().lower() not in ("x86_64", "amd64"):
            raise InputError(
                f"EPRI's engine has no build for {platform.machine()}. Use the engine opendssdirect."
            )
        try:
            import py_dss_interface
        except ImportError as error:
            raise InputError(
                "EPRI's engine is not installed. Install this package with its `epri` extra, "
                "or use the engine opendssdirect."
            ) from error
        folder = Path.cwd()
        try:
            dss = py_dss_interface.DSS()
        except OSError as error:
            raise InputError(
                f"EPRI's engine cannot be loaded on this machine ({error}). Use the engine opendssdirect."
            ) from error
        finally:
            os.chdir(folder)  # starting it moved us to its own folder
        dss.dssinterface.allow_forms = 0
        return cls(dss)

    def command(self, text: str) -> str:
        self.alive()
        try:
            reply = str(self._dss.text(text))
        except UnicodeDecodeError as error:  # it has run, but the wrapper reads only ASCII, even in a path
            reply = error.object.decode(locale.getpreferredencoding(False), "replace")
        # It raises nothing itself, and asking for the error's description segfaults.
        if code := self._dss.errorinterface.error_code:
            raise engine_error(code, reply)
        return reply

    def _property(self, kind: str, name: str, prop: str) -> str:
        self._dss.circuit.set_active_class(kind)
        self._dss.active_class.name = name
        known = [each.lower() for each in self._dss.dsselement.property_names]
        return str(self._dss.dssproperties.value_read(str(known.index(prop.lower()) + 1)))

    def reset(self) -> None:
        # After controls fail to settle it ignores scripts until it has a new circuit.
        for line in ("Clear", "New Circuit.blank"):
            with contextlib.suppress(VoltVarError):
                self.command(line)
        self.command("Set ShowReports=no")
        self.command("Set DataPath=.")
        self.command("Clear")

    def names(self, kind: str) -> list[str]:
        self._dss.circuit.set_active_class(kind)
        active = self._dss.active_class
        return [f"{kind}.{name.lower()}" for name in active.names] if active.count else []

    def _active(self, element: str) -> Any:
        self._dss.circuit.set_active_element(element)
        return self._dss.cktelement

    def element(self, name: str) -> Element:
        active = self._active(name)
        enabled = bool(active.is_enabled)
        return Element.of(enabled, active.num_phases, active.bus_names, active.node_order if enabled else ())

    def open_conductors(self, element: str) -> list[tuple[int, int]]:
        # This wrapper cannot ask about one conductor.
        active = self._active(element)
        return [(t, 0) for t in range(1, active.num_terminals + 1) if active.is_terminal_open(t)]

    def elements(self) -> list[str]:
        return list(self._dss.circuit.elements_names)

    def save(self, folder: Path) -> None:
        # The wrapper sends only ASCII, and on Windows the temporary folder lies under the user's name.
        before = Path.cwd()
        os.chdir(folder.parent)
        try:
            self.command(f'Save Circuit Dir="{folder.name}"')
        finally:
            os.chdir(before)

    def converged(self) -> bool:
        return bool(self._dss.solution.converged)

    def node_names(self) -> list[str]:
        if "." not in (names := self._dss.circuit.nodes_names)[0]:  # it lists none until its first solution
            self.solve_held()
            names = self._dss.circuit.nodes_names
        return [name.lower() for name in names]

    def node_volts(self) -> np.ndarray:
        return _complex(self._dss.circuit.buses_volts)

    def base_v(self, bus: str) -> float:
        self._dss.circuit.set_active_bus(bus)
        return 1e3 * float(self._dss.bus.kv_base)

    def coordinates(self, bus: str) -> tuple[float, float] | None:
        self._dss.circuit.set_active_bus(bus)
        return (self._dss.bus.x, self._dss.bus.y) if self._dss.bus.coord_defined else None

    def currents(self, element: str) -> np.ndarray:
        return _complex(self._active(element).currents)

    def admittance(self, element: str) -> np.ndarray:
        by_column = _complex(self._active(element).y_prim)
        return by_column.reshape(math.isqrt(by_column.size), -1).T

    def norm_amps(self, element: str) -> float:
        return float(self._active(element).norm_amps)

    def output_kva(self, elements: Sequence[str]) -> np.ndarray:
        return -np.array([_complex(self._active(name).powers).sum() for name in elements])

    def loss_kw(self) -> float:
        return float(self._dss.circuit.losses[0]) / 1e3

    def source_kva(self) -> complex:
        return -complex(*self._dss.circuit.total_power)

    def tap(self, regulator: str) -> int:
        self._dss.regcontrols.name = regulator.partition(".")[2]
        return int(self._dss.regcontrols.tap_number)

    def closed_steps(self, capacitor: str) -> int:
        self._dss.capacitors.name = capacitor.partition(".")[2]
        return int(sum(self._dss.capacitors.states))

    def multipliers(self, shape: str, reactive: bool = False) -> np.ndarray:
        self._dss.loadshapes.name = shape
        return np.array(self._dss.loadshapes.q_mult if reactive else self._dss.loadshapes.p_mult)

    def set_load(self, load: str, kw: float, kvar: float) -> None:
        loads = self._dss.loads
        loads.name = load.partition(".")[2]
        loads.kw, loads.kvar = kw, kvar

    def set_hour(self, hour: float) -> None:
        self._dss.solution.dbl_hour = hour

    def solve_step(self) -> bool:
        self.command("Solve")
        return bool(self._dss.solution.converged)

    def solve_again(self) -> bool:
        # This wrapper has no SolveSnap, so we run the engine's control loop ourselves.
        if not any(map(self.control_iteration, range(1, self._dss.solution.max_control_iterations))):
            raise ControlError("The controls did not settle.")
        return self.converged()

    def has_pending_actions(self) -> bool:
        return bool(self._dss.ctrlqueue.queue_size)

    def control_iteration(self, number: int) -> bool:
        solution = self._dss.solution
        if number == 1:
            self.command("_InitSnap")
        solution.control_iterations = number
        self.command("_SolveNoControl")
        if not solution.converged:
            return True
        solution.check_controls()
        return bool(solution.control_actions_done)

    def solve_held(self) -> bool:
        self.command("_InitSnap")
        self.command("_SolveNoControl")
        return bool(self._dss.solution.converged)
