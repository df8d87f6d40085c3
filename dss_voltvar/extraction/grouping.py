"""Which inverters look alike from afar."""

import math
import warnings

import numpy as np
from scipy.sparse import vstack

from dss_voltvar.values.arrays import Indices

from .linearised import Linearised, Outputs

_BATCH = 32
_MAX_GROUPS, _LEAST_MEAN_SIZE = 256, 8
_VIEWPOINTS = 64


def in_order(count: int) -> list[Indices]:
    return np.array_split(np.arange(count), math.ceil(count / _BATCH))


def members(group: Indices) -> list[Indices]:
    return [np.flatnonzero(group == label) for label in np.unique(group)]


def alike(linearised: Linearised, outputs: Outputs) -> list[Indices]:
    """Clusters of inverters, by what their vars do at a sample of the others.

    A poor choice costs memory and time, but no accuracy: entries that differ are kept apart.
    """
    from scipy.cluster.vq import kmeans2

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
    starts = features[rng.permutation(count)[: min(count // _LEAST_MEAN_SIZE, _MAX_GROUPS)]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of empty clusters
        return members(kmeans2(features, starts, minit="matrix")[1])
