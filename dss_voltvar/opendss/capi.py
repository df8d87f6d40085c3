"""The DSS C-API engine, through OpenDSSDirect.py."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect

from dss_voltvar.basics.errors import EngineError

from .engine import Element, Engine, engine_error

_REUSE_SYMBOLIC_FACTORISATION = 2


class CapiEngine(Engine):
    name = "opendssdirect"

    def __init__(self, dss: Any) -> None:
        # The dss-python view of the same context returns arrays ten times faster than lists.
        self._dss = dss.to_dss_python()
        self._circuit = self._dss.ActiveCircuit
        #: The elements whose powers were last read, and their addresses. Any command may move those.
        self._batch: tuple[Sequence[str], Any] | None = None

    @classmethod
    def start(cls) -> "CapiEngine":
        engine = cls(opendssdirect.dss)
        engine._dss.AllowEditor = engine._dss.AllowChangeDir = False
        return engine

    def command(self, text: str) -> str:
        self._batch = None
        self._call(lambda: setattr(self._dss.Text, "Command", text))
        return str(self._dss.Text.Result)

    def _call(self, action: Callable[[], object]) -> None:
        self.alive()
        try:
            action()
        except opendssdirect.DSSException as error:
            raise engine_error(*error.args[:2]) from error

    def _property(self, kind: str, name: str, prop: str) -> str:
        self._circuit.SetActiveClass(kind)
        self._circuit.ActiveClass.Name = name
        return str(self._circuit.ActiveDSSElement.Properties(prop).Val)

    def reset(self) -> None:
        self.command("Clear")
        self._dss.DataPath = str(Path.cwd())

    def names(self, kind: str) -> list[str]:
        self._circuit.SetActiveClass(kind)
        active = self._circuit.ActiveClass
        return [f"{kind}.{name.lower()}" for name in active.AllNames] if active.Count else []

    def _active(self, element: str) -> Any:
        self._circuit.SetActiveElement(element)
        return self._circuit.ActiveCktElement

    def element(self, name: str) -> Element:
        active = self._active(name)
        nodes = active.NodeOrder if active.Enabled else ()
        return Element.of(active.Enabled, active.NumPhases, active.BusNames, nodes)

    def open_conductors(self, element: str) -> list[tuple[int, int]]:
        active = self._active(element)
        terminals = [terminal for terminal in range(1, active.NumTerminals + 1) if active.IsOpen(terminal, 0)]
        return [(t, c) for t in terminals for c in range(1, active.NumConductors + 1) if active.IsOpen(t, c)]

    def elements(self) -> list[str]:
        return list(self._circuit.AllElementNames)

    def save(self, folder: Path) -> None:
        flags = opendssdirect.enums.DSSSaveFlags
        self._call(lambda: self._circuit.Save(str(folder), flags.IncludeDisabled | flags.ExcludeMeterZones))

    def converged(self) -> bool:
        return bool(self._circuit.Solution.Converged)

    def node_names(self) -> list[str]:
        return [name.lower() for name in self._circuit.AllNodeNames]

    def node_volts(self) -> np.ndarray:
        return np.asarray(self._circuit.AllBusVolts).view(complex)

    def base_v(self, bus: str) -> float:
        self._circuit.SetActiveBus(bus)
        return 1e3 * float(self._circuit.ActiveBus.kVBase)

    def coordinates(self, bus: str) -> tuple[float, float] | None:
        self._circuit.SetActiveBus(bus)
        active = self._circuit.ActiveBus
        return (active.x, active.y) if active.Coorddefined else None

    def currents(self, element: str) -> np.ndarray:
        return np.asarray(self._active(element).Currents).view(complex)

    def admittance(self, element: str) -> np.ndarray:
        by_column = np.asarray(self._active(element).Yprim).view(complex)
        return by_column.reshape(math.isqrt(by_column.size), -1).T

    def norm_amps(self, element: str) -> float:
        return float(self._active(element).NormalAmps)

    def output_kva(self, elements: Sequence[str]) -> np.ndarray:
        # One call to the library itself is fifty times faster than one for each element.
        api, elements = self._dss._api_util, tuple(elements)
        if not elements:
            return np.zeros(0, dtype=complex)
        if self._batch is None or self._batch[0] != elements:
            self._batch = elements, api.ffi.new("void*[]", [*map(self._address, elements)])
        api.lib_unpatched.Alt_CEBatch_Get_TotalPowers(*api.gr_float64_pointers, self._batch[1], len(elements))
        return -np.ravel(api.get_float64_gr_array(), order="F").view(complex)

    def _address(self, element: str) -> Any:
        if self._circuit.SetActiveElement(element) < 0:
            raise EngineError(f"The circuit has no {element}.")
        return self._dss._api_util.lib.CktElement_Get_Pointer()

    def loss_kw(self) -> float:
        return float(np.asarray(self._circuit.Losses).view(float)[0]) / 1e3

    def source_kva(self) -> complex:
        return -complex(np.asarray(self._circuit.TotalPower).view(complex)[0])

    def tap(self, regulator: str) -> int:
        self._circuit.RegControls.Name = regulator.partition(".")[2]
        return int(self._circuit.RegControls.TapNumber)

    def closed_steps(self, capacitor: str) -> int:
        self._circuit.Capacitors.Name = capacitor.partition(".")[2]
        return int(sum(self._circuit.Capacitors.States))

    def multipliers(self, shape: str, reactive: bool = False) -> np.ndarray:
        self._circuit.LoadShapes.Name = shape
        return np.array(self._circuit.LoadShapes.Qmult if reactive else self._circuit.LoadShapes.Pmult)

    def set_load(self, load: str, kw: float, kvar: float) -> None:
        loads = self._circuit.Loads
        loads.Name = load.partition(".")[2]
        loads.kW, loads.kvar = kw, kvar

    def set_hour(self, hour: float) -> None:
        self._circuit.Solution.dblHour = hour

    def _solve(self, action: Callable[[], object]) -> bool:
        self._call(action)
        return bool(self._circuit.Solution.Converged)

    def solve_step(self) -> bool:
        # A tap or a capacitor changes no entry's place in Y, so its ordering is kept. Clear undoes this.
        self._dss.YMatrix.SolverOptions = _REUSE_SYMBOLIC_FACTORISATION
        return self._solve(self._circuit.Solution.Solve)

    def solve_again(self) -> bool:
        return self._solve(self._circuit.Solution.SolveSnap)

    def has_pending_actions(self) -> bool:
        return bool(self._circuit.CtrlQueue.QueueSize)

    def control_iteration(self, number: int) -> bool:
        solution = self._circuit.Solution
        if number == 1:
            solution.InitSnap()
        solution.ControlIterations = number
        if not self._solve(solution.SolveNoControl):
            return True
        self._call(solution.CheckControls)
        return bool(solution.ControlActionsDone)

    def solve_held(self) -> bool:
        self._circuit.Solution.InitSnap()  # without it, changes made through the API are ignored
        return self._solve(self._circuit.Solution.SolveNoControl)
