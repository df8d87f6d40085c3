"""The month and the hour of the day in which a step lies."""

from datetime import date

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
#: Data with no dates start on 1 January of a year with no leap day.
_UNDATED = date(2021, 1, 1)


def months_of(days: Indices, first_date: date | None) -> Indices:
    """From 0, for days that count from 1."""
    dates = np.datetime64(first_date or _UNDATED) + (days - 1).astype("timedelta64[D]")
    return dates.astype("datetime64[M]").astype(int) % len(MONTHS)


def cells_of(hours: Array, first_date: date | None) -> tuple[Indices, Indices]:
    """The month and hour, from 0, of steps that end at these hours of the engine's clock."""
    day, hour = np.divmod(np.ceil(hours - 1e-6).astype(int) - 1, 24)
    return months_of(day + 1, first_date), hour


def by_cell(values: np.ndarray, cells: tuple[Indices, Indices], combine: np.ufunc) -> Array:
    """(12, 24, ...): the `np.fmin` or `np.fmax` of each cell's steps, and NaN where it has none."""
    table = np.full((len(MONTHS), 24, *values.shape[1:]), np.nan)
    combine.at(table, cells, values)
    return table
