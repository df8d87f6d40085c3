"""What a design is asked to do."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict, get_args, get_origin

import msgspec

from dss_voltvar.basics.errors import InputError
from dss_voltvar.grid.clock import parse_duration_min
from dss_voltvar.grid.curves import DEFAULT_RESPONSE_TIME_S

ObjectiveName = Literal["deviation", "band", "losses", "energy", "custom"]
Method = Literal["fast", "paper", "minlp"]
Stability = Literal["weighted", "paper", "response", "fleet"]
Form = Literal["offset", "asymmetric", "symmetric"]

# ANSI C84.1 service voltage: 114 to 126 V and 110 to 127 V on a 120 V base.
RANGE_A_PU = (0.95, 1.05)
RANGE_B_PU = (110 / 120, 127 / 120)
#: EN 50160 asks that 95 % of a week's ten-minute means lie within 10 % of nominal. Here every step must.
NAMED_LIMITS_PU = {"range-a": RANGE_A_PU, "range-b": RANGE_B_PU, "en50160": (0.9, 1.1)}


def parse_limits(text: str) -> tuple[float, float]:
    for name, limits_pu in NAMED_LIMITS_PU.items():
        if re.sub(r"[\s_-]", "", text.lower()) == name.replace("-", ""):
            return limits_pu
    if found := re.fullmatch(r"\s*(\d*\.?\d+)\s*[-,:]\s*(\d*\.?\d+)\s*", text):
        return float(found[1]), float(found[2])
    raise InputError(
        f'The limits {text[:60]!r} are not two voltages. Write them like "0.95-1.05", '
        f"or choose from {', '.join(NAMED_LIMITS_PU)}."
    )


class Options(TypedDict, total=False):
    """The fields of `Settings`, as keyword arguments."""

    #: `design` also takes a function.
    objective: ObjectiveName | Callable[[Any], Any]
    target_pu: float
    limits_pu: tuple[float, float] | str
    method: Method
    stability: Stability
    margin: float
    form: Form
    groups: int | None
    every: str | None
    response_time_s: float
    update_period_s: float
    epochs: int
    time_limit_s: float
    max_added_losses_percent: float
    set_points: bool
    keep: tuple[str, ...]
    volt_watt: bool
    volt_watt_time_s: float | None
    max_delay_s: float
    no_night_vars: bool
    max_vars_percent: float | None
    idle_percent: float
    sensor_error_percent: float
    max_changes: int | None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of a design; docs/commands.md explains each. Bad values raise one `InputError`."""

    objective: ObjectiveName = "deviation"
    target_pu: float = 1.0
    limits_pu: tuple[float, float] = RANGE_A_PU
    method: Method = "fast"
    stability: Stability = "weighted"
    margin: float = 0.2
    form: Form = "offset"
    groups: int | None = None
    every: str | None = None
    response_time_s: float = DEFAULT_RESPONSE_TIME_S
    update_period_s: float = 1.0
    epochs: int = 200
    time_limit_s: float = 60.0
    max_added_losses_percent: float = 20.0
    set_points: bool = False
    #: Patterns for the regulators and capacitors that must stay as they are.
    keep: tuple[str, ...] = ()
    volt_watt: bool = False
    #: Volt-watt's response time. By default the model's, and IEEE 1547's where the model gives none.
    volt_watt_time_s: float | None = None
    #: The longest delay that the `fleet` certificate covers, beyond the update period.
    max_delay_s: float = 1.0
    no_night_vars: bool = False
    #: The most mean |kvar| that is asked of any inverter, of its kVA.
    max_vars_percent: float | None = None
    #: The inverters that may stay at unity power factor, and how far each may misread its voltage.
    idle_percent: float = 0.0
    sensor_error_percent: float = 0.0
    #: The most inverters that are reprogrammed.
    max_changes: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.keep, str):
            object.__setattr__(self, "keep", (self.keep,))
        if isinstance(self.limits_pu, str):
            object.__setattr__(self, "limits_pu", parse_limits(self.limits_pu))
        self._check_types()
        choices = {"objective": ObjectiveName, "method": Method, "stability": Stability, "form": Form}
        problems = [
            f"There is no {name} {getattr(self, name)!r}. "
            f"Choose from {', '.join(each for each in get_args(kind) if each != 'custom')}."
            for name, kind in choices.items()
            if getattr(self, name) not in get_args(kind)
        ]
        low, high = self.limits_pu
        checks = {
            f"The margin must lie between 0 and 1, not {self.margin}.": 0 < self.margin < 1,
            f"The target must lie from 0.9 to 1.1 pu, not {self.target_pu}.": 0.9 <= self.target_pu <= 1.1,
            f"The limits must rise within 0.8 to 1.2 pu, not {low} to {high}.": 0.8 <= low < high <= 1.2,
            f"Groups must be 1 or more, not {self.groups}.": self.groups is None or self.groups >= 1,
            f"The response time must lie from 1 to 90 s, not {self.response_time_s}.": (
                1 <= self.response_time_s <= 90
            ),
            f"The update period must lie from 0.01 to 600 s, not {self.update_period_s}.": (
                0.01 <= self.update_period_s <= 600
            ),
            f"The delay must lie from 0 to 10 s, not {self.max_delay_s}.": 0 <= self.max_delay_s <= 10,
            f"Volt-watt's response time must lie from 0.5 to 60 s, not {self.volt_watt_time_s}.": (
                self.volt_watt_time_s is None or 0.5 <= self.volt_watt_time_s <= 60
            ),
            f"--max-vars must lie above 0 and up to 100 %, not {self.max_vars_percent}.": (
                self.max_vars_percent is None or 0 < self.max_vars_percent <= 100
            ),
            f"--idle must lie from 0 to 90 %, not {self.idle_percent}.": 0 <= self.idle_percent <= 90,
            f"--sensor-error must lie from 0 to 5 %, not {self.sensor_error_percent}.": (
                0 <= self.sensor_error_percent <= 5
            ),
            f"--max-changes must be 0 or more, not {self.max_changes}.": (self.max_changes or 0) >= 0,
            f"Epochs must be 1 or more, not {self.epochs}.": self.epochs >= 1,
            f"The time limit must be positive, not {self.time_limit_s}.": 0 < self.time_limit_s < math.inf,
            f"Added losses must be 0 % or more, not {self.max_added_losses_percent}.": (
                0 <= self.max_added_losses_percent < math.inf
            ),
            "--keep names devices that --set-points must leave alone. Give both, or neither.": (
                self.set_points or not self.keep
            ),
            f"The method {self.method!r} holds no limits. Use the method 'fast' for --max-vars, --idle, "
            "--sensor-error and --max-changes.": (
                self.method == "fast"
                or not (self.max_vars_percent or self.has_faults or self.max_changes is not None)
            ),
            "--max-changes picks single inverters, and --groups gives them shared curves. Choose one.": (
                self.max_changes is None or self.groups is None
            ),
            f"The method {self.method!r} designs no set points. Use the method 'fast' for those.": (
                self.method not in ("paper", "minlp") or not self.set_points
            ),
            f"The method {self.method!r} designs one curve per inverter for the objective 'deviation'. "
            "Use the method 'fast' for groups and other objectives.": (
                self.method not in ("paper", "minlp") or (self.objective, self.groups) == ("deviation", None)
            ),
        }
        if problems := problems + [problem for problem, holds in checks.items() if not holds]:
            raise InputError(*problems)
        _ = self.every_min

    def _check_types(self) -> None:
        """Values become plain Python ones, so that they can be stored and read back."""
        problems = []
        for field in fields(self):
            value = getattr(self, field.name)
            kind: Any = str if get_origin(field.type) is Literal else field.type
            try:
                plain = msgspec.to_builtins(value, enc_hook=lambda number: number.tolist())
                object.__setattr__(self, field.name, msgspec.convert(plain, kind))
            except (msgspec.ValidationError, AttributeError) as error:
                problems.append(f"{field.name} cannot be {value!r}. {error}.")
        if problems:
            raise InputError(*problems)

    @property
    def every_min(self) -> int | None:
        return None if self.every is None else parse_duration_min(self.every)

    @property
    def has_faults(self) -> bool:
        """Whether the design is for inverters that misbehave."""
        return bool(self.idle_percent or self.sensor_error_percent)

    @property
    def unit(self) -> str:
        """What follows a value of the objective in a sentence."""
        return {"band": " kvarh", "losses": " kWh", "energy": " kWh"}.get(self.objective, "")

    @property
    def gamma(self) -> float:
        """The share of its way that an inverter covers per update; the response time is to 90 %."""
        return 1 - 0.1 ** (self.update_period_s / self.response_time_s)


def settings_of(options: Mapping[str, Any]) -> Settings:
    if unknown := [name for name in options if name not in Options.__annotations__]:
        raise InputError(
            f"There is no option {unknown[0]!r} here. Options of the feeder go to `load_feeder`, and those "
            f"of the design are {', '.join(Options.__annotations__)}."
        )
    if options.get("objective") == "custom":
        raise InputError(
            "There is no objective 'custom' to name. Choose from deviation, band, losses and energy, or give "
            "`design` a function."
        )
    return Settings(**options)
