"""The options of a standard, checked."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.settings import Settings, settings_of

DEFAULT_FORM, DEFAULT_ROUND_PERCENT = "asymmetric", 1.0
#: The options that make settings of one feeder's own, by their flags.
_OF_ONE_FEEDER = {
    "set_points": "--set-points",
    "every": "--every",
    "method": "--method",
    "max_changes": "--max-changes",
}


def _checked_round(percent: object) -> float:
    parts = 1 / float(percent) if isinstance(percent, Real) and percent else 0
    if parts not in (1, 2, 4, 5, 10):
        raise InputError(f"--round is {percent!r}. Choose from 1, 0.5, 0.25, 0.2 and 0.1 per cent.")
    return 1 / parts


@dataclass(frozen=True)
class Request:
    """What holds for all feeders alike."""

    settings: Settings
    #: Whether the certificate was left open.
    may_widen: bool
    round_percent: float
    dynamics: bool
    series: bool
    command: str = ""

    @classmethod
    def of(
        cls,
        round_percent: float = DEFAULT_ROUND_PERCENT,
        dynamics: bool = False,
        series: bool = False,
        **options: Any,
    ) -> "Request":
        given = [
            flag
            for name, flag in _OF_ONE_FEEDER.items()
            if options.get(name, usual := getattr(Settings, name)) != usual
        ]
        if given:
            raise InputError(
                f"A standard is one curve for all feeders and hours, so it takes no {', '.join(given)}. "
                "Leave that out, or study each feeder with `run` or `batch`."
            )
        settings = settings_of({"form": DEFAULT_FORM, **options})
        settings = replace(settings, groups=settings.groups or 1)
        return cls(settings, "stability" not in options, _checked_round(round_percent), dynamics, series)
