"""The top of a Hermitian operator's spectrum by Lanczos iteration: a quick guess, and a bound."""

import math
from collections.abc import Callable

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]

#: The chance that the iteration, from a random start, falls short by more than is allowed for.
_RISK = 1e-9


def top_vector(operator: Operator, start: np.ndarray, steps: int, tolerance: float) -> np.ndarray:
    """A unit vector near the eigenvector of the largest eigenvalue. No proof may rest on its being near."""
    basis = np.empty((steps, len(start)), dtype=start.dtype)
    projected = np.zeros((steps, steps), dtype=start.dtype)
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, steps + 1):
        known, image = basis[:size], operator(basis[size - 1])
        projected[:size, size - 1] = known.conj() @ image
        image -= projected[:size, size - 1] @ known
        image -= (known.conj() @ image) @ known
        values, vectors = np.linalg.eigh(projected[:size, :size], UPLO="U")
        length = np.linalg.norm(image)
        if size == steps or length * abs(vectors[-1, -1]) <= tolerance * abs(values[-1]):
            break
        basis[size] = image / length
    vector = vectors[:, -1] @ known
    return vector / np.linalg.norm(vector)


def allowance(slack: float) -> float:
    """The share of the spectrum's width that `top_bound` adds."""
    return slack / (1 - 2 * slack)


def top_bound(operator: Operator, shape: tuple[int, int], slack: float) -> float:
    """A bound on the eigenvalues of several real symmetric operators, one for each row, in single precision.

    After k steps from a random start in n dimensions, an extreme Ritz value is short by more than the
    share ε of the spectrum's width with a chance of at most 1.648·√n·exp(−√ε·(2k − 1)), whatever the
    spectrum (Kuczyński and Woźniakowski, SIAM J. Matrix Anal. Appl. 13, 1992). `slack` is that ε.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    count, size = shape
    steps = math.ceil((math.log(2 * count * 1.648 * math.sqrt(size) / _RISK) / math.sqrt(slack) + 1) / 2)
    image = np.random.default_rng(0).standard_normal(shape, np.float32)
    vector, diagonal, lengths = np.zeros_like(image), [], []
    for _ in range(steps):
        lengths.append(np.linalg.norm(image, axis=1, keepdims=True))
        before, vector = vector, image / np.maximum(lengths[-1], np.float32(1e-30))
        image = operator(vector) - lengths[-1] * before
        diagonal.append((image * vector).sum(axis=1, keepdims=True))
        image -= diagonal[-1] * vector
    bands = zip(np.hstack(diagonal).astype(float), np.hstack(lengths[1:]).astype(float), strict=True)
    ritz = [eigvalsh_tridiagonal(*band) for band in bands]
    return float(max(values[-1] + allowance(slack) * np.ptp(values) for values in ritz))
