"""Holds AC runs to the constraints that the trainer holds, and words what they break."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.text import amount
from dss_voltvar.cases.case import NOMINAL, Case
from dss_voltvar.criteria.baselines import Baselines
from dss_voltvar.criteria.constraints import Goal, Harm
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.results.runs import Run


@dataclass(frozen=True, eq=False, kw_only=True)
class Totals:
    """The `Figures` that an AC run keeps."""

    deviation_from_target: float
    excess_pu_minutes: float
    v_min_pu: float
    v_max_pu: float
    loss_kwh: float
    inverter_kvarh: float
    inverter_kwh: float
    source_kwh: float
    curtailed_kwh: float
    tap_operations: float
    capacitor_operations: float
    unsettled_steps: float
    peak_loading_pu: Array
    mean_vars_pu: Array

    @classmethod
    def of(cls, run: Run) -> "Totals":
        return cls(
            **{f.name: getattr(run.metrics, f.name) for f in fields(cls) if hasattr(run.metrics, f.name)},
            peak_loading_pu=run.peaks.loading_pu if run.peaks else np.zeros(0),
            mean_vars_pu=np.zeros(0) if run.mean_vars_pu is None else run.mean_vars_pu,
        )


def baselines_of(
    feeder: Feeder, timeline: Timeline, settings: Settings, runs: Mapping[str, Run]
) -> Baselines:
    """If the default curves could not be run, no control stands in for them."""
    return Baselines(
        settings,
        Totals.of(runs["none"]),
        Totals.of(runs.get("ieee_default", runs["none"])),
        timeline.step_min,
        hours=timeline.steps * timeline.step_min / 60,
        kva=sum(inverter.kva for inverter in feeder.inverters),
        capacitors=len(feeder.capacitors),
        has_volt_watt=any(inverter.watt_curve for inverter in feeder.inverters),
    )


def harms_of(run: Run, baselines: Baselines, case: Case = NOMINAL) -> list[Harm]:
    return list(Goal.named(baselines.settings.objective).harms(Totals.of(run), baselines, case.limits))


def harm_words(harm: Harm, places: Sequence[str] = (), when: str = "") -> str:
    """What the design does, to follow its name. `places` name the entries of a figure that is a vector."""
    figures = {name: getattr(harm, name) for name in ("found", "allowed", "default", "before")}
    return harm.constraint.words.format(
        **{name: amount(value) for name, value in figures.items()},
        **{f"{name}_percent": f"{value:.0%}" for name, value in figures.items()},
        more_than_default=f"{harm.found / max(harm.default, 1e-9) - 1:.0%}",
        where=places[harm.place] if places else "",
        when=when,
    )
