"""An upper bound on h(g) = λ_max(−Herm(g·M)) as g runs round a circle, without solving for every g.

h is convex, so its value at the corners of an enclosing polygon bounds it on the circle. M is real, so
the upper half is enough. Lanczos iteration guesses the worst corner, and Cholesky factorisations prove
that no other is worse: the bound never rests on the iteration having found the largest eigenvalue.
"""

import numpy as np

from dss_voltvar.basics.arrays import Array

from .lanczos import top_vector

# Corners in the upper half of the polygon: a power of two. Its sides touch the circle on the real axis,
# which makes the bound exact for a symmetric M.
_CORNERS = 32
# Up to this size it is quicker to solve at every corner.
_SMALL = 48
# Lifts a computed eigenvalue clear of its rounding error, as a share of M's largest entry or of itself.
_CLEARANCE = 1e-9


def circle_bound(loop: Array, centre: float, radius: float) -> float:
    """The largest h at the polygon's corners, for a real (N, N) matrix and a circle round the origin."""

    def corner(first: int, span: int) -> complex:
        """Where the sides numbered `first` and `first + span` meet."""
        half = np.pi * span / _CORNERS / 2
        return centre + radius * np.exp(1j * (np.pi * first / _CORNERS + half)) / np.cos(half)

    symmetric, skew = (loop + loop.T) / 2, (loop - loop.T) / 2

    def hermitian(g: complex) -> np.ndarray:
        matrix = np.empty(loop.shape, dtype=complex)
        np.multiply(symmetric, -g.real, out=matrix.real)
        np.multiply(skew, -g.imag, out=matrix.imag)
        return matrix

    corners = np.array([corner(k, 1) for k in range(_CORNERS)])
    if len(loop) <= _SMALL or not loop.any():
        return max(0.0, *(_largest(hermitian(g)) for g in corners)) if loop.any() else 0.0

    # Each eigenvector names the corner at which it does most harm, so follow them uphill.
    rng = np.random.default_rng(0)
    vector = rng.standard_normal(len(loop)) + 1j * rng.standard_normal(len(loop))
    worst, seen, gain = _CORNERS * 7 // 8, set(), 0.0
    while worst not in seen:
        seen.add(worst)
        vector = top_vector(hermitian(corners[worst]).dot, vector, 48, 1e-6)
        harm = -(corners * np.vdot(vector, loop @ vector.real + 1j * (loop @ vector.imag))).real
        worst, gain = int(harm.argmax()), max(gain, harm.max())

    # Start from a square, and cut off only those corners that cannot be cleared.
    floor = np.abs(loop).max()
    gain += _CLEARANCE * max(gain, floor)
    arcs = [(0, _CORNERS // 2), (_CORNERS // 2, _CORNERS // 2)]
    while arcs:
        first, span = arcs.pop()
        doomed = span > 1 and first <= worst < first + span
        if not doomed and _all_below(hermitian(corner(first, span)), gain):
            continue
        if span > 1:
            arcs += [(first, span // 2), (first + span // 2, span // 2)]
        else:
            gain = max(gain, _largest(hermitian(corners[first])))
    return float(gain)


def _largest(matrix: np.ndarray) -> float:
    return float(np.linalg.eigvalsh(matrix)[-1])


def _all_below(matrix: np.ndarray, bound: float) -> bool:
    """Whether every eigenvalue is below `bound`. The matrix is overwritten."""
    from scipy.linalg.lapack import zpotrf

    np.negative(matrix, out=matrix)
    matrix[np.diag_indices(len(matrix))] += bound
    # The transpose has the same eigenvalues, and the memory layout that LAPACK wants.
    return zpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)[1] == 0
