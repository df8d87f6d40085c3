"""Keeps a StorageController that follows a shape going after its first cycle."""

import numpy as np

from ..script import quote
from ..switches import enabled
from .draft import Draft, unused
from .shape_tables import Tables

_NUDGE = 1e-10


def keep_cycling(draft: Draft, tables: Tables) -> None:
    """It starts its fleet only when the rate differs from the last, so a level shape acts on one day alone.

    It gets a copy of two rounds of its shape, in which no two rates are quite the same.
    """
    engine = draft.engine
    for name in enabled(engine, "StorageController"):
        if not engine.get(name, "ModeDischarge").lower().startswith("l"):
            continue
        shapes = {mode: engine.get(name, mode).lower() for mode in ("daily", "yearly")}
        even = {
            s for s in shapes.values() if s and tables.get(s) and engine.number(f"LoadShape.{s}", "sinterval")
        }
        copies = {shape: _uneven_copy(draft, tables, shape) for shape in sorted(even)}
        if copies:
            draft.edit(
                name, " ".join(f"{mode}={quote(copies[s])}" for mode, s in shapes.items() if s in copies)
            )
            draft.findings.repair(
                "Made storage controllers follow their shape after its first cycle too", name
            )


def _uneven_copy(draft: Draft, tables: Tables, shape: str) -> str:
    values = np.tile(tables.values(shape), 2)
    values = values * (1 - _NUDGE * np.arange(1, len(values) + 1))
    name = unused("voltvar_cycling", tables.names)
    tables.names.add(name)
    path = draft.add_file(f"{name}.csv", "".join(f"{value:.15g}\n" for value in values.tolist()))
    size = f"npts={len(values)} minterval={tables[shape].interval_min:.10g}"
    draft.add(f"New LoadShape.{name} {size} mult=(file={path})")
    return name
