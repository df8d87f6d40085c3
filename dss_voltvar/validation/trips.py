"""Holds what each inverter senses against the voltages at which the device itself would trip."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.devices import TRIP_PU, Inverter
from dss_voltvar.results.runs import Trip


def _beyond_pu(device_pu: Array | float) -> Array:
    return np.maximum(device_pu - np.array(TRIP_PU[1]), TRIP_PU[0] - device_pu)


def find_trips(
    inverters: Sequence[Inverter], v_sensed_pu: Array, hours: Array, step_min: float
) -> list[Trip]:
    """At steps whose voltages (S, N) are in per unit of the buses' bases."""
    device_pu = v_sensed_pu * [inverter.device_pu_per_pu for inverter in inverters]
    beyond_pu = _beyond_pu(device_pu)
    steps, worst = np.count_nonzero(beyond_pu > 0, axis=0), beyond_pu.argmax(axis=0)
    return [
        Trip(
            inverters[n].name,
            float(device_pu[worst[n], n]),
            float(v_sensed_pu[worst[n], n]) * inverters[n].legs[0].base_v,
            float(hours[worst[n]]),
            step_min * int(steps[n]),
        )
        for n in np.flatnonzero(steps).tolist()
    ]


def joined_trips(trips: Sequence[Trip]) -> tuple[Trip, ...]:
    """One for each inverter, the furthest out first."""
    found: dict[str, Trip] = {}
    for trip in sorted(trips, key=lambda each: -float(_beyond_pu(each.device_pu))):
        first = found.get(trip.inverter)
        found[trip.inverter] = replace(first, minutes=first.minutes + trip.minutes) if first else trip
    return tuple(found.values())
