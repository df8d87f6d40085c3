"""Which inverters look alike from afar."""

import math

import numpy as np
from scipy.sparse import vstack

from dss_voltvar.basics.arrays import Array, Indices

from .linearised import Linearised, Outputs

_BATCH = 32
_MAX_GROUPS, _LEAST_MEAN_SIZE = 256, 8
_VIEWPOINTS = 64
_LEAST_SPREAD = 0.01


def in_order(count: int) -> list[Indices]:
    return np.array_split(np.arange(count), math.ceil(count / _BATCH))


def members(group: Indices) -> list[Indices]:
    return [np.flatnonzero(group == label) for label in np.unique(group)]


def alike(linearised: Linearised, outputs: Outputs) -> list[Indices]:
    """Clusters of inverters, by what their vars do at a sample of the others.

    A poor choice costs memory and time, but no accuracy: entries that differ are kept apart.
    """
    count, rng = outputs.sensed_pu.shape[0], np.random.default_rng(0)
    if not linearised.factorise():
        return in_order(count)
    viewpoints = rng.permutation(count)[:_VIEWPOINTS]
    seen = linearised.per_inverter_kvar(
        vstack([outputs.sensed_pu[viewpoints], outputs.sensed_rad[viewpoints]])
    )
    # A viewpoint's closest neighbours would outweigh all the rest.
    limit = 2 * np.quantile(np.abs(seen), 0.95, axis=1, keepdims=True) + 1e-30
    features = np.ascontiguousarray(np.nan_to_num(seen / limit).clip(-1, 1).T)
    return _clusters(features, min(count // _LEAST_MEAN_SIZE, _MAX_GROUPS))


def _clusters(features: Array, wanted: int) -> list[Indices]:
    """Cut the most scattered cluster across its longest direction, again and again."""

    def scatter(inverters: Indices) -> float:
        spread = float(np.sqrt(features[inverters].var(axis=0).sum()))
        # The floor cuts up large clusters too, in which the viewpoints see no difference.
        return len(inverters) * (spread + _LEAST_SPREAD) if len(inverters) > 1 else 0.0

    clusters: list[Indices] = [np.arange(len(features))]
    scatters = [scatter(clusters[0])]
    while len(clusters) < wanted:
        worst = int(np.argmax(scatters))
        inverters = clusters[worst]
        centred = features[inverters] - features[inverters].mean(axis=0)
        along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
        order = np.argsort(along, kind="stable")
        # The cut that leaves the least variance on both sides.
        sizes = np.arange(1, len(order))
        cut = 1 + int(
            np.argmax(
                (np.cumsum(along[order])[:-1] ** 2) / (sizes * sizes[::-1]) + 1e-30 * sizes * sizes[::-1]
            )
        )
        halves = [np.sort(half) for half in np.split(inverters[order], [cut])]
        clusters[worst : worst + 1], scatters[worst : worst + 1] = halves, map(scatter, halves)
    return clusters
