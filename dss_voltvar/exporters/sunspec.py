"""SunSpec Modbus models 705 (DERVoltVar) and 706 (DERVoltWatt), as the JSON of raw register values."""

import json
from collections.abc import Sequence
from typing import Any

from dss_voltvar.grid.devices import Inverter

from .checks import Decoded, Points
from .grids import Grid
from .per_inverter import Contents, DeviceFormat
from .settings import Setting

# Hundredths of a per cent: the finest steps at which 123 % fits a uint16 and 100 % an int16.
_SCALE_FACTOR = -2
_PER_PU = 10 ** (2 - _SCALE_FACTOR)
_VOLT_VAR, _VOLT_WATT = 705, 706
_PERCENT_OF_MAX_VA = 3
_PERCENT_OF_MAX_W, _PERCENT_OF_AVAILABLE_W = 0, 1
_REACTIVE_PRIORITY = 1
_COMPLETED = 1


def _model(
    number: int, axis: str, v_pu: Sequence[float], y_pu: Sequence[float], time_s: float, **curve: int
) -> dict[str, object]:
    """The device as it stands once it has adopted curve 2: curve 1 mirrors what is in force."""
    points = [{"V": round(v * _PER_PU), axis: round(y * _PER_PU)} for v, y in zip(v_pu, y_pu, strict=True)]
    curve = {"ActPt": len(points), **curve, "RspTms": round(time_s * 10**-_SCALE_FACTOR)}
    return {
        "ID": number,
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


def _encode(setting: Setting) -> Contents:
    vref = round(setting.vref_pu * _PER_PU)
    curve = {"DeptRef": _PERCENT_OF_MAX_VA, "Pri": _REACTIVE_PRIORITY, "VRef": vref, "VRefAutoEna": 0}
    models = [_model(_VOLT_VAR, "Var", setting.v_pu, setting.q_pu, setting.response_time_s, **curve)]
    if watt := setting.watt:
        base = _PERCENT_OF_AVAILABLE_W if watt.of_available else _PERCENT_OF_MAX_W
        models.append(_model(_VOLT_WATT, "W", watt.v_pu, watt.p_pu, watt.response_time_s, DeptRef=base))
    return {".json": (json.dumps({"models": models}, indent=1) + "\n").encode("ascii")}


def _points(model: dict[str, Any], axis: str) -> Points:
    points = model["Crv"][1]["Pt"]
    return (
        [point["V"] * 10.0 ** model["V_SF"] / 100 for point in points],
        [point[axis] * 10.0 ** model["DeptRef_SF"] / 100 for point in points],
    )


def _decode(contents: Contents, inverter: Inverter) -> Decoded:
    var, *others = json.loads(contents[".json"])["models"]
    watts = ((_points(m, "W"), m["Crv"][1]["DeptRef"] == _PERCENT_OF_AVAILABLE_W) for m in others)
    return Decoded(_points(var, "Var"), var["Crv"][1]["VRef"] * 10.0 ** var["V_SF"] / 100, next(watts, None))


def _reference_note(vref_pu: float) -> str:
    """IEEE 1547 has the points about VRef, but the model does not say whether VRef moves them too."""
    return "" if vref_pu == 1 else "VRef is not 100 %: check that the device does not move the points by it"


FORMAT = DeviceFormat("sunspec", Grid(1 / _PER_PU), _encode, _decode, reference_note=_reference_note)
