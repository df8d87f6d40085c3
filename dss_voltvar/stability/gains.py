"""Figures that bound how a disturbance grows around the Volt/VAR loop; docs/stability.md has the proofs.

`alpha` (N,) holds the steepest slope of each curve and `x` (N, N) the sensitivity of each inverter's
voltage to each one's vars. Any units serve in which their product is a pure number. Every gain is
proportional to `alpha`, and gentler curves are covered too. An operator given for `x` must already bound |X|.
"""

import numpy as np
from numpy.typing import ArrayLike

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError
from dss_voltvar.grid.sensitivity import MAX_DENSE, Dense, Sensitivity

from .arguments import loop_arrays, numbers, share_per_update, whole_updates
from .circle import circle_bound
from .disc import radii
from .fleet import Fleet

_TOLERANCE = 1e-9
_POWER_STEPS = 60
_INVERSE_STEPS = 60
_LEAST_WEIGHT = 1e-12
#: Large loops make do with the power method. Stopping it early costs tightness, never soundness.
_LARGE_STEPS, _LARGE_TOLERANCE = 400, 1e-6


def _magnitudes(alpha: ArrayLike, x: ArrayLike | Sensitivity) -> tuple[Array, Sensitivity]:
    if isinstance(x, Sensitivity):
        return np.asarray(alpha, dtype=float), x
    alpha, x = loop_arrays(alpha, x)
    return alpha, Dense(np.abs(x))


def weighted_gain(alpha: ArrayLike, x: ArrayLike | Sensitivity, weights: ArrayLike) -> float:
    """The contraction factor max α·(|X|w)/w, in the maximum norm with weights w.

    Below 1 the inverters settle from any start, also when they update out of step.

    Parameters
    ----------
    alpha : (N,)
        Each curve's steepest slope, in kvar per pu, not negative.
    x : (N, N)
        The rise in each inverter's voltage for each one's injection, in pu per kvar.
    weights : (N,)
        Positive, on the scale of each inverter's kvar. Only their ratios matter.
    """
    alpha, bound = _magnitudes(alpha, x)
    weights = numbers("The weights", weights)
    if weights.shape != alpha.shape or weights.min() <= 0:
        raise InputError(f"Give {len(alpha)} positive weights, one for each inverter.")
    return float((alpha * bound.apply(weights) / weights).max())


def best_weights(alpha: ArrayLike, x: ArrayLike | Sensitivity) -> Array:
    """Weights that bring `weighted_gain` down to the loop gain: the Perron vector of diag(α)|X|."""
    alpha, bound = _magnitudes(alpha, x)
    is_small = len(alpha) <= MAX_DENSE
    weights: Array = np.ones(len(alpha))
    for _ in range(_POWER_STEPS if is_small else _LARGE_STEPS):
        image = alpha * bound.apply(weights)
        gain = (image / weights).max()
        # For a reducible matrix the error can be the square root of this difference.
        if gain - image.sum() / weights.sum() <= (1e-13 if is_small else _LARGE_TOLERANCE) * gain:
            return weights
        # The shift stops cycling between groups of inverters.
        weights = _normalised(image / gain + 0.1 * weights)
    return _polished(alpha[:, None] * bound.dense(), weights) if is_small else weights


def _normalised(weights: Array) -> Array:
    return np.maximum(weights / weights.max(), _LEAST_WEIGHT)


def _polished(loop: Array, weights: Array) -> Array:
    """Weakly coupled groups stall the power method. Noda's inverse iteration does not mind them."""
    for _ in range(_INVERSE_STEPS):
        gain = (loop @ weights / weights).max()
        better = _normalised(np.linalg.solve((1 + _TOLERANCE) * np.eye(len(loop)) - loop / gain, weights))
        if (loop @ better / better).max() > (1 - _TOLERANCE) * gain:
            break
        weights = better
    return weights


def loop_gain(alpha: ArrayLike, x: ArrayLike | Sensitivity) -> float:
    """The spectral radius ρ(diag(α)|X|), from above: the least `weighted_gain` over all weights.

    Below 1 the inverters settle from any start. Above 1 they are not certified, but may still settle.

    Parameters
    ----------
    alpha : (N,)
        Each curve's steepest slope, in kvar per pu, not negative.
    x : (N, N)
        The rise in each inverter's voltage for each one's injection, in pu per kvar.
    """
    return weighted_gain(alpha, x, best_weights(alpha, x))


def polytope_gains(alpha: ArrayLike, x: ArrayLike | Sensitivity) -> tuple[float, float]:
    """The largest column sum and the largest row sum of diag(α)|X|, which the paper's polytope bounds.

    They are the least 1 − ε₁ and 1 − ε₂ with which Proposition 2 holds.

    Parameters
    ----------
    alpha : (N,)
        Each curve's steepest slope, in kvar per pu, not negative.
    x : (N, N)
        The rise in each inverter's voltage for each one's injection, in pu per kvar.
    """
    alpha, bound = _magnitudes(alpha, x)
    return float(bound.pull(alpha).max()), float((alpha * bound.apply(np.ones(len(alpha)))).max())


def response_gain(alpha: ArrayLike, x: ArrayLike, gamma: float) -> float:
    """The circle criterion for q ← (1 − γ)·q + γ·f(v), with all inverters updating together.

    With M = √α·X·√α, it is the largest eigenvalue of −Herm(g·M) as g = γ/(z − 1 + γ) runs over |z| = 1,
    from above. Below 1, curves that never rise settle from any start. For a symmetric, positive
    semidefinite X it is γ/(2 − γ)·λ_max(M), and no smaller figure is sound.

    Parameters
    ----------
    alpha : (N,)
        Each curve's steepest slope, in kvar per pu, not negative.
    x : (N, N)
        The signed rise in each inverter's voltage for each one's injection, in pu per kvar.
    gamma : float
        The share of its way that an inverter covers per update: 1 − 0.1^(period / response time).
    """
    alpha, x = loop_arrays(alpha, x)
    gamma, root = share_per_update(gamma), np.sqrt(alpha)
    return circle_bound(root[:, None] * x * root, centre=(1 - gamma) / (2 - gamma), radius=1 / (2 - gamma))


def fleet_gain(
    alpha: ArrayLike,
    x: ArrayLike,
    gamma: float,
    delay: int,
    *,
    r: ArrayLike | None = None,
    kappa: ArrayLike | None = None,
) -> float:
    """The gain for inverters that update together, each with its own response time and delay, from above.

    Below 1, curves that never rise settle from any start. It is never above the loop gain.

    Parameters
    ----------
    alpha : (N,)
        Each curve's steepest slope, in kvar per pu, not negative.
    x : (N, N) or (P, N, N)
        The signed rise in each inverter's voltage for each one's injection, in pu per kvar. The feeder may
        move among several of these, and their blends, at any time.
    gamma : float
        The largest share of its way that an inverter covers per update: 1 − 0.1^(period / response time).
    delay : int
        The longest delay, in updates.
    r, kappa : (N, N), (N,)
        For inverters at their kVA limit: the rise in voltage in pu per kW, and the most kW that each gives
        up per kvar.
    """
    stack = numbers("X", x)
    pairs = [loop_arrays(alpha, each) for each in (stack if stack.ndim == 3 else [stack])]
    alpha, xs = pairs[0][0], np.array([each for _, each in pairs])
    if (r is None) != (kappa is None):
        raise InputError("Give both r and kappa for inverters that curtail, or neither.")
    r = np.zeros_like(xs[0]) if r is None else numbers("R", r)
    kappa = np.zeros_like(alpha) if kappa is None else numbers("Kappa", kappa)
    if r.shape != xs[0].shape or kappa.shape != alpha.shape or kappa.min() < 0:
        raise InputError(f"Give R as {xs[0].shape}, like X, and one kappa of 0 or more for each inverter.")
    fleet = Fleet(alpha, [Dense(each) for each in xs], Dense(r), kappa)
    proof = fleet.proof(share_per_update(gamma), whole_updates(delay))
    return min(proof.gain, loop_gain(alpha, np.abs(xs).max(axis=0) + np.abs(r) * kappa))


def disc_radius(centre: float, gamma: float, delay: int) -> float:
    """The radius r of a `fleet` certificate for its centre c, from above.

    An inverter's scaled vars w and voltage y keep ‖w − c·y‖ ≤ r·‖y‖ over all time, whatever its curve.

    Parameters
    ----------
    centre : float
        c, 0 or more.
    gamma : float
        The largest share of its way that an inverter covers per update: 1 − 0.1^(period / response time).
    delay : int
        The longest delay, in updates.
    """
    number = numbers("The centre", centre)
    if number.ndim or number < 0:
        raise InputError(f"The centre must be one number, 0 or more, not {centre}.")
    return float(radii(number[None], share_per_update(gamma), whole_updates(delay))[0])
