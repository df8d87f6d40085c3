"""What each device is told: the design, in per unit of the device's own nominal voltage."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.designs.rules import DIGITS, Rules
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.devices import Inverter, Ratings

from . import volt_watt
from .grids import Grid
from .spreadsheet import number_cell
from .timing import timing_note
from .volt_watt import WattSetting

#: What storing a design's points may have moved them past a limit.
_STORED_SLACK_PU = 3 * 10.0**-DIGITS
_OTHER_NOMINAL = (
    "Set the device's nominal voltage to nominal_v: on its rated voltage the curve would leave "
    "IEEE 1547's ranges"
)
_LEFT_OUT = "The volt-watt function is left out"
_WATT_RANGE = "The volt-watt curve is outside IEEE 1547's ranges, so a device may refuse it"
_RESIZED = "The settings are for another rating than the model has: see kva"


@dataclass(frozen=True)
class Setting:
    """All that one inverter is told for one period. The points are already on the format's grid."""

    feeder: str
    inverter: Inverter
    period: str
    v_pu: Sequence[float]
    q_pu: Sequence[float]
    vref_pu: float
    response_time_s: float
    #: From the design's per unit to that of these points.
    scale: float
    watt: WattSetting | None
    #: What whoever sends it must know. Each is the same text for every inverter that it concerns.
    notes: tuple[str, ...]
    changed: bool

    @property
    def nominal_v(self) -> float:
        """Line to line for a three-phase inverter, and otherwise across what it senses."""
        legs = self.inverter.legs
        return round(
            legs[0].base_v / self.scale * (math.sqrt(3) if len(legs) == 3 and 0 in legs[0].nodes else 1), 2
        )

    def device_cells(self) -> dict[str, str]:
        """Columns for a table. An inverter from bare arrays has no voltage or phases."""
        legs = self.inverter.legs
        return {
            "nominal_v": number_cell(self.nominal_v) if legs else "",
            "phases": str(len(legs) or ""),
            "max_kw": number_cell(volt_watt.max_kw(self.inverter)),
            "note": " ".join(f"{note}." for note in self.notes),
            "changed": "yes" if self.changed else "no",
        }


def _scaled(curves: Curves, scales: Array) -> Curves:
    return Curves(curves.v_pu * scales[:, None], curves.q_pu)


def _scales(rules: Rules) -> Array:
    """A device whose own voltage would put some period's curve out of range is given its bus's instead."""
    scales, ratings = np.array([i.device_pu_per_pu for i in rules.inverters]), Ratings.of(rules.inverters)
    fits = [
        _scaled(period.curves, scales).within_ieee_1547(
            ratings.inject_pu, ratings.absorb_pu, _STORED_SLACK_PU
        )
        for period in rules.windows
    ]
    return np.where(np.all(fits, axis=0), scales, 1.0)


def _watt(
    inverter: Inverter, scale: float, grid: Grid, obstacle: Callable[[WattSetting], str]
) -> tuple[WattSetting | None, list[str]]:
    exact = volt_watt.exact_setting(inverter, scale)
    if exact is None or inverter.watt_curve is None:
        return None, [f"{_LEFT_OUT}, since these rules do not hold its points"] if inverter.volt_watt else []
    watt = volt_watt.rounded(exact, grid.step_pu)
    out_of_range = _WATT_RANGE * (not volt_watt.within_ieee_1547(exact))
    if reason := obstacle(watt):
        return None, [f"{_LEFT_OUT}, since {reason}", out_of_range]
    return watt, [
        out_of_range,
        "The volt-watt curve for charging is left out" * bool(inverter.watt_curve.charging),
    ]


def watt_range_notes(rules: Rules) -> Iterator[tuple[str, str]]:
    """The note that every field format has, and each inverter that it concerns."""
    for inverter, scale in zip(rules.inverters, _scales(rules), strict=True):
        if (exact := volt_watt.exact_setting(inverter, scale)) and not volt_watt.within_ieee_1547(exact):
            yield _WATT_RANGE, inverter.name


def settings_of(
    rules: Rules,
    grid: Grid,
    watt_obstacle: Callable[[WattSetting], str] = lambda _: "",
    reference_note: Callable[[float], str] = lambda _: "",
) -> Iterator[list[Setting]]:
    """For each period, every inverter's setting. The functions are those of `DeviceFormat`."""
    scales, response_time_s = _scales(rules), volt_watt.not_shorter_s(rules.settings.response_time_s)
    timing, unchanged = timing_note(rules), set(rules.unchanged)
    watts = [_watt(i, scale, grid, watt_obstacle) for i, scale in zip(rules.inverters, scales, strict=True)]
    for period in rules.windows:
        curves, vrefs = grid.fit(_scaled(period.curves, scales), rules.inverters)
        settings = []
        for n, (inverter, (watt, watt_notes)) in enumerate(zip(rules.inverters, watts, strict=True)):
            scale, vref_pu = float(scales[n]), float(vrefs[n])
            notes = (
                _OTHER_NOMINAL * (scale != inverter.device_pu_per_pu),
                reference_note(vref_pu),
                *watt_notes,
                _RESIZED * inverter.is_resized,
                timing,
            )
            settings.append(
                Setting(
                    feeder=rules.feeder,
                    inverter=inverter,
                    period=str(period.window),
                    v_pu=curves.v_pu[n].tolist(),
                    q_pu=curves.q_pu[n].tolist(),
                    vref_pu=vref_pu,
                    response_time_s=response_time_s,
                    scale=scale,
                    watt=watt,
                    notes=tuple(filter(None, notes)),
                    changed=inverter.name not in unchanged,
                )
            )
        yield settings
