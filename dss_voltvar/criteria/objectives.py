"""What a design lowers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .aims import SPARE
from .baselines import NOISE, Baselines
from .scale import Scale
from .steps import Figures


@dataclass(frozen=True)
class Objective:
    name: str
    value: Callable[[Figures], Any]
    #: What a change of it is a share of. By default of itself.
    own_scale: Callable[[Baselines], Scale] | None = None
    #: A difference that says nothing, beside a share of the value.
    noise: Callable[[Baselines], float] = lambda _: 1e-6
    #: Whether of two runs that with less excess is the better, whatever its value.
    limits_first: bool = True
    #: What room inside the limits is worth beside it, as an aim.
    room_worth: float = 0.1
    #: What a model must know for it: `losses`, and how `loads` answer to voltage.
    needs: tuple[str, ...] = ()

    def scale(self, baselines: Baselines) -> Scale:
        if self.own_scale:
            return self.own_scale(baselines)
        return Scale(1e-6 * abs(float(self.value(baselines.default))) + 1e-15)

    def beats(self, one: Figures, other: Figures, baselines: Baselines) -> bool:
        """Whether the first run is better, by more than noise."""
        pairs = [
            (one.excess_pu_minutes, other.excess_pu_minutes, baselines.noise_pu_minutes)
        ] * self.limits_first
        for mine, theirs, floor in (*pairs, (self.value(one), self.value(other), self.noise(baselines))):
            if abs(mine - theirs) > NOISE * abs(theirs) + floor:
                return bool(mine < theirs)
        return False


def _loss_scale(baselines: Baselines) -> Scale:
    """Most losses are those of the loads' own power, which vars cannot move."""
    default = baselines.default
    return Scale(
        0.3 * default.loss_kwh + default.curtailed_kwh + 1e-9, default.loss_kwh + default.curtailed_kwh
    )


def _energy_scale(baselines: Baselines) -> Scale:
    """Voltage moves only a few per cent of it."""
    default = baselines.default
    return Scale(0.03 * abs(default.source_kwh) + default.loss_kwh + 1e-9, default.source_kwh)


OBJECTIVES = {
    objective.name: objective
    for objective in (
        Objective(
            "deviation",
            lambda run: run.deviation_from_target,
            noise=lambda _: 1e-9,
            limits_first=False,
            room_worth=SPARE,
        ),
        Objective(
            "band",
            lambda run: run.inverter_kvarh,
            lambda baselines: Scale(0.01 * baselines.kva * baselines.hours),
            noise=lambda baselines: baselines.noise_kvarh,
            room_worth=0.3,
        ),
        Objective(
            "losses",
            lambda run: run.loss_kwh + run.curtailed_kwh,
            _loss_scale,
            needs=("losses",),
        ),
        Objective(
            "energy",
            lambda run: run.source_kwh,
            _energy_scale,
            needs=("losses", "loads"),
        ),
        # A user's own function is not stored, so all runs are alike by it.
        Objective("custom", lambda _: 0.0, limits_first=False),
    )
}
