"""Operators as the plain arrays of an .npz file. docs/files.md says how to put them together again."""

import itertools
from typing import Any

import numpy as np

from dss_voltvar.grid.sensitivity import Dense, Grouped, Sensitivity, Symmetric


def as_arrays(name: str, value: np.ndarray | Sensitivity | tuple[Sensitivity, ...]) -> dict[str, np.ndarray]:
    if isinstance(value, tuple):
        if all(isinstance(each, Dense) for each in value):
            return {name: np.array([each.dense() for each in value])}
        return {key: a for p, each in enumerate(value) for key, a in as_arrays(f"{name}.{p}", each).items()}
    if isinstance(value, Symmetric):
        return as_arrays(f"{name}.half", value.half)
    if isinstance(value, Grouped):
        apart = value.apart.tocoo()
        parts = {"shared": value.shared, "group": value.group, "apart": apart.data}
        parts |= {"apart_row": apart.row, "apart_column": apart.col}
        return {f"{name}.{part}": array for part, array in parts.items()}
    return {name: value.dense() if isinstance(value, Sensitivity) else value}


def finite(file: Any, name: str, kind: type, widen: bool = True) -> np.ndarray:
    stored = file[name]
    values = stored.astype(kind, casting="same_kind", copy=False)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} is not finite")
    return values if widen or stored.dtype.kind != values.dtype.kind else stored


def _grouped(file: Any, name: str, kind: type) -> Grouped:
    from scipy.sparse import csr_array

    shared, apart = (finite(file, f"{name}.{part}", kind, widen=False) for part in ("shared", "apart"))
    group, row, column = (
        file[f"{name}.{part}"].astype(int, casting="same_kind")
        for part in ("group", "apart_row", "apart_column")
    )
    if shared.ndim != 2 or group.ndim != 1 or not 0 <= group.min() <= group.max() < shared.shape[1]:
        raise ValueError(f"{name} has the wrong shape")
    return Grouped(shared, group, csr_array((apart, (row, column)), shape=(len(shared), len(group))))


def read_operator(file: Any, name: str, kind: type) -> Sensitivity | None:
    if f"{name}.half.shared" in file:
        return Symmetric(_grouped(file, f"{name}.half", kind))
    if f"{name}.shared" in file:
        return _grouped(file, name, kind)
    return Dense(finite(file, name, kind)) if name in file else None


def read_operators(file: Any, name: str, kind: type) -> tuple[Sensitivity, ...]:
    if name in file:
        return tuple(map(Dense, finite(file, name, kind)))
    each = (read_operator(file, f"{name}.{p}", kind) for p in itertools.count())
    return tuple(filter(None, itertools.takewhile(bool, each)))
