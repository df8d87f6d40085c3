"""Makes daily and yearly mode, which a study moves between, describe the feeder that the master asks for."""

import re
from collections.abc import Callable, Mapping

from dss_voltvar.grid.clock import DAY_MIN, Mode

from ..script import quote
from .draft import Draft
from .shape_tables import span_min

#: The shape that is followed in each mode. With no yearly one, the daily one holds on every day.
Follows = dict[Mode, str]

_WHOLE_DAY_MIN = 0.99 * DAY_MIN
_SOURCE_WITH_YEARLY = re.compile(r'(?i)\w+ "?(circuit|vsource|isource)\..*\byearly=')


def settle(
    draft: Draft, element: str, named: Mapping[str, str], length_min: Callable[[str], float]
) -> tuple[Follows, str]:
    """What an element should follow, of the shapes that it names by mode, and the repair that this takes."""
    daily, yearly, duty = (named.get(mode, "") for mode in ("daily", "yearly", "duty"))
    if duty and duty != daily and (draft.mode == "duty" or not (daily or yearly)):
        if length_min(duty) > _WHOLE_DAY_MIN:
            return {"daily": duty}, "Took duty shapes that span a day as daily shapes"
        draft.findings.warn("Duty shapes shorter than a day are not used", element)
    if draft.mode in ("daily", "duty") and yearly and yearly != daily:
        if not daily:
            return {"daily": yearly}, f"Gave yearly shapes to {draft.mode} mode, which has no other"
        # Only a yearly shape with more days has anything to add when another day is asked for.
        if length_min(yearly) < 1.5 * DAY_MIN or length_min(daily) > 1.5 * DAY_MIN:
            return {"daily": daily}, "Kept to daily shapes on every day, as the master's mode does"
    both: Follows = {"daily": daily, "yearly": yearly}
    return {mode: name for mode, name in both.items() if name}, ""


def own_yearly(draft: Draft, element: str, daily: str) -> tuple[str, bool]:
    """The yearly shape that the model gives an element, and whether without it the daily one takes over."""
    given, yearly = draft.given.get(element.lower(), {}), draft.engine.get(element, "yearly").lower()
    # Loads and sources keep the first daily shape that they ever had. Machines run at full power.
    if "Yearly" not in given and "FirstDaily" in given:
        return "", given["FirstDaily"].lower() == daily
    if element.startswith(("Vsource.", "Isource.")) and daily:
        has_own = any(_SOURCE_WITH_YEARLY.match(command.text) for command in draft.script.commands)
        return yearly if has_own else "", False
    return yearly, not yearly and not element.startswith(("Generator.", "IndMach012."))


def follow_temperature(draft: Draft, pv: str) -> Follows:
    shapes = {mode: draft.engine.get(pv, f"T{mode}").lower() for mode in ("daily", "yearly", "duty")}
    named = {mode: name for mode, name in shapes.items() if name}
    follows, repair = settle(draft, pv, named, lambda name: span_min(draft, f"TShape.{name}"))
    if repair:
        draft.edit(pv, f"Tdaily={quote(follows['daily'])} Tyearly={quote(follows['daily'])}")
        draft.findings.repair(repair, f"temperature of {pv}")
    return follows


def keep_exempt(draft: Draft, load: str, load_mult: float) -> None:
    """Yearly mode alone applies LoadMult to an exempt load, so make it an ordinary one of the same power."""
    kw, kvar = (draft.engine.number(load, prop) / load_mult for prop in ("kW", "kvar"))
    draft.edit(load, f"status=variable kW={kw:.7g} kvar={kvar:.7g}")
    draft.findings.repair("Kept loads with status=exempt free of LoadMult on every day", load)


def keep_default_shape(draft: Draft) -> None:
    """Generators and storage that are dispatched by the load level read the circuit's shape of the mode."""
    daily, yearly = (draft.engine.command(f"Get Default{m}").strip().lower() for m in ("Daily", "Yearly"))
    if draft.mode != "yearly" and daily != "default" == yearly:
        draft.add(f"Set DefaultYearly={quote(daily)}")
        draft.findings.repair("Made yearly mode follow the present daily shape", "DefaultDaily")
