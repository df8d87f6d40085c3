"""An inverter's volt-watt function in the terms that devices use."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.devices import Inverter, VoltWatt

# IEEE 1547's ranges for volt-watt.
_V1_RANGE_PU, _MIN_RAMP_PU, _MAX_V2_PU, _TIME_RANGE_S = (1.05, 1.09), 0.01, 1.10, (0.5, 60)
#: The fall per pu of voltage of its default curve, and of the steepest that it allows.
_DEFAULT_SLOPE, _STEEPEST = 25, 100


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
    return replace(
        exact,
        v_pu=tuple(v_pu.round(12).tolist()),
        p_pu=tuple(p_pu.round(12).tolist()),
        response_time_s=not_shorter_s(exact.response_time_s),
    )


def not_shorter_s(time_s: float) -> float:
    """In whole hundredths, which every format can hold."""
    return math.ceil(100 * time_s - 1e-6) / 100


def within_ieee_1547(watt: WattSetting, slack_pu: float = 5e-5) -> bool:
    first, last = watt.v_pu[0], watt.v_pu[-1]
    return (
        _V1_RANGE_PU[0] - slack_pu <= first <= _V1_RANGE_PU[1] + slack_pu
        and first + _MIN_RAMP_PU - slack_pu <= last <= _MAX_V2_PU + slack_pu
        and bool((np.diff(watt.p_pu) <= 0).all())
        and _TIME_RANGE_S[0] <= watt.response_time_s <= _TIME_RANGE_S[1]
    )


def _slope_limit_pu(inverter: Inverter, curve: VoltWatt) -> float:
    """Rules of earlier releases do not record it. They added IEEE 1547's default, or kept the model's own."""
    if curve.slope_limit_pu is not None:
        return curve.slope_limit_pu
    if curve.added:
        return _DEFAULT_SLOPE * inverter.device_pu_per_pu * max_kw(inverter) / inverter.kva
    return _STEEPEST * inverter.device_pu_per_pu * max(inverter.kw / inverter.kva, 1)


def watt_problems(inverter: Inverter, asked_time_s: float | None) -> Iterator[str]:
    """How its volt-watt was edited beyond what was studied."""
    if (curve := inverter.watt_curve) is None:
        return
    subject, time_s = f"The volt-watt curve of {inverter.name}", curve.response_time_s
    if not inverter.watt_slope_pu <= (limit := _slope_limit_pu(inverter, curve)) * (1 + 1e-4):
        yield (
            f"{subject} has a slope of {inverter.watt_slope_pu:.4g}, and is certified up to {limit:.4g} at "
            "most. Make its ramp wider, or design again."
        )
    elif time_s < (curve.shortest_time_s or 0):
        yield (
            f"{subject} has a response time of {time_s:g} s, and was studied at {curve.shortest_time_s:g} s. "
            "Make it no shorter, or design again with --volt-watt-time."
        )
    elif time_s < (asked_time_s or 0):
        yield f"{subject} is faster than volt_watt_time_s in the settings. Change both, or design again."
    elif curve.added and not (
        (exact := exact_setting(inverter, inverter.device_pu_per_pu)) and within_ieee_1547(exact)
    ):
        yield f"{subject} lies outside IEEE 1547's ranges. Restore it, or design again."
