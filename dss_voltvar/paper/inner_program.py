"""The equilibrium of Volt/VAR curves on a single-phase feeder, as the paper's inner convex program."""

import numpy as np
from numpy.typing import ArrayLike

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError, SolverError
from dss_voltvar.grid.curves import Curves
from dss_voltvar.stability.arguments import numbers, require_symmetric


def solve_equilibrium(curves: Curves, x: ArrayLike, v_pu: ArrayLike, kva: ArrayLike) -> Array:
    """The vars at which every inverter sits on its curve, found by convex optimisation in cvxpy.

    For the paper's symmetric curves they minimise, over −q̄ ≤ q ≤ q̄,

        ½·qᵀXq + qᵀ(ṽ − v̄) + Σ_n (q_n²/(2α_n) + δ_n·|q_n|).

    Any curves that never rise are accepted: the terms in v̄, α and δ are minus the integral of the inverse
    curve. The equilibrium exists and is unique even for curves so steep that the inverters never reach it.

    Parameters
    ----------
    curves : Curves
        N curves, with q in per unit of each inverter's kVA.
    x : (N, N)
        In pu per kvar: symmetric and positive semidefinite, as on a single-phase feeder.
    v_pu : (N,) or (S, N)
        ṽ, the inverters' voltages when they make no vars, in one scenario or in S.
    kva : (N,)
        The inverters' ratings.

    Returns
    -------
    q_kvar : the shape of `v_pu`
        Positive when injected. The voltages are then `v_pu + q_kvar @ x.T`.
    """
    x, v_pu, kva = numbers("X", x), numbers("The voltages", v_pu), numbers("The ratings", kva)
    points_v, points_q = _points(curves)
    count = len(points_v)
    fits = x.shape == (count, count) and kva.shape == v_pu.shape[-1:] == (count,) and v_pu.ndim <= 2
    if not fits or kva.min() <= 0:
        raise InputError(
            f"X is {x.shape}, the voltages {v_pu.shape} and kva {kva.shape}. For N = {count} curves give X "
            "as (N, N), voltages as (N,) or (S, N), and N positive ratings."
        )
    require_symmetric(x, "If it is only noisy, pass (X + X.T)/2. Otherwise iterate q = f(Xq + ṽ).")
    values, vectors = np.linalg.eigh(x)
    if values[0] < -1e-9 * values[-1]:
        raise InputError("X has a negative eigenvalue, so the program is not convex. Check its signs.")
    root = vectors * np.sqrt(values.clip(0))
    q_kvar = _minimise(points_v, points_q * kva[:, None], root, np.atleast_2d(v_pu))
    return q_kvar.reshape(v_pu.shape)


def _points(curves: Curves) -> tuple[Array, Array]:
    if not isinstance(curves, Curves):
        raise InputError("Give the curves as a Curves value, for example from symmetric_curves.")
    v_pu, q_pu = numbers("The curves' voltages", curves.v_pu), numbers("The curves' vars", curves.q_pu)
    if not (v_pu.shape == q_pu.shape and v_pu.shape[1:] == (4,)):
        raise InputError(f"The curves' points are {v_pu.shape} and {q_pu.shape}. Give both as (N, 4).")
    if np.diff(v_pu).min() < 0 or np.diff(q_pu).max() > 0:
        raise InputError("A curve rises. Order each curve's points by voltage, with q never rising.")
    return v_pu, q_pu


def _minimise(points_v: Array, points_kvar: Array, root: Array, v_pu: Array) -> Array:
    """The variables are how far along each of its three segments an inverter is, from 0 to 1."""
    import cvxpy as cp

    drops, widths = -np.diff(points_kvar), np.diff(points_v)
    top = np.broadcast_to(points_kvar[:, 0], v_pu.shape)
    if not drops.any():
        return top.copy()
    shares = [cp.Variable(v_pu.shape, bounds=[0, 1]) for _ in range(3)]
    q_kvar = cp.Constant(top) - sum(share @ np.diag(drops[:, k]) for k, share in enumerate(shares))
    # In these units the cost is near 1, which the solver's tolerances expect.
    unit = 0.01 * drops.max()
    cost = cp.sum_squares(q_kvar @ (root / np.sqrt(unit))) / 2
    for k, share in enumerate(shares):
        cost += cp.sum(cp.multiply(drops[:, k] * (points_v[:, k] - v_pu) / unit, share))
        cost += cp.sum(cp.square(share) @ (drops[:, k] * widths[:, k] / unit)) / 2
    problem = cp.Problem(cp.Minimize(cost))
    try:
        problem.solve(solver=cp.OSQP, eps_abs=1e-11, eps_rel=1e-11, max_iter=200_000)
    except cp.SolverError as error:
        raise SolverError(f"The equilibrium was not found: {error} Check the units of X.") from error
    if problem.status != cp.OPTIMAL:
        raise SolverError(f"The equilibrium was not found ({problem.status}). Check the units of X.")
    return np.asarray(q_kvar.value)
