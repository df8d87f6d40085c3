"""EPRI's Common File Format for DER settings, as OpenDER reads it."""

import math

from dss_voltvar.designs.rules import DIGITS
from dss_voltvar.grid.curves import DEFAULT_VAR_RATING_PU
from dss_voltvar.grid.devices import Inverter

from .checks import Decoded, require_legs
from .grids import Grid
from .per_inverter import Contents, DeviceFormat
from .settings import Setting
from .spreadsheet import number_cell
from .volt_watt import WattSetting, max_kw, within_ieee_1547

_NAME = "epri-csv"
_STEP_PU = 10.0**-DIGITS


def _var_rating(kvar: float, kva: float) -> float:
    """At least Category B's. Whole millivars above, since OpenDER compares with no room for rounding."""
    return min(math.floor(1e6 * max(kvar, DEFAULT_VAR_RATING_PU * kva) + 1.5) / 1e3, 1e3 * kva)


def _nameplate(setting: Setting) -> dict[str, float | str]:
    inverter = setting.inverter
    va = 1000 * inverter.kva
    charge = 0 if inverter.is_pv else va
    return {
        "NP_P_MAX": 1000 * max_kw(inverter) or va,  # OpenDER divides by it
        "NP_VA_MAX": va,
        "NP_Q_MAX_INJ": _var_rating(inverter.inject_kvar, inverter.kva),
        "NP_Q_MAX_ABS": _var_rating(inverter.absorb_kvar, inverter.kva),
        "NP_AC_V_NOM": setting.nominal_v,
        "NP_P_MAX_CHARGE": charge,
        "NP_APPARENT_POWER_CHARGE_MAX": charge,
        "NP_NORMAL_OP_CAT": "CAT_B",
        "NP_ABNORMAL_OP_CAT": "CAT_III",
    }


def _watt_obstacle(watt: WattSetting) -> str:
    if watt.of_available or len(watt.v_pu) > 2:
        return "this format holds only two points, in per unit of rated power"
    return (
        "" if within_ieee_1547(watt, slack_pu=1e-9) else "this format holds only curves in IEEE 1547's ranges"
    )


def _watt_rows(watt: WattSetting) -> dict[str, float | str]:
    (v1, v2), (p1, p2) = watt.v_pu, watt.p_pu
    if v2 - v1 < 0.01 + _STEP_PU / 2:  # a step clear of the narrowest ramp, as for Volt/VAR
        v1, v2 = (v1, v2 + _STEP_PU) if v2 < 1.1 else (v1 - _STEP_PU, v2)
    return {
        "PV_MODE_ENABLE-SS": "ENABLED",
        "PV_OLRT-SS": watt.response_time_s,
        "PV_CURVE_V1-SS": v1,
        "PV_CURVE_V2-SS": v2,
        "PV_CURVE_P1-SS": p1,
        "PV_CURVE_P2-SS": p2,
    }


def _encode(setting: Setting) -> Contents:
    require_legs([setting.inverter], _NAME)
    rows = {
        "PARAMETER": "VALUE",
        **_nameplate(setting),
        "QV_MODE_ENABLE-SS": "ENABLED",
        "QV_VREF-SS": setting.vref_pu,
        "QV_VREF_AUTO_MODE-SS": "DISABLED",
        "QV_OLRT-SS": setting.response_time_s,
        # The device adds VRef − 1 to each breakpoint.
        **{f"QV_CURVE_V{k}-SS": v_pu - setting.vref_pu + 1 for k, v_pu in enumerate(setting.v_pu, 1)},
        **{f"QV_CURVE_Q{k}-SS": q_pu for k, q_pu in enumerate(setting.q_pu, 1)},
        **(_watt_rows(setting.watt) if setting.watt else {}),
    }
    lines = (f"{name},{v if isinstance(v, str) else number_cell(v)}\r\n" for name, v in rows.items())
    return {".csv": "".join(lines).encode("ascii")}


def _decode(contents: Contents, inverter: Inverter) -> Decoded:
    rows = dict(line.split(",") for line in contents[".csv"].decode("ascii").splitlines())

    def numbers(prefix: str, count: int) -> list[float]:
        return [float(rows[f"{prefix}{k}-SS"]) for k in range(1, count + 1)]

    vref_pu = float(rows["QV_VREF-SS"])
    points = [v + vref_pu - 1 for v in numbers("QV_CURVE_V", 4)], numbers("QV_CURVE_Q", 4)
    if "PV_MODE_ENABLE-SS" not in rows:
        return Decoded(points, vref_pu)
    return Decoded(points, vref_pu, ((numbers("PV_CURVE_V", 2), numbers("PV_CURVE_P", 2)), False))


FORMAT = DeviceFormat(_NAME, Grid(_STEP_PU, clearance=1), _encode, _decode, watt_obstacle=_watt_obstacle)
