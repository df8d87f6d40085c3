"""Turns readings into multipliers of the model's power."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError

from .labels import GENERATOR, LOAD, NAMED, PV, header_words
from .notes import Log
from .series import Series
from .zones import HOUR_S

#: Of readings that tell only a shape.
SHAPE = "shape"
#: The peaks, as multipliers, that make a unit believable for readings that name none.
_PEAK_LEAST, _PEAK_MOST, _PV_PEAK_MOST = 0.2, 2.0, 1.5
#: Single customers peak far above the share of the feeder's peak that a model gives them.
_ONE_LOAD_PEAK_MOST = 10.0
#: Outside these peaks, a series is not the total of the model's loads or PV. A dull day of PV may lie lower.
_TOTAL_PEAKS, _SITE_PEAKS, _DULL_DAY_PEAK = (0.1, 3.0), (0.5, 1.5), 0.02
#: What an inverter may draw at night, as a multiplier.
_STANDBY_MOST = 0.05


def infer_unit(group: Sequence[Series], nominal_kw: Mapping[str, float], log: Log) -> str:
    """The one unit in which the unmarked readings of a class are believable."""
    first = group[0]
    kind, irradiance = first.label.kind, first.label.irradiance
    if first.is_site and not irradiance and not first.label.name:
        return SHAPE
    peaks = np.array([np.abs(series.values).max() for series in group])
    nominal = np.array([abs(nominal_kw[series.key]) or np.inf for series in group])
    most = _PV_PEAK_MOST if kind == PV else _PEAK_MOST

    def fits(multipliers: Array) -> bool:
        typical = np.median(multipliers[peaks > 0]) if peaks.any() else 0
        return bool(_PEAK_LEAST <= typical <= most and multipliers.max() <= _ONE_LOAD_PEAK_MOST)

    could_be_mw = not irradiance and fits(peaks / nominal * 1e3)
    believable = {
        "pu": peaks.max() <= most,
        "kW": not irradiance and fits(peaks / nominal) and not np.all(nominal == 1),
        "W": not irradiance and fits(peaks / nominal / 1e3),
        # On a feeder of a few MW, every per-unit shape would pass for MW too; one that tops 1.2 is suspect.
        "MW": could_be_mw and peaks.max() > 1.2,
        "%": not irradiance and peaks.max() == 100,
        "W/m2": kind == PV and (most < peaks.max() <= 1e3 * most if irradiance else fits(peaks / 1e3)),
    }
    units = [unit for unit, is_believable in believable.items() if is_believable]
    if not units and not first.label.name and first.spans_a_day:
        return SHAPE
    if len(units) != 1:
        fault = f"could be in {' or '.join(units)}" if units else "fits no usual unit"
        which = first.aliases[0] if len(group) == 1 else first.label.kind
        raise InputError(
            f"{first.title} peaks at {peaks[0]:g} against a nominal {nominal_kw[first.key]:g} kW, and "
            f'{fault}. Say which, as in --unit "{which}=kW", or use only its shape with --scale peak.'
        )
    is_energy = {"usage", "consumption", "energy"}.intersection(header_words(first.title))
    for series in group:
        if units == ["pu"] and ((could_be_mw and first.calendar) or peaks.max() > 1.2 or is_energy):
            doubt = f"could be {'MW' if could_be_mw else 'kW or kWh'}; --unit says which"
            log.warnings.add(f"Profiles with no unit are read as per unit, but {doubt}", series.title)
        elif units != ["pu"] or series.label.rank != NAMED or irradiance:
            guess = f"Read profiles with no unit as {units[0]}, the only one that fits; --unit says otherwise"
            log.repairs.add(guess, series.title)
    return units[0]


def multipliers(series: Series, nominal_kw: float, scale: str, log: Log) -> Series:
    """`scale` is the user's word: `peak`, `none`, the multiplier at the peak, or empty."""
    unit, title, values = series.label.unit, series.title, series.values
    if unit == "W/m2" and not series.is_pv:
        raise InputError(f"{title} is a load, but its unit is W/m². Give it in kW or pu.")
    is_shape, scaling = unit not in ("pu", "kW", "W/m2"), ", as measured" if scale == "none" else ""
    if is_shape and scale == "none":
        raise InputError(f"{title} is not in a unit of power. Give its --unit, or --scale peak.")
    if unit == "W/m2":
        values = values / 1e3
    elif unit == "kW" and series.is_pv and series.capacity_kw and scale != "none":
        values, scaling = values / series.capacity_kw, f", per kW of its {series.capacity_kw:g} kW"
    elif unit == "kW" and nominal_kw == 0:
        raise InputError(f"{title} is in kW, but the model rates it at 0 kW. Give it a rating there.")
    elif unit == "kW":
        values = values / nominal_kw
        # A meter shows what a negative load generates as positive.
        values = -values if nominal_kw < 0 and values.max() <= 0 else values
    peak = float(values.max() if values.max() > 0 and not series.is_pv else np.abs(values).max())
    if not scale and peak and (is_shape or (unit == "kW" and not scaling and _is_no_total(series, peak))):
        why = {SHAPE: "has no unit", "kW": f"peaks at {peak:.2g} times it"}.get(unit, f"is in {unit}")
        log.warnings.add(
            "Series that cannot be the model's total are scaled to peak at its kW; --scale sets another size",
            f"{series.place} {why}",
        )
        scale = "peak"
    if scale not in ("", "none") and peak:
        wanted = 1.0 if scale == "peak" else float(scale)
        values, scaling = values * (wanted / peak), f", scaled to a peak of {wanted:g}"
    return replace(series, values=_believable(series, values, bool(scale), log), scaling=scaling)


def _is_no_total(series: Series, peak: float) -> bool:
    if series.label.name:
        return False
    least, most = _SITE_PEAKS if series.is_site else _TOTAL_PEAKS
    if series.is_pv and not series.is_site and series.days < 14:
        least = _DULL_DAY_PEAK
    if not series.spans_a_day:  # the hours of the peak may be missing
        has_noon = np.any(np.abs(series.seconds / HOUR_S % 24 - 12) < 2)
        least = _DULL_DAY_PEAK if has_noon or not series.is_pv else 0
    return not least <= peak <= most


def _believable(series: Series, values: Array, is_sized: bool, log: Log) -> Array:
    title, peak = series.title, np.abs(values).max()
    if series.label.unit == "pu" and peak > _ONE_LOAD_PEAK_MOST and not is_sized:
        raise InputError(f"{title} is marked per unit but reaches {peak:g}. Give --unit, or --scale peak.")
    if peak > (_PV_PEAK_MOST if series.is_pv else _PEAK_MOST):
        log.warnings.add("Profiles far exceed the model's kW; check --unit", f"{title}, {peak:.3g} times")
    elif 0 < peak < _PEAK_LEAST and series.spans_a_day and not (series.label.name or is_sized):
        log.warnings.add("Profiles lie far below the model's kW; see --scale", f"{title}, {peak:.2g} times")
    if series.label.kind in (PV, GENERATOR):
        return _generation(values, title, log)
    if values.min() < 0 and series.label.kind == LOAD:
        log.warnings.add("Loads go negative; if the meter gives net flow, its PV counts twice", title)
    return values


def _generation(values: Array, title: str, log: Log) -> Array:
    if values.min() < -_STANDBY_MOST:
        if values.max() > _STANDBY_MOST:
            raise InputError(f"{title} is well above and well below zero. Give PV output, not net flow.")
        log.repairs.add("Turned round PV output that was written as negative", title)
        values = -values
    if values.min() < 0:
        log.repairs.add("Set small negative PV readings to zero", title)
    return np.maximum(values, 0.0)
