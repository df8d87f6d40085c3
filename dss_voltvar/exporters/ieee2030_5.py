"""IEEE 2030.5 (schema 2.1.0) DERCurve resources."""

import hashlib
import math
import xml.etree.ElementTree as ET
from collections.abc import Sequence

import numpy as np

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


def _bases_pu(inverter: Inverter) -> tuple[float, float]:
    """Positive y counts in setMaxVar, and negative y in setMaxVarNeg. Where a rating is 0, so is its y."""
    either = max(inverter.inject_kvar, inverter.absorb_kvar) or inverter.kva
    return (inverter.inject_kvar or either) / inverter.kva, (inverter.absorb_kvar or either) / inverter.kva


def _steepest(v_pu: Sequence[float], q_pu: Sequence[float]) -> float:
    return float(np.max(np.abs(np.diff(q_pu)) / np.maximum(np.diff(v_pu), 1e-9)))


def _through_zero(x_pu: list[float], q_pu: list[float]) -> Points:
    """With a base for each sign, a ramp stays straight only if it has a point where it crosses zero."""
    for k in (0, 2):
        if q_pu[k] * q_pu[k + 1] < 0:
            (left, right), (high, low) = x_pu[k : k + 2], q_pu[k : k + 2]
            exact = _PER_PU * (left + (right - left) * high / (high - low))
            beside = math.floor(exact) / _PER_PU, math.ceil(exact) / _PER_PU
            zero = min(beside, key=lambda x: _steepest([left, x, right], [high, 0, low]))
            return [*x_pu[: k + 1], zero, *x_pu[k + 1 :]], [*q_pu[: k + 1], 0.0, *q_pu[k + 1 :]]
    return x_pu, q_pu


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
    inject, absorb = _bases_pu(setting.inverter)
    xs_pu, qs_pu = (x_pu, setting.q_pu) if inject == absorb else _through_zero(x_pu, [*setting.q_pu])
    y_pu = [q_pu / (inject if q_pu > 0 else absorb) for q_pu in qs_pu]
    files = {
        _VAR_FILE: _curve(setting, _VOLT_VAR, xs_pu, y_pu, setting.response_time_s, _PERCENT_OF_SET_MAX_VAR)
    }
    if watt := setting.watt:
        base = _PERCENT_OF_AVAILABLE_W if watt.of_available else _PERCENT_OF_SET_MAX_W
        files[_WATT_FILE] = _curve(setting, _VOLT_WATT, watt.v_pu, watt.p_pu, watt.response_time_s, base)
    return files


def _number(root: ET.Element, tag: str) -> int:
    return int(root.findtext(f"{{*}}{tag}", ""))


def _points(root: ET.Element, x_base: float) -> Points:
    def per_unit(axis: str, base: float) -> list[float]:
        unit = base * 10.0 ** _number(root, f"{axis}Multiplier") / 100
        return [unit * _number(point, f"{axis}value") for point in root.findall("{*}CurveData")]

    return per_unit("x", x_base), per_unit("y", 1)


def _decode(contents: Contents, inverter: Inverter) -> Decoded:
    var, *others = map(ET.fromstring, contents.values())
    vref_pu = _number(var, "vRef") / 10_000
    watts = ((_points(root, 1), _number(root, "yRefType") == _PERCENT_OF_AVAILABLE_W) for root in others)
    v_pu, y_pu = map(list, _points(var, vref_pu))
    q_pu = [y * (inverter.inject_kvar if y > 0 else inverter.absorb_kvar) / inverter.kva for y in y_pu]
    slope_pu = _steepest(v_pu, q_pu)
    if len(v_pu) > 4:
        del v_pu[zero := q_pu.index(0)], q_pu[zero]
    return Decoded((v_pu, q_pu), vref_pu, next(watts, None), slope_pu)


def _watt_obstacle(watt: WattSetting) -> str:
    return f"this format holds only {_MAX_POINTS} points" if len(watt.v_pu) > _MAX_POINTS else ""


def _reference_note(vref_pu: float) -> str:
    """The schema's text ends vRef's type at 10000, though IEEE 1547's range goes on to 10500."""
    return "vRef is over 100 %: check that your server and the device take that" if vref_pu > 1 else ""


FORMAT = DeviceFormat(
    "ieee2030.5",
    Grid(1 / _PER_PU, _bases_pu, multiplies=True),
    _encode,
    _decode,
    {"set_max_var": lambda i: 1000 * i.inject_kvar, "set_max_var_neg": lambda i: -1000 * i.absorb_kvar},
    _watt_obstacle,
    _reference_note,
)
