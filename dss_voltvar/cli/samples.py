"""The command that writes data to practise on."""

from dss_voltvar.storage.folder import check_folder, write_files
from dss_voltvar.workflow.samples import sample_files

from . import display
from .groups import with_groups
from .options import OutputFlags


@with_groups
def samples(output: OutputFlags) -> None:
    """Write a synthetic year of load and of sun, laid out like real downloads."""
    check_folder(output.out)
    display.show_step(write_files(output.out, {"samples": sample_files()}), [], {}, output.as_json)
