"""Lets a few rows of a table stand for all of them."""

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices

_DIMENSIONS = 12
_ROUNDS = 12
_BLOCK_ROWS = 2048


def condensed(features: Array) -> Array:
    """The rows along their main directions, by a seeded randomised SVD. Distances are nearly kept."""
    centred = features - features.mean(axis=0)
    if centred.shape[1] <= _DIMENSIONS:
        return centred
    sketch = centred @ np.random.default_rng(0).normal(size=(centred.shape[1], _DIMENSIONS))
    return centred @ np.linalg.qr(centred.T @ np.linalg.qr(sketch)[0])[0]


def nearest(rows: Array, centres: Array) -> Indices:
    """For each row, the centre that is closest to it."""
    half_squares = 0.5 * (centres**2).sum(axis=1)
    blocks = (rows[first : first + _BLOCK_ROWS] for first in range(0, len(rows), _BLOCK_ROWS))
    return np.concatenate([(half_squares - block @ centres.T).argmin(axis=1) for block in blocks])


def representatives(rows: Array, weights: Array, count: int) -> Indices:
    """For each row, the row that stands for it: the middle one of its cluster, of at most `count`."""
    if len(rows) <= count:
        return np.arange(len(rows))
    chances = weights / weights.sum()
    centres = rows[np.random.default_rng(0).choice(len(rows), count, replace=False, p=chances)]
    for _ in range(_ROUNDS):  # weighted k-means
        cluster = np.unique(nearest(rows, centres), return_inverse=True)[1]
        sums = np.stack([np.bincount(cluster, weights * column) for column in rows.T], axis=1)
        centres = sums / np.bincount(cluster, weights)[:, None]
    order = np.lexsort((((rows - centres[cluster]) ** 2).sum(axis=1), cluster))
    return order[np.unique(cluster[order], return_index=True)[1]][cluster]
