"""rules.json."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.rules import Certificate, CurveSet, Forecast, Rules
from dss_voltvar.designs.set_points import SetPoint
from dss_voltvar.designs.settings import Settings, Stability
from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.devices import Controller, Inverter

from .versions import RULES_FORMAT, damaged, json_bytes, read_json, typed

_REMEDY = "`dss-voltvar design` or `run` writes a rules.json."
Points = tuple[float, float, float, float]


@dataclass(frozen=True)
class _Curve:
    name: str
    kva: float
    v_pu: Points
    q_pu: Points
    weight: float
    slope_limit_pu: float
    q_limit_pu: float


@dataclass(frozen=True)
class _Certificate:
    kind: Stability
    margin: float
    gain: float
    loop_gain: float


@dataclass(frozen=True)
class _Window:
    start: str
    end: str
    certificate: _Certificate
    damping: float
    inverters: tuple[_Curve, ...]


@dataclass(frozen=True)
class _File:
    format: int
    feeder: str
    settings: Settings
    trained_on: Timeline
    forecast: Forecast | None
    tolerance_pu: float
    windows: tuple[_Window, ...]
    devices: tuple[Inverter, ...]
    replaces: tuple[Controller, ...]
    shapes_digest: str
    set_points: tuple[SetPoint, ...] = ()
    default_set_points: tuple[SetPoint, ...] = ()


def _stored(rules: Rules, curve_set: CurveSet) -> _Window:
    curves, proof = curve_set.curves, curve_set.certificate
    limits = proof.slope_limit_pu, np.broadcast_to(proof.q_limit_pu, len(curves))
    columns = (a.tolist() for a in (curves.v_pu, curves.q_pu, proof.weights, *limits))
    start, end = str(curve_set.window).split("-")
    return _Window(
        start,
        end,
        _Certificate(proof.kind, proof.margin, proof.gain, proof.loop_gain),
        curve_set.damping,
        tuple(_Curve(i.name, i.kva, *row) for i, *row in zip(rules.inverters, *columns, strict=True)),
    )


def rules_bytes(rules: Rules) -> bytes:
    windows = tuple(_stored(rules, curve_set) for curve_set in rules.windows)
    head = RULES_FORMAT, rules.feeder, rules.settings, rules.timeline, rules.forecast, rules.tolerance_pu
    return json_bytes(
        _File(
            *head,
            windows,
            rules.inverters,
            rules.controllers,
            rules.shapes_digest,
            rules.set_points,
            rules.default_set_points,
        )
    )


def check_inverters(inverters: tuple[Inverter, ...]) -> None:
    """Raise ValueError for stored inverters that no feeder could have given."""
    if not inverters or len({inverter.name.lower() for inverter in inverters}) < len(inverters):
        raise ValueError("its inverters are missing or repeated")
    for inverter in inverters:
        sizes = [inverter.kw, inverter.inject_kvar, inverter.absorb_kvar, *inverter.vars_from_kw]
        positive = [inverter.kva, *(leg.base_v for leg in inverter.legs)]
        if not (all(0 <= s < math.inf for s in sizes) and all(0 < s < math.inf for s in positive)):
            raise ValueError(f"the ratings of {inverter.name} are not positive numbers")


def _check_set_points(set_points: tuple[SetPoint, ...]) -> None:
    for point in set_points:
        kind = (
            "capcontrol." if point.setting in ("ONsetting", "OFFsetting", "Vmin", "Vmax") else "regcontrol."
        )
        if not (point.device.lower().startswith(kind) and math.isfinite(point.old + point.new)):
            raise ValueError(f"{point.setting} of {point.device} is no number, or no setting of that device")


def _curve_set(window: _Window, devices: tuple[Inverter, ...], trained_on: Window) -> CurveSet:
    if [(c.name, c.kva) for c in window.inverters] != [(d.name, d.kva) for d in devices]:
        raise ValueError(f"the inverters from {window.start} are not those under `devices`")
    v_pu, q_pu, weights, slopes, reach = (
        np.array([getattr(curve, part) for curve in window.inverters])
        for part in ("v_pu", "q_pu", "weight", "slope_limit_pu", "q_limit_pu")
    )
    sound = (
        (np.diff(v_pu) >= 0).all(axis=1) & (abs(v_pu - 1) < 0.5).all(axis=1) & (abs(q_pu) <= 1).all(axis=1)
    )
    if not (sound := sound & np.isfinite(weights + slopes + reach)).all():
        raise ValueError(
            f"the points of {devices[int(sound.argmin())].name} are out of order or out of range"
        )
    if not 0 < window.damping <= 1:
        raise ValueError(f"the damping {window.damping} is not from 0 to 1")
    span = Window.parse(f"{window.start}-{window.end}")
    if span.start_min < trained_on.start_min:  # a period after midnight
        span = Window(span.start_min + 1440, span.end_min + 1440)
    certificate = Certificate(
        **vars(window.certificate), weights=weights, slope_limit_pu=slopes, q_limit_pu=reach
    )
    return CurveSet(span, Curves(v_pu, q_pu), certificate, window.damping)


def read_rules(path: Path) -> Rules:
    file = typed(read_json(path, _REMEDY, RULES_FORMAT), _File, path, _REMEDY)
    try:
        check_inverters(file.devices)
        if not (file.windows and 0 < file.tolerance_pu < 1):
            raise ValueError("it has no windows or no tolerance")
        _check_set_points((*file.set_points, *file.default_set_points))
        windows = tuple(_curve_set(window, file.devices, file.trained_on.window) for window in file.windows)
    except (ValueError, InputError) as error:
        raise damaged(path, error, _REMEDY) from error
    tail = file.trained_on, file.settings, file.tolerance_pu, file.forecast, file.shapes_digest
    return Rules(
        file.feeder, file.devices, windows, file.replaces, *tail, file.set_points, file.default_set_points
    )
