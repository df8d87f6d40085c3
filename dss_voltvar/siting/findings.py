"""What an AC run of a plant comes to: its figures, and where and when it nears each limit."""

from collections.abc import Iterator

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.clock import Timeline, moment_text
from dss_voltvar.grid.events import listed
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.months import by_cell, cells_of
from dss_voltvar.grid.sites import Plant
from dss_voltvar.results.sites import HEAD, Figures, Finding, Option

from .allowance import BACKFEED, LIMITS, LOADING, SUDDEN, TRIFLE_KW, VOLTAGE, count_moves, enforced
from .reduction import Reduced
from .trial import Bounds, Trial


def _places(feeder: Feeder) -> list[str]:
    return [HEAD, *(regulator.name for regulator in feeder.regulators)]


def _backfeed_kw(feeder: Feeder, forward_kw: Array) -> dict[str, float]:
    most_kw = (-forward_kw).max(axis=0).tolist()
    return {name: kw if kw > TRIFLE_KW else 0.0 for name, kw in zip(_places(feeder), most_kw, strict=True)}


def figures_without(feeder: Feeder, model: Reduced) -> Figures:
    v_pu = np.abs(np.hstack([model.points.without, model.legs.without]))
    return Figures(
        float(v_pu.min()),
        float(v_pu.max()),
        100 * float(np.abs(model.conductors.without).max(initial=0)),
        _backfeed_kw(feeder, model.controls.forward(model.relays.without).real),
        count_moves(model.position, len(feeder.regulators)),
    )


def _finding(
    feeder: Feeder, hours: Array, model: Reduced, bounds: Bounds, trial: Trial, limit: int
) -> Finding:
    step = int(trial.shares[:, limit].argmax())
    place, value, band = int(trial.place[step, limit]), float(trial.value[step, limit]), bounds.band
    if limit == VOLTAGE:
        allowed = min(band.low_pu[place], band.high_pu[place], key=lambda edge_pu: abs(edge_pu - value))
    elif limit == SUDDEN:
        allowed = bounds.screens.max_change_percent / 100
    elif limit == LOADING:
        allowed = np.append(bounds.loading_pu, bounds.screens.max_loading_percent / 100)[place]
    else:
        allowed = bounds.backfeed_kw[place] - TRIFLE_KW
    element = _places(feeder)[place] if limit == BACKFEED else model.place_name(0, limit, place)
    return Finding(bool(trial.shares[step, limit] <= 1), value, float(allowed), element, float(hours[step]))


def finding_text(limit: str, finding: Finding, feeder: Feeder) -> str:
    value, allowed, element = finding.value, finding.allowed, finding.element
    what = {
        "voltage": f"The voltage at {element} reaches {value:.4f} pu, against {allowed:.4f}",
        "sudden_change": f"Its loss changes the voltage at {element} by {value:.2%}, against {allowed:.2%}",
        "loading": f"{element} carries {value:.1%} of its rating, against {allowed:.1%}",
        "backfeed": f"{value:,.0f} kW flows back through {element}, against {allowed:,.0f}",
    }
    return f"{what[limit]}, at {moment_text(finding.hour, feeder.calendar)}."


def _failures(feeder: Feeder, bounds: Bounds, trial: Trial, findings: dict[str, Finding]) -> Iterator[str]:
    for limit in LIMITS[enforced(bounds.screens)]:
        if not findings[limit].passed:
            yield finding_text(limit, findings[limit], feeder)
    if trial.tap_moves > bounds.tap_moves:
        yield f"The regulators make {trial.tap_moves:,.0f} tap moves, against {bounds.tap_moves:,.0f}."


def judged(
    feeder: Feeder, timeline: Timeline, model: Reduced, bounds: Bounds, plant: Plant, trial: Trial
) -> Option:
    """All but its stability."""
    if trial.events:
        return Option(plant, (f"{trial.events[0].words(feeder.calendar)}.",))
    if len(unsolved := timeline.hours[np.isinf(trial.shares[:, VOLTAGE])]):
        cause = f"{listed(tuple(trial.failure)) or 'the power flow'} found no rest"
        return Option(plant, (f"At {moment_text(unsolved[0], feeder.calendar)}, {cause}.",))
    findings = {
        name: _finding(feeder, timeline.hours, model, bounds, trial, k) for k, name in enumerate(LIMITS)
    }
    figures = Figures(
        float(trial.v_pu.min()),
        float(trial.v_pu.max()),
        100 * float(trial.loading_pu.max()),
        _backfeed_kw(feeder, trial.forward_kw),
        trial.tap_moves,
        findings["sudden_change"].value,
        float(np.abs(trial.output_kva.imag).sum()) * timeline.step_min / 60,
    )
    broken = by_cell(
        trial.shares[:, enforced(bounds.screens)] > 1, cells_of(timeline.hours, feeder.first_date), np.fmax
    )
    failures = tuple(_failures(feeder, bounds, trial, findings))
    return Option(plant, failures, figures, findings, broken, trial.tap_moves > bounds.tap_moves)
