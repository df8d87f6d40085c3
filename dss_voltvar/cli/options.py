"""The options that name a feeder and say where results go."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dss_voltvar.basics.errors import InputError
from dss_voltvar.profiles import DataOptions
from dss_voltvar.workflow.loading import DEFAULT_EXAMPLE, FeederOptions, example, open_feeder
from dss_voltvar.workflow.results import Feeder

from .groups import option

DEFAULT_OUT = Path("voltvar-out")

Out = Annotated[Path, Option("--out", metavar="DIR", help="The only folder that is written to.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, for scripts.")]

_feeder, _data = partial(option, "Feeder"), partial(option, "Data")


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
        bool,
        _feeder(
            "--example",
            None,
            "Use the shipped feeder that FEEDER names: ieee13 (default), ieee13-regulated, ieee37-1ph or "
            "ieee123-1ph.",
        ),
    ] = False
    engine: Annotated[
        str, _feeder("--engine", "NAME", "opendssdirect, or py-dss-interface for EPRI's own OpenDSS.")
    ] = "opendssdirect"
    add_pv: Annotated[
        float | None, _feeder("--add-pv", "PERCENT", "Add PV at random loads, in % of peak load.")
    ] = None
    seed: Annotated[int, _feeder("--seed", "N", "Decides where --add-pv places PV.")] = 0
    inverters: Annotated[
        list[str] | None,
        _feeder(
            "--inverters",
            "PATTERN",
            'The inverters that get a curve, as in "roof*" or "Storage.*". May be repeated. Default: all PV.',
        ),
    ] = None
    profiles: Annotated[
        list[Path] | None,
        _data("--profiles", "FILE", "Load or solar data, in place of the model's shapes. May be repeated."),
    ] = None
    column: Annotated[
        list[str] | None,
        _data("--column", "NAME=WHAT", "What the column NAME holds: load, pv, an element's name, or none."),
    ] = None
    unit: Annotated[
        list[str] | None,
        _data(
            "--unit",
            "UNIT",
            "The data's unit, such as kW, MW, kWh, pu or W/m2. For one file or column: NAME=UNIT.",
        ),
    ] = None
    scale: Annotated[
        list[str] | None,
        _data(
            "--scale",
            "HOW",
            "Make the data peak at the model's kW (peak) or at a share of it (0.8), or leave them as "
            "measured (none). For one file or column: NAME=HOW.",
        ),
    ] = None
    stamps: Annotated[
        list[str] | None,
        _data(
            "--stamps",
            "EDGE",
            "What the files' times mark: start or end (of an interval), or instant. "
            "For one file or column: NAME=EDGE.",
        ),
    ] = None
    file_zone: Annotated[
        list[str] | None,
        _data(
            "--file-zone",
            "ZONE",
            "The zone of the files' times, such as UTC. For one file or column: NAME=ZONE.",
        ),
    ] = None
    feeder_zone: Annotated[
        str | None, _data("--feeder-zone", "ZONE", "The feeder's time zone, such as America/Denver or UTC-7.")
    ] = None
    interval_min: Annotated[
        float | None,
        _data(
            "--interval",
            "MINUTES",
            "The step of files with no times, or the longest that a kWh reading covers.",
        ),
    ] = None

    @property
    def master(self) -> Path:
        if self.example:
            return example(self.feeder or DEFAULT_EXAMPLE)
        if self.feeder is None:
            raise InputError("No feeder was named. Give its master .dss file, or try --example.")
        return Path(self.feeder)

    def options(self, default_inverters: tuple[str, ...] | None = None) -> FeederOptions:
        said = {name: getattr(self, name) for name in ("column", "unit", "scale", "stamps", "file_zone")}
        return FeederOptions(
            engine=self.engine,
            profiles=self.profiles,
            data=DataOptions.of(said, self.feeder_zone, self.interval_min),
            add_pv=self.add_pv,
            inverters=self.inverters or default_inverters,
            seed=self.seed,
        )

    def load(self, default_inverters: tuple[str, ...] | None = None) -> Feeder:
        return open_feeder(self.master, self.options(default_inverters))
