"""Turns readings into multipliers of the nominal power."""

import numpy as np

from dss_voltvar.values.arrays import Array
from dss_voltvar.values.errors import InputError

from .labels import LOAD, PV
from .layout import Readings
from .notes import Log

_KW_IN = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
_PER_UNIT_IN = {"pu": 1.0, "%": 1e-2, "W/m2": 1e-3}
#: The peaks, as multipliers, that make a unit believable for readings that name none.
_PEAK_LEAST = 0.2
_PEAK_MOST = {LOAD: 2.0, PV: 1.5}
#: Single customers peak far above the share of the feeder's peak that a model gives them.
_ONE_LOAD_PEAK_MOST = 10.0
#: What an inverter may draw at night, as a multiplier.
_STANDBY_MOST = 0.05


def infer_unit(group: list[Readings], nominal_kw: dict[str, float], log: Log) -> str:
    """The one unit in which the unmarked readings of a class are believable."""
    kind, irradiance = group[0].label.kind, group[0].label.irradiance
    peaks = np.array([np.nanmax(np.abs(readings.values)) for readings in group])
    nominal = np.array([abs(nominal_kw[readings.label.key]) or np.inf for readings in group])
    most = _PEAK_MOST[kind]

    def fits(multipliers: Array) -> bool:
        typical = np.median(multipliers[peaks > 0]) if peaks.any() else 0
        return bool(_PEAK_LEAST <= typical <= most and multipliers.max() <= _ONE_LOAD_PEAK_MOST)

    believable = {
        "pu": peaks.max() <= most,
        "kW": not irradiance and fits(peaks / nominal) and not np.all(nominal == 1),
        "W": not irradiance and fits(peaks / nominal / 1e3),
        # On a feeder of a few MW, every per-unit shape would pass for MW too; one that tops 1.2 is suspect.
        "MW": not irradiance and peaks.max() > 1.2 and fits(peaks / nominal * 1e3),
        "%": not irradiance and peaks.max() == 100,
        "W/m2": kind == PV and (most < peaks.max() <= 1e3 * most if irradiance else fits(peaks / 1e3)),
    }
    units = [unit for unit, is_believable in believable.items() if is_believable]
    title = group[0].title
    if len(units) != 1:
        fault = f"could be in {' or '.join(units)}" if units else "fits no usual unit"
        raise InputError(
            f"{title} peaks at {peaks[0]:g} against a nominal {nominal_kw[group[0].label.key]:g} kW, and "
            f"{fault}. Put the unit in its name, as in `{title} (kW)` or `{title} (pu)`."
        )
    if units != ["pu"]:
        for readings in group:
            log.repairs.add(
                f"Read profiles with no unit as {units[0]}, the only one that fits", readings.title
            )
    return units[0]


def multipliers(readings: Readings, unit: str, nominal_kw: float, step_s: float, log: Log) -> Array:
    title, values = readings.title, readings.values
    if unit == "W/m2" and readings.label.kind == LOAD:
        raise InputError(f"{title} is a load, but its unit is W/m². Give it in kW or pu.")
    if unit in _PER_UNIT_IN:
        values = values * _PER_UNIT_IN[unit]
    elif nominal_kw == 0:
        raise InputError(f"{title} is in {unit}, but the model rates it at 0 kW. Give it a rating there.")
    elif unit in _KW_IN:
        values = values * _KW_IN[unit] / nominal_kw
    else:
        steps = np.diff(values)
        if len(steps) > 5 and np.all(steps >= 0) and np.mean(steps > 0) > 0.25:
            raise InputError(
                f"{title} only rises, like a meter's register. Give the energy of each interval."
            )
        values = values * _KW_IN[unit.removesuffix("h")] * (3600 / step_s) / nominal_kw
    peak = np.abs(values).max()
    if unit == "pu" and peak > _ONE_LOAD_PEAK_MOST:
        raise InputError(f"{title} is marked per unit but reaches {peak:g}. Mark it kW, % or W/m2.")
    if peak > _PEAK_MOST[readings.label.kind]:
        log.warnings.add("Profiles far exceed the model's kW; check their unit", f"{title}, {peak:.3g} times")
    if readings.label.kind == PV:
        return _generation(values, title, log)
    if values.min() < 0:
        log.warnings.add("Loads go negative; if the meter nets out PV, that PV counts twice", title)
    return values


def _generation(values: Array, title: str, log: Log) -> Array:
    if values.min() < -_STANDBY_MOST:
        if values.max() > _STANDBY_MOST:
            raise InputError(
                f"{title} is well above and well below zero. Give the PV's own output, not net flow."
            )
        log.repairs.add("Turned round PV output that was written as negative", title)
        values = -values
    if values.min() < 0:
        log.repairs.add("Set small negative PV readings to zero", title)
    return np.maximum(values, 0.0)
