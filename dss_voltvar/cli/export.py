"""The command that writes rules for OpenDSS or for the field."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dss_voltvar.exporters import FORMATS, export_notes
from dss_voltvar.storage.folder import check_folder
from dss_voltvar.workflow.exporting import choice_of, save_export
from dss_voltvar.workflow.results import Rules

from . import display
from .groups import with_groups
from .options import OutputFlags


@with_groups
def export(
    rules: Annotated[Path, Argument(metavar="RULES", help="A rules.json from `design` or `run`.")],
    format: Annotated[
        str, Option("--format", metavar="NAME", help=f"One of {', '.join(FORMATS)}.")
    ] = "opendss",
    changed: Annotated[
        bool, Option("--changed", help="Write only the inverters and set points that change.")
    ] = False,
    ids: Annotated[
        Path | None, Option("--ids", metavar="FILE", help="A CSV of your own device IDs, to name the files.")
    ] = None,
    *,
    output: OutputFlags,
) -> None:
    """Write curves as InvControl, or as settings for real inverters."""
    check_folder(output.out)
    loaded = Rules.load(rules)
    choice = choice_of(loaded, changed, ids)
    saved = save_export(loaded, output.out, format, choice)
    notes = (*export_notes(loaded, format, choice), *saved.notes)
    display.show_step(saved.paths, [], {"warnings": notes}, output.as_json)
