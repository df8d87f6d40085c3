"""The thresholds that a new plant is screened by."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from dss_voltvar.basics.errors import InputError

from .settings import RANGE_A_PU, Settings

SHAPES = ("sun", "flat")
DEFAULT_MAX_KW, DEFAULT_CHECKS = 20_000.0, 4
#: No distribution feeder takes a plant outside these.
SIZES_KW = (1.0, 1e6)


def number_within(name: str, value: Any, low: float, high: float, unit: str) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and low <= float(value) <= high):
        raise InputError(f"{name} is {value!r}. Give a number from {low:,.10g} to {high:,.10g} {unit}.")
    return float(value)


def check_shape(shape: object) -> None:
    if shape not in SHAPES:
        raise InputError(f"There is no shape {shape!r}. Choose from {', '.join(SHAPES)}.")


def check_map_options(max_kw: object = DEFAULT_MAX_KW, checks: Any = DEFAULT_CHECKS) -> None:
    number_within("--max-kw", max_kw, *SIZES_KW, "kW")
    if isinstance(checks, bool) or not (isinstance(checks, Integral) and int(checks) >= 1):
        raise InputError(f"--checks is {checks!r}. Give a whole number from 1.")


@dataclass(frozen=True, kw_only=True)
class Screens:
    """Each is held against the feeder without the plant, on the same steps; docs/plant.md explains them."""

    limits_pu: tuple[float, float] = RANGE_A_PU
    max_change_percent: float = 3.0
    max_loading_percent: float = 100.0
    #: With None these two are reported, and fail no plant.
    max_backfeed_kw: float | None = None
    max_added_taps_percent: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "limits_pu", Settings(limits_pu=self.limits_pu).limits_pu)
        for field, flag, low, high, unit in (
            ("max_change_percent", "--max-change", 0.1, 20, "%"),
            ("max_loading_percent", "--max-loading", 10, 1000, "%"),
            ("max_backfeed_kw", "--max-backfeed", 0, SIZES_KW[1], "kW"),
            ("max_added_taps_percent", "--max-added-taps", 0, 10_000, "%"),
        ):
            if (value := getattr(self, field)) is not None or getattr(Screens, field) is not None:
                object.__setattr__(self, field, number_within(flag, value, low, high, unit))
