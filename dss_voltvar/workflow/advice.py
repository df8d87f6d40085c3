"""Notes on how the search for a design went, and on levers that it was not allowed to use."""

from collections.abc import Iterator

from dss_voltvar.designs.rules import Rules
from dss_voltvar.designs.settings import Settings
from dss_voltvar.results.notes import Note, Severity
from dss_voltvar.training.designer import Draft, one_thread
from dss_voltvar.training.forecast import gain_by_set_points, gain_under_fleet

from .design import AcDesign

#: A lever is worth a note if it would gain this share of the objective.
_MUCH = 0.2


def search_notes(rules: Rules, asked: Settings) -> Iterator[Note]:
    settings = rules.settings
    if settings.stability == "fleet" != asked.stability:
        yield Note(
            "fleet",
            Severity.ACTION,
            "No curves that are certified for inverters of any speed can pass here, so these are designed "
            "under --stability fleet. The inverters must keep a response time of "
            f"{settings.response_time_s:g} s or more, and a delay of at most {settings.max_delay_s:g} s.",
        )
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
    is_flat, by_set_points = (
        settings.objective == "deviation",
        gain_by_set_points(draft.solution) * (not settings.set_points),
    )
    if by_set_points and settings.objective == "energy":
        text = "Regulators undo most of what curves do to the voltage. --set-points saves far more energy."
        yield "set_points_gain", text
    if is_flat and by_set_points > _MUCH:
        yield (
            "set_points_gain",
            (
                "The regulators' set points matter here: with --set-points the linear model expects about "
                f"{min(by_set_points, 0.99):.0%} less deviation than this design has."
            ),
        )
    elif (
        is_flat
        and settings.stability == "weighted"
        and (by_fleet := gain_under_fleet(draft.solution)) > _MUCH
    ):
        yield (
            "fleet_gain",
            (
                "The certificate holds these curves back: with --stability fleet the linear model "
                f"expects about {by_fleet:.0%} less deviation. That needs inverters that keep their "
                "response time."
            ),
        )


def advice(design: AcDesign, asked: Settings) -> list[Note]:
    with one_thread():
        levers = list(_levers(design.draft)) if asked.method == "fast" else []
    if design.given_up and design.draft.design.is_trained:
        levers.append(("given_up", f"A bolder design was given up, since it {design.given_up}."))
    return [
        *search_notes(design.rules, asked),
        *(Note(kind, Severity.CAUTION, text) for kind, text in levers),
    ]
