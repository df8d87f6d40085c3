"""A loaded feeder after a user's script has changed it."""

from dataclasses import replace
from pathlib import Path

from dss_voltvar.grid.feeder import Feeder, Script

from .loader import Request, Survey, survey
from .loading.wiring import UNENERGISED
from .script import with_what_if


def survey_after(base: Feeder, path: Path) -> Survey:
    """It starts from the base's script, so added PV, profiles and starting taps are the base's own."""
    stand_ins = {each.stand_in.generator: each.name for each in base.inverters if each.stand_in}
    script = with_what_if(replace(base.script, repairs=(), warnings=()), path, stand_ins)
    return survey_changed(base, script, base.patterns, path.name)


def survey_changed(base: Feeder, script: Script, patterns: tuple[str, ...], change: str) -> Survey:
    """The script goes on from the base's. `change` names what it adds, for messages."""
    request = Request(script, base.name, base.source, patterns=patterns, base=base)
    found = survey(replace(request, for_new_plant=not (base.inverters or patterns)), base.engine)
    feeder, known = found.feeder, {shape.name: shape for shape in base.shapes}
    held = [controller for controller in base.controllers if controller.holds]
    names = {controller.name for controller in held}
    # A warning that is given again lists the places that hold now.
    anew = (*UNENERGISED, *(warning.partition(" (")[0] for warning in feeder.warnings))
    repairs = tuple(dict.fromkeys([*base.repairs, *feeder.repairs]))
    warnings = (*(warning for warning in base.warnings if not warning.startswith(anew)), *feeder.warnings)
    feeder = replace(
        feeder,
        script=replace(feeder.script, repairs=repairs, warnings=warnings),
        repairs=repairs,
        warnings=warnings,
        controllers=(*held, *(each for each in feeder.controllers if each.name not in names)),
        shapes=tuple(
            replace(shape, origin=old.origin, source=old.source) if (old := known.get(shape.name)) else shape
            for shape in feeder.shapes
        ),
        covered_min=base.covered_min,
        first_date=base.first_date,
        typical_year=base.typical_year,
    )
    problems = (each if each.startswith(change) else f"After {change}: {each}" for each in found.problems)
    return replace(found, feeder=feeder, problems=tuple(problems))
