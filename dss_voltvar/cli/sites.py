"""The commands `plant` and `map`. Their work needs SciPy, so it is not imported until they run."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Context

from dss_voltvar.designs.screens import DEFAULT_CHECKS, DEFAULT_MAX_KW, Screens
from dss_voltvar.designs.settings import RANGE_A_PU
from dss_voltvar.report import hosting_map as map_words
from dss_voltvar.report import plant as plant_words
from dss_voltvar.report.site_words import NOT_SCREENED, basis_text
from dss_voltvar.results.sites import OPTION_TITLES, Basis, HostingMap, PlantStudy
from dss_voltvar.storage import map_files, plant_files
from dss_voltvar.workflow.loading import open_feeder
from dss_voltvar.workflow.results import Feeder

from . import display
from .ending import end_with
from .groups import option, with_groups
from .options import FeederFlags, OutputFlags
from .study_options import TimeFlags

_plant, _screens = partial(option, "Plant"), partial(option, "Screens")


@dataclass(frozen=True)
class SiteFlags(TimeFlags):
    """Each field has the name of its argument in `plant` and `hosting_map`."""

    days: Annotated[
        str | None,
        option("Time", "--day", "N", "Days of the data. Of many, each month's hardest are solved."),
    ] = "all"
    what_if: Annotated[
        list[Path] | None,
        option("Feeder", "--what-if", "FILE", "A script that changes the feeder first. May be repeated."),
    ] = None
    shape: Annotated[str, _plant("--shape", "NAME", "sun, or flat for the full kW at every hour.")] = "sun"
    limits_pu: Annotated[
        str, _screens("--limits", "LOW-HIGH", "The voltage limits in pu, or range-a, range-b or en50160.")
    ] = "{}-{}".format(*RANGE_A_PU)
    max_change_percent: Annotated[
        float, _screens("--max-change", "PERCENT", "The most that losing the plant may change a voltage.")
    ] = Screens.max_change_percent
    max_loading_percent: Annotated[
        float,
        _screens("--max-loading", "PERCENT", "The most that a line or transformer may carry, of its rating."),
    ] = Screens.max_loading_percent


def _load(source: FeederFlags) -> Feeder:
    return open_feeder(source.master, replace(source.options(), for_new_plant=True))


def _show_basis(heading: str, basis: Basis) -> None:
    display.show_notes("Repaired", basis.feeder.repairs)
    display.show_notes("Warning", basis.feeder.warnings, "yellow")
    display.console().print(heading, style="bold")
    display.console().print(basis_text(basis))


def _show_plant(found: PlantStudy, out: Path) -> None:
    _show_basis(plant_words.title(found), found.basis)
    rows = ([label, *(cell.text for cell in cells)] for label, cells in plant_words.rows(found))
    display.show_table(["", "No plant", *OPTION_TITLES.values()], rows)
    for name, each in found.options.items():
        display.show_notes(OPTION_TITLES[name], each.failures, "red")
    display.show_notes("Note", [*plant_words.cautions(found), NOT_SCREENED], "yellow")
    lines = plant_words.headline(found), *plant_words.remedies(found), f"Open {out / plant_files.PAGE}."
    display.console().print(" ".join(lines), style="bold")


def _show_map(found: HostingMap, out: Path) -> None:
    _show_basis(
        f"The largest new plant at each three-phase primary bus of {found.basis.feeder.name}", found.basis
    )
    display.show_table(["", *map_words.CONTROL_TITLES.values()], map_words.summary_rows(found))
    display.console().print(map_words.checks_text(found))
    display.show_notes("Note", [*found.notes, NOT_SCREENED], "yellow")
    display.show_notes("Failed", found.failures, "bold red")
    display.console().print(
        f"The figures are in {out / map_files.TABLE}; open {map_files.PAGE} there.", style="bold"
    )


@with_groups
def plant(
    context: Context,
    source: FeederFlags,
    output: OutputFlags,
    site: SiteFlags,
    bus: Annotated[
        str,
        _plant("--bus", "NAME", "Where it connects. NAME.2 takes one phase, and NAME.1.2 goes across two."),
    ],
    kw: Annotated[float, _plant("--kw", "KW", "Its rated output.")],
    step_up_percent: Annotated[
        float | None,
        _plant("--step-up", "PERCENT", "Add a step-up transformer of this impedance, such as 5.75."),
    ] = None,
    max_backfeed_kw: Annotated[
        float | None,
        _screens("--max-backfeed", "KW", "At the head or a regulator. Default: it is only reported."),
    ] = None,
    max_added_taps_percent: Annotated[
        float | None,
        _screens(
            "--max-added-taps", "PERCENT", "Of the tap moves without the plant. Default: only reported."
        ),
    ] = None,
) -> None:
    """Find whether one new plant can connect, and with which settings."""
    from dss_voltvar.workflow.siting.screening import screen_plant

    asked = {
        "max_backfeed_kw": max_backfeed_kw,
        "max_added_taps_percent": max_added_taps_percent,
        **asdict(site),
    }
    with display.progress_bars():
        found = screen_plant(
            partial(_load, source), output.out, bus=bus, kw=kw, step_up_percent=step_up_percent, **asked
        )
    end_with(found, context, output, _show_plant)


@with_groups
def hosting_map(
    context: Context,
    source: FeederFlags,
    output: OutputFlags,
    site: SiteFlags,
    max_kw: Annotated[float, _plant("--max-kw", "KW", "Where the search stops.")] = DEFAULT_MAX_KW,
    checks: Annotated[
        int, _screens("--checks", "N", "How many figures are tried in full AC runs.")
    ] = DEFAULT_CHECKS,
) -> None:
    """Find the largest new plant at every three-phase primary bus. A rerun goes on where one stopped."""
    from dss_voltvar.workflow.siting.mapping import find_map

    with display.progress_bars():
        found = find_map(partial(_load, source), output.out, max_kw=max_kw, checks=checks, **asdict(site))
    end_with(found, context, output, _show_map)
