"""What a user says of the data, where the files do not."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from numbers import Real
from typing import NamedTuple

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import excerpt

from .labels import any_unit_named
from .zones import zone_named

#: `VALUE`, `WHICH=VALUE`, a list of those, or a mapping from WHICH to VALUE.
Said = str | Sequence[str] | Mapping[str, str | float] | None


class Choice(NamedTuple):
    #: A file, a column or what it is for, with wildcards. Empty for all.
    which: str
    value: str

    def fits(self, names: Iterable[str]) -> bool:
        which = " ".join(self.which.lower().split())
        plain = (" ".join(name.lower().split()) for name in names)
        return not which or any(name == which or fnmatchcase(name, which) for name in plain)


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    column: tuple[Choice, ...] = ()
    unit: tuple[Choice, ...] = ()
    scale: tuple[Choice, ...] = ()
    stamps: tuple[Choice, ...] = ()
    file_zone: tuple[Choice, ...] = ()
    feeder_zone: str | None = None
    interval_min: float | None = None

    @classmethod
    def of(
        cls, said: Mapping[str, object], feeder_zone: str | None = None, interval_min: float | None = None
    ) -> "DataOptions":
        """Checked, with each value in one spelling."""
        if feeder_zone is not None:
            feeder_zone = zone_named(str(feeder_zone)).name
        if not (interval_min is None or (isinstance(interval_min, Real) and 1 <= 60 * interval_min <= 21600)):
            raise InputError(f"--interval is {interval_min!r}. Give minutes, from a second up to 360.")
        choices = {
            name: tuple(Choice(which, _checked(name, value)) for which, value in _pairs(name, given))
            for name, given in said.items()
        }
        return cls(**choices, feeder_zone=feeder_zone, interval_min=interval_min)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _pairs(name: str, given: object) -> list[tuple[str, str]]:
    if isinstance(given, Mapping):
        return [(str(which).strip(), str(value).strip()) for which, value in given.items()]
    items = [] if given is None else given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(item, str | Real) and str(item).strip() for item in items):
        raise InputError(f"{flag(name)} is {excerpt(str(given))}. Write it as VALUE or WHICH=VALUE.")
    return [(which.strip(), value.strip()) for which, _, value in (str(i).rpartition("=") for i in items)]


def _checked(option: str, text: str) -> str:
    """An option's value in its one spelling."""
    word = text.lower()
    if option == "file_zone":
        return word if word == "local" else zone_named(text).name
    if option == "unit" and not any_unit_named(text):
        units = "pu, %, W, kW, MW, Wh, kWh, MWh, W/m2, Wh/m2, kVA, A"
        raise InputError(f"There is no unit {excerpt(text)}. Choose from {units}.")
    if option == "stamps" and word not in ("start", "end", "instant"):
        raise InputError(f"--stamps is {excerpt(text)}. Choose from start, end, instant.")
    is_peak = re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)(e[-+]?\d\d?)?", word) and float(word) > 0
    if option == "scale" and not (is_peak or word in ("peak", "none")):
        raise InputError(f"--scale is {excerpt(text)}. Give peak, none, or a peak such as 0.8.")
    return {"column": text, "unit": any_unit_named(text)}.get(option, word)
