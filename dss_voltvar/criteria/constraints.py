"""What a design must not make worse. The trainer, the choice of round and the verdict all read these."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dss_voltvar.basics.arrays import Array

from .aims import FIRST, SPARE, WEAR, Aim
from .baselines import NOISE, Baselines
from .margins import most_loading_pu
from .objectives import OBJECTIVES, Objective
from .scale import Scale
from .steps import Figures, Steps

TAP_TOLERANCE = 0.1
#: Excess also hangs on where taps rest.
_EXCESS_TOLERANCE = 0.02
#: So does the worst voltage, by about half a regulator's band.
_EXTREME_TOLERANCE_PU = 0.01
#: A mean excess that is as good as none: in pu summed over the feeder, or as a share of the default curves'.
_NO_EXCESS_PU, _NO_EXCESS_SHARE = 2e-7, 1e-5
#: Excess that cannot be avoided may be this share more than the least, for the objective's sake.
_EXCESS_SLACK = 0.1
#: A design may switch each bank this often a day, or as often as a baseline does.
_SWITCHINGS_A_DAY = 2
#: The share of an allowance that is kept for days that were not seen; of that for taps, most.
_KEPT_BACK, _TAPS_KEPT_BACK = 0.15, 0.6
#: What 1 % less losses is worth among designs that are near equals, in per cent of the deviation.
_TIE_BREAK = 0.05
#: The sides of the limits.
_BOTH = (1, -1)


@dataclass(frozen=True)
class Constraint:
    name: str
    figure: Callable[[Figures], Any]
    #: The most that the figure may be; None where the constraint does not apply.
    cap: Callable[[Baselines], Any]
    #: What the trainer holds, given the baselines as `Steps` and whether it is enough to match the default.
    aims: Callable[[Any, bool], Iterable[Aim]]
    #: What a design did, with places for `found`, `allowed`, `before` and `where`; and what to do about it.
    words: str
    remedy: str
    #: Whether a design fails for it. The others are said beside the verdict.
    fails: bool = False


@dataclass(frozen=True)
class Harm:
    constraint: Constraint
    found: float
    allowed: float
    #: The figure under the default curves, and under the worse baseline.
    default: float
    before: float
    #: Where the figure is a vector: the entries that are past their cap, from the worst.
    places: tuple[int, ...] = (0,)

    @property
    def place(self) -> int:
        return self.places[0]


@dataclass(frozen=True)
class Goal:
    """An objective, and the constraints under which it is lowered."""

    objective: Objective
    own_constraints: tuple[Constraint, ...] = ()

    @classmethod
    def named(cls, objective: str) -> "Goal":
        return cls(OBJECTIVES[objective])

    def constraints(self, names: Sequence[str] | None = None) -> list[Constraint]:
        every = *CONSTRAINTS, _no_worse_than_no_control(self.objective), *self.own_constraints
        return [constraint for constraint in every if names is None or constraint.name in names]

    def harms(self, run: Figures, baselines: Baselines, names: Sequence[str] | None = None) -> Iterator[Harm]:
        for constraint in self.constraints(names):
            if constraint.name == "objective" and not self.objective.beats(baselines.none, run, baselines):
                continue
            if (cap := constraint.cap(baselines)) is None:
                continue
            figures = (constraint.figure(each) for each in (run, baselines.none, baselines.default))
            found, none, default, allowed = np.broadcast_arrays(*map(np.atleast_1d, (*figures, cap)))
            if (found > allowed).any() or constraint.name == "objective":
                order = np.argsort(-found / np.where(allowed > 0, allowed, 1), kind="stable")
                k, places = order[0], order[: max(int((found > allowed).sum()), 1)]
                yield Harm(
                    constraint,
                    float(found[k]),
                    float(allowed[k]),
                    float(default[k]),
                    before=float(max(none[k], default[k])),
                    places=tuple(places.tolist()),
                )


def _excess_cap(baselines: Baselines) -> float:
    return float((1 + _EXCESS_TOLERANCE) * baselines.default.excess_pu_minutes + baselines.noise_pu_minutes)


def _excess_aims(baselines: Any, as_default: bool) -> Iterator[Aim]:
    """The limits come before the objective, and room inside them is kept where it costs little.

    Each side has its own room, so that what cannot be helped on one does not excuse a loss on the other.
    """

    margins, minutes = baselines.default.frame.margins, 60 * baselines.hours

    def expected(steps: Steps, sides: tuple[int, ...], is_room: bool, eased_pu: float = 0.0) -> Any:
        margin_pu = margins.voltage_pu if is_room else margins.least_pu
        return sum(steps.expected_excess_pu(side, margin_pu, eased_pu) for side in sides)

    def aim(title: str, sides: tuple[int, ...], is_room: bool, eased: str, worth: float) -> Aim:
        def depth_pu(steps: Steps) -> Array:
            return np.hstack([steps.past_limit_pu(side) + margins.voltage_pu for side in sides])

        measure = partial(expected, sides=sides, is_room=is_room)
        default_pu = float(measure(baselines.default))
        none_pu = max(_NO_EXCESS_PU, _NO_EXCESS_SHARE * default_pu)
        return Aim(
            title,
            measure,
            max(default_pu * as_default, none_pu),
            Scale(none_pu),
            give=0.1 if as_default and default_pu > 10 * _NO_EXCESS_PU else 1.0,
            easing=(eased, lambda steps: measure(steps) - measure(steps, eased_pu=0.001)),
            worth=worth,
            slack=_EXCESS_SLACK if worth == FIRST else None,
            ceiling=default_pu,
            depth_pu=depth_pu if is_room else None,
        )

    if as_default:
        yield aim("The default curves' excess", _BOTH, False, "limits 0.001 pu wider", FIRST)
        yield aim("The default curves' room", _BOTH, True, "limits 0.001 pu wider", WEAR)
        return
    yield aim("The voltage limits", _BOTH, False, "limits 0.001 pu wider", FIRST)
    yield aim("Room under the upper limit", (1,), True, "a limit 0.001 pu higher", SPARE)
    yield aim("Room over the lower limit", (-1,), True, "a limit 0.001 pu lower", SPARE)
    if margins.pu_per_volt.any():
        # Where taps come to rest has no gradient, so the excess that it brings is met by more room.
        yield Aim(
            "The default curves' excess",
            lambda steps: steps.excess_pu_minutes,
            (1 - _KEPT_BACK) * _excess_cap(baselines),
            Scale(baselines.noise_pu_minutes),
            give=0.5,
            worth=WEAR,
            discrete=True,
            stand_in=lambda steps: minutes * expected(steps, _BOTH, True),
        )


def _extreme(name: str, side: int, words: str) -> Constraint:
    """Less excess in all can hide a worse hour. It has no aim, since the excess prices that hour already."""

    def figure(run: Figures) -> Any:
        return run.v_max_pu - 1 if side > 0 else 1 - run.v_min_pu

    def cap(baselines: Baselines) -> float:
        limit_pu = side * (baselines.settings.limits_pu[side > 0] - 1)
        return float(max(figure(baselines.none), figure(baselines.default), limit_pu) + _EXTREME_TOLERANCE_PU)

    return Constraint(
        name,
        figure,
        cap,
        lambda *_: (),
        f"lets the voltage {words} nominal, against at most {{before_percent}} with no control or the "
        "default curves",
        "Add --set-points, or cap the inverters' vars with --max-vars",
    )


def _overload_aims(baselines: Any, _: bool) -> Iterator[Aim]:
    if baselines.none.loading_pu.size:
        yield Aim(
            "The loading of lines and transformers",
            Steps.overload_risk,
            1.0,
            Scale(1.0),
            give=1.0,
            easing=("1 % of a rating more", lambda steps: steps.overload_risk() - steps.overload_risk(0.01)),
            depth_pu=lambda steps: steps.near_overload_pu,
        )


def _loss_cap(baselines: Baselines, kept_back: float = 0.0) -> float:
    allowance = (1 - kept_back) * baselines.settings.max_added_losses_percent / 100
    return float(baselines.default.loss_kwh * (1 + allowance))


def _loss_aims(baselines: Any, _: bool) -> Iterator[Aim]:
    if (default_kwh := float(baselines.default.loss_kwh)) > 0:
        easing = "1 % more losses", lambda _: 0.01 * default_kwh
        cap_kwh, scale = _loss_cap(baselines, _KEPT_BACK) / 1.005, Scale(1e-3 * default_kwh)
        yield Aim("--max-added-losses", lambda steps: steps.loss_kwh, cap_kwh, scale, 0.02, easing)
        if baselines.settings.objective == "deviation" and baselines.default.frame.margins.pu_per_volt.any():
            # Regulators cancel most vars, so many designs are near equals. Those with vars that only
            # circulate fit the taps of their own days, and do worse on others.
            yield Aim("Needless losses", lambda steps: steps.loss_kwh, 0.0, scale, 0.02, worth=_TIE_BREAK)


def _tap_cap(baselines: Baselines, kept_back: float = 0.0) -> float:
    most = float(baselines.worse("tap_operations"))
    return most + max((1 - kept_back) * TAP_TOLERANCE * most, 1)


def _tap_aims(baselines: Any, _: bool) -> Iterator[Aim]:
    if baselines.none.frame.model.slow.regulators:
        cap = _tap_cap(baselines, _TAPS_KEPT_BACK)
        yield Aim(
            "The number of tap moves",
            lambda steps: steps.tap_operations,
            cap,
            Scale(1.0),
            # Among few moves, some more or less are the luck of the deadband, which no gradient can mend.
            give=0.04 + 2 / cap,
            easing=("1 % more moves", lambda _: 0.01 * cap),
            discrete=True,
            stand_in=lambda steps: steps.tap_travel,
            needs_pairs=True,
        )


def _switching_cap(baselines: Baselines) -> float:
    usual = _SWITCHINGS_A_DAY * max(baselines.hours / 24, 1) * baselines.capacitors
    return (1 + TAP_TOLERANCE) * max(float(baselines.worse("capacitor_operations")), usual, 1)


def _switching_aims(baselines: Any, _: bool) -> Iterator[Aim]:
    if baselines.capacitors:
        measure, cap = (lambda steps: steps.capacitor_operations), _switching_cap(baselines)
        yield Aim("The capacitors' switchings", measure, cap, Scale(1.0), 0.5, worth=WEAR, discrete=True)


def _hunting_aims(baselines: Any, _: bool) -> Iterator[Aim]:
    if baselines.none.frame.model.slow.start.size:
        cap = float(baselines.worse("unsettled_steps"))
        yield Aim("Hunting", lambda steps: steps.unsettled_steps, cap, Scale(1.0), 0.2, discrete=True)


def _curtailment_cap(baselines: Baselines) -> float | None:
    """Volt-watt would clear any overvoltage by wasting PV, so a design may not lean on it more."""
    if not baselines.has_volt_watt:
        return None
    return float(baselines.default.curtailed_kwh + NOISE * abs(baselines.none.inverter_kwh))


def _curtailment_aims(baselines: Any, _: bool) -> Iterator[Aim]:
    if cap_kwh := _curtailment_cap(baselines):
        easing, scale = ("1 % more", lambda _: 0.01 * cap_kwh), Scale(0.1 * abs(cap_kwh))
        yield Aim("Curtailment", lambda steps: steps.curtailed_kwh, 0.95 * cap_kwh, scale, 0.1, easing)


def _var_cap(baselines: Baselines) -> float | None:
    percent = baselines.settings.max_vars_percent
    return percent and percent / 100


def _var_aims(baselines: Any, _: bool) -> Iterator[Aim]:
    if cap_pu := _var_cap(baselines):
        easing, scale = ("1 % of kVA more", lambda _: 0.01), Scale(0.1 * cap_pu)
        yield Aim(
            "--max-vars", lambda steps: steps.mean_vars_pu, (1 - _KEPT_BACK / 2) * cap_pu, scale, 0.05, easing
        )


def _no_worse_than_no_control(objective: Objective) -> Constraint:
    """It needs no aim, since training lowers the objective anyway."""
    return Constraint(
        "objective",
        objective.value,
        lambda baselines: objective.value(baselines.none),
        lambda *_: (),
        f"is worse than unity power factor by the objective '{objective.name}'",
        "Design for these hours and days too",
        fails=True,
    )


CONSTRAINTS = (
    Constraint(
        "excess",
        lambda run: run.excess_pu_minutes,
        _excess_cap,
        _excess_aims,
        "leaves more excess outside the limits than the IEEE default curves: {found} against {default} "
        "pu-minutes",
        "Design for these hours and days too, allow steeper curves with --stability fleet, or add "
        "--set-points",
        fails=True,
    ),
    _extreme("lowest_voltage", -1, "fall {found_percent} below"),
    _extreme("highest_voltage", 1, "rise {found_percent} above"),
    Constraint(
        "overload",
        lambda run: run.peak_loading_pu,
        lambda baselines: most_loading_pu(baselines.worse("peak_loading_pu")),
        _overload_aims,
        "loads {where} to {found_percent} of its rating{when}, against at most {before_percent} with no "
        "control or the default curves",
        "Design for these hours and days too, or correct that element's NormAmps",
        fails=True,
    ),
    Constraint(
        "hunting",
        lambda run: run.unsettled_steps,
        lambda baselines: baselines.worse("unsettled_steps"),
        _hunting_aims,
        "leaves the controls unsettled at {found} steps",
        "Look for a regulator or capacitor whose band is narrower than its own step",
        fails=True,
    ),
    Constraint(
        "losses",
        lambda run: run.loss_kwh,
        lambda baselines: _loss_cap(baselines) * (1 + NOISE),
        _loss_aims,
        "loses {more_than_default} more than the default curves, past --max-added-losses",
        "Design for these hours and days too, or use --objective losses",
    ),
    Constraint(
        "taps",
        lambda run: run.tap_operations,
        _tap_cap,
        _tap_aims,
        "has regulators move {found} taps, where the worse of no control and the default curves would allow "
        "{allowed}",
        "Design on more days, or widen their bands",
    ),
    Constraint(
        "switchings",
        lambda run: run.capacitor_operations,
        _switching_cap,
        _switching_aims,
        "has capacitors switch {found} times, against at most {before} with no control or the default curves",
        "Widen their bands, or add --set-points",
    ),
    Constraint(
        "curtailment",
        lambda run: run.curtailed_kwh,
        _curtailment_cap,
        _curtailment_aims,
        "curtails {found} kWh, and the default curves {default}",
        "Design for these hours and days too, or use --objective losses",
    ),
    Constraint(
        "vars",
        lambda run: run.mean_vars_pu,
        _var_cap,
        _var_aims,
        "asks {where} for {found_percent} of its kVA on average, past --max-vars",
        "Design for these hours and days too, or give a lower --max-vars",
    ),
)
