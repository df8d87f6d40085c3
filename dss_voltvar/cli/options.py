"""The options that name a feeder and say where results go."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dss_voltvar.values.errors import InputError
from dss_voltvar.workflow.loading import DEFAULT_EXAMPLE, FeederOptions, example, open_feeder
from dss_voltvar.workflow.results import Feeder

from .groups import option

DEFAULT_OUT = Path("voltvar-out")

Out = Annotated[Path, Option("--out", metavar="DIR", help="The only folder that is written to.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, for scripts.")]

_feeder = partial(option, "Feeder")


@dataclass(frozen=True)
class OutputFlags:
    out: Out = DEFAULT_OUT
    as_json: Json = False


@dataclass(frozen=True)
class FeederFlags:
    feeder: Annotated[
        str | None,
        Argument(metavar="FEEDER", help="The master .dss file, or with --example an example's name."),
    ] = None
    example: Annotated[
        bool, _feeder("--example", None, "Use a shipped feeder: ieee13 (default), ieee37-1ph, ieee123-1ph.")
    ] = False
    engine: Annotated[str, _feeder("--engine", "NAME", "opendssdirect or py-dss-interface.")] = (
        "opendssdirect"
    )
    profiles: Annotated[
        Path | None, _feeder("--profiles", "CSV", "Load and solar data, in place of the model's shapes.")
    ] = None
    add_pv: Annotated[float | None, _feeder("--add-pv", "PERCENT", "Place PV, as a share of peak load.")] = (
        None
    )
    seed: Annotated[int, _feeder("--seed", "N", "Decides where --add-pv places PV.")] = 0
    inverters: Annotated[
        list[str] | None,
        _feeder("--inverters", "PATTERN", "Who gets a curve, as in 'roof*' or 'Storage.*'. Default: all PV."),
    ] = None

    @property
    def master(self) -> Path:
        if self.example:
            return example(self.feeder or DEFAULT_EXAMPLE)
        if self.feeder is None:
            raise InputError("No feeder was named. Give its master .dss file, or try --example.")
        return Path(self.feeder)

    def options(self, default_inverters: str | None = None) -> FeederOptions:
        return FeederOptions(
            engine=self.engine,
            profiles=self.profiles,
            add_pv=self.add_pv,
            inverters=self.inverters or default_inverters,
            seed=self.seed,
        )

    def load(self, default_inverters: str | None = None) -> Feeder:
        return open_feeder(self.master, self.options(default_inverters))
