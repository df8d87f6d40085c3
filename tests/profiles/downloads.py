"""Synthetic days of load and sun, in the layouts that services hand out."""

import sys
from datetime import datetime, timedelta

import numpy as np

LOADS, PVS = {"house": 400.0, "shop": 600.0}, {"roof": 500.0}
JUNE = datetime(2023, 6, 21)


def hour(moment):
    return moment.hour + moment.minute / 60 + moment.second / 3600


def load(moment):
    """0.4, and up to 0.9 at 19:00."""
    return 0.4 + 0.5 * max(0, 1 - abs(hour(moment) - 19) / 4)


def sun(moment):
    """Up to 0.9 at noon."""
    return round(0.9 * max(0.0, float(np.sin(np.pi * (hour(moment) - 6) / 12))), 6)


def moments(start=JUNE, days=2, step_min=60):
    return [start + timedelta(minutes=k) for k in range(0, days * 1440, step_min)]


def later(moment, hours):
    return moment + timedelta(hours=hours)


def lines(header, row, **span):
    return "\n".join([header, *map(row, moments(**span)), ""])


def at(profiles, key, hours, day=1):
    values = profiles.series[key]
    return float(
        np.interp(24 * (day - 1) + hours, np.arange(1, len(values) + 1) * profiles.interval_min / 60, values)
    )


def noon_h(profiles):
    """The middle of the sunshine, in the first day's hours."""
    values = profiles.series["pvsystem"]
    hours = np.arange(1, len(values) + 1) * profiles.interval_min / 60 % 24
    return float(np.average(hours, weights=values))


def imported(engine):
    """A job for an engine's process."""
    return list(sys.modules)
