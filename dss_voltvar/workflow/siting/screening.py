"""The public function `plant`."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dss_voltvar.basics.errors import ControlError, PowerFlowError, SolverError
from dss_voltvar.designs.screens import SIZES_KW, Screens, number_within
from dss_voltvar.designs.settings import RANGE_A_PU
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.sites import DEFAULT_CURVE, Plant
from dss_voltvar.opendss.plants import PlantText
from dss_voltvar.report.plant import plant_page
from dss_voltvar.results import sites as results
from dss_voltvar.results.sites import OPTION_TITLES, OPTIONS, Option
from dss_voltvar.siting.findings import figures_without, judged
from dss_voltvar.siting.reduction import Reduced
from dss_voltvar.siting.trial import Bounds, Trial
from dss_voltvar.siting.tuning import best_of
from dss_voltvar.storage import plant_files
from dss_voltvar.storage.folder import check_folder, write_files

from ..answers import saved
from ..results import Folder
from ..timeline import Days
from .basis import Ground, WhatIf, loaded, prepared, shared_notes
from .curves import CurveStudy
from .remedies import PlantRuns, export_limit, held_in_ac, largest_by_model
from .site_names import site_named

if TYPE_CHECKING:
    from pandas import DataFrame

#: At most so many steps are solved, and fewer on a large feeder: their number times its customers.
_MOST_STEPS, _BUDGET = 2400, 400_000
#: The mildest first. A negative one absorbs vars.
_POWER_FACTORS = tuple(sign * percent / 100 for percent in range(99, 89, -1) for sign in (-1, 1))
#: Those under which the largest plant is looked for.
_FEW_POWER_FACTORS = (1.0, -0.99, -0.98, -0.96, -0.93, -0.9)
#: A curve is designed on so many of the days with the least net load, and as many with the most.
_DESIGN_DAYS = 3
#: Where the feeder's own inverters are not certified, a curve may add this share to their gain.
_HARMLESS = 0.01


class PlantStudy(results.PlantStudy):
    """One new plant under each of its settings, from `plant`."""

    def table(self) -> "DataFrame":
        """The options side by side."""
        from pandas import DataFrame

        columns = [
            "passed",
            "v_min_pu",
            "v_max_pu",
            "sudden_change_pu",
            "max_loading_percent",
            "added_tap_moves",
        ]
        return DataFrame.from_dict(self.summary()["options"], orient="index")[columns]

    def summary(self) -> dict[str, Any]:
        """What plant.json holds."""
        return plant_files.summarise_plant(self)

    def save(self, out: Folder) -> tuple[Path, ...]:
        """Write plant.json, plant.html and the recommended settings or the export limit, all or none."""
        check_folder(Path(out), self.basis.feeder.script.sources)
        files = plant_files.plant_files(self) | {plant_files.PAGE: plant_page(self).encode()}
        return write_files(Path(out), {"plant": files})

    def _repr_html_(self) -> str:
        return self.table().to_html()


def _design_days(timeline: Timeline, model: Reduced, plant: Plant) -> Timeline:
    """Those with the least power at the head, less the plant's, and those with the most."""
    forward_kw = model.controls.forward(model.relays.without).real[:, 0] - plant.kw * plant.output.at(
        timeline.hours
    )
    by_day = forward_kw.reshape(len(timeline.days), -1)
    places = np.union1d(
        np.argsort(by_day.min(axis=1))[:_DESIGN_DAYS], np.argsort(-by_day.max(axis=1))[:_DESIGN_DAYS]
    )
    return replace(timeline, days=tuple(timeline.days[place] for place in places))


def _with_standing(option: Option, curves: CurveStudy | None) -> Option:
    """Only a curve can fail for want of a certificate: the other settings close no loop."""
    curve = option.plant.curve if option.plant else None
    if curves is None:
        failure = "The curve is not certified, since the feeder has no solution with the plant at unity."
        return replace(option, failures=(*option.failures, failure)) if curve else option
    gain, words = curves.standing(curve)
    failures = option.failures
    if curve and gain >= 1 and gain > (1 + _HARMLESS) * curves.standing(None)[0]:
        failures += (f"With the feeder's other inverters, the curve is {words} (gain {gain:.2f}).",)
    return replace(option, failures=failures, stability_gain=gain, stability=words)


def _screen(ground: Ground, unity: Plant) -> PlantStudy:
    jobs, basis, feeder, timeline = ground.jobs, ground.basis, ground.basis.feeder, ground.basis.timeline
    model = ground.reduce([unity.site])
    runs = PlantRuns(ground, model, Bounds.of(model, 0))
    started: dict[str, tuple[Plant, Future[Trial]]] = {}

    def start(name: str, plant: Plant) -> None:
        started[name] = plant, runs.start(plant, OPTION_TITLES[name])

    fixed = jobs.submit(
        best_of, model, [replace(unity, power_factor=pf) for pf in _POWER_FACTORS], timeline.hours
    )
    start("unity", unity)
    start("ieee_default", replace(unity, curve=DEFAULT_CURVE))
    start("power_factor", fixed.result())
    options, curves = {}, None
    try:
        curves = CurveStudy(feeder, _design_days(timeline, model, unity), unity, basis.screens)
        variants = [replace(unity, curve=curve) for curve in curves.designed()]
        start("designed", jobs.submit(best_of, model, variants, timeline.hours).result())
    except (PowerFlowError, ControlError, SolverError) as error:
        options["designed"] = Option(None, (f"No curve could be designed. {error}",))
    for name, (each, trial) in started.items():
        options[name] = _with_standing(
            judged(feeder, timeline, model, runs.bounds, each, trial.result()), curves
        )

    loading = (option.findings.get("loading") for option in options.values())
    notes = shared_notes(basis, model, [each.element for each in loading if each and not each.passed])
    found = PlantStudy(
        basis, unity, figures_without(feeder, model), {n: options[n] for n in OPTIONS}, notes=tuple(notes)
    )
    if found.recommended:
        chosen, trial = started[found.recommended]
        rules = curves.rules(chosen.curve) if curves and chosen.curve else None
        return replace(found, scripts=PlantText(feeder, chosen).files(trial.result().damping), rules=rules)
    settings = [replace(unity, power_factor=pf) for pf in _FEW_POWER_FACTORS]
    # A curve that is certified on this inverter is so on any smaller.
    if (gain := options["ieee_default"].stability_gain) is not None and gain < 1:
        settings.append(started["ieee_default"][0])
    largest = largest_by_model(runs, settings)
    limit = export_limit(runs, replace(largest, kw=unity.kw), largest.kw)
    return replace(found, largest=held_in_ac(runs, largest), export_limit=limit)


def screen_plant(
    load: Callable[[], Feeder],
    out: Folder | None,
    *,
    bus: str,
    kw: float,
    step_up_percent: float | None,
    **options: Any,
) -> PlantStudy:
    """`plant`, but it writes nothing."""
    size_kw = number_within("--kw", kw, *SIZES_KW, "kW")
    step_up = 0.0 if step_up_percent is None else number_within("--step-up", step_up_percent, 1, 20, "%")

    def most_steps(feeder: Feeder) -> int:
        return min(_MOST_STEPS, _BUDGET // max(len(feeder.services), 1))

    with prepared(load, out, most_steps, **options) as ground:
        return _screen(
            ground, Plant(site_named(bus, ground.buses), size_kw, ground.output, step_up_percent=step_up)
        )


def plant(
    feeder: object,
    out: Folder | None = None,
    *,
    bus: str,
    kw: float,
    shape: str = "sun",
    step_up_percent: float | None = None,
    what_if: WhatIf = None,
    window: str | None = None,
    step_min: float | None = None,
    days: Days = "all",
    limits_pu: tuple[float, float] | str = RANGE_A_PU,
    max_change_percent: float = Screens.max_change_percent,
    max_loading_percent: float = Screens.max_loading_percent,
    max_backfeed_kw: float | None = None,
    max_added_taps_percent: float | None = None,
    **loading: Any,
) -> PlantStudy:
    """Screen one new plant at unity power factor, a fixed one, the default curve and a designed curve.

    With `out`, the results go into that folder. A plant that fails raises nothing: see `PlantStudy.passed`.

    Parameters
    ----------
    bus
        `51` for the three phases of a bus or its only one, `51.2` for one phase, or `51.1.2` for across two.
    kw
        Its rated output. Its inverter has kW / 0.89 kVA.
    step_up_percent
        The impedance of a transformer of that kVA between the plant and its bus. By default there is none.
    max_backfeed_kw, max_added_taps_percent
        The most that may flow back at the head or through a regulator, and the most added tap moves.
        By default both are reported, and fail no plant.
    feeder, shape, what_if, window, step_min, days, limits_pu, max_change_percent, max_loading_percent
        As for `hosting_map`.
    """
    found = screen_plant(
        partial(loaded, feeder, loading),
        out,
        bus=bus,
        kw=kw,
        shape=shape,
        step_up_percent=step_up_percent,
        what_if=what_if,
        window=window,
        step_min=step_min,
        days=days,
        limits_pu=limits_pu,
        max_change_percent=max_change_percent,
        max_loading_percent=max_loading_percent,
        max_backfeed_kw=max_backfeed_kw,
        max_added_taps_percent=max_added_taps_percent,
    )
    return saved(found, out)
