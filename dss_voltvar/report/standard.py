"""What is said of a curve that many feeders share."""

from collections.abc import Iterator, Sequence

import numpy as np

from dss_voltvar.basics.text import amount, with_places
from dss_voltvar.grid.curves import Points
from dss_voltvar.results.standard import FeederResult, Standard, mean_of

from .page import counted

_OBJECTIVES = {"band": "use of vars", "losses": "waste", "energy": "energy drawn"}
HEADER = (
    "Feeder",
    "Result",
    "Curve",
    "Benefit",
    "Excess\n(pu-min)",
    "Default's\nexcess",
    "Added\nlosses",
    "Certified\ngain",
    "Predicted\nbenefit",
    "With own\ncurves",
)


def curve_text(points: Points) -> str:
    """As `--preset` reads it."""
    return ",".join(
        ":".join(np.format_float_positional(value, trim="-") for value in point) for point in points
    )


def _percent(value: float | None) -> str:
    return "n/a" if value is None else f"{round(value, 1) + 0.0:.1f}%"


def _lower(percent: float) -> str:
    return f"{_percent(abs(percent))} {'lower' if percent >= 0 else 'higher'}"


def table_row(each: FeederResult) -> list[str]:
    excess = each.excess_pu_minutes, each.excess_pu_minutes_ieee_default
    return [
        each.feeder + f" ({each.role})" * (each.role != "trained"),
        "Passed" if each.passed else "Failed",
        str(each.curve),
        _percent(each.benefit_percent),
        *("n/a" if value is None else amount(value) for value in excess),
        _percent(each.added_loss_percent),
        "n/a" if each.certified_gain is None else f"{each.certified_gain:.2f}",
        _percent(each.predicted_benefit_percent),
        _percent(each.own_curves_benefit_percent),
    ]


def headline(standard: Standard) -> str:
    count, failed = len(standard.feeders), sum(not each.passed for each in standard.feeders)
    if failed:
        return f"Failed on {failed:,} of {counted(count, 'feeder')}: do not deploy the curve there."
    worse = sum((each.benefit_percent or 0) < 0 for each in standard.feeders)
    noted = sum(bool(each.actions) for each in standard.feeders)
    buts = [f"the IEEE default curves do better on {worse:,}"] * bool(worse)
    buts += [f"on {noted:,} a note needs a decision"] * bool(noted)
    return f"Passed on {counted(count, 'feeder')}{', but ' * bool(buts)}{', and '.join(buts)}."


def _held_out(feeders: Sequence[FeederResult]) -> Iterator[str]:
    unseen, joined = ([each for each in feeders if each.role == role] for role in ("held out", "joined"))
    if joined:
        held = counted(len(unseen) + len(joined), "held-out feeder")
        yield (
            f"A first curve failed on {len(joined):,} of {held}, which training then took in. So try the "
            "curve on any further feeder before it goes there."
        )
    if (benefit := mean_of(unseen, "benefit_percent")) is not None:
        yield (
            f"On {counted(len(unseen), 'feeder')} that training never saw, it is {_lower(benefit)}, and "
            f"{sum(each.passed for each in unseen):,} passed."
        )
    elif not joined:
        yield "No feeder was held out, so nothing is known of others than these."


def _remedy(standard: Standard) -> str:
    """Only levers that have not been used up."""
    settings, count = standard.settings, len(standard.curves)
    levers = ["--stability fleet"] * (settings.stability in ("weighted", "paper"))
    levers += [f"--groups {count + 1}"] * (count == (settings.groups or 1) < len(standard.feeders))
    return f"Try {', or '.join(levers)}." if levers else "Leave those on the default curves."


def findings(standard: Standard) -> Iterator[str]:
    feeders, objective = standard.feeders, standard.settings.objective
    if (benefit := standard.benefit_percent) is not None:
        what = _OBJECTIVES.get(objective, objective)
        yield f"For the mean customer, the {what} is {_lower(benefit)} than with the IEEE default curves."
    yield from _held_out(feeders)
    if len(standard.curves) < (standard.settings.groups or 1):
        yield f"Feeders get {counted(len(standard.curves), 'curve')}, as no better one was found for any."
    shared, own = (mean_of(feeders, f"{kind}_benefit_percent") for kind in ("predicted", "own_curves"))
    if shared is not None and own is not None:
        yield (
            f"On the training days, the linear model has it {_lower(own)} with a curve for each inverter, "
            f"and {_lower(shared)} with the standard."
        )
    if worse := [each.feeder for each in feeders if (each.benefit_percent or 0) < 0]:
        yield f"{with_places('The default curves do better on some feeders', worse)} {_remedy(standard)}"
    if noted := [each.feeder for each in feeders if each.actions]:
        yield with_places(
            "Some feeders have notes that need a decision, in feeders.csv and their reports", noted
        )
