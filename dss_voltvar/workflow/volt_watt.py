"""Gives a fleet the volt-watt and the sleep that the options ask for."""

from dataclasses import replace
from typing import TypeVar

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.devices import Inverter, with_ieee_volt_watt
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import GridModel

Fleet = TypeVar("Fleet", Feeder, GridModel)


def _as_modelled(inverter: Inverter) -> Inverter:
    if not inverter.studied:
        return inverter
    if (curve := inverter.watt_curve) is None or curve.added:
        return replace(inverter, watt_curve=None)
    time_s = curve.response_time_s if curve.model_time_s is None else curve.model_time_s
    return replace(inverter, watt_curve=replace(curve, response_time_s=time_s, model_time_s=None))


def _as_studied(inverter: Inverter, time_s: float | None) -> Inverter:
    if (curve := inverter.watt_curve) is None or not inverter.studied:
        return inverter
    if time_s is not None:
        curve = replace(curve, response_time_s=time_s, model_time_s=curve.response_time_s)
    curve = replace(curve, slope_limit_pu=inverter.watt_slope_pu, shortest_time_s=curve.response_time_s)
    return replace(inverter, watt_curve=curve)


def with_watt_time(fleet: Fleet, time_s: float | None) -> Fleet:
    """With this response time for all the volt-watt that it has, or with None the times that it has."""
    if time_s is not None and not any(i.watt_curve and i.studied for i in fleet.inverters):
        raise InputError(
            f"--volt-watt-time is given, but no studied inverter of {_name(fleet)} has volt-watt. "
            "Leave it out, or design with --volt-watt."
        )
    return replace(fleet, inverters=tuple(_as_studied(inverter, time_s) for inverter in fleet.inverters))


def with_volt_watt(fleet: Fleet, settings: Settings) -> Fleet:
    inverters = tuple(map(_as_modelled, fleet.inverters))
    if settings.volt_watt:
        inverters = with_ieee_volt_watt(inverters)
        # An inverter from bare arrays has no legs, and its model no R.
        if not any(i.watt_curve and i.legs and i.studied for i in inverters):
            raise InputError(
                f"--volt-watt adds volt-watt to the studied PV of an OpenDSS feeder, and {_name(fleet)} has "
                "none. Leave it out."
            )
    return with_watt_time(replace(fleet, inverters=inverters), settings.volt_watt_time_s)


def equipped(fleet: Fleet, settings: Settings) -> Fleet:
    if any(inverter.sleeps for inverter in fleet.inverters) and not settings.no_night_vars:
        raise InputError(
            f"The inverters in {_name(fleet)} give no vars at night, as its study asked. Design with "
            "--no-night-vars, or extract it again."
        )
    fleet = with_volt_watt(fleet, settings)
    return replace(
        fleet, inverters=tuple(i.asleep() if settings.no_night_vars else i for i in fleet.inverters)
    )


def _name(fleet: Feeder | GridModel) -> str:
    return fleet.name if isinstance(fleet, Feeder) else f"the model of {fleet.feeder}"
