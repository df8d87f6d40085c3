"""rules.json."""

import hashlib
import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.rules import (
    Certificate,
    CurveSet,
    FleetProof,
    Forecast,
    Origin,
    Rules,
    Timing,
)
from dss_voltvar.designs.set_points import SetPoint
from dss_voltvar.designs.settings import Settings, Stability
from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.grid.curves import Curves, own_curves
from dss_voltvar.grid.devices import Controller, Inverter, VoltWatt

from .versions import RULES_FORMAT, damaged, json_bytes, read_json, typed

_REMEDY = "`dss-voltvar design` or `run` writes a rules.json."
_MAX_STEPS = 1000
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
class _Other:
    name: str
    kva: float
    v_pu: Points
    q_pu: Points
    weight: float


@dataclass(frozen=True)
class _Certificate:
    kind: Stability
    margin: float
    gain: float
    loop_gain: float
    timing: Timing | None = None
    fleet: FleetProof | None = None


@dataclass(frozen=True)
class _Window:
    start: str
    end: str
    certificate: _Certificate
    damping: float
    inverters: tuple[_Curve, ...]
    #: Those that are not studied, if the certificate counts them.
    others: tuple[_Other, ...] = ()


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
    unchanged: tuple[str, ...] = ()
    #: Of the unchanged inverters' settings. One that has been edited since is no longer unchanged.
    unchanged_digests: dict[str, str] = field(default_factory=dict)
    origin: Origin = "trained"
    origin_reason: str = ""
    others: tuple[Inverter, ...] = ()


def _stored(rules: Rules, curve_set: CurveSet) -> _Window:
    curves, proof = curve_set.curves, curve_set.certificate
    limits = proof.slope_limit_pu, np.broadcast_to(proof.q_limit_pu, len(curves))
    columns = (a.tolist() for a in (curves.v_pu, curves.q_pu, proof.weights[: len(curves)], *limits))
    own = own_curves(rules.others)
    theirs = (a.tolist() for a in (own.v_pu, own.q_pu, proof.weights[len(curves) :]))
    start, end = str(curve_set.window).split("-")
    return _Window(
        start,
        end,
        _Certificate(
            proof.kind,
            proof.margin,
            proof.gain,
            proof.loop_gain,
            proof.timing or Timing.of(rules.settings),
            proof.fleet,
        ),
        curve_set.damping,
        tuple(_Curve(i.name, i.kva, *row) for i, *row in zip(rules.inverters, *columns, strict=True)),
        tuple(_Other(i.name, i.kva, *row) for i, *row in zip(rules.others, *theirs, strict=False)),
    )


def _unchanged_digests(rules: Rules) -> dict[str, str]:
    def digest(n: int) -> str:
        numbers = [x for p in rules.windows for x in (*p.curves.v_pu[n], *p.curves.q_pu[n])]
        if watt := rules.inverters[n].watt_curve:
            numbers += [*watt.v_pu, *watt.p_pu, watt.base_kw or 0, watt.response_time_s]
        content = json_bytes([float(x) for x in (*numbers, rules.settings.response_time_s)])
        return hashlib.sha256(content).hexdigest()[:12]

    names = set(rules.unchanged)
    return {inverter.name: digest(n) for n, inverter in enumerate(rules.inverters) if inverter.name in names}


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
            rules.unchanged,
            _unchanged_digests(rules),
            rules.origin,
            rules.origin_reason,
            rules.others,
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
        if inverter.watt_curve and not _is_sound(inverter.watt_curve):
            raise ValueError(
                f"the volt-watt of {inverter.name} needs two points or more, each with a rising voltage and "
                "a power, and a positive response time"
            )


def _is_sound(curve: VoltWatt) -> bool:
    def is_curve(v_pu: tuple[float, ...], p_pu: tuple[float, ...]) -> bool:
        return (
            len(v_pu) == len(p_pu) >= 2
            and all(map(math.isfinite, (*v_pu, *p_pu)))
            and list(v_pu) == sorted(v_pu)
        )

    return (
        is_curve(curve.v_pu, curve.p_pu)
        and (curve.charging is None or is_curve(*curve.charging))
        and 0 <= (curve.base_kw or 0) < math.inf
        and 0 < curve.response_time_s < math.inf
    )


def _check_set_points(set_points: tuple[SetPoint, ...]) -> None:
    seen = set()
    for point in set_points:
        kind = (
            "capcontrol." if point.setting in ("ONsetting", "OFFsetting", "Vmin", "Vmax") else "regcontrol."
        )
        if not (point.device.lower().startswith(kind) and math.isfinite(point.old + point.new)):
            raise ValueError(f"{point.setting} of {point.device} is no number, or no setting of that device")
        if (bank := point.bank) and not (
            bank.name.lower().startswith("capacitor.") and 0 <= bank.closed_steps <= bank.steps <= _MAX_STEPS
        ):
            raise ValueError(f"the bank of {point.device} is no capacitor, or has no such position")
        if (key := (point.device.lower(), point.setting)) in seen:
            raise ValueError(f"{point.setting} of {point.device} is listed twice")
        seen.add(key)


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
    weights = np.append(weights, [other.weight for other in window.others])
    certificate = Certificate(
        **vars(window.certificate), weights=weights, slope_limit_pu=slopes, q_limit_pu=reach
    )
    return CurveSet(span, Curves(v_pu, q_pu), certificate, window.damping)


def read_rules(path: Path) -> Rules:
    file = typed(read_json(path, _REMEDY, RULES_FORMAT), _File, path, _REMEDY)
    try:
        check_inverters(file.devices + file.others)
        if not (file.windows and 0 < file.tolerance_pu < 1):
            raise ValueError("it has no windows or no tolerance")
        _check_set_points(file.set_points)
        _check_set_points(file.default_set_points)
        if strangers := set(file.unchanged) - {inverter.name for inverter in file.devices}:
            raise ValueError(f"{min(strangers)} is under `unchanged`, but not under `devices`")
        windows = tuple(_curve_set(window, file.devices, file.trained_on.window) for window in file.windows)
    except (ValueError, InputError) as error:
        raise damaged(path, error, _REMEDY) from error
    tail = file.trained_on, file.settings, file.tolerance_pu, file.forecast, file.shapes_digest
    rules = Rules(
        file.feeder,
        file.devices,
        windows,
        file.replaces,
        *tail,
        file.set_points,
        file.default_set_points,
        file.unchanged,
        file.origin,
        file.origin_reason,
        file.others,
    )
    now = _unchanged_digests(rules)
    intact = (name for name in file.unchanged if file.unchanged_digests.get(name, now[name]) == now[name])
    return replace(rules, unchanged=tuple(intact))
