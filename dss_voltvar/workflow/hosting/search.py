"""The whole search, over every placement and control."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.version import __version__
from dss_voltvar.cases.case import AS_IT_IS
from dss_voltvar.designs.set_points import kept_devices
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.days import days_in_data
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.opendss.process import Jobs, parallel_jobs
from dss_voltvar.results.capacity import BASELINES, Bounds, Capacity, Placement
from dss_voltvar.results.study import Study

from ..days import Split, split_days
from ..progress import stage
from ..timeline import with_days_note, with_time_warnings
from ..volt_watt import equipped
from ..what_ifs import Files, WhatIf, what_ifs
from .baselines import baseline, first_models
from .scaled_runs import Edge, ScaledRuns
from .scaling import studied_kw

#: Told of each result as it is found: the placement's number from 0, its key, and all that is known of it.
Found = Callable[[int, str, Placement], None]


@dataclass(frozen=True)
class Question:
    """All but the feeder."""

    timeline: Timeline
    judged_on: Timeline | None
    settings: Settings
    bounds: Bounds
    dynamics: bool = False

    def key(self, feeder: Feeder, states: Sequence[WhatIf]) -> str:
        """The same only for a search that would find the same."""
        digest = hashlib.sha256(repr((__version__, self, feeder.engine, feeder.inverters)).encode())
        for name, each in (("", feeder), *((state.name, state.feeder) for state in states)):
            digest.update(b"".join([name.encode(), *each.script.as_files().values()]))
        return digest.hexdigest()


def _split(jobs: Jobs, feeder: Feeder, asked: Question) -> Split:
    split = split_days(jobs, feeder, asked.timeline, hold_out=asked.judged_on is None)
    if asked.judged_on:
        span = days_in_data(feeder, asked.timeline.mode)
        unseen = {(day - 1) % span for day in asked.judged_on.days} - {
            (d - 1) % span for d in split.design.days
        }
        held_out = tuple(day for day in asked.judged_on.days if (day - 1) % span in unseen)
        plan = replace(split.plan, asked=split.plan.asked + len(held_out), held_out=held_out)
        split = replace(split, held_out=asked.judged_on, plan=plan)
    return split


def _results(
    feeder: Feeder, states: Sequence[WhatIf], asked: Question, known: Placement | None
) -> Iterator[tuple[Placement, Study | None]]:
    """One placement, each time that another control's capacity is known. Known baselines are kept."""
    with parallel_jobs(feeder.engine) as jobs:
        runs = ScaledRuns(jobs, feeder, _split(jobs, feeder, asked), asked.settings, asked.bounds, states)
        models, edges = first_models(runs), tuple[Edge, ...]()
        found = known or Placement(
            pv_kw=studied_kw(feeder), days=runs.split.plan, no_pv=runs.no_pv(), runs={}
        )
        for name in BASELINES:
            if name not in found.runs:
                guess = found.baseline_scale or models[AS_IT_IS].scale
                hosted, edges = baseline(runs, models, name, guess, edges)
                most = max(found.baseline_scale, edges[0].uncut)
                yield (found := replace(found, runs={**found.runs, name: hosted}, baseline_scale=most)), None
        if not asked.bounds.baselines_only:
            from .designs import designed  # it needs torch, which is slow to load

            thermal = edges[1] if edges else None
            hosted, study = designed(runs, models, found.baseline_scale, thermal, asked.dynamics)
            yield replace(found, runs={**found.runs, "designed": hosted}), study


def _prepared(feeder: Feeder, asked: Question) -> Feeder:
    if not studied_kw(feeder) > 0:
        raise InputError(
            f"No PV of {feeder.name} is studied, and only PV is scaled. Name some with --inverters, or place "
            "some with --add-pv PERCENT."
        )
    asked.timeline.periods(asked.settings.every_min)
    kept_devices(feeder.regulators, feeder.capacitors, asked.settings.keep)
    timelines = list(filter(None, (asked.timeline, asked.judged_on)))
    return with_days_note(with_time_warnings(equipped(feeder, asked.settings), *timelines), *timelines)


def search(
    feeders: Sequence[Feeder], what_if: Files, asked: Question, known: Mapping[str, Placement], tell: Found
) -> Capacity:
    """The first placement comes last, since its design is kept and a search may be cut short before that."""
    feeders, placements, study = [_prepared(feeder, asked) for feeder in feeders], {}, None
    states = [what_ifs(feeder, what_if) for feeder in feeders]
    advance = stage("Hosting capacity", len(asked.bounds.controls) * len(feeders))
    for number in (*range(1, len(feeders)), 0):
        key = asked.key(feeders[number], states[number])
        found = known.get(key)
        advance(len(found.runs) if found else 0)
        has_design = found is not None and "designed" in found.runs
        if not (found and tuple(found.runs) == asked.bounds.controls) or (has_design and not number):
            for found, study in _results(feeders[number], states[number], asked, known.get(key)):  # noqa: B007
                tell(number, key, found)
                advance(1)
        assert found
        placements[number] = found
    in_order = tuple(placements[number] for number in range(len(feeders)))
    names = tuple(state.file_name for state in states[0])
    return Capacity(feeders[0], asked.timeline, asked.settings, asked.bounds, in_order, study, what_ifs=names)
