"""The command that writes rules for OpenDSS or for the field."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dss_voltvar.exporters import FORMATS, export_files, export_notes
from dss_voltvar.storage.folder import check_folder
from dss_voltvar.workflow.results import Rules
from dss_voltvar.workflow.saving import export_results, save

from . import display
from .groups import with_groups
from .options import OutputFlags


@with_groups
def export(
    rules: Annotated[Path, Argument(metavar="RULES", help="A rules.json from `design` or `run`.")],
    format: Annotated[str, Option("--format", metavar="NAME", help=f"{', '.join(FORMATS)}.")] = "opendss",
    *,
    output: OutputFlags,
) -> None:
    """Write curves as InvControl, or as settings for real inverters."""
    check_folder(output.out)
    loaded = Rules.load(rules)
    saved = save(output.out, export_results(loaded, format, export_files(loaded, format)))
    notes = (*export_notes(loaded, format), *saved.notes)
    display.show_step(saved.paths, [], {"warnings": notes}, output.as_json)
