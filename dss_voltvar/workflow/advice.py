"""Notes on how the search for a design went, and on levers that it was not allowed to use."""

from collections.abc import Iterator, Mapping

from dss_voltvar.basics.text import amount
from dss_voltvar.designs.rules import Rules
from dss_voltvar.designs.settings import Settings
from dss_voltvar.results.notes import Note, Severity
from dss_voltvar.results.study import Further
from dss_voltvar.training.designer import Draft, one_thread
from dss_voltvar.training.forecast import gain_by_set_points, gain_under_fleet, price_of_site
from dss_voltvar.training.stress import IDLE_PERCENT, Stress, stress

from .design import AcDesign
from .ladder_advice import NO_EXCESS
from .start import modelled_curves

#: A lever is worth a note if it would gain this share of the objective.
_MUCH = 0.2
#: One excess is worse than another by this ratio.
_WORSE = 1.1


def widening_notes(settings: Settings, asked: Settings) -> Iterator[Note]:
    if settings.stability == "fleet" != asked.stability:
        yield Note(
            "fleet",
            Severity.ACTION,
            "No curves that are certified for inverters of any speed can pass here, so these are designed "
            "under --stability fleet. The inverters must keep a response time of "
            f"{settings.response_time_s:g} s or more, and a delay of at most {settings.max_delay_s:g} s.",
        )


def search_notes(rules: Rules, asked: Settings) -> Iterator[Note]:
    yield from widening_notes(settings := rules.settings, asked)
    if rules.forecast and rules.forecast.status == "ran_out":
        text = (
            "Training ran out of steps while it still expected gains. These are the best settings it found."
        )
        yield Note("ran_out", Severity.CAUTION, text)
    if settings.set_points and not any(point.changed for point in rules.set_points):
        why = "no change gained enough" if rules.set_points else "there is no regulator or switched capacitor"
        yield Note("no_set_points", Severity.INFORMATION, f"No set point was changed: {why}.")


def _levers(draft: Draft) -> Iterator[tuple[str, str]]:
    settings = draft.problem.settings
    by_set_points = 0.0 if settings.set_points else gain_by_set_points(draft.solution)
    if by_set_points and settings.objective == "energy":
        text = "Regulators undo most of what curves do to the voltage. --set-points saves far more energy."
        yield "set_points_gain", text
    if settings.objective != "deviation":
        return
    if by_set_points > _MUCH:
        text = (
            "The regulators' set points matter here: with --set-points the linear model expects about "
            f"{min(by_set_points, 0.99):.0%} less deviation than this design has."
        )
        yield "set_points_gain", text
    elif settings.stability == "weighted" and (by_fleet := gain_under_fleet(draft.solution)) > _MUCH:
        text = (
            "The certificate holds these curves back: with --stability fleet the linear model expects about "
            f"{by_fleet:.0%} less deviation. That needs inverters that keep their response time."
        )
        yield "fleet_gain", text


def _excess(pu_minutes: float) -> str:
    return amount(pu_minutes) if pu_minutes >= NO_EXCESS else "0"


def _is_worse(excess: float, *others: float) -> bool:
    return excess > max(_WORSE * max(others), NO_EXCESS)


def _idle_note(found: Stress, settings: Settings) -> Note:
    is_worse, text = _is_worse(found.idle, found.default_idle), f"With {IDLE_PERCENT} % of the inverters idle"
    if max(found.idle, found.default_idle) < NO_EXCESS:
        text += ", the linear model expects every customer to stay inside the limits."
    else:
        text += (
            f", the linear model expects {_excess(found.idle)} pu-minutes outside the limits on a hard day, "
            f"against {_excess(found.default_idle)} under the default curves."
        )
    if found.key_inverters:
        text += f" Check these inverters' settings first: {', '.join(found.key_inverters)}."
    if is_worse and settings.idle_percent < IDLE_PERCENT and settings.method == "fast":
        text += f" --idle {IDLE_PERCENT} designs for such a fleet."
    return Note("idle", Severity.CAUTION if is_worse else Severity.INFORMATION, text)


def _rollout_note(found: Stress) -> Note:
    worst, text = found.half_way, "Half way through a rollout, the linear model expects "
    if max(found.before, found.half_way, found.after) < NO_EXCESS:
        text += "every customer to stay inside the limits."
    else:
        text += (
            f"{_excess(found.half_way)} pu-minutes outside the limits on a hard day, against "
            f"{_excess(found.before)} before and {_excess(found.after)} after."
        )
    if found.regulators_first is not None and found.inverters_first is not None:
        orders = [(found.regulators_first, "regulators"), (found.inverters_first, "inverters")]
        (least, first), (most, _) = sorted(orders)
        worst = max(worst, least)
        if _is_worse(most, least):
            text += (
                f" Change the {first} first: that leaves {_excess(least)} pu-minutes in between, and the "
                f"other order {amount(most)}."
            )
        else:
            text += " Regulators or inverters may come first."
    is_worse = _is_worse(worst, found.before, found.after)
    return Note("rollout", Severity.CAUTION if is_worse else Severity.INFORMATION, text)


def _stress_notes(draft: Draft) -> Iterator[Note]:
    problem, design = draft.problem, draft.design.evaluation.proposal
    if not design.has_vars or len(problem.devices) < 2:
        return
    found = stress(draft.solution, problem.start or problem.proposal(modelled_curves(problem.devices)))
    yield _idle_note(found, problem.settings)
    if problem.changed(design).any():
        yield _rollout_note(found)


def what_if_prices(design: AcDesign, further: Mapping[str, Further]) -> Iterator[Note]:
    """Of the what-ifs in which the limits could not be met."""
    for name, each in further.items():
        run = each.runs.get("designed") if each.is_what_if and name in design.draft.problem.sites else None
        if run and run.metrics.excess_pu_minutes >= NO_EXCESS:
            with one_thread():
                price = price_of_site(design.draft.solution, name)
            cost = f"about {price:.1%} of its objective" if price >= 0.001 else "next to nothing"
            text = (
                f"The limits could not be met {each.title}. Coming as near as the design does costs the "
                f"feeder as it is {cost}."
            )
            yield Note("what_if_price", Severity.CAUTION, text)


def advice(design: AcDesign, asked: Settings) -> list[Note]:
    with one_thread():
        levers = list(_levers(design.draft)) if asked.method == "fast" else []
        stressed = list(_stress_notes(design.draft))
    if design.given_up and design.draft.design.is_trained:
        levers.append(("given_up", f"A bolder design was given up, since it {design.given_up}."))
    return [
        *search_notes(design.rules, asked),
        *(Note(kind, Severity.CAUTION, text) for kind, text in levers),
        *stressed,
    ]
