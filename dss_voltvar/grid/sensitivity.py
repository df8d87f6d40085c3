"""A matrix of sensitivities as an operator, with one column for each inverter.

Seen from afar, inverters that stand close together look alike. So on a large feeder each group of them
shares one column, and only the entries that differ from it, mostly behind one transformer, are kept apart:

    A[i, n] = shared[i, group[n]] + apart[i, n]
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dss_voltvar.basics.arrays import Array, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Up to this many inverters, plain arrays are as quick, and are exact.
MAX_DENSE = 600


class Sensitivity(ABC):
    """A (rows, N) matrix A, real or complex. Products keep the precision of their argument."""

    shape: tuple[int, int]

    @staticmethod
    def of(matrix: "Sensitivity | ArrayLike") -> "Sensitivity":
        return matrix if isinstance(matrix, Sensitivity) else Dense(matrix)

    @abstractmethod
    def apply(self, u: np.ndarray) -> np.ndarray:
        """u @ Aᵀ, from (S, N) to (S, rows), or from (N,) to (rows,)."""

    @abstractmethod
    def pull(self, w: np.ndarray) -> np.ndarray:
        """w @ A, from (S, rows) to (S, N), or from (rows,) to (N,)."""

    @abstractmethod
    def rows(self, indices: Indices | slice) -> np.ndarray:
        """Some rows, as an array."""

    @abstractmethod
    def diagonal(self) -> np.ndarray:
        """Of a square matrix."""

    def dense(self) -> np.ndarray:
        return self.rows(slice(None))

    def scaled(self, column_factors: Array) -> "Sensitivity":
        """A·diag(factors)."""
        return Scaled(self, column_factors)

    def plus(self, other: "Sensitivity") -> "Sensitivity":
        return Sum(self, other)


class _Precisions:
    """An array, dense or sparse, and its copy in the other precision once that has been needed."""

    def __init__(self, values: Any) -> None:
        self._values, self._copies = values, {values.dtype: values}

    def like(self, other: np.ndarray) -> Any:
        single = other.dtype in (np.float32, np.complex64)
        kinds = ("F", "D") if self._values.dtype.kind == "c" else ("f", "d")
        dtype = np.dtype(kinds[not single])
        if dtype not in self._copies:
            self._copies[dtype] = self._values.astype(dtype)
        return self._copies[dtype]


class Dense(Sensitivity):
    def __init__(self, matrix: ArrayLike) -> None:
        given = np.asarray(matrix)
        self.matrix = given.view() if given.dtype.kind in "fc" else given.astype(float)
        self.matrix.flags.writeable = False
        self.shape, self._matrix = self.matrix.shape, _Precisions(self.matrix)

    def apply(self, u: np.ndarray) -> np.ndarray:
        return u @ self._matrix.like(u).T

    def pull(self, w: np.ndarray) -> np.ndarray:
        return w @ self._matrix.like(w)

    def rows(self, indices: Indices | slice) -> np.ndarray:
        return self.matrix[indices]

    def diagonal(self) -> np.ndarray:
        return self.matrix.diagonal()

    def scaled(self, column_factors: Array) -> Sensitivity:
        return Dense(self.matrix * column_factors)

    def plus(self, other: Sensitivity) -> Sensitivity:
        return Dense(self.matrix + other.matrix) if isinstance(other, Dense) else Sum(self, other)


class Grouped(Sensitivity):
    """`shared` is (rows, groups), `group` (N,) and `apart` a sparse (rows, N)."""

    def __init__(self, shared: np.ndarray, group: Indices, apart: "csr_array") -> None:
        from scipy.sparse import csr_array

        self.shared, self.group, self.apart, self.shape = shared, group, apart, apart.shape
        count = len(group)
        members = csr_array((np.ones(count), (group, np.arange(count))), shape=(shared.shape[1], count))
        self._shared, self._apart, self._members = map(_Precisions, (shared, apart, members))

    def apply(self, u: np.ndarray) -> np.ndarray:
        columns = np.ascontiguousarray(u.T)  # the layout in which sparse and thin products are quick
        result = self._shared.like(u) @ (self._members.like(u) @ columns)
        result += self._apart.like(u) @ columns
        return np.ascontiguousarray(result.T)

    def pull(self, w: np.ndarray) -> np.ndarray:
        result = (w @ self._shared.like(w)).take(self.group, axis=-1)
        result += (self._apart.like(w).T @ np.ascontiguousarray(w.T)).T
        return result

    def rows(self, indices: Indices | slice) -> np.ndarray:
        block = self.apart[indices].toarray().astype(np.result_type(self.shared, float))
        block += self.shared[indices].take(self.group, axis=1)
        return block

    def diagonal(self) -> np.ndarray:
        return self.entries(*np.diag_indices(len(self.group)))

    def entries(self, rows: Indices, columns: Indices) -> np.ndarray:
        apart = np.asarray(self.apart[rows, columns]).ravel() if len(rows) else 0.0
        return self.shared[rows, self.group[columns]].astype(np.result_type(self.shared, float)) + apart


class Scaled(Sensitivity):
    def __init__(self, inner: Sensitivity, column_factors: Array) -> None:
        self._inner, self._factors, self.shape = inner, np.asarray(column_factors, dtype=float), inner.shape

    def apply(self, u: np.ndarray) -> np.ndarray:
        return self._inner.apply(u * self._factors.astype(u.real.dtype))

    def pull(self, w: np.ndarray) -> np.ndarray:
        return self._inner.pull(w) * self._factors.astype(w.real.dtype)

    def rows(self, indices: Indices | slice) -> np.ndarray:
        return self._inner.rows(indices) * self._factors

    def diagonal(self) -> np.ndarray:
        return self._inner.diagonal() * self._factors


class Sum(Sensitivity):
    def __init__(self, first: Sensitivity, second: Sensitivity) -> None:
        self._first, self._second, self.shape = first, second, first.shape

    def apply(self, u: np.ndarray) -> np.ndarray:
        return self._first.apply(u) + self._second.apply(u)

    def pull(self, w: np.ndarray) -> np.ndarray:
        return self._first.pull(w) + self._second.pull(w)

    def rows(self, indices: Indices | slice) -> np.ndarray:
        return self._first.rows(indices) + self._second.rows(indices)

    def diagonal(self) -> np.ndarray:
        return self._first.diagonal() + self._second.diagonal()


class Symmetric(Sensitivity):
    """A + Aᵀ, exactly symmetric although only the columns of A are grouped."""

    def __init__(self, half: Grouped) -> None:
        self.half, self.shape = half, half.shape

    def apply(self, u: np.ndarray) -> np.ndarray:
        return self.half.apply(u) + self.half.pull(u)

    def pull(self, w: np.ndarray) -> np.ndarray:
        return self.apply(w)

    def rows(self, indices: Indices | slice) -> np.ndarray:
        half = self.half
        columns = half.shared[:, half.group[indices]] + half.apart[:, indices].toarray()
        return half.rows(indices) + columns.T

    def diagonal(self) -> np.ndarray:
        return 2 * self.half.diagonal()


def entrywise(function: Callable[..., np.ndarray], *parts: Sensitivity) -> Sensitivity:
    """A function of the matrices' entries, place by place. Matrices with the same groups stay grouped."""
    grouped = [part for part in parts if isinstance(part, Grouped)]
    if len(grouped) < len(parts) or any(not np.array_equal(p.group, grouped[0].group) for p in grouped):
        return Dense(function(*(part.dense() for part in parts)))
    from scipy.sparse import csr_array

    group, shared = grouped[0].group, function(*(part.shared for part in grouped))
    rows, columns = reduce(add, (abs(part.apart) for part in grouped)).nonzero()
    apart = function(*(part.entries(rows, columns) for part in grouped)) - shared[rows, group[columns]]
    return Grouped(shared, group, csr_array((apart, (rows, columns)), shape=parts[0].shape))


def largest(parts: Sequence[Sensitivity]) -> Sensitivity:
    """The largest magnitude of each entry."""
    return entrywise(lambda *values: reduce(np.maximum, map(np.abs, values)), *parts)
