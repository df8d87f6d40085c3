"""The public function `export`."""

from pathlib import Path

from dss_voltvar.exporters import export_files

from .results import Folder, Rules, stored
from .saving import export_results, save


def export(rules: Rules | Folder, out: Folder, *, format: str = "opendss") -> tuple[Path, ...]:
    """Write rules into a folder as `opendss`, `epri-csv`, `sunspec`, `ieee2030.5` or `csv`."""
    loaded = stored(rules, Rules)
    return save(Path(out), export_results(loaded, format, export_files(loaded, format))).announced()
