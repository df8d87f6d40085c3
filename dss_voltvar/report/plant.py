"""The study of one new plant, in words and as a page."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dss_voltvar.grid.months import MONTHS
from dss_voltvar.grid.sites import Plant
from dss_voltvar.results.sites import HEAD, OPTION_TITLES, Figures, Option, PlantStudy

from .page import environment
from .scales import Scales
from .site_words import LIMIT_COLOURS, LIMIT_TITLES, NOT_SCREENED, basis_text, limits_text

#: More tap moves than this many times those without the plant are worth a note.
_MANY_MOVES = 1.5


class Cell(NamedTuple):
    text: str
    fails: bool = False


def setting_text(plant: Plant, designed: bool = False) -> str:
    if plant.curve:
        return "on a designed curve" if designed else "on the IEEE default curve"
    if plant.power_factor == 1:
        return "at unity power factor"
    way = "absorbing" if plant.power_factor < 0 else "injecting"
    return f"at a power factor of {abs(plant.power_factor):.2f}, {way}"


def title(found: PlantStudy) -> str:
    return f"{found.plant.kw:,.10g} kW at bus {found.plant.site.name} of {found.basis.feeder.name}"


def headline(found: PlantStudy) -> str:
    if (name := found.recommended) and (plant := found.options[name].plant):
        return f"The plant passes {setting_text(plant, name == 'designed')}."
    return "The plant passes under no setting."


def remedies(found: PlantStudy) -> Iterator[str]:
    if found.passed:
        return
    largest, limit = found.largest, found.export_limit
    yield (
        f"The largest plant that passes has {largest.kw:,.0f} kW, {setting_text(largest)}."
        if largest
        else "No smaller plant was found to pass."
    )
    if limit:
        yield (
            f"The whole plant keeps the limits {setting_text(limit.plant)}, under an export limit by "
            f"month and hour of {np.nanmin(limit.limit_kw):,.0f} to {np.nanmax(limit.limit_kw):,.0f} kW. "
            f"That loses {limit.lost_kwh:,.0f} of {limit.available_kwh:,.0f} kWh "
            f"({100 * limit.lost_kwh / limit.available_kwh:.1f} %) on the days asked for."
            + " Its tap moves are not screened."
            * (found.basis.screens.max_added_taps_percent is not None)
        )
    else:
        yield "No export limit was found that holds in AC."


def cautions(found: PlantStudy) -> Iterator[str]:
    """Of the recommended option, or else of the plant at unity power factor."""
    option, without, screens = found.options[found.recommended or "unity"], found.without, found.basis.screens
    if figures := option.figures:
        more = {name: kw for name, kw in figures.backfeed_kw.items() if kw > without.backfeed_kw[name] + 1}
        if more and screens.max_backfeed_kw is None:
            places = "; ".join(f"{kw:,.0f} kW through {name}" for name, kw in more.items())
            yield f"Power flows backwards: up to {places}. Check that the controls there allow it."
        if figures.tap_moves > _MANY_MOVES * max(without.tap_moves, len(found.basis.timeline.days)):
            yield f"The plant takes the tap moves from {without.tap_moves:,.0f} to {figures.tap_moves:,.0f}."
    if option.stability_gain is not None and option.stability_gain >= 1:
        yield f"The feeder's own inverters are {option.stability} (gain {option.stability_gain:.2f})."
    yield from found.notes


def rows(found: PlantStudy) -> Iterator[tuple[str, list[Cell]]]:
    """The feeder without the plant, and then each option."""
    options, screens = found.options.values(), found.basis.screens

    def row(
        label: str, text: Callable[[Figures], str], fails: Callable[[Option], bool]
    ) -> tuple[str, list[Cell]]:
        cells = (Cell(text(each.figures), fails(each)) if each.figures else Cell("n/a") for each in options)
        return label, [Cell(text(found.without)), *cells]

    def breaks(limit: str, where: Callable[[str], bool] = lambda _: True) -> Callable[[Option], bool]:
        is_set = limit != "backfeed" or screens.max_backfeed_kw is not None
        return lambda option: (
            is_set and not option.findings[limit].passed and where(option.findings[limit].element)
        )

    def through_regulators(figures: Figures) -> str:
        return f"{max(kw for name, kw in figures.backfeed_kw.items() if name != HEAD):,.0f}"

    yield (
        "Result",
        [Cell(""), *(Cell("Passes" if each.passed else "Fails", not each.passed) for each in options)],
    )
    factors = (
        f"{each.plant.power_factor:.2f}" if each.plant and not each.plant.curve else "" for each in options
    )
    yield "Power factor (negative absorbs)", [Cell(""), *map(Cell, factors)]
    yield row("Voltage (pu)", lambda f: f"{f.v_min_pu:.3f} to {f.v_max_pu:.3f}", breaks("voltage"))
    yield row("Sudden change (%)", lambda f: f"{100 * f.sudden_change_pu:.2f}", breaks("sudden_change"))
    yield row("Highest loading (%)", lambda f: f"{f.max_loading_percent:.1f}", breaks("loading"))
    yield row(
        "Backfeed at the head (kW)", lambda f: f"{f.backfeed_kw[HEAD]:,.0f}", breaks("backfeed", HEAD.__eq__)
    )
    if found.basis.feeder.regulators:
        yield row("Backfeed through a regulator (kW)", through_regulators, breaks("backfeed", HEAD.__ne__))
        yield row("Tap moves", lambda f: f"{f.tap_moves:,.0f}", lambda option: option.moves_too_often)
    yield row("The plant's vars (kvarh)", lambda f: f"{f.plant_kvarh:,.0f}", lambda _: False)
    gains = (
        Cell("n/a") if (gain := each.stability_gain) is None else Cell(f"{gain:.2f}", gain >= 1)
        for each in options
    )
    yield "Stability gain (below 1 settles)", [Cell(""), *gains]


def _nearest(option: Option, scales: Scales, backfeed_is_set: bool) -> Iterator[list[Cell]]:
    for limit, finding in option.findings.items():
        if finding.element and (limit != "backfeed" or backfeed_is_set):
            form = {"voltage": "{:.4f} pu", "backfeed": "{:,.0f} kW", "loading": "{:.1%}"}.get(
                limit, "{:.2%}"
            )
            yield [
                Cell(LIMIT_TITLES[limit], not finding.passed),
                *map(Cell, (finding.element, scales.moment(finding.hour))),
                Cell(form.format(finding.value), not finding.passed),
                Cell(form.format(finding.allowed)),
            ]


def _calendar(option: Option) -> list[tuple[str, list[list[str] | None]]]:
    """For each month that was studied and each hour: the limits that break; None if it was not studied."""
    if option.broken is None or not np.nanmax(option.broken):
        return []
    return [
        (
            month,
            [
                None if np.isnan(cell[0]) else [n for n, b in zip(option.findings, cell, strict=False) if b]
                for cell in hours
            ],
        )
        for month, hours in zip(MONTHS, option.broken, strict=True)
        if not np.isnan(hours).all()
    ]


def plant_page(found: PlantStudy) -> str:
    basis, limit = found.basis, found.export_limit
    scales, backfeed_is_set = Scales.of(basis.feeder), basis.screens.max_backfeed_kw is not None
    by_month = zip(MONTHS, limit.limit_kw.tolist(), strict=True) if limit else ()
    return (
        environment()
        .get_template("plant.html")
        .render(
            found=found,
            feeder=basis.feeder,
            title=title(found),
            basis=basis_text(basis),
            limits=limits_text(basis),
            headline=headline(found),
            remedies=list(remedies(found)),
            cautions=list(cautions(found)),
            not_screened=NOT_SCREENED,
            option_titles=OPTION_TITLES,
            rows=list(rows(found)),
            nearest={
                name: list(_nearest(each, scales, backfeed_is_set)) for name, each in found.options.items()
            },
            calendars={name: _calendar(each) for name, each in found.options.items()},
            limit_titles=LIMIT_TITLES,
            limit_colours=LIMIT_COLOURS,
            export_limit=[(month, hours) for month, hours in by_month if not np.isnan(hours).all()],
        )
    )
