"""What a design must not make worse. The trainer, the choice of round and the verdict all read `Limits`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.designs.settings import Settings

#: Where a regulator rests in its band moves currents by about this share, so less is "as much as before".
LOADING_TOLERANCE = 0.03
TAP_TOLERANCE = 0.1
#: Excess also hangs on where taps rest. Below the second figure it is the power flow's tolerance.
_EXCESS_TOLERANCE, _EXCESS_FLOOR_PU_MINUTES = 0.02, 1e-3
#: Two runs of the same state differ by about this share.
_NOISE = 2e-4


def excess_pu(v_pu: Array, limits_pu: tuple[float, float]) -> Array:
    """How far each voltage lies outside the limits."""
    return np.maximum(np.maximum(limits_pu[0] - v_pu, v_pu - limits_pu[1]), 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Figures:
    """What a run is judged by, whether it is AC or the twin's."""

    deviation_from_target: float
    excess_pu_minutes: float
    loss_kwh: float
    inverter_kvarh: float
    inverter_kwh: float
    source_kwh: float
    curtailed_kwh: float
    tap_operations: float
    #: The peak of each line or transformer, in per unit of its rating.
    loading_pu: Array
    #: The excess if inverters give no vars at low output; None if that was not run.
    asleep_excess_pu_minutes: float | None = None

    def objective(self, settings: Settings) -> float:
        if settings.objective == "deviation":
            return self.deviation_from_target
        if settings.objective == "band":
            return self.inverter_kvarh
        return self.loss_kwh + self.curtailed_kwh if settings.objective == "losses" else self.source_kwh

    def beats(self, other: "Figures", settings: Settings) -> bool:
        """Whether this run is better by the objective. All but `deviation` first compare the excess."""
        floors = {"deviation": 1e-9, "band": 1e-5 * abs(other.inverter_kwh) + 1e-3}
        pairs = [(self.objective(settings), other.objective(settings), floors.get(settings.objective, 1e-6))]
        if settings.objective != "deviation":
            pairs.insert(0, (self.excess_pu_minutes, other.excess_pu_minutes, _EXCESS_FLOOR_PU_MINUTES))
        for mine, theirs, floor in pairs:
            if abs(mine - theirs) > _NOISE * abs(theirs) + floor:
                return mine < theirs
        return False


@dataclass(frozen=True)
class Harm:
    kind: Literal["excess", "overload", "objective", "losses", "taps", "curtailment", "asleep"]
    found: float
    allowed: float
    #: For an overload: the place of the worst element in `Figures.loading_pu`.
    element: int = 0

    @property
    def fails(self) -> bool:
        """The other kinds are said beside the verdict."""
        return self.kind in ("excess", "overload", "objective")

    @property
    def size(self) -> float:
        """From 0 to 1."""
        return abs(self.found - self.allowed) / max(abs(self.found), abs(self.allowed), 1e-30)


@dataclass(frozen=True, eq=False)
class Limits:
    """The most that a design may cause, given the same steps with no control and the default curves."""

    settings: Settings
    none: Figures
    default: Figures
    has_volt_watt: bool = False

    @property
    def loss_kwh(self) -> float:
        return self.default.loss_kwh * (1 + self.settings.max_added_losses_percent / 100)

    @property
    def tap_operations(self) -> float:
        most = max(self.none.tap_operations, self.default.tap_operations)
        return most + max(TAP_TOLERANCE * most, 1)

    @property
    def loading_pu(self) -> Array:
        """Each element's rating, or what a baseline already puts on it."""
        before = np.maximum(self.none.loading_pu, self.default.loading_pu)
        return np.maximum(1, (1 + LOADING_TOLERANCE) * before)

    @property
    def curtailed_kwh(self) -> float:
        """Volt-watt would clear any overvoltage by wasting PV, so a design may not lean on it more."""
        if not self.has_volt_watt:
            return np.inf
        return self.default.curtailed_kwh + _NOISE * abs(self.none.inverter_kwh)

    def harms(self, run: Figures) -> list[Harm]:
        found = [harm for harm in self._checks(run) if harm.found > harm.allowed]
        if self.none.beats(run, self.settings):
            found.append(Harm("objective", run.objective(self.settings), self.none.objective(self.settings)))
        return found

    def _checks(self, run: Figures) -> Iterator[Harm]:
        yield Harm("excess", run.excess_pu_minutes, _as_much(self.default.excess_pu_minutes))
        if run.loading_pu.size:
            worst = int((run.loading_pu / self.loading_pu).argmax())
            yield Harm("overload", float(run.loading_pu[worst]), float(self.loading_pu[worst]), worst)
        yield Harm("losses", run.loss_kwh, self.loss_kwh * (1 + _NOISE))
        yield Harm("taps", run.tap_operations, self.tap_operations)
        yield Harm("curtailment", run.curtailed_kwh, self.curtailed_kwh)
        mine, theirs = run.asleep_excess_pu_minutes, self.default.asleep_excess_pu_minutes
        if mine is not None and theirs is not None:
            yield Harm("asleep", mine, _as_much(theirs))

    def danger(self, run: Figures) -> tuple[float, float]:
        """Sorts runs from the safest: by the harms that fail a design, then by the others."""
        harms = self.harms(run)
        return sum(h.size for h in harms if h.fails), sum(h.size for h in harms if not h.fails)


def _as_much(excess_pu_minutes: float) -> float:
    return (1 + _EXCESS_TOLERANCE) * excess_pu_minutes + _EXCESS_FLOOR_PU_MINUTES
