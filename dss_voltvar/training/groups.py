"""Decides which inverters share a curve, from how they ran with one curve each."""

import numpy as np

from dss_voltvar.values.arrays import Array, Indices
from dss_voltvar.values.curves import Curves


def _renumbered(group: Indices) -> Indices:
    return np.unique(group, return_inverse=True)[1]


def first_groups(v_pu: Array, q_pu: Array, slope_pu: float, kva: Array, count: int) -> Indices:
    """Inverters whose (S, N) operating points lie near one line of this slope: k-means on its height."""
    height = (q_pu + slope_pu * (v_pu - 1)).mean(axis=0)
    centres = np.quantile(height, (np.arange(count) + 0.5) / count)
    for _ in range(50):
        group = _renumbered(np.abs(height[:, None] - centres).argmin(axis=1))
        centres = np.bincount(group, kva * height) / np.bincount(group, kva)
    return group


def nearest_groups(v_pu: Array, q_pu: Array, curves: Curves, group: Indices) -> Indices:
    """Move each inverter to the group whose curve passes closest to its operating points."""
    members = np.unique(group, return_index=True)[1]
    misses = [((np.interp(v_pu, curves.v_pu[n], curves.q_pu[n]) - q_pu) ** 2).mean(axis=0) for n in members]
    return _renumbered(np.argmin(misses, axis=0))
