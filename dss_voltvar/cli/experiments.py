"""The command that reruns the paper's experiments."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Option

from dss_voltvar.basics.errors import InputError

from . import display
from . import options as o


def experiments(
    out: o.Out = o.DEFAULT_OUT,
    loads: Annotated[
        Path | None,
        Option("--loads", metavar="CSV", help="A day of measured kW, a column per home. Default: synthetic."),
    ] = None,
    quick: Annotated[bool, Option("--quick", help="A small run that only shows what comes out.")] = False,
    as_json: o.Json = False,
) -> None:
    """Rerun the paper's experiments, in a few minutes. Writes tables (CSV) and figures (PNG)."""
    if not find_spec("matplotlib"):
        raise InputError("The figures need the `plots` extra. Install it with: pip install matplotlib")
    from dss_voltvar.experiments.suite import run_experiments

    with display.progress_bars():
        files, notes = run_experiments(out, loads, quick, has_scip=bool(find_spec("pyscipopt")))
    display.show_step(files, notes, {"notes": notes}, as_json)
