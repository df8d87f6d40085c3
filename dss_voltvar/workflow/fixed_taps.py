"""The note that names a better tap, where a fixed one is the only lever beside the curves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import PowerFlowError
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.fixed_taps import STEP_PU, FixedTap
from dss_voltvar.opendss.fixed_taps import measure_fixed_taps
from dss_voltvar.opendss.process import run_job
from dss_voltvar.results.notes import Note, Severity
from dss_voltvar.results.runs import Run
from dss_voltvar.results.study import Validation

#: A tap is named if it takes this share off the excess, and this much; or that share off the deviation.
_CLEAR_SHARE, _CLEAR_EXCESS_PU = 0.2, 0.002


_MOST_NAMED = 3


@dataclass(frozen=True)
class BetterTap:
    tap: FixedTap
    new_pu: float
    #: The lowest and highest voltage of the points that it feeds, now and then.
    old_span_pu: tuple[float, float]
    new_span_pu: tuple[float, float]

    def __str__(self) -> str:
        tap = self.tap
        what = f"the tap of {tap.element}, winding {tap.winding}," if tap.winding else f"{tap.element}"
        old, new = ("{:.3f}-{:.3f} pu".format(*span) for span in (self.old_span_pu, self.new_span_pu))
        change = f"{what} at {self.new_pu:g} pu in place of {tap.tap_pu:g}"
        return f"{change} would take its service points from {old} to about {new}"


def better_taps(taps: Sequence[FixedTap], run: Run, settings: Settings) -> list[BetterTap]:
    """The taps that clearly help most, no two with a point in common. Vars are taken to stay as they were."""
    v_pu = np.array([run.trace.point_min_pu, run.trace.point_mean_pu, run.trace.point_max_pu])
    live, (low, high) = np.isfinite(v_pu).all(axis=0), settings.limits_pu
    # What a point swings about its mean, no tap changes.
    swing = max(
        run.metrics.deviation_from_target - 0.5 * ((v_pu[1, live] - settings.target_pu) ** 2).sum(), 0
    )

    def score(v_pu: Array) -> tuple[float, float]:
        """The excess of each point's extremes, and the objective as far as the voltage level decides it."""
        lowest, mean, highest = v_pu[:, live]
        excess = np.maximum(low - lowest, 0).sum() + np.maximum(highest - high, 0).sum()
        deviation = swing + 0.5 * ((mean - settings.target_pu) ** 2).sum()
        return float(excess), float(mean.sum() if settings.objective == "energy" else deviation)

    def is_clear(old: tuple[float, float], new: tuple[float, float]) -> bool:
        if old[0] - new[0] > max(_CLEAR_SHARE * old[0], _CLEAR_EXCESS_PU):
            return True
        least = {"deviation": _CLEAR_SHARE, "energy": _CLEAR_SHARE * STEP_PU}.get(settings.objective)
        return least is not None and new[0] <= old[0] and new[1] < (1 - least) * old[1]

    chosen: list[BetterTap] = []
    free = [tap for tap in taps if (tap.feeds & live).any()]
    while free and len(chosen) < _MOST_NAMED:
        trials = [
            (tap, new, v_pu * (new / tap.tap_pu) ** tap.exponents) for tap in free for new in tap.choices_pu()
        ]
        if not (trials := [trial for trial in trials if is_clear(score(v_pu), score(trial[2]))]):
            break
        tap, new_pu, moved_pu = min(trials, key=lambda trial: score(trial[2]))
        spans = [
            (float(v[0, tap.feeds & live].min()), float(v[2, tap.feeds & live].max()))
            for v in (v_pu, moved_pu)
        ]
        chosen.append(BetterTap(tap, new_pu, *spans))
        v_pu, free = moved_pu, [other for other in free if not (other.feeds & tap.feeds).any()]
    return chosen


def tap_notes(feeder: Feeder, validation: Validation) -> tuple[Note, ...]:
    run, settings = validation.runs.get("designed"), validation.settings
    if run is None or any(regulator.max_change for regulator in feeder.regulators):
        return ()
    if not (settings.set_points or run.metrics.excess_pu_minutes):
        return ()
    try:
        taps = run_job(feeder.engine, measure_fixed_taps, feeder, validation.timeline)
    except PowerFlowError:  # advice must not end a study
        return ()
    if not (better := better_taps(taps, run, settings)):
        return ()
    text = (
        f"No regulator works on this feeder, but a fixed tap can help. On the validated steps, "
        f"{'; '.join(map(str, better))}. Set that in the model, and design again for all hours."
    )
    return (
        Note("fixed_tap", Severity.ACTION if run.metrics.excess_pu_minutes else Severity.INFORMATION, text),
    )
