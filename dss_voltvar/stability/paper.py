"""The paper's stability conditions and its two propositions, on plain arrays."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dss_voltvar.basics.errors import InputError

from .arguments import between, loop_arrays, numbers, require_symmetric
from .gains import polytope_gains

# Slopes that were scaled onto a face of the polytope are inside it.
_ROUNDING = 1e-12


def spectral_gain(alpha: ArrayLike, x: ArrayLike) -> float:
    """The spectral norm ‖diag(α)X‖₂. The paper calls curves ε-stable if it is at most 1 − ε.

    Each undamped update multiplies the Euclidean distance to the equilibrium by at most this factor.

    Parameters
    ----------
    alpha : (N,)
        Each curve's steepest slope, in kvar per pu, not negative.
    x : (N, N)
        The rise in each inverter's voltage for each one's injection, in pu per kvar.
    """
    alpha, x = loop_arrays(alpha, x)
    return float(np.linalg.norm(alpha[:, None] * x, 2))


def in_single_phase_polytope(alpha: ArrayLike, x: ArrayLike, margin: float) -> bool:
    """Whether Xα ≤ 1 − ε and α_n·Σ_m X_nm ≤ 1 − ε for every n, which makes the curves ε-stable.

    Parameters
    ----------
    alpha : (N,)
        Each curve's steepest slope, in kvar per pu, not negative.
    x : (N, N)
        In pu per kvar: symmetric and with no negative entry, as on a single-phase feeder.
    margin : float
        ε, between 0 and 1.
    """
    alpha, x = loop_arrays(alpha, x)
    require_symmetric(x, "Use in_multiphase_polytope.")
    if x.min() < 0:
        raise InputError(
            "X has a negative entry, unlike a single-phase feeder's. Use in_multiphase_polytope."
        )
    return in_multiphase_polytope(alpha, x, margin, margin)


def in_multiphase_polytope(alpha: ArrayLike, x: ArrayLike, column_margin: float, row_margin: float) -> bool:
    """Whether |X|ᵀα ≤ 1 − ε₁ and α_n·Σ_m |X_nm| ≤ 1 − ε₂ for every n (Proposition 2).

    If so, there is one equilibrium, and `contraction_factor` says how fast it is reached.

    Parameters
    ----------
    alpha : (N,)
        Each curve's steepest slope, in kvar per pu, not negative.
    x : (N, N)
        The rise in each inverter's voltage for each one's injection, in pu per kvar.
    column_margin, row_margin : float
        ε₁ and ε₂, each between 0 and 1.
    """
    limits = _limits(column_margin, row_margin)
    return all(
        gain <= limit + _ROUNDING for gain, limit in zip(polytope_gains(alpha, x), limits, strict=True)
    )


def contraction_factor(column_margin: float, row_margin: float) -> float:
    """1 − ε = √((1 − ε₁)(1 − ε₂)), the bound of Proposition 2 on `spectral_gain`.

    Inside the multiphase polytope, ‖q(t) − q*‖₂ ≤ 2‖q̂‖₂·(1 − ε)^t, where q̂ holds the var ratings.

    Parameters
    ----------
    column_margin, row_margin : float
        ε₁ and ε₂, each between 0 and 1.
    """
    return math.sqrt(math.prod(_limits(column_margin, row_margin)))


def depth_bound(x: ArrayLike, q_max_kvar: ArrayLike, margin: float, accuracy_pu: float) -> int:
    """Updates, or layers of the twin, that bring ε-stable curves near their equilibrium (Proposition 1).

    It is the least whole T ≥ log(2‖X‖₂‖q̂‖₂ / accuracy) / −log(1 − ε), and never below 0.

    Parameters
    ----------
    x : (M, N)
        The rise in voltage at M points for each inverter's injection, in pu per kvar.
    q_max_kvar : (N,)
        q̂, the var ratings. The start must lie within them.
    margin : float
        ε, between 0 and 1, such that `spectral_gain` is at most 1 − ε.
    accuracy_pu : float
        The Euclidean distance allowed between the M voltages and their equilibrium.
    """
    x, ratings = numbers("X", x), numbers("The var ratings", q_max_kvar)
    if x.ndim != 2 or ratings.shape != x.shape[1:] or ratings.min() < 0:
        raise InputError(
            f"X is {x.shape} and the var ratings {ratings.shape}. Give X as (points, inverters), "
            "and one rating of 0 or more for each inverter."
        )
    rate = -math.log1p(-between("The margin", margin, 0, 1))
    ratio = 2 * np.linalg.norm(x, 2) * np.linalg.norm(ratings) / between("The accuracy", accuracy_pu, 0)
    return math.ceil(math.log(max(ratio, 1)) / rate)


def _limits(column_margin: float, row_margin: float) -> tuple[float, float]:
    return 1 - between("The margin", column_margin, 0, 1), 1 - between("The margin", row_margin, 0, 1)
