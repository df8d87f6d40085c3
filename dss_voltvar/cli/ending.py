"""How the commands that answer with one result end: they save it, show it, and tell whether it passed."""

import os
import shlex
import subprocess
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from typer import Context, Exit

from . import display
from .options import OutputFlags

if TYPE_CHECKING:
    from dss_voltvar.workflow.hosting.api import Capacity
    from dss_voltvar.workflow.siting.mapping import HostingMap
    from dss_voltvar.workflow.siting.screening import PlantStudy

Found = TypeVar("Found", "Capacity", "HostingMap", "PlantStudy")


def command_line(context: Context) -> str:
    """As this system's shell would take it again."""
    words = ["dss-voltvar", *context.obj]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def end_with(
    found: Found, context: Context, output: OutputFlags, show: Callable[[Found, Path], None]
) -> None:
    found = replace(found, command=command_line(context))
    found.save(output.out)
    if output.as_json:
        display.show_json(found.summary())
    else:
        show(found, output.out)
    if not found.passed:
        raise Exit(display.FAILED_VALIDATION)
