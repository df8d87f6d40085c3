"""EPRI's Common File Format for DER settings, as OpenDER reads it."""

import math
from collections.abc import Sequence

from dss_voltvar.values.curves import Curves
from dss_voltvar.values.devices import Inverter
from dss_voltvar.values.rules import DIGITS

from .checks import Points, require_legs
from .per_inverter import DeviceFormat, Setting
from .spreadsheet import number_cell

_NAME = "epri-csv"


def _rounded(curves: Curves, inverters: Sequence[Inverter]) -> Curves:
    require_legs(inverters, _NAME)
    return curves.rounded(DIGITS, 10.0**-DIGITS)


def _nominal_v(inverter: Inverter) -> float:
    """Line to line for a three-phase inverter, and otherwise the voltage that it senses."""
    leg = inverter.legs[0]
    return leg.base_v * (math.sqrt(3) if len(inverter.legs) == 3 and 0 in leg.nodes else 1)


def _nameplate(inverter: Inverter) -> dict[str, float | str]:
    va = 1000 * inverter.kva
    # OpenDER refuses a rating of zero, and more watts than volt-amperes.
    return {
        "NP_P_MAX": min(max(1000 * inverter.kw, 1), va),
        "NP_VA_MAX": va,
        "NP_Q_MAX_INJ": max(1000 * inverter.inject_kvar, 1),
        "NP_Q_MAX_ABS": max(1000 * inverter.absorb_kvar, 1),
        "NP_AC_V_NOM": round(_nominal_v(inverter), 1),
        "NP_APPARENT_POWER_CHARGE_MAX": va if inverter.name.lower().startswith("storage.") else 0,
        "NP_NORMAL_OP_CAT": "CAT_B",
        "NP_ABNORMAL_OP_CAT": "CAT_III",
    }


def _encode(setting: Setting) -> bytes:
    vref_pu = round(setting.vref_pu, DIGITS)
    rows = {
        "PARAMETER": "VALUE",
        **_nameplate(setting.inverter),
        "QV_MODE_ENABLE-SS": "ENABLED",
        "QV_VREF-SS": vref_pu,
        "QV_VREF_AUTO_MODE-SS": "DISABLED",
        "QV_OLRT-SS": setting.response_time_s,
        # The device adds VRef − 1 to each breakpoint.
        **{f"QV_CURVE_V{k}-SS": v_pu - vref_pu + 1 for k, v_pu in enumerate(setting.v_pu, 1)},
        **{f"QV_CURVE_Q{k}-SS": q_pu for k, q_pu in enumerate(setting.q_pu, 1)},
    }
    lines = (f"{name},{v if isinstance(v, str) else number_cell(v)}\r\n" for name, v in rows.items())
    return "".join(lines).encode("ascii")


def _decode(content: bytes, inverter: Inverter) -> Points:
    rows = dict(line.split(",") for line in content.decode("ascii").splitlines())
    v_pu, q_pu = ([float(rows[f"QV_CURVE_{axis}{k}-SS"]) for k in range(1, 5)] for axis in "VQ")
    return [v + float(rows["QV_VREF-SS"]) - 1 for v in v_pu], q_pu


FORMAT = DeviceFormat(_NAME, ".csv", _rounded, _encode, _decode)
