"""For a plant that does not pass: the largest that would, and an export limit under which it does."""

from concurrent.futures import Future
from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.months import by_cell, cells_of
from dss_voltvar.grid.sites import Plant
from dss_voltvar.results.sites import ExportLimit
from dss_voltvar.siting.allowance import enforced
from dss_voltvar.siting.reduction import Reduced
from dss_voltvar.siting.search import rounded_down
from dss_voltvar.siting.trial import Bounds, Trial, try_plant
from dss_voltvar.siting.tuning import export_limit_kw, largest_kw

from ..progress import stage
from .basis import Ground

#: What an answer of the reduced model is multiplied by, each time that it does not hold in AC.
_RETREATS = (0.95, 0.95, 0.9, 0.8, 0.7, 0.5, 0.5)
#: A simpler setting is taken if it allows this share of the largest plant.
_NEARLY = 0.97


@dataclass(frozen=True, eq=False)
class PlantRuns:
    """The AC runs of plants at one site."""

    ground: Ground
    model: Reduced
    bounds: Bounds

    def start(self, plant: Plant, title: str, whole: bool = True) -> Future[Trial]:
        basis = self.ground.basis
        advance = stage(f"AC run: {title}", basis.timeline.steps)
        return self.ground.jobs.submit(
            try_plant, basis.feeder, basis.timeline, plant, self.bounds, whole, advance=advance
        )


def largest_by_model(runs: PlantRuns, plants: list[Plant]) -> Plant:
    """Under any of these plants' settings, which come in order of simplicity."""
    sizes = runs.ground.jobs.submit(largest_kw, runs.model, plants, runs.ground.basis.timeline.hours).result()
    return next(
        replace(plant, kw=kw) for plant, kw in zip(plants, sizes, strict=True) if kw >= _NEARLY * max(sizes)
    )


def held_in_ac(runs: PlantRuns, plant: Plant) -> Plant | None:
    """The plant, as much smaller as it must be."""
    for share in _RETREATS:
        if not plant.kw:
            break
        if runs.start(plant, f"{plant.kw:,.0f} kW", whole=False).result().holds(runs.bounds):
            return plant
        plant = replace(plant, kw=rounded_down(share * plant.kw))
    return None


def _everywhere(limit_kw: Array) -> Array:
    """Where nothing was studied: the least of that hour in the other months, or else the least of all."""
    by_hour = np.fmin.reduce(limit_kw, axis=0)
    return np.where(np.isnan(limit_kw), np.nan_to_num(by_hour, nan=float(np.nanmin(limit_kw))), limit_kw)


def export_limit(runs: PlantRuns, plant: Plant, firm_kw: float) -> ExportLimit | None:
    """It is tried with the plant at its limit in every hour, so it holds under any sun."""
    ground, first_date = runs.ground, runs.ground.basis.feeder.first_date
    cells, output = cells_of(ground.basis.timeline.hours, first_date), plant.output
    limit_kw = runs.ground.jobs.submit(export_limit_kw, runs.model, plant, firm_kw, cells).result()
    for share in _RETREATS:
        limit_kw = np.array(
            [[rounded_down(kw) if kw < plant.kw else kw for kw in month] for month in limit_kw.tolist()]
        )
        at_limit = replace(
            output, shares=_everywhere(limit_kw)[cells_of(output.hours, first_date)] / plant.kw
        )
        trial = runs.start(replace(plant, output=at_limit), "the export limit").result()
        if not (broken := trial.shares[:, enforced(runs.bounds.screens)].max(axis=1) > 1).any():
            hours, step_h = ground.asked.hours, ground.asked.step_min / 60
            available_kw = plant.kw * output.at(hours)
            lost_kw = (available_kw - _everywhere(limit_kw)[cells_of(hours, first_date)]).clip(0)
            return ExportLimit(
                plant, limit_kw, float(available_kw.sum() * step_h), float(lost_kw.sum() * step_h)
            )
        # Taps remember, so a step may fail for what the plant did in the hour before.
        broken[:-1] |= broken[1:] & (share < _RETREATS[0])
        limit_kw = np.where(by_cell(broken, cells, np.fmax) > 0, share * limit_kw, limit_kw)
    return None
