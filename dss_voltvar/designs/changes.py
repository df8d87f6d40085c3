"""Which inverters need no visit."""

import numpy as np

from dss_voltvar.grid.curves import DEFAULT_RESPONSE_TIME_S
from dss_voltvar.grid.devices import Inverter, VoltWatt

from .rules import DIGITS, Rules

#: An inverter's points in each period, its response time, and its volt-watt.
_Setting = tuple[list[list[float]], float, tuple[object, ...] | None]


def _watt(curve: VoltWatt | None, time_s: float | None = None) -> tuple[object, ...] | None:
    if curve is None:
        return None
    return (curve.v_pu, curve.p_pu, curve.base_kw, curve.charging, time_s or curve.response_time_s)


def _in_rules(rules: Rules, n: int) -> _Setting:
    points = [np.append(p.curves.v_pu[n], p.curves.q_pu[n]).round(DIGITS).tolist() for p in rules.windows]
    starts = [[float(period.window.start_min)] for period in rules.windows]
    periods = points[:1] if all(each == points[0] for each in points) else points + starts
    return periods, rules.settings.response_time_s, _watt(rules.inverters[n].watt_curve)


def _in_model(inverter: Inverter) -> _Setting | None:
    """A model states no response time for vars, so it is taken to have the standard's."""
    if not (own := inverter.own_curve) or not own.exact:
        return None
    watt = inverter.watt_curve
    points = np.round([*own.v_pu, *own.q_pu], DIGITS).tolist()
    return (
        [points],
        DEFAULT_RESPONSE_TIME_S,
        _watt(watt, watt.model_time_s) if watt and not watt.added else None,
    )


def already_in_the_field(rules: Rules, start: Rules | None = None) -> tuple[str, ...]:
    """For `Rules.unchanged`: the inverters for which an export would set nothing new.

    That takes the same curves, response time and volt-watt as `start` has, or else as the model has.
    """
    places = {inverter.name.lower(): n for n, inverter in enumerate(start.inverters if start else ())}

    def now(inverter: Inverter) -> _Setting | None:
        place = places.get(inverter.name.lower())
        return _in_rules(start, place) if start and place is not None else _in_model(inverter)

    return tuple(each.name for n, each in enumerate(rules.inverters) if _in_rules(rules, n) == now(each))
