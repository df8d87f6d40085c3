"""Holds runs against what the feeder does with no PV, and words what goes wrong."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.text import first_sentence
from dss_voltvar.criteria.constraints import Goal
from dss_voltvar.criteria.margins import LOADING_TOLERANCE
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import DAY_MIN, Timeline, clock_text
from dss_voltvar.grid.devices import Ratings
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.opendss.branch_buses import first_buses
from dss_voltvar.report.page import counted
from dss_voltvar.results.capacity import Bounds, Limit, NoPv, Size, Stop, StopKind
from dss_voltvar.validation.harms import baselines_of
from dss_voltvar.validation.metrics import Outcome

from .scaling import is_pv

#: "No PV" is so little of it: the engines crash on a control whose inverter is disabled.
NO_PV_SCALE = 1e-6
#: A point that is outside the limits with no PV is no further out within this, in AC and in the linear model.
_SAME_PU, _LINEAR_ERROR_PU = 1e-4, 1e-3
#: InvControl leaves an inverter's kW this share of its kVA off. Less than this per cent of energy is none.
_KW_NOISE, _CURTAILED_NOISE_PERCENT = 1e-3, 0.01

#: A run's steps, and what it found on them.
Part = tuple[Timeline, Outcome]


@dataclass(frozen=True)
class Assessment:
    """An AC run of some days at one scale."""

    stops: Mapping[Limit, Stop | None]
    #: Its days, from the one that comes nearest each limit or goes furthest past it.
    hardest: Mapping[Limit, Sequence[int]]
    #: The voltage stop if a margin is kept; the same as in `stops` if none was asked for.
    within_margin: Stop | None
    #: None if the power flow failed.
    size: Size | None = None
    loss_kwh: float = 0.0
    curtailed_kwh: float = 0.0
    curtailed_percent: float = 0.0
    unsettled_steps: int = 0

    def stop(self, limit: Limit) -> Stop | None:
        return self.within_margin if limit == "voltage" else self.stops[limit]

    def hardest_days(self, limit: Limit, count: int) -> list[int]:
        return list(dict.fromkeys(self.hardest[limit]))[:count]

    def joined(self, other: "Assessment") -> "Assessment":
        """With that of a what-if. Losses and curtailment stay this one's."""

        def days(limit: Limit) -> list[int]:
            mine, theirs = list(self.hardest[limit]), list(other.hardest[limit])
            if other.stop(limit) and not self.stop(limit):
                return theirs + mine
            return mine[:1] + theirs[:1] + mine

        return replace(
            self,
            stops={limit: stop or other.stops[limit] for limit, stop in self.stops.items()},
            hardest={limit: days(limit) for limit in self.hardest},
            within_margin=self.within_margin or other.within_margin,
            size=self.size and other.size and self.size.joined(other.size),
            unsettled_steps=self.unsettled_steps + other.unsettled_steps,
        )


class _Joined:
    """The parts of a run as one."""

    def __init__(self, parts: Sequence[Part]) -> None:
        runs = [outcome.run for _, outcome in parts]
        steps = [outcome.recording.operation for _, outcome in parts if outcome.recording.operation]
        peaks = [run.peaks for run in runs if run.peaks]
        self.days = np.concatenate([np.repeat(t.days, t.steps_per_day) for t, _ in parts])
        self.hours = np.concatenate([timeline.hours for timeline, _ in parts])
        self.v_pu = np.concatenate([each.v_service_pu for each in steps])
        self.p_kw = np.concatenate([each.p_kw for each in steps])
        self.source_kw = np.concatenate([run.series.source_kva.real for run in runs if run.series])
        self.elements, loading_pu = peaks[0].elements, np.array([each.loading_pu for each in peaks])
        self.loading_pu = loading_pu.max(axis=0)
        self.peak_hours = np.choose(loading_pu.argmax(axis=0), [each.hours for each in peaks])
        self.events = [event for run in runs for event in run.events]
        self.loss_kwh = sum(run.metrics.loss_kwh for run in runs)
        self.unsettled_steps = sum(run.metrics.unsettled_steps for run in runs)

    def days_at(self, hours: Iterable[float]) -> list[int]:
        return [int(self.days[np.abs(self.hours - hour).argmin()]) for hour in hours]


def days_by(days: np.ndarray, figure: Array) -> list[int]:
    """The days of some steps, from that with the highest figure down."""
    return list(dict.fromkeys(days[np.argsort(-figure, kind="stable")].tolist()))


class HostingCriteria:
    """A service point may go as far as the limits, or as far as it ever goes with no PV.

    Lines and transformers are held to a design's limit on overload, with no PV as the baseline.
    """

    def __init__(
        self, feeder: Feeder, settings: Settings, bounds: Bounds, parts: Sequence[Part], what_if: str = ""
    ) -> None:
        """`parts` are the run with no PV, and `what_if` names the script that the feeder is after."""
        self._what_if = what_if
        self._feeder, self._limits_pu, self._bounds = feeder, settings.limits_pu, bounds
        self._step_h, self._bare = parts[0][0].step_min / 60, _Joined(parts)
        self._lowest_pu, self._highest_pu = self._bare.v_pu.min(axis=0), self._bare.v_pu.max(axis=0)
        (overload,) = Goal.named(settings.objective).constraints(["overload"])
        baselines = (baselines_of(feeder, steps, settings, {"none": each.run}) for steps, each in parts)
        self._allowed_loading_pu = np.max([overload.cap(each) for each in baselines], axis=0)
        self._is_pv, self._kva = np.array([*map(is_pv, feeder.inverters)]), Ratings.of(feeder.inverters).kva
        #: (S, N), at scale 1.
        self._available_kw = self._bare.p_kw * self._is_pv / NO_PV_SCALE
        self._rows = {round(3600 * hour): row for row, hour in enumerate(self._bare.hours.tolist())}

    @property
    def has_sun(self) -> bool:
        return bool((self._available_kw > _KW_NOISE * self._kva).any())

    def _allowed_pu(self, margin_pu: float) -> tuple[Array, Array]:
        low, high = self._limits_pu
        return (
            np.where(
                self._lowest_pu < low, self._lowest_pu - _SAME_PU, self._lowest_pu.clip(0, low + margin_pu)
            ),
            np.where(
                self._highest_pu > high, self._highest_pu + _SAME_PU, self._highest_pu.clip(high - margin_pu)
            ),
        )

    def past_pu(self, v_pu: Array, margin_pu: float = 0.0) -> Array:
        """(S, M): how far each voltage is past what it is allowed; negative inside."""
        low, high = self._allowed_pu(margin_pu)
        return np.maximum(low - v_pu, v_pu - high)

    def about_holds(self, v_pu: Array) -> bool:
        """For the linear model, whose error must not decide at points that sit on what they are allowed."""
        low = np.minimum(self._limits_pu[0], self._lowest_pu - _LINEAR_ERROR_PU)
        high = np.maximum(self._limits_pu[1], self._highest_pu + _LINEAR_ERROR_PU)
        return bool(((low <= v_pu) & (v_pu <= high)).all())

    @cached_property
    def _buses(self) -> dict[str, str]:
        """The bus of each point and inverter, and the first of each line and transformer."""
        feeder = self._feeder
        return (
            first_buses(feeder.script)
            | {each.name: each.bus for each in feeder.services}
            | {i.name: i.bus for i in feeder.inverters}
        )

    def _stop(self, kind: StopKind, scale: float, hour: float, text: str, **facts: Any) -> Stop:
        """`text` has a place for the moment."""
        day, first = max(math.ceil(hour / 24 - 1e-9), 1), self._feeder.first_date
        time, date = clock_text(60 * hour - DAY_MIN * (day - 1)), first and first + timedelta(days=day - 1)
        dated = None
        if date:
            dated = f"{date.day} {date:%B}" if self._feeder.typical_year else date.isoformat()
        before, _, after = text.rpartition("{}")
        words = f"{before}at {time} on {f'{dated} (day {day})' if dated else f'day {day}'}{after}"
        bus = self._buses.get(facts["element"], "")
        stop = Stop(kind=kind, scale=scale, bus=bus, day=day, date=dated, time=time, text=words, **facts)
        return stop.after(self._what_if)

    def _voltage_stop(self, run: _Joined, scale: float, low: Array, high: Array) -> Stop | None:
        past_pu = np.maximum(low - run.v_pu, run.v_pu - high)
        step, m = np.unravel_index(past_pu.argmax(), past_pu.shape)
        if past_pu[step, m] <= 0:
            return None
        v_pu, name = float(run.v_pu[step, m]), self._feeder.services[m].name
        allowed = float(high[m] if v_pu > high[m] else low[m])
        inside = self._limits_pu[0] <= allowed <= self._limits_pu[1]
        against = "" if inside else f", against {allowed:.4f} at worst with no PV"
        if self._limits_pu[0] <= v_pu <= self._limits_pu[1]:
            against = ", which leaves too little margin for unseen days"
        kind: StopKind = "overvoltage" if v_pu > allowed else "undervoltage"
        shown = f"{v_pu:.{4 if abs(v_pu - allowed) > 1e-4 else 6}f}"
        text = f"service point {name} {'rises' if v_pu > allowed else 'falls'} to {shown} pu {{}}{against}"
        return self._stop(kind, scale, run.hours[step], text, element=name, value=v_pu, allowed=allowed)

    def _thermal_stop(self, run: _Joined, scale: float, allowed_pu: Array) -> Stop | None:
        if not (run.loading_pu > allowed_pu).any():
            return None
        e = int((run.loading_pu / allowed_pu).argmax())
        name, value, allowed = run.elements[e], 100 * float(run.loading_pu[e]), 100 * float(allowed_pu[e])
        against = f", against {self._bare.loading_pu[e]:.0%} at most with no PV" if allowed > 100 else ""
        text = f"{name} carries {value:.1f}% of its rating {{}}{against}"
        return self._stop(
            "overload", scale, run.peak_hours[e], text, element=name, value=value, allowed=allowed
        )

    def _curtailment_stop(self, run: _Joined, scale: float, lost_kw: Array, percent: float) -> Stop | None:
        allowed = self._bounds.max_curtailment_percent
        if percent <= max(allowed, _CURTAILED_NOISE_PERCENT):
            return None
        n = int(lost_kw.sum(axis=0).argmax())
        name, hour = self._feeder.inverters[n].name, run.hours[lost_kw[:, n].argmax()]
        text = (
            f"over {max(allowed, _CURTAILED_NOISE_PERCENT):g}% of the PV's energy is curtailed, most from "
            f"{name} {{}}; --max-curtailment allows more"
        )
        return self._stop("curtailment", scale, hour, text, element=name, value=percent, allowed=allowed)

    def _protection_stop(self, run: _Joined, scale: float) -> Stop | None:
        """Points that a fuse has cut off are not scored, and would otherwise pass."""
        anyway = {(event.element, event.action) for event in self._bare.events}
        for event in run.events:
            if (event.element, event.action) not in anyway:
                text = f"{event.element} {event.action} {{}}, which it does not with no PV"
                return self._stop("protection", scale, event.hour, text, element=event.element)
        return None

    def assess(self, parts: Sequence[Part], scale: float, margin_pu: float = 0.0) -> Assessment:
        """Curtailment is a share of all solved days' energy, so some of the days give a lower bound."""
        run = _Joined(parts)
        available_kw = scale * self._available_kw[[self._rows[round(3600 * h)] for h in run.hours.tolist()]]
        lost_kw = (available_kw - run.p_kw[:, : len(self._kva)]) * self._is_pv
        lost_kw[lost_kw < _KW_NOISE * scale * self._kva] = 0
        percent = 100 * float(lost_kw.sum() / (scale * self._available_kw.sum() or 1))
        tripped, curtailed = (
            self._protection_stop(run, scale),
            self._curtailment_stop(run, scale, lost_kw, percent),
        )
        voltage, within_margin = (
            tripped or self._voltage_stop(run, scale, *self._allowed_pu(margin)) or curtailed
            for margin in (0.0, margin_pu)
        )
        by_voltage = days_by(run.days, self.past_pu(run.v_pu).max(axis=1))
        if voltage and voltage is curtailed:
            by_voltage = days_by(run.days, lost_kw.sum(axis=1))
        shares = run.loading_pu / self._allowed_loading_pu
        by_loading = run.days_at(
            run.peak_hours[np.argsort(-shares)[: max((shares > 1).sum().clip(0, 20), 1)]]
        )
        first = run.days_at(event.hour for event in run.events) if tripped else []
        return Assessment(
            {
                "voltage": voltage,
                "thermal": tripped or self._thermal_stop(run, scale, self._allowed_loading_pu),
            },
            {
                "voltage": first + by_voltage,
                "thermal": first + by_loading + days_by(run.days, -run.source_kw),
            },
            within_margin,
            Size(scale, float(run.v_pu.min()), float(run.v_pu.max()), 100 * float(shares.max(initial=0))),
            run.loss_kwh,
            self._step_h * float(lost_kw.sum()),
            percent,
            run.unsettled_steps,
        )

    def broken(self, scale: float, error: Exception) -> Assessment:
        stop = Stop(kind="power_flow", scale=scale, text=first_sentence(error)).after(self._what_if)
        return Assessment({"voltage": stop, "thermal": stop}, {"voltage": (), "thermal": ()}, stop)

    def no_pv(self) -> NoPv:
        bare, (low, high) = self._bare, self._limits_pu
        points = int(((self._lowest_pu < low) | (self._highest_pu > high)).sum())
        elements = int((bare.loading_pu > 1).sum())

        def notes() -> Iterator[str]:
            if stop := self._voltage_stop(bare, 0, *np.outer([low, high], np.ones(len(self._lowest_pu)))):
                yield (
                    f"The feeder fails with no PV, at {counted(points, 'service point')}: {stop.text}. "
                    "Capacity is the PV that takes none of them further out, and no other outside."
                )
            if stop := self._thermal_stop(bare, 0, np.ones(len(bare.loading_pu))):
                yield (
                    f"The feeder is overloaded with no PV, at {counted(elements, 'element')}: {stop.text}. "
                    f"The thermal limit lets each carry {LOADING_TOLERANCE:.0%} more than it does then."
                )

        return NoPv(
            v_min_pu=float(self._lowest_pu.min()),
            v_max_pu=float(self._highest_pu.max()),
            loss_kwh=bare.loss_kwh,
            points_outside_limits=points,
            overloaded_elements=elements,
            notes=tuple(notes()),
        )
