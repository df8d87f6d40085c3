"""An inverter's volt-watt function in the terms that devices use."""

from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.devices import Inverter


@dataclass(frozen=True)
class WattSetting:
    """Corners in per unit of the device's nominal voltage and of its most power, or of what is available."""

    v_pu: tuple[float, ...]
    p_pu: tuple[float, ...]
    of_available: bool
    response_time_s: float


def max_kw(inverter: Inverter) -> float:
    return min(inverter.kw, inverter.kva)


def _between_none_and_full(v_pu: Array, p_pu: Array) -> tuple[Array, Array]:
    """Devices take no power beyond those, so the curve gets a corner wherever it crosses either."""
    crossings = [
        v_pu[k] + (level - p_pu[k]) / (p_pu[k + 1] - p_pu[k]) * (v_pu[k + 1] - v_pu[k])
        for level in (0, 1)
        for k in np.flatnonzero((p_pu[:-1] - level) * (p_pu[1:] - level) < 0)
    ]
    corners = np.unique(np.append(v_pu, crossings))
    return corners, np.interp(corners, v_pu, p_pu).clip(0, 1)


def exact_setting(inverter: Inverter, device_pu_per_pu: float) -> WattSetting | None:
    """With only the points at which the curve bends."""
    if (curve := inverter.watt_curve) is None:
        return None
    share = 1.0 if curve.base_kw is None else curve.base_kw / (max_kw(inverter) or inverter.kva)
    v_pu, p_pu = _between_none_and_full(device_pu_per_pu * np.array(curve.v_pu), share * np.array(curve.p_pu))
    bends = np.abs(np.diff(np.diff(p_pu) / np.diff(v_pu), prepend=0, append=0)) > 1e-6
    if bends.sum() < 2:  # a flat cap, at the standard's default voltages
        v_pu, p_pu, bends = np.array([1.06, 1.10]), p_pu[[0, 0]], np.ones(2, dtype=bool)
    points = tuple(v_pu[bends].tolist()), tuple(p_pu[bends].tolist())
    return WattSetting(*points, curve.base_kw is None, curve.response_time_s)


def rounded(exact: WattSetting, step_pu: float) -> WattSetting:
    """Each ramp is rounded wider."""
    widths = np.maximum(np.ceil(np.diff(exact.v_pu) / step_pu - 1e-6), 1)
    v_pu = np.cumsum([round(exact.v_pu[0] / step_pu), *widths]) * step_pu
    p_pu = np.rint(np.array(exact.p_pu) / step_pu) * step_pu
    return replace(exact, v_pu=tuple(v_pu.round(12).tolist()), p_pu=tuple(p_pu.round(12).tolist()))
