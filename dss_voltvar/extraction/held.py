"""An AC feeder held at one operating point after another, and nudged there."""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import OperatingPoint
from dss_voltvar.opendss.circuit import Probes, Reading
from dss_voltvar.opendss.engine import Engine
from dss_voltvar.opendss.equipment import EquipmentMeter
from dss_voltvar.opendss.meters import Nodes
from dss_voltvar.opendss.network import wired
from dss_voltvar.opendss.steady import without_vars

from .relay_rows import StandIn

#: The classes of what draws or gives power.
_CONVERTERS = ("load", "pvsystem", "storage", "generator", "indmach012", "windgen")
#: A nudge is felt a hundred times less far away, so the power flow must be tighter than a time series's.
_TOLERANCE_SHARE = 1e-3
#: What a nudge moves some voltage by, unless the power flow is too coarse for that.
_NUDGE_PU, _LARGEST_NUDGE_PU = 1e-3, 0.02
#: The first try, and the most, as shares of the change that was asked for.
_FIRST_SHARE, _LARGEST_SHARE = 0.01, 1.0


class Held:
    """Taps, capacitors and inverter controls stay where they are put."""

    def __init__(self, engine: Engine, feeder: Feeder, timeline: Timeline, tight: bool = True) -> None:
        self.engine, self.feeder = engine, feeder
        self.nudge_pu = float(np.clip(1e3 * feeder.tolerance_pu, _NUDGE_PU, _LARGEST_NUDGE_PU))
        if tight and feeder.tolerance_pu <= 1e-6:
            feeder = replace(feeder, tolerance_pu=_TOLERANCE_SHARE * feeder.tolerance_pu)
        self.stand_in = StandIn(engine)
        self.circuit = without_vars(cast(Engine, self.stand_in), feeder, timeline)
        self.nodes, self.meter = Nodes(engine), EquipmentMeter(engine, feeder)
        self._own = engine.elements()
        self._probes = Probes(self.circuit, feeder)
        #: The inverters' kVA beyond that of no control, as the operating point has it.
        self.base_kva = self._added_kva = np.zeros(len(feeder.inverters), complex)
        self.volts = np.zeros(0, complex)

    @cached_property
    def converters(self) -> dict:
        """The wiring of the model's own loads and generation."""
        return wired(self.engine, _CONVERTERS, self._own)

    def hold(self, point: OperatingPoint) -> Reading:
        self.circuit.go_to(point)
        self.base_kva = np.zeros_like(self.base_kva)
        if point.q_kvar is not None:
            self.base_kva += 1j * point.q_kvar
        if point.curtailed_kw is not None:
            self.base_kva -= point.curtailed_kw
        return self.rest()

    def rest(self) -> Reading:
        """Solve with no nudge, and take that as the state from which nudges are measured."""
        self.solve(0)
        reading = self.solve(0)  # twice, so that it is converged far past the tolerance
        self.volts = self.engine.node_volts().copy()
        return reading

    def solve(self, kva: np.ndarray | complex) -> Reading:
        """With this much more from each inverter."""
        wanted = self.base_kva + kva
        changed = np.flatnonzero(wanted != self._added_kva)
        self._probes.inject(changed.tolist(), wanted[changed])
        self._added_kva = wanted
        return self._probes.solve()

    def volts_per(self, kva: np.ndarray) -> np.ndarray:
        """The change of all node voltages per unit of a change (N,) in the inverters' output."""
        volts, share = self.nudge(kva)
        return volts / share

    def nudge(self, kva: np.ndarray) -> tuple[np.ndarray, float]:
        """The change of all node voltages under a share of a change that keeps them linear, and that share.

        It is sized by the voltage that it moves, since ratings may be anything.
        """
        legs_pu = self.circuit.sensors(np.append(self.volts, 0))
        share = _FIRST_SHARE
        moved_pu = float(np.abs(self.solve(share * kva).legs_pu - legs_pu).max())
        if not 0.3 * self.nudge_pu < moved_pu < 1.5 * self.nudge_pu:
            share = min(share * self.nudge_pu / max(moved_pu, 1e-30), _LARGEST_SHARE)
            self.solve(share * kva)
        return self.engine.node_volts() - self.volts, share
