"""Rules as files for OpenDSS, for real inverters and for a spreadsheet; see docs/field-exports.md."""

from collections.abc import Callable, Iterator

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import with_places
from dss_voltvar.designs.rules import Rules

from . import epri_csv, flat_csv, ieee2030_5, opendss, set_points, sunspec
from .checks import check_design
from .choice import ALL, Choice
from .device_ids import Ids, read_ids
from .naming import renamed
from .set_points import SHEET
from .settings import watt_range_notes

__all__ = ["FORMATS", "SHEET", "Choice", "Ids", "export_files", "export_notes", "read_ids"]

_WRITERS: dict[str, Callable[[Rules, Choice], dict[str, bytes]]] = {
    "opendss": lambda rules, _: opendss.files(rules),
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


def export_files(rules: Rules, format: str, choice: Choice = ALL) -> dict[str, bytes]:
    """The files of one format, by relative path. The same rules always give the same bytes.

    Raises `InputError` if a curve, as given or as its file encodes it, lies outside IEEE 1547's ranges
    or is steeper than its certificate covers, and for set points that no control should be given.
    """
    if format not in _WRITERS:
        raise InputError(f"There is no format {format!r}. Choose from {', '.join(FORMATS)}.")
    if format == "opendss" and choice.ids and not any(p.device in choice.ids for p in rules.set_points):
        raise InputError("An OpenDSS script must use the model's names. Choose a field format for your IDs.")
    check_design(rules)
    return _WRITERS[format](rules, choice) | set_points.files(rules, choice)


def _device_notes(rules: Rules, format: str, choice: Choice) -> Iterator[tuple[str, str]]:
    """Each note, and a device that it concerns."""
    if format in _SETTINGS:
        left_out = choice.left_out(rules)
        for setting in (setting for period in _SETTINGS[format](rules) for setting in period):
            if (name := setting.inverter.name) not in left_out:
                yield from ((note, name) for note in setting.notes)
        note = f"The curves rely on the new settings in {SHEET}; enter those too"
        yield from ((note, point.device) for point in rules.set_points if point.changed)
    else:
        yield from watt_range_notes(rules)
    if format not in ("opendss", "csv"):
        note = "A file cannot be named by this ID as it stands, so find it through index.csv"
        yield from ((note, given) for given in renamed([i.name for i in rules.inverters], choice.ids))
    yield from set_points.set_point_notes(rules.set_points)


def export_notes(rules: Rules, format: str, choice: Choice = ALL) -> tuple[str, ...]:
    """What whoever sends the files must know; the `note` column of their table says it for each device."""
    concerned: dict[str, dict[str, None]] = {}
    for note, name in _device_notes(rules, format, choice):
        concerned.setdefault(note, {})[name] = None
    notes = [with_places(note, list(names)) for note, names in concerned.items()]
    notes += opendss.notes(rules, choice) if format == "opendss" else choice.notes(rules)
    added = any(inverter.watt_curve and inverter.watt_curve.added for inverter in rules.inverters)
    if added and not rules.settings.volt_watt:
        notes.append("These rules add volt-watt, though their settings do not ask for it. Design them again.")
    if rules.settings.volt_watt and not any(i.watt_curve or i.volt_watt for i in rules.inverters):
        notes.append("These rules add no volt-watt, though their settings ask for it. Design them again.")
    return tuple(notes)
