"""The result of `standard`, and the files that it writes beside the feeders' folders."""

from collections.abc import Collection, Iterator
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dss_voltvar.basics.text import with_places
from dss_voltvar.basics.version import __version__
from dss_voltvar.exporters.spreadsheet import csv_bytes, number_cell, value_cell
from dss_voltvar.report.standard import findings
from dss_voltvar.results import standard as results
from dss_voltvar.storage.folder import listed_results
from dss_voltvar.storage.versions import FORMAT, json_bytes

if TYPE_CHECKING:
    from pandas import DataFrame

CURVE, TABLE, SUMMARY = "curve.csv", "feeders.csv", "standard.json"


class Standard(results.Standard):
    """Curves that many feeders share, and how each feeder fares, from `standard`."""

    def table(self) -> "DataFrame":
        """A row for each feeder."""
        from pandas import DataFrame

        return DataFrame(map(asdict, self.feeders)).set_index("feeder")

    def summary(self) -> dict[str, Any]:
        """What standard.json holds."""
        return {
            "format": FORMAT,
            "version": __version__,
            "passed": self.passed,
            "curves": [[list(point) for point in points] for points in self.curves],
            "benefit_percent": self.benefit_percent,
            "findings": list(findings(self)),
            "notes": list(self.notes),
            "feeders": [asdict(each) for each in self.feeders],
            "settings": asdict(self.settings),
            "round_percent": self.round_percent,
            "command": self.command,
        }

    def _repr_html_(self) -> str:
        return self.table().to_html(max_rows=20)


def curve_file(number: int) -> str:
    return CURVE if number == 1 else f"curve-{number}.csv"


def standard_files(standard: Standard) -> dict[str, bytes]:
    files = {
        curve_file(number): csv_bytes([("V (pu)", "Q (pu)"), *([*map(number_cell, p)] for p in points)])
        for number, points in enumerate(standard.curves, 1)
    }
    columns = [field.name for field in fields(results.FeederResult)]
    rows = (
        [
            value_cell("\n".join(value) if isinstance(value, tuple) else value)
            for value in asdict(each).values()
        ]
        for each in standard.feeders
    )
    return files | {TABLE: csv_bytes([columns, *rows]), SUMMARY: json_bytes(standard.summary())}


def leftover_notes(out: Path, names: Collection[str]) -> Iterator[str]:
    """Of folders that look like those of these feeders, but are from another study."""
    ours = {name.lower() for name in names}
    folders = (each for each in sorted(out.glob("*/")) if each.name.lower() not in ours)
    if left := [each.name for each in folders if "rules" in listed_results(each)]:
        yield with_places(f"Some folders in {out} are from another study, and may have another curve", left)
