"""Gradients in every scenario, from their exact values in a few."""

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.model import Operation

#: Keeps steps that lie almost on a line from giving wild weights. In units of the features' variance.
_RIDGE = 0.02
_STEPS_PER_POINT, _MAX_POINTS = 24, 20


def features(run: Operation) -> Array:
    """(S, F), standardised. A gradient of losses is linear in the flows, with a term in their square."""
    assert run.source_kva is not None
    columns = np.column_stack([run.source_kva.real, run.source_kva.imag, run.p_kw.sum(axis=1), run.loss_kw])
    columns = columns - columns.mean(axis=0)
    return columns / (columns.std(axis=0) + 1e-6 * np.abs(run.source_kva).max() + 1e-12)


def further_steps(place: Array, known: Indices) -> Indices:
    """Steps that lie furthest from the known ones and from each other; more of them in a longer run."""
    chosen = list(known)
    gap = np.linalg.norm(place[:, None] - place[known], axis=2).min(axis=1)
    while len(chosen) < min(len(place) // _STEPS_PER_POINT, _MAX_POINTS) and gap.max() > 0:
        chosen.append(int(gap.argmax()))
        gap = np.minimum(gap, np.linalg.norm(place - place[chosen[-1]], axis=1))
    return np.array(chosen[len(known) :], dtype=int)


def blend(place: Array, known: Indices) -> Array:
    """(S, known): weights that make each step's values from those of the known steps, by least squares."""
    centre = place[known].mean(axis=0)
    at_known = place[known] - centre
    spread = at_known.T @ at_known + _RIDGE * np.eye(place.shape[1])
    return 1 / len(known) + (place - centre) @ np.linalg.solve(spread, at_known.T)
