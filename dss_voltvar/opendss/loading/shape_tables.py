"""The load shapes in an engine: their sizes and values, and new ones."""

from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.clock import DAY_MIN

from .draft import Draft, unused

_VALUES = {"Mult", "PMult", "CSVFile", "PQCSVFile", "SngFile", "DblFile"}


@dataclass(frozen=True)
class Table:
    points: int
    interval_min: float
    #: The value that is furthest from zero.
    extreme: float
    #: Whether its values are kW.
    actual: bool = False

    @property
    def is_placeholder(self) -> bool:
        return self.points == 1 and self.extreme == 1 and not self.actual

    @property
    def span_min(self) -> float:
        return self.points * self.interval_min


class Tables:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self.names = {name.partition(".")[2] for name in draft.engine.names("LoadShape")}
        self._read: dict[str, Table | None] = {}

    def get(self, name: str) -> Table | None:
        """None for a shape with no values."""
        if name not in self._read:
            engine, shape = self._draft.engine, f"LoadShape.{name}"
            # Asking EPRI's engine for the values of an empty shape crashes it.
            filled = name == "default" or not _VALUES.isdisjoint(self._draft.given.get(shape.lower(), ()))
            self._read[name] = None
            if filled and (points := int(engine.number(shape, "npts"))):
                interval_min = round(span_min(self._draft, shape) / points, 9) or DAY_MIN
                extreme, actual = engine.number(shape, "pmax"), engine.flag(shape, "useactual")
                self._read[name] = Table(points, interval_min, extreme, actual)
        return self._read[name]

    def __getitem__(self, name: str) -> Table:
        table = self.get(name)
        assert table, name
        return table

    def values(self, name: str) -> Array:
        """Point k, from 1, is at k intervals, also where the shape has hours of its own."""
        engine, shape, table = self._draft.engine, f"LoadShape.{name}", self[name]
        values = engine.multipliers(name)
        hours = [] if engine.number(shape, "sinterval") else engine.items(shape, "hour")
        if len(hours) != len(values):
            return values
        even_min = table.interval_min * np.arange(1, table.points + 1)
        return np.interp(even_min, 60 * np.array(hours, dtype=float), values)

    def define(self, name: str, values: Array, interval_min: float) -> str:
        name = unused(name, self.names)
        self.names.add(name)
        self._read[name] = Table(len(values), interval_min, float(values[abs(values).argmax()]))
        path = self._draft.add_file(f"{name}.csv", "".join(f"{value:.6g}\n" for value in values.tolist()))
        self._draft.add(
            f"New LoadShape.{name} npts={len(values)} minterval={interval_min:.10g} mult=(file={path})"
        )
        return name


def span_min(draft: Draft, shape: str) -> float:
    """How long a `LoadShape.name` or `TShape.name` runs before it starts again."""
    engine = draft.engine
    if interval_s := engine.number(shape, "sinterval"):
        return engine.number(shape, "npts") * interval_s / 60
    hours = engine.items(shape, "hour")
    return 60 * float(hours[-1]) if hours else 0.0
