"""Ranks feeders by what their design gains, among those with the same setting and objective."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dss_voltvar.values.settings import Settings

from .jobs import STATUS_TITLES, Job, Outcome


@dataclass(frozen=True)
class Figures:
    """A design against no control."""

    window: str
    inverters: int
    #: The field of summary.json that the objective minimises first, then its value in three runs.
    measure: str
    no_control: float
    ieee_default: float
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
    def of(cls, summary: Mapping[str, Any]) -> "Figures":
        by_deviation = summary["settings"]["objective"] == "deviation"
        measure = "deviation_from_target" if by_deviation else "excess_pu_minutes"
        none, default, designed = (summary["runs"][run] for run in ("none", "ieee_default", "designed"))
        benefit, added_kwh = none[measure] - designed[measure], designed["loss_kwh"] - none["loss_kwh"]
        return cls(
            window=summary["window"],
            inverters=designed["inverters"],
            measure=measure,
            no_control=none[measure],
            ieee_default=default[measure],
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
class Row:
    job: Job
    outcome: Outcome
    #: The feeder's name, or its path without the folders that all paths share.
    label: str
    figures: Figures | None
    #: Only designs that passed have one.
    rank: int | None = None

    @property
    def objective(self) -> str:
        return self.job.options.get("objective", Settings.objective)

    @property
    def status_title(self) -> str:
        return STATUS_TITLES[self.outcome.status]

    @property
    def report(self) -> str | None:
        """From the output folder."""
        return f"{self.job.folder}/report.html" if self.figures else None


def grouped(rows: Iterable[Row]) -> dict[tuple[str, str], list[Row]]:
    """By setting and objective. Benefits compare only within one."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((row.job.setting, row.objective), []).append(row)
    return groups


def _order(row: Row) -> tuple[float, ...]:
    place = list(STATUS_TITLES).index(row.outcome.status)
    if row.figures is None:
        return (place,)
    cost = row.figures.inverter_kvarh if row.objective == "band" else -row.figures.saved_kwh
    return place, -row.figures.benefit, cost


def _labels(jobs: Sequence[Job]) -> list[str]:
    paths = {job.feeder for job in jobs if job.feeder.endswith(f"/{job.master.name}")}
    shared = os.path.commonprefix(list(paths))  # noqa: RUF071 (cut back to a whole folder below)
    start = shared.rfind("/") + 1 if len(paths) > 1 else 0
    labels = [job.feeder[start:] if job.feeder in paths else job.feeder for job in jobs]
    feeders = [job.feeder for job in jobs]
    return labels if len(set(labels)) == len(set(feeders)) else feeders


def ranked(endings: Sequence[tuple[Job, Outcome]]) -> tuple[Row, ...]:
    rows = [
        Row(job, outcome, label, Figures.of(outcome.summary) if outcome.summary else None)
        for (job, outcome), label in zip(endings, _labels([job for job, _ in endings]), strict=True)
    ]
    return tuple(
        replace(row, rank=rank) if row.outcome.status == "passed" else row
        for group in grouped(rows).values()
        for rank, row in enumerate(sorted(group, key=_order), 1)
    )
