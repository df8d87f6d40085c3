"""IEEE 2030.5 (schema 2.1.0) DERCurve resources."""

import hashlib
import xml.etree.ElementTree as ET
from collections.abc import Sequence

from dss_voltvar.grid.devices import Inverter

from .checks import Decoded, Points
from .grids import Grid
from .per_inverter import Contents, DeviceFormat
from .settings import Setting
from .volt_watt import WattSetting

_NAMESPACE = "urn:ieee:std:2030.5:ns"
_MULTIPLIER = -2  # hundredths of a per cent
_PER_PU = 10 ** (2 - _MULTIPLIER)
_MAX_POINTS = 10
_VOLT_VAR, _VOLT_WATT = 11, 12
_PERCENT_OF_SET_MAX_W, _PERCENT_OF_SET_MAX_VAR, _PERCENT_OF_AVAILABLE_W = 1, 2, 7
_VAR_FILE, _WATT_FILE = ".xml", ".volt-watt.xml"


def _set_max_var(inverter: Inverter) -> float:
    """The base of y in var, since the standard has no kVA base. The larger rating keeps y within ±100 %."""
    return 1000 * (max(inverter.inject_kvar, inverter.absorb_kvar) or inverter.kva)


def _base_pu(inverter: Inverter) -> float:
    return _set_max_var(inverter) / (1000 * inverter.kva)


def _add(parent: ET.Element, **children: int | str) -> None:
    for tag, value in children.items():
        ET.SubElement(parent, tag).text = str(value)


def _curve(
    setting: Setting, kind: int, x_pu: Sequence[float], y_pu: Sequence[float], time_s: float, y_base: int
) -> bytes:
    points = [(round(x * _PER_PU), round(y * _PER_PU)) for x, y in zip(x_pu, y_pu, strict=True)]
    reference = {"vRef": round(setting.vref_pu * _PER_PU)} if kind == _VOLT_VAR else {}
    # 96 bits that change with the curve, then zeros where the server's owner puts an enterprise number.
    identity = (
        setting.feeder,
        setting.inverter.name,
        setting.period,
        points,
        float(time_s),
        reference,
        y_base,
    )
    mrid = hashlib.sha256(ascii(identity).encode()).hexdigest()[:24].upper() + "0" * 8
    title = "Volt/VAR" if kind == _VOLT_VAR else "Volt-watt"
    root = ET.Element("DERCurve", xmlns=_NAMESPACE)  # the schema fixes the order
    _add(root, mRID=mrid, description=f"{title} {setting.period}", creationTime=0)
    for x, y in points:
        _add(ET.SubElement(root, "CurveData"), xvalue=x, yvalue=y)
    _add(root, curveType=kind, openLoopTms=round(100 * time_s), **reference)
    _add(root, xMultiplier=_MULTIPLIER, yMultiplier=_MULTIPLIER, yRefType=y_base)
    ET.indent(root)
    return ET.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _encode(setting: Setting) -> Contents:
    x_pu = [v_pu / setting.vref_pu for v_pu in setting.v_pu]  # the device multiplies by vRef
    y_pu = [q_pu / _base_pu(setting.inverter) for q_pu in setting.q_pu]
    files = {
        _VAR_FILE: _curve(setting, _VOLT_VAR, x_pu, y_pu, setting.response_time_s, _PERCENT_OF_SET_MAX_VAR)
    }
    if watt := setting.watt:
        base = _PERCENT_OF_AVAILABLE_W if watt.of_available else _PERCENT_OF_SET_MAX_W
        files[_WATT_FILE] = _curve(setting, _VOLT_WATT, watt.v_pu, watt.p_pu, watt.response_time_s, base)
    return files


def _number(root: ET.Element, tag: str) -> int:
    return int(root.findtext(f"{{*}}{tag}", ""))


def _points(root: ET.Element, x_base: float, y_base: float) -> Points:
    def per_unit(axis: str, base: float) -> list[float]:
        unit = base * 10.0 ** _number(root, f"{axis}Multiplier") / 100
        return [unit * _number(point, f"{axis}value") for point in root.findall("{*}CurveData")]

    return per_unit("x", x_base), per_unit("y", y_base)


def _decode(contents: Contents, inverter: Inverter) -> Decoded:
    var, *others = map(ET.fromstring, contents.values())
    vref_pu = _number(var, "vRef") / 10_000
    watts = ((_points(root, 1, 1), _number(root, "yRefType") == _PERCENT_OF_AVAILABLE_W) for root in others)
    return Decoded(_points(var, vref_pu, _base_pu(inverter)), vref_pu, next(watts, None))


def _watt_obstacle(watt: WattSetting) -> str:
    return f"this format holds only {_MAX_POINTS} points" if len(watt.v_pu) > _MAX_POINTS else ""


def _reference_note(vref_pu: float) -> str:
    """The schema's text ends vRef's type at 10000, though IEEE 1547's range goes on to 10500."""
    return "vRef is over 100 %: check that your server and the device take that" if vref_pu > 1 else ""


FORMAT = DeviceFormat(
    "ieee2030.5",
    Grid(1 / _PER_PU, _base_pu, multiplies=True),
    _encode,
    _decode,
    {"set_max_var": _set_max_var},
    _watt_obstacle,
    _reference_note,
)
