"""The whole search, over every placement and control."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.version import __version__
from dss_voltvar.designs.set_points import kept_devices
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.days import days_in_data
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.opendss.process import Jobs, parallel_jobs
from dss_voltvar.results.capacity import Bounds, Capacity, Placement
from dss_voltvar.results.study import Study

from ..days import split_days
from ..progress import stage
from ..timeline import with_days_note, with_time_warnings
from ..volt_watt import equipped
from .bench import Bench, Edge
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

    def key(self, feeder: Feeder) -> str:
        """The same only for a search that would find the same."""
        digest = hashlib.sha256(repr((__version__, self, feeder.engine, feeder.inverters)).encode())
        for content in feeder.script.as_files().values():
            digest.update(content)
        return digest.hexdigest()


def _bench(jobs: Jobs, feeder: Feeder, asked: Question) -> Bench:
    split = split_days(jobs, feeder, asked.timeline, hold_out=asked.judged_on is None)
    if asked.judged_on:
        span = days_in_data(feeder, asked.timeline.mode)
        unseen = {(day - 1) % span for day in asked.judged_on.days} - {
            (d - 1) % span for d in split.design.days
        }
        held_out = tuple(day for day in asked.judged_on.days if (day - 1) % span in unseen)
        plan = replace(split.plan, asked=split.plan.asked + len(held_out), held_out=held_out)
        split = replace(split, held_out=asked.judged_on, plan=plan)
    return Bench(jobs, feeder, split, asked.settings, asked.bounds)


def _results(
    feeder: Feeder, asked: Question, known: Placement | None
) -> Iterator[tuple[Placement, Study | None]]:
    """One placement, each time that another control's capacity is known. Known baselines are kept."""
    with parallel_jobs(feeder.engine) as jobs:
        bench = _bench(jobs, feeder, asked)
        from .baselines import baseline  # these need torch, which is slow to load
        from .designs import designed, solvable_twin

        twin, edges = (
            solvable_twin(bench, min(1.0, asked.bounds.max_scale), asked.settings)[1],
            tuple[Edge, ...](),
        )
        found = known or Placement(
            pv_kw=studied_kw(feeder), days=bench.split.plan, no_pv=bench.gauge.no_pv(), runs={}
        )
        for name in ("none", "ieee_default"):
            if name not in found.runs:
                guess = found.runs["none"].scale if found.runs else 0
                hosted, edges = baseline(bench, twin, name, guess or twin.scale, edges)
                yield (found := replace(found, runs={**found.runs, name: hosted})), None
        least = max(found.runs[name].scale for name in ("none", "ieee_default"))
        hosted, study = designed(bench, twin, least, edges[1] if edges else None, asked.dynamics)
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
    feeders: Sequence[Feeder], asked: Question, known: Mapping[str, Placement], tell: Found
) -> Capacity:
    """The first placement comes last, since its design is kept and a search may be cut short before that."""
    feeders, placements, study = [_prepared(feeder, asked) for feeder in feeders], {}, None
    advance = stage("Hosting capacity", 3 * len(feeders))
    for number in (*range(1, len(feeders)), 0):
        key = asked.key(feeders[number])
        found = known.get(key)
        advance(len(found.runs) if found else 0)
        if not (found and found.is_whole and number):
            for found, study in _results(feeders[number], asked, known.get(key)):  # noqa: B007
                tell(number, key, found)
                advance(1)
        assert found
        placements[number] = found
    in_order = tuple(placements[number] for number in range(len(feeders)))
    return Capacity(feeders[0], asked.timeline, asked.settings, asked.bounds, in_order, study)
