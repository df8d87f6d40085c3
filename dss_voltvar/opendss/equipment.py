"""How heavily lines, transformers and other delivery elements are loaded.

Loading is the largest phase current at an element's first terminal, as a share of its NormAmps.
"""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.feeder import Command, Feeder

from .engine import Element, Engine
from .meters import Nodes
from .network import DELIVERY, Network, kind

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: A capacitor or reactor has a rating too, but carries what its voltage dictates.
_WATCHED = ("line", "transformer", "autotrans")
#: The wiring of the model that this process last read, since each run loads the same one again.
_last_wiring: list[tuple[tuple[Command, ...], dict[str, Element]]] = []


class Loading(NamedTuple):
    percent: float
    #: The line or transformer that is loaded so much; empty if none has a rating.
    element: str
    #: Complex, of the watched conductors.
    current_pu: np.ndarray


class _Rated:
    """The phase conductors at the first terminal of every element that has a rating."""

    def __init__(self, engine: Engine, network: Network) -> None:
        amps = {name: engine.norm_amps(name) for name in network.elements if kind(name) in DELIVERY}
        self.names = tuple(name for name, rating in amps.items() if rating > 0)
        phases = np.array([network.elements[name].phases for name in self.names], dtype=int)
        self.firsts = np.cumsum(phases) - phases
        self.owner = np.repeat(np.arange(len(phases)), phases)
        starts = np.array([network.conductors[name].start for name in self.names], dtype=int)
        self.conductors = np.arange(len(self.owner)) + (starts - self.firsts)[self.owner]
        self.amps = np.array([amps[name] for name in self.names])[self.owner]
        self.candidates = np.flatnonzero([kind(self.names[owner]) in _WATCHED for owner in self.owner])


class EquipmentMeter:
    """Reads a circuit after each solution.

    It watches every conductor of a line or transformer, in an order that depends only on the feeder, or
    those of them that `watched` numbers.
    """

    def __init__(self, engine: Engine, feeder: Feeder, watched: Indices | None = None) -> None:
        self._engine, self._feeder = engine, feeder
        self._chosen = slice(None) if watched is None else watched

    @cached_property
    def network(self) -> Network:
        """Not read until there is a solution, before which the engine has no admittances."""
        commands = self._feeder.script.commands
        known = next((elements for model, elements in _last_wiring if model == commands), None)
        network = Network(self._engine, Nodes(self._engine), known)
        _last_wiring[:] = [(commands, network.elements)]
        return network

    @cached_property
    def _rated(self) -> _Rated:
        return _Rated(self._engine, self.network)

    @cached_property
    def _watched(self) -> np.ndarray:
        return self._rated.candidates[self._chosen]

    @cached_property
    def moving(self) -> list[str]:
        """The elements whose admittance follows a tap or a switch."""
        tapped = {self._engine.get(r.name, "transformer").lower() for r in self._feeder.regulators}
        return [
            name
            for name in self.network.elements
            if kind(name) == "capacitor" or (kind(name) != "line" and name.partition(".")[2] in tapped)
        ]

    @property
    def elements(self) -> tuple[str, ...]:
        """Those of `percent`, in lower case."""
        return self._rated.names

    @property
    def watched_elements(self) -> tuple[str, ...]:
        """The element of each watched conductor."""
        return tuple(self._rated.names[owner] for owner in self._rated.owner[self._watched])

    def watched_conductors(self) -> tuple[Indices, Array]:
        """Their numbers in the network, and their ratings in amperes."""
        return self._rated.conductors[self._watched], self._rated.amps[self._watched]

    def pu_per_volt(self) -> "csr_array":
        """(watched conductors, nodes), at the admittances that were last read."""
        rows = self.network.amperes_per_volt()[self._rated.conductors[self._watched]]
        return rows.multiply(1 / self._rated.amps[self._watched, None]).tocsr()

    def _current_pu(self, still: bool = False) -> np.ndarray:
        network, rated, volts = self.network, self._rated, self._engine.node_volts()
        if not still:
            network.refresh(self.moving)
        amperes = network.amperes(volts)
        if rated.names and not still:
            # A fuse or switch that has opened would seem to carry by far the most.
            top = rated.names[rated.owner[np.argmax(np.abs(amperes[rated.conductors]) / rated.amps)]]
            ours = amperes[network.conductors[top]]
            if np.abs(ours - self._engine.currents(top)).max() > 1e-3 * np.abs(ours).max() + 1e-3:
                network.refresh(network.elements)
                amperes = network.amperes(volts)
        return amperes[rated.conductors] / rated.amps

    def percent(self) -> Array:
        """The loading of every element that has a rating."""
        return 100 * np.maximum.reduceat(np.abs(self._current_pu()), self._rated.firsts)

    def read(self, still: bool = False) -> Loading:
        """With `still`, no tap or switch has moved since the last reading."""
        current_pu, rated = self._current_pu(still), self._rated
        watched = current_pu[self._watched].astype(np.complex64)
        if not len(rated.candidates):
            return Loading(0.0, "", watched)
        top = rated.candidates[np.abs(current_pu[rated.candidates]).argmax()]
        return Loading(100 * float(abs(current_pu[top])), rated.names[rated.owner[top]], watched)
