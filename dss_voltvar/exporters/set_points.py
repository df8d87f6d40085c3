"""The regulators' and capacitors' settings as a table for a technician, old beside new."""

from dss_voltvar.designs.rules import Rules
from dss_voltvar.designs.set_points import SETTING_TITLES

from .spreadsheet import csv_bytes, number_cell, text_cell

SHEET = "set-points.csv"
_HEADER = ("device", "setting", "meaning", "old", "new", "unit", "changed")


def files(rules: Rules) -> dict[str, bytes]:
    """The curves rely on these settings, so the table goes with them in every format."""
    rows = [
        (
            text_cell(point.device),
            point.setting,
            SETTING_TITLES[point.setting],
            number_cell(point.old),
            number_cell(point.new),
            text_cell(point.unit),
            "yes" if point.changed else "no",
        )
        for point in rules.set_points
    ]
    return {SHEET: csv_bytes([_HEADER, *rows])} if rows else {}
