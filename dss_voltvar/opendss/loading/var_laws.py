"""The law by which an InvControl or ExpControl sets an inverter's vars, as four points."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.devices import Inverter, OwnCurve
from dss_voltvar.grid.feeder import FoundControl

from ..engine import Engine

_WITH_CURVE = ("voltvar", "vv_vw", "vv_drc")
_WITH_DRC = ("dynamicreaccurr", "vv_drc")
FUNCTIONS = frozenset({*_WITH_CURVE, *_WITH_DRC, "avr", "expcontrol"})
#: A law is described over these voltages. Where points must go, it is kept best at the ordinary ones.
_RANGE_PU = (0.5, 1.5)
_GRID_PU = np.linspace(*_RANGE_PU, 501)
_WEIGHTS = np.where(np.abs(_GRID_PU - 1) <= 0.1, 1, 1e-3)
#: A step has no slope, so a ramp of this width stands for it.
_STEP_PU = 0.01
#: Engines give six digits.
_SAME_PU = 2e-6

Points = tuple[float, ...]


@dataclass(frozen=True)
class _Asked:
    """What a control asks for at the voltage that it reads. OpenDSS extends the first and last segments."""

    x: Points
    y: Points
    exact: bool = True
    #: Whether it never rises and has no step, as certificates need.
    regular: bool = True


class VarLaw:
    """One control's law, which each of its inverters scales by its own ratings."""

    def __init__(self, engine: Engine, control: FoundControl) -> None:
        self._engine, self._name = engine, control.name
        self._is_exp = control.function == "expcontrol"
        self._asked = self._of_exp() if self._is_exp else self._of_inv(control.function)

    @property
    def regular(self) -> bool:
        return self._asked.regular

    def _number(self, prop: str) -> float:
        return self._engine.number(self._name, prop)

    def _of_exp(self) -> _Asked:
        set_pu, bias, slope = map(self._number, ("VReg", "QBias", "Slope"))
        middle = float(np.clip(set_pu or 1, self._number("VRegMin"), self._number("VRegMax")))
        # Its set point drifts towards the voltage, unless that is turned off.
        exact = middle == set_pu and not self._number("VRegTau")
        return _Asked((middle - 1, middle + 1), (bias + slope, bias - slope), exact)

    def _of_inv(self, function: str) -> _Asked:
        if function == "avr":  # it integrates, and so settles as a step does
            set_pu = self._number("VSetPoint") or 1.0
            return _Asked((set_pu - _STEP_PU / 2, set_pu + _STEP_PU / 2), (1, -1), False, regular=False)
        asked = self._curve() if function in _WITH_CURVE else _Asked(_RANGE_PU, (0, 0))
        return self._with_drc(asked) if function in _WITH_DRC else asked

    def _curve(self) -> _Asked:
        engine = self._engine
        curve = f"XYCurve.{engine.get(self._name, 'VVC_Curve1')}"
        # A curve's shifts and scales do not act on a control.
        x, y = (np.array(engine.items(curve, axis), dtype=float) for axis in ("xarray", "yarray"))
        order = np.argsort(x, kind="stable")
        in_order, x, y = bool((np.diff(x) >= 0).all()), x[order], y[order]
        distinct = np.append(True, (np.diff(x) != 0) | (np.diff(y) != 0))
        x, y = x[distinct], y[distinct]
        if len(x) == 1:
            x, y = np.append(x, x + 1), np.append(y, y)
        steps = np.diff(x) == 0
        for k in np.flatnonzero(steps):
            x[: k + 1] -= _STEP_PU / 2
            x[k + 1 :] += _STEP_PU / 2
        regular = in_order and not steps.any() and bool((np.diff(y) <= 0).all())
        reference = engine.get(self._name, "Voltage_CurveX_Ref").lower() or "rated"
        remembers = self._number("Hysteresis_Offset") or not reference.startswith("rat")
        return _Asked(tuple(x), tuple(y), regular and not remembers, regular)

    def _with_drc(self, asked: _Asked) -> _Asked:
        """Outside a deadband, it opposes the change from a rolling mean. So it jumps at the band's edges."""
        low, high, low_slope, high_slope = map(self._number, ("DbVMin", "DbVMax", "ArGraLowV", "ArGraHiV"))
        x = np.unique([*asked.x, low, high, min(*asked.x, low) - 1, max(*asked.x, high) + 1])
        y = _extended(x, asked) + low_slope * (low - x).clip(0) - high_slope * (x - high).clip(0)
        return _Asked(tuple(x), tuple(y), exact=False, regular=asked.regular and low >= high)

    def curve(self, inverter: Inverter, reads_pu: float, exact: bool) -> OwnCurve:
        """`reads_pu` is what the control reads at 1 pu, and `exact` whether it reads the inverter's legs."""
        engine, name = self._engine, inverter.name
        limits = tuple(abs(engine.number(name, prop)) / inverter.kva for prop in ("kvarMax", "kvarMaxAbs"))
        bases, watts_first = (1.0, 1.0), engine.flag(name, "WattPriority")
        if self._is_exp:
            limits = min(limits[0], self._number("QMaxLag")), min(*limits, self._number("QMaxLead"))
            watts_first = watts_first or not engine.flag(self._name, "PreferQ")
        elif engine.get(self._name, "RefReactivePower").lower().startswith("varm"):
            bases = limits[0], limits[1]
        else:
            exact = False  # its base is what the output leaves of the kVA, and so is largest at night
        v_pu, q_pu = _corners(self._asked, reads_pu, bases, (min(limits[0], 1), min(limits[1], 1)))
        is_cut = watts_first and np.hypot(inverter.kw / inverter.kva, max(map(abs, q_pu))) > 1
        return _four_points(v_pu, q_pu, exact and self._asked.exact and not is_cut)


def _extended(at: Array, asked: _Asked) -> Array:
    x, y = np.array(asked.x), np.array(asked.y)
    slopes = np.diff(y) / np.diff(x)
    return np.interp(at, x, y) + slopes[0] * (at - x[0]).clip(max=0) + slopes[-1] * (at - x[-1]).clip(0)


@lru_cache(maxsize=256)
def _corners(
    asked: _Asked, reads_pu: float, bases: tuple[float, float], limits: tuple[float, float]
) -> tuple[Points, Points]:
    """The corners of the law in per unit of voltage and kVA. Bases and limits are injected, then absorbed."""
    v = np.array(_RANGE_PU)
    if reads_pu:
        v = np.unique(np.clip([*v, *(np.array(asked.x) / reads_pu)], *_RANGE_PU))
    y = _extended(v * reads_pu, asked)
    high, low = (min(limit / base, 1) if base else 0.0 for limit, base in zip(limits, bases, strict=True))
    crossings = [
        v[k] + (level - y[k]) * (v[k + 1] - v[k]) / (y[k + 1] - y[k])
        for level in (high, 0, -low)
        for k in np.flatnonzero((y[:-1] - level) * (y[1:] - level) < 0)
    ]
    v = np.unique([*v, *crossings])
    y = _extended(v * reads_pu, asked).clip(-low, high)
    q = y * np.where(y > 0, *bases)
    while len(v) > 2:  # drop the points that are no corners
        misses = [np.abs(np.interp(v, np.delete(v, k), np.delete(q, k)) - q).max() for k in range(len(v))]
        if misses[k := int(np.argmin(misses))] > _SAME_PU:
            break
        v, q = np.delete(v, k), np.delete(q, k)
    return tuple(v.tolist()), tuple(q.tolist())


@lru_cache(maxsize=256)
def _four_points(v_pu: Points, q_pu: Points, exact: bool) -> OwnCurve:
    v, q = np.array(v_pu), np.array(q_pu)
    steepest, whole = np.abs(np.diff(q) / np.diff(v)).max(), np.interp(_GRID_PU, v, q)
    falling = (np.minimum.accumulate(q) + np.maximum.accumulate(q[::-1])[::-1]) / 2
    fits, q = len(v) <= 4 and np.abs(falling - q).max() <= _SAME_PU, falling
    while len(v) > 4:
        less = (np.interp(_GRID_PU, np.delete(v, k), np.delete(q, k)) for k in range(len(v)))
        k = int(np.argmin([_WEIGHTS @ (each - whole) ** 2 for each in less]))
        v, q = np.delete(v, k), np.delete(q, k)
    while len(v) < 4:
        k = int(np.diff(v).argmax())
        v, q = (np.insert(each, k + 1, each[k : k + 2].mean()) for each in (v, q))
    if not fits:
        _steepen(v, q, steepest)
    (v1, v2, v3, v4), (q1, q2, q3, q4) = ((each.round(9) + 0.0).tolist() for each in (v, q))
    return OwnCurve((v1, v2, v3, v4), (q1, q2, q3, q4), exact and bool(fits))


def _steepen(v: Array, q: Array, slope: float) -> None:
    """Narrows the steepest segment until it has this slope. A flat curve is given a slight fall."""
    k = int((-np.diff(q) / np.diff(v)).argmax())
    if q[k] - q[k + 1] < 1e-3:
        q[k + 1 :] -= 1e-3
    middle, half = v[k : k + 2].mean(), min(v[k + 1] - v[k], (q[k] - q[k + 1]) / slope) / 2
    v[k : k + 2] = middle - half, middle + half
