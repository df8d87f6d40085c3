"""Figures that bound how a disturbance grows around the Volt/VAR loop; docs/stability.md has the proofs.

`alpha` (N,) holds the steepest slope of each curve and `x` (N, N) the sensitivity of each inverter's
voltage to each one's vars. Any units serve in which their product is a pure number. Every gain is
proportional to `alpha`, and gentler curves are covered too.
"""

import numpy as np

from dss_voltvar.values.arrays import Array

# The circle criterion is tested at the corners of a polygon that encloses its circle.
_CORNERS = 32


def weighted_gain(alpha: Array, x: Array, weights: Array) -> float:
    """max α·(|X|w)/w: the contraction factor in the maximum norm with weights w > 0."""
    return float((alpha * (np.abs(x) @ weights) / weights).max())


def best_weights(alpha: Array, x: Array) -> Array:
    """Weights that bring `weighted_gain` down to the loop gain: the Perron vector of diag(α)|X|."""
    loop = alpha[:, None] * np.abs(x)
    weights = np.ones(len(alpha))
    for _ in range(2000):
        image = loop @ weights
        bound = (image / weights).max()
        if bound == 0 or bound - image.sum() / weights.sum() < 1e-9 * bound:
            break
        # The shift keeps every weight positive, also those of flat curves, and stops cycling.
        weights = np.maximum((image / bound + 0.1 * weights) / weights.max(), 1e-12)
    return weights / weights.max()


def loop_gain(alpha: Array, x: Array) -> float:
    """The spectral radius of diag(α)|X|, from above."""
    return weighted_gain(alpha, x, best_weights(alpha, x))


def polytope_gains(alpha: Array, x: Array) -> tuple[float, float]:
    """The paper's multiphase polytope: the largest column sum and row sum of diag(α)|X|."""
    loop = alpha[:, None] * np.abs(x)
    return float(loop.sum(axis=0).max()), float(loop.sum(axis=1).max())


def response_gain(alpha: Array, x: Array, gamma: float) -> float:
    """The circle criterion for q ← (1 − γ)·q + γ·f(v), with all inverters updating together.

    With M = √α·X·√α, it is the largest eigenvalue of −Herm(g·M) as g = γ/(z − 1 + γ) runs over |z| = 1.
    """
    root = np.sqrt(alpha)
    loop = root[:, None] * x * root
    centre, radius = (1 - gamma) / (2 - gamma), 1 / (2 - gamma) / np.cos(np.pi / _CORNERS)
    corners = centre + radius * np.exp(2j * np.pi * (np.arange(_CORNERS // 2) + 0.5) / _CORNERS)
    return max(0.0, *(float(np.linalg.eigvalsh(-(g * loop + (g * loop).conj().T) / 2)[-1]) for g in corners))
