"""The notes on limits that a design leaves broken, on any of the steps that were solved."""

from collections.abc import Iterator, Mapping

import numpy as np

from dss_voltvar.basics.text import amount, capitalised, with_places
from dss_voltvar.grid.clock import DAY_MIN, moment_text
from dss_voltvar.grid.devices import TRIP_PU
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.results.notes import Note, Severity
from dss_voltvar.results.runs import Extremes, Run
from dss_voltvar.results.study import Validation

#: A design that takes an element this near its rating may have been held back by it.
_BINDS_PU = 0.97


def _beyond(v_pu: float, limit_pu: float) -> str:
    """With the decimals that tell it from the limit."""
    digits = next((n for n in (3, 4, 5) if round(v_pu, n) != round(limit_pu, n)), 6)
    return f"{v_pu:.{digits}f}"


def _excursions(validation: Validation, run: Run) -> str:
    worst, (low, high), calendar = Extremes.of([run]), validation.settings.limits_pu, validation.calendar
    ends = []
    if worst.v_min_pu < low:
        ends.append(f"down to {_beyond(worst.v_min_pu, low)} pu at {moment_text(worst.v_min_hour, calendar)}")
    if worst.v_max_pu > high:
        ends.append(f"up to {_beyond(worst.v_max_pu, high)} pu at {moment_text(worst.v_max_hour, calendar)}")
    return " and ".join(ends)


def _outside(validation: Validation, feeder: Feeder) -> Iterator[Note]:
    """One note for all the steps, so that the lever is named once."""
    sets: dict[str, Mapping[str, Run]] = {"": validation.runs}
    sets |= {further.title: further.runs for further in validation.further.values()}
    parts, places = [], []
    for where, runs in sets.items():
        if (run := runs.get("designed")) and (minutes := run.metrics.point_minutes_outside_limits):
            text = f"{minutes:,.0f} point-minutes are {f'outside {where}' if where else 'still outside'}"
            text += f", {_excursions(validation, run)}"
            if where and (default := runs.get("ieee_default")):
                text += f" (the default curves leave {default.metrics.point_minutes_outside_limits:,.0f})"
            parts.append(text)
            places.append(where)
    if not parts:
        return
    if (hours := validation.further.get("other_hours")) and places == [hours.title]:
        lever = "Design with no --window"
    elif any(regulator.max_change for regulator in feeder.regulators) and not validation.settings.set_points:
        lever = "Add --set-points"
    else:
        lever = "Check the transformers' taps"
    yield Note(
        "outside_limits",
        Severity.ACTION,
        f"Volt/VAR does not keep this feeder inside the limits: {'; '.join(parts)}. {lever}, check the "
        "source's voltage, or set --limits if others apply.",
        f"customers are outside the limits {' and '.join(places) if places[0] else ''}".rstrip(),
    )


def _more_than_default(validation: Validation) -> Iterator[Note]:
    """Too little to fail a design, but it should not go unsaid."""
    ours, theirs = (validation.runs.get(name) for name in ("designed", "ieee_default"))
    if not (ours and theirs) or any(note.kind == "excess" for note in validation.notes):
        return
    found, default = amount(ours.metrics.excess_pu_minutes), amount(theirs.metrics.excess_pu_minutes)
    if ours.metrics.excess_pu_minutes > theirs.metrics.excess_pu_minutes > 0 and found != default:
        yield Note(
            "excess_as_default",
            Severity.CAUTION,
            f"The design leaves as much excess as the default curves, {found} against {default} pu-minutes. "
            "That is within the noise of taps and the power flow, and no curves were found that do better.",
        )


def _overloads(validation: Validation) -> Iterator[Note]:
    """Those that further steps add to what the headline has, unless a failure names them."""
    known_pu = max(Extremes.of([validation.runs["designed"]]).loading_pu, 1)
    said = {note.kind for note in validation.notes}
    for name, further in validation.further.items():
        if name in said or not (run := further.runs.get("designed")):
            continue
        if round(100 * (worst := Extremes.of([run])).loading_pu) > round(100 * known_pu):
            known_pu, peaks = worst.loading_pu, further.runs["none"].peaks if "none" in further.runs else None
            before = peaks and peaks.loading_pu[peaks.elements.index(worst.element)]
            against = "" if before is None else f", against {before:.0%} with no control"
            yield Note(
                "overloaded",
                Severity.ACTION,
                f"{capitalised(further.title)} {worst.element} carries {worst.loading_pu:.0%} of its "
                f"rating at {moment_text(worst.loading_hour, validation.calendar)}{against}. Check that "
                "rating, or relieve the element.",
            )


def _default_ratings(validation: Validation, feeder: Feeder) -> Iterator[Note]:
    peaks = [run.peaks for run in validation.all_runs("designed") if run.peaks]
    peaks = [each for each in peaks if each.elements == peaks[0].elements]  # a what-if may have others
    if not (peaks and feeder.unrated):
        return
    elements, loading_pu = peaks[0].elements, np.max([each.loading_pu for each in peaks], axis=0)
    binding = [
        f"{elements[k]} at {loading_pu[k]:.0%}"
        for k in np.argsort(-loading_pu, kind="stable")
        if loading_pu[k] >= _BINDS_PU and elements[k] in feeder.unrated
    ]
    if binding:
        what = (
            "Ratings that bind are only OpenDSS's defaults of 400 A or 1,000 kVA; give these elements their "
            "real NormAmps or kVA, and design again"
        )
        yield Note("default_rating", Severity.ACTION, with_places(what, binding))


def _trips(validation: Validation) -> Iterator[Note]:
    trips = [trip for run in validation.all_runs("designed") for trip in run.trips]
    if not trips:
        return
    low, high = TRIP_PU
    worst = max(trips, key=lambda trip: max(trip.device_pu - high, low - trip.device_pu))
    hours = sum(trip.minutes for trip in trips if trip.inverter == worst.inverter) / 60
    more = len({trip.inverter for trip in trips}) - 1
    yield Note(
        "trip",
        Severity.ACTION,
        f"{worst.inverter} would trip: it senses {worst.volts:,.0f} V at "
        f"{moment_text(worst.hour, validation.calendar)}, which is {worst.device_pu:.3f} of its own nominal "
        f"voltage, and is outside {low:.2f} to {high:.2f} of that for {hours:.3g} h"
        + f". So would {more:,} more"
        * bool(more)
        + ". The study lets inverters run on there. Check their kV and trip settings, and narrow --limits "
        "to match.",
        f"{worst.inverter}{f' and {more:,} more' * bool(more)} would trip",
    )


def untried_hours(validation: Validation) -> Iterator[Note]:
    """For a study that would have run the other hours if it could."""
    window, further = validation.timeline.window, validation.further.get("other_hours")
    if window.length_min == DAY_MIN or (further and "none" not in further.broken):
        return
    why = f"With no control too: {further.broken['none']}" if further else "Give data for whole days."
    yield Note(
        "other_hours",
        Severity.CAUTION,
        f"These settings act all day, but could not be tried outside {window}. {why}",
        f"it could not be tried outside {window}",
    )


def limit_notes(validation: Validation, feeder: Feeder) -> Iterator[Note]:
    yield from _outside(validation, feeder)
    yield from _more_than_default(validation)
    yield from _trips(validation)
    yield from _overloads(validation)
    yield from _default_ratings(validation, feeder)
