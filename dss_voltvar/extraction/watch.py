"""Chooses the conductors that a design could overload."""

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices

#: A conductor is watched if it could come this near its rating. The rest is for days that were not solved.
_NEAR_PU = 0.85
#: Loads of constant power draw more at the lower voltage that new set points may give.
_LOWER_VOLTAGE = 0.95
#: One conductor stands for another if that is left no more than this above its rating.
_SAME_PU = 0.01
_SAMPLED_STEPS = 48
#: So many patterns of vars are at full size. Those after them only tell conductors apart.
FULL_PATTERNS = 4


def watched(
    current_pu: np.ndarray, reach_pu: np.ndarray, per_bank_pu: np.ndarray, element: Indices
) -> Indices:
    """Conductors that could reach their limit, but for those that another in series reaches before.

    `current_pu` is (S, conductors) with no control. `reach_pu` is (conductors, patterns), the change under
    patterns of vars, and `per_bank_pu` (conductors, banks) that of switching each capacitor whole.
    An `element` may carry what its heaviest phase does already, so that phase is watched with the others.
    """
    before_pu = np.abs(current_pu).max(axis=0)
    limit_pu = np.ones(element.max(initial=0) + 1)
    np.maximum.at(limit_pu, element, before_pu)
    peak_pu = np.zeros(current_pu.shape[1])
    full_pu = reach_pu.T[:FULL_PATTERNS]
    for steps in np.array_split(current_pu, len(current_pu) // 64 + 1):
        for change in (*full_pu, *-full_pu):
            peak_pu = np.maximum(peak_pu, np.abs(steps + change.astype(steps.dtype)).max(axis=0))
    peak_pu = (peak_pu + np.abs(per_bank_pu).sum(axis=1)) / _LOWER_VOLTAGE
    near = np.flatnonzero(peak_pu >= _NEAR_PU)
    near = near[np.argsort(-peak_pu[near], kind="stable")]
    sample = np.linspace(0, len(current_pu) - 1, min(len(current_pu), _SAMPLED_STEPS)).astype(int)
    traces = np.hstack([current_pu[np.ix_(sample, near)].T, reach_pu[near], per_bank_pu[near]])
    near = near[_leaders(traces, peak_pu[near], limit_pu[element[near]], len(sample), current_pu[:, near])]
    heaviest = [np.argmax(before_pu * (element == each)) for each in np.unique(element[near])]
    return np.union1d(near, heaviest).astype(int)


def _leaders(
    traces: np.ndarray, peak_pu: Array, limit_pu: Array, steps: int, current_pu: np.ndarray
) -> Indices:
    """Of conductors in order of their peak, those whose current is no fixed share of an earlier one's."""
    directions = traces / np.linalg.norm(traces, axis=1, keepdims=True)
    kept: list[int] = []
    known = np.empty_like(directions)
    for own, direction in enumerate(directions):
        if kept:
            other = kept[int(np.abs(known[: len(kept)] @ direction).argmax())]
            share = np.vdot(traces[other], traces[own]) / np.vdot(traces[other], traces[other])
            rest_pu = np.abs(current_pu[:, own] - share * current_pu[:, other]).max()
            rest_pu += np.abs(traces[own] - share * traces[other])[steps:].max()
            # The other may be allowed more than its rating, if it is overloaded with no design too.
            twin = abs(share) * limit_pu[other] <= limit_pu[own] + _SAME_PU and rest_pu <= _SAME_PU
            if twin or abs(share) * max(peak_pu[other], 1) + rest_pu <= 1:
                continue
        known[len(kept)] = direction.conj()
        kept.append(own)
    return np.array(kept, dtype=int)
