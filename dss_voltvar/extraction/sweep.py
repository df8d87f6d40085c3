"""Works out the sensitivities a few inverters at a time, so that no N × N array is needed.

On a large feeder each batch is a group that shares one column: see `grid.sensitivity`. Every entry is
still computed, so the bounds on |X| and |R| hold for each of them, and not only for the grouped model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.sparse import csr_array

from dss_voltvar.basics.arrays import Indices
from dss_voltvar.grid.sensitivity import Dense, Grouped, Sensitivity

from .linearised import KVAR, KW, Linearised, Responder

#: An entry is kept apart if it is off its group's by this share of that, plus of a typical entry.
_ALIKE = 0.08


@dataclass(frozen=True, eq=False)
class Plan:
    #: For each operating point: the rows that give the inverters' own voltages from dV.
    sensed: Sequence[csr_array]
    #: Further rows, whose answer to kvar or to kW is taken at the first point.
    per_kvar: dict[str, csr_array]
    per_kw: dict[str, csr_array]
    #: A few rows for each point, whose answer to kvar at each, and to kW at the first, is kept whole.
    few: Sequence[csr_array]
    grouped: bool
    #: The losses as a quadratic form in dV, for their curvature at the first point.
    loss_form: csr_array | None = None


@dataclass(frozen=True, eq=False)
class _Shared:
    """The columns of one group."""

    column: np.ndarray
    rows: Indices
    members: Indices
    apart: np.ndarray

    def block(self, size: int) -> np.ndarray:
        whole = np.repeat(self.column[:, None].astype(self.apart.dtype), size, axis=1)
        whole[self.rows, self.members] += self.apart
        return whole


Piece = np.ndarray | _Shared


def _share(block: np.ndarray, ceiling: bool = False) -> _Shared:
    """One column for all of (rows, members): the mean of the entries that are alike, or the largest."""

    def median(values: np.ndarray) -> np.ndarray:
        return np.sort(values, axis=1)[:, values.shape[1] // 2]

    is_complex = block.dtype.kind == "c"
    centre = median(block.real) + 1j * median(block.imag) if is_complex else median(block)
    size = np.abs(centre)
    typical = size.mean() if len(size) else 0.0
    alike = np.abs(block - centre[:, None]) <= _ALIKE * (size + typical)[:, None]
    kept = np.where(alike, block, 0)
    if ceiling:
        column = np.nextafter(kept.max(axis=1).astype(np.float32), np.float32(np.inf))
    else:
        column = (kept.sum(axis=1) / np.maximum(alike.sum(axis=1), 1)).astype("F" if is_complex else "f")
    rows, members = np.nonzero(~alike)
    return _Shared(column, rows, members, block[rows, members] - column[rows])


def sweep(responders: Sequence[Responder], plan: Plan, inverters: Indices) -> dict[str, Piece]:
    """The columns of one batch, with a responder for each operating point."""
    to_kvar = [np.ascontiguousarray(responder.volts(KVAR, inverters)) for responder in responders]
    to_kw = np.ascontiguousarray(responders[0].volts(KW, inverters))

    def at_points(rows: Sequence[csr_array]) -> list[np.ndarray]:
        return [each @ volts for each, volts in zip(rows, to_kvar, strict=True)]

    x = {f"x{p}": block for p, block in enumerate(at_points(plan.sensed))}
    blocks = x | {"r": plan.sensed[0] @ to_kw}
    blocks |= {name: rows @ to_kvar[0] for name, rows in plan.per_kvar.items()}
    blocks |= {name: rows @ to_kw for name, rows in plan.per_kw.items()}
    if plan.loss_form is not None:
        assert isinstance(responders[0], Linearised)
        blocks["half_hessian"] = responders[0].pulled(plan.loss_form @ to_kvar[0])
    few = {"few": np.vstack([*at_points(plan.few), plan.few[0] @ to_kw])}
    if not plan.grouped:
        return {**blocks, **few}

    shared = {name: _share(block) for name, block in blocks.items()}

    def bound(names: Sequence[str]) -> _Shared:
        both = (each for name in names for each in (blocks[name], shared[name].block(len(inverters))))
        # The factor clears the rounding of shared + apart.
        return _share((1 + 1e-12) * reduce(np.maximum, map(np.abs, both)), ceiling=True)

    return {**shared, **few, "x_bound": bound(list(x)), "r_bound": bound(["r"])}


def assemble(pieces: Sequence[dict[str, Piece]], batches: Sequence[Indices]) -> dict[str, Sensitivity]:
    """Whole operators, by the names of the plan, with `x0`, `x1`, …, `r`, `few` and any bounds."""
    order = np.argsort(np.concatenate(batches))
    group = np.repeat(np.arange(len(batches)), [len(inverters) for inverters in batches])[order]

    def whole(parts: list) -> Sensitivity:
        if isinstance(parts[0], np.ndarray):
            return Dense(np.ascontiguousarray(np.hstack(parts)[:, order]))
        rows = np.concatenate([part.rows for part in parts]).astype(np.int32)
        columns = np.concatenate([own[part.members] for own, part in zip(batches, parts, strict=True)])
        shared, values = np.column_stack([p.column for p in parts]), np.concatenate([p.apart for p in parts])
        apart = csr_array((values, (rows, columns.astype(np.int32))), shape=(len(shared), len(group)))
        return Grouped(shared, group, apart)

    return {name: whole([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}
