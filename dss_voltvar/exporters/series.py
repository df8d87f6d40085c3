"""A run's steps as CSV files."""

from collections.abc import Mapping

import numpy as np

from dss_voltvar.results.runs import Run

from .naming import file_stems
from .spreadsheet import csv_bytes, text_cell


def _table_bytes(hours: np.ndarray, columns: list[str], values: np.ndarray) -> bytes:
    """A point that is cut off has an empty cell."""
    row = ",".join(["%.7g"] * (1 + len(columns))) + "\r\n"
    body = "".join(
        row % (hour, *numbers) for hour, numbers in zip(hours.tolist(), values.tolist(), strict=True)
    )
    return csv_bytes([["hour", *map(text_cell, columns)]]) + body.replace("nan", "").encode()


def series_files(runs: Mapping[str, Run]) -> dict[str, bytes]:
    """Of the runs that have kept their steps."""
    return {
        f"series/{folder}/{name}.csv": _table_bytes(run.tables.hours, list(columns), values)
        for folder, run in zip(file_stems(list(runs), {}), runs.values(), strict=True)
        if run.tables
        for name, columns, values in run.tables
    }
