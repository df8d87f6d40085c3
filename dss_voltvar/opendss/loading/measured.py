"""Makes loads, PV and other elements follow measured profiles."""

from functools import partial
from typing import TYPE_CHECKING

from dss_voltvar.basics.apart import call_apart
from dss_voltvar.basics.errors import InputError

from .draft import Draft, unused
from .shapes import Shapes

if TYPE_CHECKING:
    from dss_voltvar.profiles import Profiles

#: `read_profiles`, with its files and options.
ProfileReader = partial["Profiles"]

#: Above zero, so that an inverter whose vars follow its output still sleeps at night.
_CUT_OUT_PERCENT = 0.01
_TO_FOLLOW = {"PVSystem": "irradiance=1", "Storage": "DispMode=Follow"}


def _name(element: str) -> str:
    return element.partition(".")[2]


def use_profiles(draft: Draft, shapes: Shapes, read: ProfileReader) -> tuple["Profiles", dict[str, str]]:
    """The profiles, and the source of each shape that they became."""
    loads, pvs = shapes.of_kind("Load"), shapes.of_kind("PVSystem")
    generating = [load for load in loads if shapes.generates(load)]
    call = partial(
        read,
        {_name(load): shapes.nominal_kw(load) for load in loads},
        {_name(pv): draft.engine.number(pv, "Pmpp") for pv in pvs},
        {_name(load) for load in generating},
        _other_ratings(draft, shapes),
    )
    files = ", ".join(path.name for path in read.args[0])
    crash = InputError(
        f"Reading {files} took more memory or time than there is. Cut it down, or save it as CSV."
    )
    # The engine's process lives on, and is to keep neither pandas nor the files' tables.
    profiles = call_apart(call, draft.engine.alive, crash)
    names = {
        key: shapes.tables.define(f"voltvar_profile{count}", values, profiles.interval_min)
        for count, (key, values) in enumerate(profiles.series.items(), start=1)
    }
    for element in shapes.follows:
        if key := profiles.assigned.get(element.lower()):
            shapes.assign(element, names[key], _TO_FOLLOW.get(element.partition(".")[0], ""))
            if element.startswith("Storage."):
                draft.findings.warn(
                    "Storage discharges where its profile is positive, as far as its charge allows",
                    element,
                )
    if metered := [pv for pv in pvs if profiles.assigned.get(pv.lower()) in profiles.metered]:
        flat = unused("voltvar_lossless", [_name(curve) for curve in draft.engine.names("XYCurve")])
        draft.add(f"New XYCurve.{flat} npts=2 xarray=[0 100] yarray=[1 1]")
        for pv in metered:
            _deliver_as_metered(draft, pv, flat, shapes.peak(pv) if pv.lower() in profiles.series else None)
    for load in generating:
        if load.lower() not in profiles.assigned:
            draft.findings.warn("Negative loads are generation, and follow no profile but their own", load)
    for element in shapes.fixed:
        if element.startswith("Load."):
            draft.findings.warn("Loads with status=fixed follow no profile", element)
    return profiles, {name: profiles.sources[key] for key, name in names.items()}


def _other_ratings(draft: Draft, shapes: Shapes) -> dict[str, dict[str, float]]:
    """Of the elements that follow only a column of their own, and of those that can follow none."""
    engine, multiplier = draft.engine, float(draft.engine.command("Get GenMult"))
    return {
        "generator": {_name(g): engine.number(g, "kW") * multiplier for g in shapes.of_kind("Generator")},
        "storage": {_name(each): engine.number(each, "kWRated") for each in shapes.of_kind("Storage")},
        "fixed": dict.fromkeys(map(_name, shapes.fixed), 0.0),
    }


def _deliver_as_metered(draft: Draft, pv: str, flat: str, own_peak: float | None) -> None:
    """A meter reads what is left after the losses and limits that the model would apply to sunlight."""
    engine = draft.engine
    settings = [f"{curve}={flat}" for curve in ("EffCurve", "P-TCurve") if engine.get(pv, curve)]
    settings += [
        f"{cut}={_CUT_OUT_PERCENT}"
        for cut in ("%CutIn", "%CutOut")
        if engine.number(pv, cut) > _CUT_OUT_PERCENT
    ]
    if own_peak is not None:
        if 100 * own_peak > engine.number(pv, "%Pmpp") + 1e-3:
            settings.append(f"%Pmpp={100 * own_peak:.6g}")
        if own_peak * engine.number(pv, "Pmpp") > 1.001 * engine.number(pv, "kVA"):
            draft.findings.warn("PV is metered above its kVA, and the study holds it to that", pv)
    if settings:
        draft.edit(pv, " ".join(settings))
        draft.findings.repair("Let PV deliver its metered output, with no second derating or cut-in", pv)
