"""The options that commands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from dss_voltvar.values.errors import InputError
from dss_voltvar.values.settings import Options, Settings, parse_limits
from dss_voltvar.workflow.api import example, load_feeder
from dss_voltvar.workflow.loading import DEFAULT_EXAMPLE
from dss_voltvar.workflow.results import Feeder

DEFAULT_OUT = Path("voltvar-out")
DEFAULT = Settings()
DEFAULT_LIMITS = "{}-{}".format(*DEFAULT.limits_pu)


def _option(panel: str, flag: str, metavar: str | None, text: str) -> Any:
    return Option(flag, metavar=metavar, help=text, rich_help_panel=panel)


Out = Annotated[Path, Option("--out", metavar="DIR", help="The only folder that is written to.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, for scripts.")]

Master = Annotated[
    str | None, Argument(metavar="FEEDER", help="The master .dss file, or with --example an example's name.")
]
Example = Annotated[
    bool,
    _option("Feeder", "--example", None, "Use a shipped feeder: ieee13 (default), ieee37-1ph, ieee123-1ph."),
]
Engine = Annotated[str, _option("Feeder", "--engine", "NAME", "opendssdirect or py-dss-interface.")]
Profiles = Annotated[
    Path | None,
    _option("Feeder", "--profiles", "CSV", "Load and solar data, in place of the model's shapes."),
]
AddPv = Annotated[
    float | None, _option("Feeder", "--add-pv", "PERCENT", "Place PV, as a share of peak load.")
]
Seed = Annotated[int, _option("Feeder", "--seed", "N", "Decides where --add-pv places PV.")]
Inverters = Annotated[
    list[str] | None,
    _option(
        "Feeder", "--inverters", "PATTERN", "Who gets a curve, as in 'roof*' or 'Storage.*'. Default: all PV."
    ),
]

Window = Annotated[
    str | None, _option("Time", "--window", "HH:MM-HH:MM", "The hours. Default: the whole day.")
]
Step = Annotated[
    float | None,
    _option(
        "Time", "--step", "MINUTES", "Default: the finest shape interval, but at most 144 steps a window."
    ),
]
Day = Annotated[str | None, _option("Time", "--day", "N", "Day of a yearly shape; 1-7 or 1,90 for several.")]
ValidateDay = Annotated[str | None, _option("Time", "--validate-day", "N", "Other days to validate on.")]

Objective = Annotated[str, _option("Design", "--objective", "NAME", "deviation, band or losses.")]
Target = Annotated[float, _option("Design", "--target", "PU", "The voltage that deviation is taken from.")]
Limits = Annotated[str, _option("Design", "--limits", "LOW-HIGH", "The voltage limits of band and losses.")]
Groups = Annotated[int | None, _option("Design", "--groups", "K", "Allow only K distinct curves.")]
Every = Annotated[str | None, _option("Design", "--every", "2h", "Design a set of curves for each period.")]
Form = Annotated[
    str, _option("Design", "--form", "NAME", "offset (vars in the deadband too), asymmetric or symmetric.")
]
Method = Annotated[str, _option("Design", "--method", "NAME", "fast, paper or minlp.")]
Epochs = Annotated[int, _option("Design", "--epochs", "N", "For the method paper.")]
TimeLimit = Annotated[float, _option("Design", "--time-limit", "SECONDS", "For the method minlp.")]

Stability = Annotated[str, _option("Stability", "--stability", "NAME", "weighted, paper or response.")]
Margin = Annotated[float, _option("Stability", "--margin", "EPS", "The certified gain is at most 1 - EPS.")]
ResponseTime = Annotated[
    float | None, _option("Stability", "--response-time", "SECONDS", "The inverters' time to 90 % of a step.")
]
UpdatePeriod = Annotated[
    float, _option("Stability", "--update-period", "SECONDS", "How often inverters update.")
]
Dynamics = Annotated[
    bool, _option("Stability", "--dynamics", None, "Also step the inverters against the AC feeder.")
]


def feeder_from(given: Mapping[str, Any]) -> Feeder:
    """Load the feeder that a command's parameters name."""
    return load_feeder(
        master_from(given),
        **{name: given[name] for name in ("engine", "profiles", "add_pv", "seed")},
        inverters=given["inverters"] or None,
    )


def master_from(given: Mapping[str, Any]) -> Path:
    if given["example"]:
        return example(given["feeder"] or DEFAULT_EXAMPLE)
    if given["feeder"] is None:
        raise InputError("No feeder was named. Give its master .dss file, or try --example.")
    return Path(given["feeder"])


def options_from(given: Mapping[str, Any]) -> Any:
    """The design options among a command's parameters, checked before any long work."""
    options = {name: given[name] for name in Options.__annotations__}
    options["limits_pu"] = parse_limits(given["limits_pu"])
    Settings(**options)
    return options
