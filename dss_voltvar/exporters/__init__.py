"""Rules as files for OpenDSS, for real inverters and for a spreadsheet; see docs/field-exports.md."""

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import with_places
from dss_voltvar.designs.rules import Rules

from . import epri_csv, flat_csv, ieee2030_5, opendss, set_points, sunspec
from .checks import check_design
from .set_points import SHEET

__all__ = ["FORMATS", "SHEET", "export_files", "export_notes"]

_WRITERS = {
    "opendss": opendss.files,
    "epri-csv": epri_csv.FORMAT.files,
    "sunspec": sunspec.FORMAT.files,
    "ieee2030.5": ieee2030_5.FORMAT.files,
    "csv": flat_csv.files,
}
_SETTINGS = {
    "epri-csv": epri_csv.FORMAT.settings,
    "sunspec": sunspec.FORMAT.settings,
    "ieee2030.5": ieee2030_5.FORMAT.settings,
    "csv": flat_csv.settings,
}
FORMATS = tuple(_WRITERS)


def export_files(rules: Rules, format: str) -> dict[str, bytes]:
    """The files of one format, by relative path. The same rules always give the same bytes.

    Raises `InputError` if a curve, as given or as its file encodes it, lies outside IEEE 1547's ranges
    or is steeper than its certificate covers.
    """
    if format not in _WRITERS:
        raise InputError(f"There is no format {format!r}. Choose from {', '.join(FORMATS)}.")
    check_design(rules)
    return _WRITERS[format](rules) | set_points.files(rules)


def export_notes(rules: Rules, format: str) -> tuple[str, ...]:
    """What whoever sends the files must know; the `note` column of their table says it for each inverter."""
    concerned: dict[str, dict[str, None]] = {}
    for settings in _SETTINGS[format](rules) if format in _SETTINGS else ():
        for setting in settings:
            for note in setting.notes:
                concerned.setdefault(note, {})[setting.inverter.name] = None
    if format in _SETTINGS and (retuned := [point.device for point in rules.set_points if point.changed]):
        concerned["The curves rely on the new settings in set-points.csv; enter those too"] = dict.fromkeys(
            retuned
        )
    return tuple(with_places(note, list(names)) for note, names in concerned.items())
