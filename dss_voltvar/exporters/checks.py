"""What must hold of a curve before it leaves for the field."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.rules import CurveSet, Rules
from dss_voltvar.grid.curves import MAX_DEADBAND_PU, MAX_REACH_PU, VREF_RANGE_PU, Curves
from dss_voltvar.grid.devices import Inverter, Ratings

from .set_points import set_point_problems
from .timing import timing_problems
from .volt_watt import max_kw, watt_problems

#: V1..V4 and Q1..Q4 of one inverter, in the units of `Curves`.
Points = tuple[Sequence[float], Sequence[float]]

# What seven printed digits can add: to a point, and to the slope of the shortest ramp.
_POINT_SLACK_PU = 2e-7
_SLOPE_SLACK_PU = 1e-5
# No format's grid is coarser in v or q, and rounding moves a curve by at most two steps of each.
_COARSEST_STEP_PU = 1.2e-4


class Decoded(NamedTuple):
    """What a device makes of its files. Voltages are in per unit of its nominal."""

    points: Points
    vref_pu: float
    #: The voltages and powers of its volt-watt curve, and whether those are shares of what is available.
    watt: tuple[Points, bool] | None = None
    #: Where a ramp is written with a further point: the steeper of its two parts.
    part_slope_pu: float = 0.0


def _device_problems(rules: Rules) -> list[str]:
    time_s = rules.settings.volt_watt_time_s
    return [
        *(p for i in rules.inverters for p in watt_problems(i, time_s)),
        *set_point_problems(rules.set_points),
    ]


def check_devices(rules: Rules) -> None:
    """Refuse volt-watt and set points that were edited out of shape."""
    if problems := _device_problems(rules):
        raise InputError(*problems)


def check_design(rules: Rules) -> None:
    """Refuse rules that were edited out of shape, which rounding would otherwise mend in silence."""
    periods = [str(curve_set.window) for curve_set in rules.windows]
    if not rules.inverters or not periods or len(set(periods)) < len(periods):
        raise InputError("The rules must hold at least one inverter and distinct periods. Design them again.")
    problems = [p for period in rules.windows for p in _problems(rules, period, period.curves, "")]
    if problems := [*problems, *timing_problems(rules), *_device_problems(rules)]:
        raise InputError(*problems)


def check_encoded(rules: Rules, period: CurveSet, points: Iterable[Points], format: str) -> None:
    """Refuse a period's files unless the points read back from them are safe, and are the design."""
    v_pu, q_pu = (np.array(column, dtype=float) for column in zip(*points, strict=True))
    if problems := _problems(rules, period, Curves(v_pu, q_pu), f", as {format} rounds it,"):
        raise InputError(*problems)


def check_decoded(
    rules: Rules,
    period: CurveSet,
    decoded: Sequence[Decoded],
    scales: Sequence[float],
    format: str,
    left_out: Collection[str] = (),
) -> None:
    """The same for devices, whose voltages are the design's times `scales`, and for volt-watt too."""
    v_pu, q_pu = (np.array(column, dtype=float) for column in zip(*(d.points for d in decoded), strict=True))
    vref_pu, written = np.array([d.vref_pu for d in decoded]), Curves(v_pu, q_pu)
    offsets = np.array([-1, -1, 1, 1]) * (v_pu - vref_pu[:, None])
    limits = np.array([MAX_REACH_PU, MAX_DEADBAND_PU, MAX_DEADBAND_PU, MAX_REACH_PU])
    about_vref = ((offsets >= -1e-9) & (offsets <= limits + 1e-9)).all(axis=1)
    about_vref &= np.abs(vref_pu - np.clip(vref_pu, *VREF_RANGE_PU)) < 1e-9
    stage = f", as {format} rounds it,"
    in_range = about_vref & _in_range(rules, written)
    curves = Curves(v_pu / np.array(scales)[:, None], q_pu)
    parts = np.multiply([d.part_slope_pu for d in decoded], scales)
    problems = _problems(rules, period, curves, stage, in_range, parts, left_out)
    for inverter, each, scale in zip(rules.inverters, decoded, scales, strict=True):
        if each.watt and not _is_its_watt_curve(inverter, *each.watt, scale):
            problems.append(
                f"The volt-watt curve of {inverter.name}{stage} is not the one that was studied. "
                "Give it rising voltages and no upright step, and design again."
            )
    if problems:
        raise InputError(*problems)


def _is_its_watt_curve(inverter: Inverter, points: Points, of_available: bool, scale: float) -> bool:
    """Rounding may move each corner by a step more than the one before."""
    curve, full_kw = inverter.watt_curve, max_kw(inverter) or inverter.kva
    if curve is None or of_available != (curve.base_kw is None):
        return False
    v_pu, room_pu = np.array(points[0]) / scale, _COARSEST_STEP_PU * len(points[0])
    probes = np.append(v_pu, curve.v_pu)
    near = probes + np.array([[-room_pu], [0], [room_pu]])
    studied = (curve.limit_kw(near, np.array(full_kw)) / full_kw).clip(0, 1)
    written = np.interp(probes, v_pu, points[1])
    return bool((np.abs(written - written.clip(studied.min(axis=0), studied.max(axis=0))) < room_pu).all())


def require_legs(inverters: Sequence[Inverter], format: str) -> None:
    if unwired := [inverter.name for inverter in inverters if not inverter.legs]:
        raise InputError(
            *(
                f"{name} has no terminals or nominal voltage, which {format} needs. "
                "Design from an OpenDSS feeder, or export to csv."
                for name in unwired
            )
        )


def _departure_pu(first: Curves, second: Curves) -> np.ndarray:
    """(N,): the largest gap in q between two sets of curves. It always lies at a corner of one."""
    corners = np.hstack([first.v_pu, second.v_pu]).T
    return np.abs(first(corners) - second(corners)).max(axis=0)


def _in_range(rules: Rules, curves: Curves) -> np.ndarray:
    ratings = Ratings.of(rules.inverters)
    return curves.within_ieee_1547(ratings.inject_pu, ratings.absorb_pu, _POINT_SLACK_PU)


def _problems(
    rules: Rules,
    period: CurveSet,
    curves: Curves,
    stage: str,
    in_range: np.ndarray | None = None,
    part_slope_pu: np.ndarray | float = 0.0,
    left_out: Collection[str] = (),
) -> list[str]:
    """A curve that is in the field already need be in range only where a device is sent it again."""
    unchanged = set(rules.unchanged)
    stays = np.array([inverter.name in unchanged for inverter in rules.inverters])
    is_foreign = stays & ~_in_range(rules, period.curves)
    is_for_devices = in_range is not None
    in_range = _in_range(rules, curves) | is_foreign if in_range is None else in_range
    limit = period.certificate.slope_limit_pu
    slope, moved = np.maximum(curves.slope_pu, part_slope_pu), _departure_pu(curves, period.curves)
    too_tall = np.abs(curves.q_pu).max(axis=1) > period.certificate.q_limit_pu + _POINT_SLACK_PU
    problems = []
    for n, inverter in enumerate(rules.inverters):
        subject = f"The curve of {inverter.name} for {period.window}{stage}"
        if inverter.name in left_out:
            continue
        if is_foreign[n] and is_for_devices:
            problems.append(
                f"The curve that {inverter.name} has already lies outside IEEE 1547's ranges or its var "
                "ratings. Export with --changed, which leaves it out."
            )
        elif not in_range[n]:
            problems.append(
                f"{subject} lies outside IEEE 1547's ranges or the inverter's var ratings. "
                "Restore its points, or design again."
            )
        elif not slope[n] <= limit[n] + _SLOPE_SLACK_PU:
            problems.append(
                f"{subject} has a slope of {slope[n]:.6g}, and its certificate covers {limit[n]:.6g}. "
                "Make it gentler, or design again."
            )
        elif too_tall[n]:
            problems.append(
                f"{subject} asks for more vars than its certificate covers, since the inverter would have to "
                "curtail for them. Keep it within its q_limit_pu, or design again."
            )
        elif moved[n] > 2 * _COARSEST_STEP_PU * (1 + slope[n]):
            problems.append(
                f"{subject} moves by {moved[n]:.4f} of kVA. Make Q2 equal to Q3, or design again."
            )
    return problems
