"""The public function `export`."""

from pathlib import Path

from dss_voltvar.exporters import Choice, Ids, export_files, read_ids

from .results import Folder, Rules, stored
from .saving import Saved, export_results, save


def choice_of(rules: Rules, changed: bool, ids: Ids | None) -> Choice:
    return Choice(bool(changed), {} if ids is None else read_ids(ids, rules))


def save_export(rules: Rules, out: Path, format: str, choice: Choice) -> Saved:
    return save(out, export_results(rules, format, export_files(rules, format, choice)))


def export(
    rules: Rules | Folder,
    out: Folder,
    *,
    format: str = "opendss",
    changed: bool = False,
    ids: Ids | None = None,
) -> tuple[Path, ...]:
    """Write rules into a folder as `opendss`, `epri-csv`, `sunspec`, `ieee2030.5` or `csv`.

    Parameters
    ----------
    changed
        Leave out the inverters and set points that stay as they are. An OpenDSS script stays whole.
    ids
        Your own IDs for the devices, which then name their files: a CSV file with a column of the model's
        names and one of IDs, or a dict such as `{"PVSystem.roof": "DER-0012"}`.
    """
    loaded = stored(rules, Rules)
    return save_export(loaded, Path(out), format, choice_of(loaded, changed, ids)).announced()
