"""The passive part of a solved circuit as sparse matrices, so that all its currents are one product."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .engine import Element, Engine
from .meters import Nodes

if TYPE_CHECKING:  # it is slow to load, so not until it is used
    from scipy.sparse import csr_array

#: The classes that OpenDSS counts as power delivery elements.
DELIVERY = ("line", "transformer", "autotrans", "capacitor", "reactor", "gictransformer")


def kind(element: str) -> str:
    return element.partition(".")[0].lower()


def wired(engine: Engine, kinds: Sequence[str], among: Iterable[str]) -> dict[str, Element]:
    """The enabled elements of some classes."""
    found = {name.lower(): engine.element(name) for name in among if kind(name) in kinds}
    return {name: wiring for name, wiring in found.items() if wiring.enabled}


def conductor_nodes(nodes: Nodes, wiring: Element) -> list[int]:
    """The node of each conductor of each terminal; −1 is ground."""
    terminals = zip(wiring.buses, wiring.nodes, strict=True)
    return [nodes.index[f"{bus}.{node}"] if node else -1 for bus, each in terminals for node in each]


def picker(places: Sequence[int] | np.ndarray, count: int) -> "csr_array":
    """The matrix that picks these entries from a vector of `count`, and 0 for a place of −1."""
    from scipy.sparse import csr_array

    columns = np.asarray(places, dtype=int)
    rows = np.flatnonzero(columns >= 0)
    return csr_array((np.ones(len(rows)), (rows, columns[rows])), shape=(len(columns), count))


class Network:
    """Delivery elements and the sources' impedances. Conductors are numbered element by element."""

    def __init__(self, engine: Engine, nodes: Nodes, elements: dict[str, Element] | None = None) -> None:
        """`elements` are those of an earlier Network of the same circuit, which are slow to read."""
        from scipy.sparse import csr_array

        self._engine = engine
        self.elements = elements or wired(engine, (*DELIVERY, "vsource"), engine.elements())
        wires = [conductor_nodes(nodes, wiring) for wiring in self.elements.values()]
        sizes = np.array([len(each) for each in wires])
        starts = np.cumsum(sizes) - sizes
        self.conductors = {
            name: slice(start, start + size)
            for name, start, size in zip(self.elements, starts.tolist(), sizes.tolist(), strict=True)
        }
        #: From node volts to the volts on each conductor.
        self.wiring = picker([node for each in wires for node in each], len(nodes.index))

        widths = np.repeat(sizes, sizes)
        row_starts = np.append(0, np.cumsum(widths))
        columns = np.arange(row_starts[-1]) + np.repeat(np.repeat(starts, sizes) - row_starts[:-1], widths)
        self._blocks = csr_array((np.zeros(len(columns), complex), columns, row_starts))
        self.refresh(self.elements)

    def refresh(self, elements: Iterable[str]) -> None:
        """Read the admittances of these elements again, after they were switched or tapped."""
        row_starts = self._blocks.indptr
        for name in elements:
            own = self.conductors[name]
            self._blocks.data[row_starts[own.start] : row_starts[own.stop]] = self._engine.admittance(
                name
            ).ravel()

    def amperes_per_volt(self) -> "csr_array":
        """(conductors, nodes). A source's own voltage is left out of its current."""
        return self._blocks @ self.wiring

    def amperes(self, node_volts: np.ndarray) -> np.ndarray:
        return self._blocks @ (self.wiring @ node_volts)

    def of(self, elements: Iterable[str]) -> np.ndarray:
        """The numbers of all conductors of some elements."""
        spans = map(self.conductors.__getitem__, elements)
        return np.array([c for own in spans for c in range(own.start, own.stop)], dtype=int)
