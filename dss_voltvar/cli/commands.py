"""The commands, and how the words of a command line reach them."""

import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from dss_voltvar.basics.errors import VoltVarError
from dss_voltvar.basics.version import __version__

from . import batch, capacity, experiments, export, inspect, samples, sites, standard, steps
from .display import BAD_INPUT, show_error


class _Commands(TyperGroup):
    """Typer shows a switch as `--set-points <bool>`, though it takes no value."""

    def get_params(self, ctx: Any) -> Any:
        for command in self.commands.values():
            _mark_switches(command.get_params(ctx))
        return _mark_switches(super().get_params(ctx))


def _mark_switches(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


app = typer.Typer(cls=_Commands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (steps.run, steps.extract, steps.design, export.export, steps.validate, batch.batch):
    app.command()(command)
app.command()(capacity.capacity)
app.command()(sites.plant)
app.command("map")(sites.hosting_map)
app.command()(standard.standard)
app.command()(inspect.inspect)
app.command()(samples.samples)
app.command()(experiments.experiments)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"dss-voltvar {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Design stable Volt/VAR curves for an OpenDSS feeder, and validate them in AC.

    Try `dss-voltvar run --example`, and `dss-voltvar COMMAND --help` for a command's options.

    Exit status: 0 done; 2 bad input; 3 the results are written, but did not pass.
    """


def _words(given: Sequence[str]) -> list[str]:
    words: list[str] = []
    for word in given:
        # `--example` is a flag whose optional name is the argument, so `--example=NAME` is two words.
        for part in word.split("=", 1) if word.startswith(("--example=", "--inverters='")) else [word]:
            # cmd.exe leaves single quotes on, and no name starts with one.
            quoted = words[-1:] == ["--inverters"] and len(part) > 2 and part[0] == part[-1] == "'"
            words.append(part[1:-1] if quoted else part)
    return words


def run_command(given: Sequence[str]) -> None:
    words = _words(given)
    try:
        app(words, prog_name="dss-voltvar", obj=words, windows_expand_args=False)
    except VoltVarError as error:
        show_error(error)
        sys.exit(BAD_INPUT)
