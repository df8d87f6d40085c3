"""IEEE 2030.5 (schema 2.1.0) DERCurve resources."""

import hashlib
import xml.etree.ElementTree as ET
from collections.abc import Sequence

import numpy as np

from dss_voltvar.values.curves import Curves
from dss_voltvar.values.devices import Inverter

from .checks import Points
from .per_inverter import DeviceFormat, Setting

_NAMESPACE = "urn:ieee:std:2030.5:ns"
_MULTIPLIER = -2  # hundredths of a per cent
_DIGITS = 2 - _MULTIPLIER
_VOLT_VAR = 11
_PERCENT_OF_SET_MAX_VAR = 2


def _set_max_var(inverter: Inverter) -> float:
    """The base of y in var, since the standard has no kVA base. The larger rating keeps y within ±100 %."""
    return 1000 * (max(inverter.inject_kvar, inverter.absorb_kvar) or inverter.kva)


def _base_pu(inverter: Inverter) -> float:
    return _set_max_var(inverter) / (1000 * inverter.kva)


def _rounded(curves: Curves, inverters: Sequence[Inverter]) -> Curves:
    return curves.rounded(_DIGITS, np.array([_base_pu(inverter) for inverter in inverters]) / 10**_DIGITS)


def _add(parent: ET.Element, **children: int | str) -> None:
    for tag, value in children.items():
        ET.SubElement(parent, tag).text = str(value)


def _mrid(setting: Setting, points: list[tuple[int, int]]) -> str:
    """96 bits that change with the curve, then zeros where the server's owner puts an enterprise number."""
    identity = (setting.feeder, setting.inverter.name, setting.period, points, float(setting.response_time_s))
    return hashlib.sha256(ascii(identity).encode()).hexdigest()[:24].upper() + "0" * 8


def _encode(setting: Setting) -> bytes:
    scale = 10**_DIGITS
    points = [
        (round(v_pu * scale), round(q_pu / _base_pu(setting.inverter) * scale))
        for v_pu, q_pu in zip(setting.v_pu, setting.q_pu, strict=True)
    ]
    # The schema fixes the order. With no vRef, x is absolute.
    root = ET.Element("DERCurve", xmlns=_NAMESPACE)
    _add(root, mRID=_mrid(setting, points), description=f"Volt/VAR {setting.period}", creationTime=0)
    for x, y in points:
        _add(ET.SubElement(root, "CurveData"), xvalue=x, yvalue=y)
    _add(root, curveType=_VOLT_VAR, openLoopTms=round(100 * setting.response_time_s))
    _add(root, xMultiplier=_MULTIPLIER, yMultiplier=_MULTIPLIER, yRefType=_PERCENT_OF_SET_MAX_VAR)
    ET.indent(root)
    return ET.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _decode(content: bytes, inverter: Inverter) -> Points:
    root = ET.fromstring(content)

    def per_unit(axis: str) -> list[float]:
        unit = 10.0 ** int(root.findtext(f"{{*}}{axis}Multiplier", "")) / 100
        return [unit * int(value.text or "") for value in root.findall(f"{{*}}CurveData/{{*}}{axis}value")]

    return per_unit("x"), [y * _base_pu(inverter) for y in per_unit("y")]


FORMAT = DeviceFormat("ieee2030.5", ".xml", _rounded, _encode, _decode, {"set_max_var": _set_max_var})
