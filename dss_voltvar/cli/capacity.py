"""The command `capacity`."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from dss_voltvar.basics.text import amount
from dss_voltvar.report import capacity as words
from dss_voltvar.results.capacity import DEFAULT_PLACEMENTS, Bounds, Placement, placement_seeds
from dss_voltvar.results.runs import RUN_TITLES
from dss_voltvar.workflow.hosting.api import DESIGNED, Capacity, find_capacity

from . import display
from .ending import end_with
from .groups import option, with_groups
from .options import FeederFlags, OutputFlags
from .study_options import DesignFlags, Dynamics, RunTimeFlags, WhatIf

_search = partial(option, "Search")


@dataclass(frozen=True)
class SearchFlags:
    max_scale: Annotated[
        float, _search("--max-scale", "TIMES", "No figure is more than so many times the studied PV.")
    ] = Bounds.max_scale
    max_curtailment_percent: Annotated[
        float, _search("--max-curtailment", "PERCENT", "The share of the PV's energy that may be curtailed.")
    ] = Bounds.max_curtailment_percent
    baselines_only: Annotated[
        bool, _search("--baselines-only", None, "Make no design: only no control and the default curves.")
    ] = False
    placements: Annotated[
        int | None,
        _search("--placements", "N", f"How many seeds --add-pv tries. Default: {DEFAULT_PLACEMENTS}."),
    ] = None


@dataclass(frozen=True)
class HostingFlags(DesignFlags):
    """Those for a given fleet are not offered, and are refused with the reason."""

    idle_percent: Annotated[float, Option("--idle", hidden=True)] = DesignFlags.idle_percent
    sensor_error_percent: Annotated[float, Option("--sensor-error", hidden=True)] = (
        DesignFlags.sensor_error_percent
    )
    max_changes: Annotated[int | None, Option("--max-changes", hidden=True)] = None


def _show(found: Capacity, out: Path) -> None:
    screen = display.console()
    display.show_notes("Repaired", found.feeder.repairs)
    display.show_notes("Warning", found.feeder.warnings, "yellow")
    heading = f"{found.feeder.name}, with {amount(found.placements[0].pv_kw)} kW studied"
    display.show_table([heading, *(RUN_TITLES[name] for name in found.runs)], words.table_rows(found))
    for line in (*words.stop_lines(found), words.days_text(found)):
        screen.print(line)
    display.show_notes("Note", [*filter(None, [words.thermal_caution(found)]), *found.notes], "yellow")
    if found.study:
        display.show_notes("Note on the design", found.study.validation.warnings, "yellow")
    display.show_notes("Failed", found.failures, "bold red")
    design = f", and the design is in {out / DESIGNED}" if found.study else ""
    screen.print(f"{words.headline(found)} Open {out / 'capacity.html'}{design}.", style="bold")


@with_groups
def capacity(
    context: Context,
    source: FeederFlags,
    output: OutputFlags,
    time: RunTimeFlags,
    search: SearchFlags,
    asked: HostingFlags,
    what_if: WhatIf = None,
    dynamics: Dynamics = False,
    start: Annotated[Path | None, Option("--start", hidden=True)] = None,  # to be refused with the reason
) -> None:
    """Find how much PV the feeder hosts with no control, the default curves and a design."""
    seeds = placement_seeds(source.add_pv, source.seed, search.placements)
    bounds = Bounds(
        max_scale=search.max_scale,
        max_curtailment_percent=search.max_curtailment_percent,
        baselines_only=search.baselines_only,
    )
    options = {**time.arguments(), **asked.arguments(), **vars(bounds), "dynamics": dynamics}
    options |= {"what_if": what_if, "start": start}

    def tell(number: int, placement: Placement) -> None:
        name, seed = list(placement.runs)[-1], f", seed {seeds[number]}" * (len(seeds) > 1)
        display.console(stderr=True).print(
            f"{RUN_TITLES[name]}{seed}: {words.size_text(placement.runs[name])}."
        )

    with display.progress_bars():
        feeders = [replace(source, seed=seed).load() for seed in seeds]
        found = find_capacity(feeders, output.out, tell, **options)
    end_with(found, context, output, _show)
