"""Sorts places into groups that answer alike."""

import heapq

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices


def alike(answers: np.ndarray, weights: Array, kinds: Indices, most: int) -> list[Indices]:
    """At most so many groups of the rows of `answers`, none with two kinds.

    The group with the widest weighted spread is cut in two across its main axis, again and again.
    """
    features = np.hstack([answers.real, answers.imag])

    def entry(members: Indices) -> tuple[float, int, Indices, np.ndarray]:
        own = weights[members]
        apart = features[members] - own @ features[members] / own.sum()
        scatter = apart.T @ (own[:, None] * apart)
        axis = scatter[np.diag(scatter).argmax()]
        for _ in range(8):
            axis = scatter @ axis / (np.abs(axis).max() or 1)
        beyond = apart @ axis > 0
        return -float(np.trace(scatter)) * (0 < beyond.sum() < len(members)), int(members[0]), members, beyond

    groups = sorted(entry(np.flatnonzero(kinds == kind)) for kind in np.unique(kinds))
    while groups and len(groups) < most and groups[0][0] < 0:
        *_, members, beyond = heapq.heappop(groups)
        for part in (members[beyond], members[~beyond]):
            heapq.heappush(groups, entry(part))
    return [members for _, _, members, _ in groups]
