"""Ranks feeders by what their design gains, among those with the same setting and objective."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import sub
from statistics import median
from typing import Any

from dss_voltvar.designs.settings import Settings
from dss_voltvar.results.capacity import CONTROLS
from dss_voltvar.results.sites import MAP_CONTROLS

from .jobs import STATUS_TITLES, Job, Outcome

_MEASURES = {"deviation": "deviation_from_target", "energy": "source_kwh"}


@dataclass(frozen=True)
class Figures:
    """A design against no control."""

    window: str
    inverters: int
    #: The field of summary.json that the objective minimises first, then its value in three runs.
    measure: str
    no_control: float
    #: None if that run broke off.
    ieee_default: float | None
    designed: float
    benefit: float
    benefit_percent: float | None
    added_loss_kwh: float
    added_loss_percent: float | None
    curtailed_kwh: float
    #: Losses and curtailment together.
    saved_kwh: float
    inverter_kvarh: float
    point_minutes_outside_no_control: float
    point_minutes_outside_designed: float

    @classmethod
    def of(cls, summary: Mapping[str, Any], run: str = "designed") -> "Figures":
        measure = _MEASURES.get(summary["settings"]["objective"], "excess_pu_minutes")
        none, default, designed = (summary["runs"].get(name, {}) for name in (*CONTROLS[:2], run))
        benefit, added_kwh = none[measure] - designed[measure], designed["loss_kwh"] - none["loss_kwh"]
        return cls(
            window=summary["window"],
            inverters=designed["inverters"],
            measure=measure,
            no_control=none[measure],
            ieee_default=default.get(measure),
            designed=designed[measure],
            benefit=benefit,
            benefit_percent=100 * benefit / none[measure] if none[measure] else None,
            added_loss_kwh=added_kwh,
            added_loss_percent=100 * added_kwh / none["loss_kwh"] if none["loss_kwh"] else None,
            curtailed_kwh=designed["curtailed_kwh"],
            saved_kwh=0 - added_kwh - designed["curtailed_kwh"],
            inverter_kvarh=designed["inverter_kvarh"],
            point_minutes_outside_no_control=none["point_minutes_outside_limits"],
            point_minutes_outside_designed=designed["point_minutes_outside_limits"],
        )


@dataclass(frozen=True)
class Hosting:
    """The kW that a feeder hosts by both limits. With several placements, each figure is their median."""

    hosted_kw_no_control: float
    hosted_kw_ieee_default: float
    #: Whether some search ended with nothing binding, so that its figure is only a floor.
    reached_max_scale: bool
    #: The design's figures are None if only the baselines were asked for.
    hosted_kw_designed: float | None = None
    #: By the design, beyond the default curves.
    gained_kw: float | None = None
    gained_percent: float | None = None
    #: By each limit alone.
    voltage_kw_designed: float | None = None
    thermal_kw_designed: float | None = None

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> "Hosting":
        """From the figures of each limit, which mean the same in every format."""
        placements = [each["runs"] for each in summary["placements"] or [summary]]

        def hosted_kw(run: str) -> list[float]:
            return [min(runs[run]["pv_kw"], runs[run]["thermal_pv_kw"]) for runs in placements]

        is_floor = any(not (r["stop"] or r["thermal_stop"]) for runs in placements for r in runs.values())
        baselines = cls(median(hosted_kw("none")), default := median(hosted_kw("ieee_default")), is_floor)
        if "designed" not in summary["runs"]:
            return baselines
        gained_kw = median(map(sub, hosted_kw("designed"), hosted_kw("ieee_default")))
        return replace(
            baselines,
            hosted_kw_designed=median(hosted_kw("designed")),
            gained_kw=gained_kw,
            gained_percent=100 * gained_kw / default if default else None,
            voltage_kw_designed=summary["spread"]["designed"]["median_kw"],
            thermal_kw_designed=summary["thermal_spread"]["designed"]["median_kw"],
        )


@dataclass(frozen=True)
class Room:
    """The largest new plant at a feeder's buses."""

    buses: int
    least_kw_unity: float
    median_kw_unity: float
    most_kw_unity: float
    median_kw_ieee_default: float
    #: At unity power factor.
    commonest_limit: str

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> "Room":
        unity, default = (summary["controls"][control] for control in MAP_CONTROLS)
        sizes, counts = (unity["least_kw"], unity["median_kw"], unity["most_kw"]), unity["buses_by_limit"]
        return cls(summary["buses"], *sizes, default["median_kw"], max(counts, key=counts.get))


@dataclass(frozen=True)
class Row:
    job: Job
    outcome: Outcome
    #: The feeder's name, or its path without the folders that all paths share.
    label: str
    figures: Figures | Hosting | Room | None
    #: Only designs that passed have one.
    rank: int | None = None

    @property
    def objective(self) -> str:
        if self.job.makes_map:
            return "map"
        return (
            "capacity" if self.job.finds_capacity else self.job.options.get("objective", Settings.objective)
        )

    @property
    def status_title(self) -> str:
        return STATUS_TITLES[self.outcome.status]

    @property
    def report(self) -> str | None:
        """From the output folder."""
        page = (
            "map.html"
            if self.job.makes_map
            else "capacity.html"
            if self.job.finds_capacity
            else "report.html"
        )
        return f"{self.job.folder}/{page}" if self.outcome.summary else None


def grouped(rows: Iterable[Row]) -> dict[tuple[str, str], list[Row]]:
    """By setting and objective. Benefits compare only within one."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((row.job.setting, row.objective), []).append(row)
    return groups


def _order(row: Row) -> tuple[float, ...]:
    place = list(STATUS_TITLES).index(row.outcome.status)
    if row.figures is None:
        return (place, math.inf)
    if isinstance(row.figures, Room):
        return place, -row.figures.median_kw_unity
    if isinstance(row.figures, Hosting):
        gained_kw = row.figures.gained_kw
        return place, math.inf if gained_kw is None else -gained_kw, -row.figures.hosted_kw_ieee_default
    cost = row.figures.inverter_kvarh if row.objective == "band" else -row.figures.saved_kwh
    return place, -row.figures.benefit, cost


def _labels(jobs: Sequence[Job]) -> list[str]:
    paths = {job.feeder for job in jobs if job.feeder.endswith(f"/{job.master.name}")}
    shared = os.path.commonprefix(list(paths))  # noqa: RUF071 (cut back to a whole folder below)
    start = shared.rfind("/") + 1 if len(paths) > 1 else 0
    labels = [job.feeder[start:] if job.feeder in paths else job.feeder for job in jobs]
    feeders = [job.feeder for job in jobs]
    return labels if len(set(labels)) == len(set(feeders)) else feeders


def _figures(job: Job, summary: Mapping[str, Any] | None) -> Figures | Hosting | Room | None:
    """None also if the design's own run broke off."""
    if summary and job.makes_map:
        return Room.of(summary)
    if summary and job.finds_capacity:
        return Hosting.of(summary)
    run = (
        next(iter(summary["presets"]), "ieee_default") if summary and "preset" in job.options else "designed"
    )
    return Figures.of(summary, run) if summary and run in summary["runs"] else None


def ranked(endings: Sequence[tuple[Job, Outcome]]) -> tuple[Row, ...]:
    rows = [
        Row(job, outcome, label, _figures(job, outcome.summary))
        for (job, outcome), label in zip(endings, _labels([job for job, _ in endings]), strict=True)
    ]
    return tuple(
        replace(row, rank=rank) if row.outcome.status == "passed" else row
        for group in grouped(rows).values()
        for rank, row in enumerate(sorted(group, key=_order), 1)
    )
