"""SunSpec Modbus model 705 (DERVoltVar), as the JSON of raw register values that pysunspec2 reads."""

import json
from collections.abc import Sequence

from dss_voltvar.values.curves import Curves
from dss_voltvar.values.devices import Inverter

from .checks import Points
from .per_inverter import DeviceFormat, Setting

# Hundredths of a per cent: the finest steps at which 123 % fits a uint16 and 100 % an int16.
_SCALE_FACTOR = -2
_DIGITS = 2 - _SCALE_FACTOR
_PERCENT_OF_MAX_VA = 3
_REACTIVE_PRIORITY = 1
_COMPLETED = 1


def _rounded(curves: Curves, inverters: Sequence[Inverter]) -> Curves:
    return curves.rounded(_DIGITS, 10.0**-_DIGITS)


def _encode(setting: Setting) -> bytes:
    scale = 10**_DIGITS
    points = [
        {"V": round(v_pu * scale), "Var": round(q_pu * scale)}
        for v_pu, q_pu in zip(setting.v_pu, setting.q_pu, strict=True)
    ]
    curve = {
        "ActPt": len(points),
        "DeptRef": _PERCENT_OF_MAX_VA,
        "Pri": _REACTIVE_PRIORITY,
        # The model does not say how VRef moves the points, so they are absolute and VRef is neutral.
        "VRef": scale,
        "VRefAutoEna": 0,
        "RspTms": round(setting.response_time_s * 10**-_SCALE_FACTOR),
    }
    # The device as it stands once it has adopted curve 2: curve 1 mirrors what is in force.
    model = {
        "ID": 705,
        "Ena": 1,
        "AdptCrvReq": 2,
        "AdptCrvRslt": _COMPLETED,
        "NPt": len(points),
        "NCrv": 2,
        "V_SF": _SCALE_FACTOR,
        "DeptRef_SF": _SCALE_FACTOR,
        "RspTms_SF": _SCALE_FACTOR,
        "Crv": [{**curve, "ReadOnly": read_only, "Pt": points} for read_only in (1, 0)],
    }
    return (json.dumps({"models": [model]}, indent=1) + "\n").encode("ascii")


def _decode(content: bytes, inverter: Inverter) -> Points:
    model = json.loads(content)["models"][0]
    points = model["Crv"][1]["Pt"]
    return (
        [point["V"] * 10.0 ** model["V_SF"] / 100 for point in points],
        [point["Var"] * 10.0 ** model["DeptRef_SF"] / 100 for point in points],
    )


FORMAT = DeviceFormat("sunspec", ".json", _rounded, _encode, _decode)
