"""Generators that are studied as inverters. A PVSystem of the same power takes each one's place."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

import numpy as np

from dss_voltvar.basics.text import ascii_spelling
from dss_voltvar.grid.clock import DAY_MIN
from dss_voltvar.grid.devices import StandIn

from ..invcontrol import stand_in_commands
from ..script import Given, given_values
from .draft import Draft
from .shape_tables import Tables
from .shapes import Shapes

_SAME_NUMBERS = ("Phases", "kV", "VMinpu", "VMaxpu")
_FIXED_KVAR_MODELS, _CURRENT_LIMITED_MODEL, _CONSTANT_POWER_MODEL = (4, 5), 7, 1


def matching_generators(pattern: str, names: Sequence[str]) -> list[str]:
    """Only a pattern that names the class picks generators, since most of them are machines."""
    pattern = ascii_spelling(pattern.strip())
    if not pattern.startswith("generator."):
        return []
    return [name for name in names if name.lower() == pattern or fnmatchcase(name.lower(), pattern)]


def replace_generators(draft: Draft, patterns: Sequence[str]) -> dict[str, StandIn]:
    """What stands in for each generator that the patterns pick, by the name of its PVSystem."""
    engine, generators = draft.engine, draft.engine.names("Generator")
    picked = dict.fromkeys(name for pattern in patterns for name in matching_generators(pattern, generators))
    if not picked:
        return {}
    given, tables = given_values(draft.script, "Generator"), Tables(draft)
    taken, stand_ins = set(engine.names("PVSystem")), {}
    for generator in picked:
        plain = f"PVSystem.{generator.partition('.')[2]}"
        names = [plain, f"{plain}_generator"]
        if engine.flag(generator, "enabled"):
            while names[-1] in taken:
                names.append(f"{names[-1]}_")
            name = next(name for name in names if name not in taken)
            stand_in = stand_ins[name] = StandIn(generator, _properties(draft, generator, given, tables))
            for command in stand_in_commands(name, stand_in):
                draft.add(command)
            taken.add(name)
            draft.given = {**draft.given, name.lower(): dict(stand_in.properties)}
            draft.findings.repair("Studied generators as PVSystems, which can follow a curve", generator)
        elif earlier := [name for name in names if name in taken and _share_bus(draft, name, generator)]:
            # The model is the study.dss of an earlier run, or holds its invcontrol.dss.
            stand_ins[earlier[-1]] = StandIn(generator, _properties(draft, generator, given, tables))
    return stand_ins


def keep_constant(draft: Draft, shapes: Shapes, stand_ins: Mapping[str, StandIn]) -> None:
    """A generator with status=fixed has no shape by design, so its stand-in must not be given the sun."""
    fixed = [name for name, each in stand_ins.items() if _is_fixed(draft, each.generator)]
    shape = shapes.tables.define("voltvar_constant", np.ones(2), DAY_MIN / 2) if fixed else ""
    for name in fixed:
        if name in shapes.follows:
            shapes.assign(name, shape)


def _is_fixed(draft: Draft, generator: str) -> bool:
    return draft.engine.get(generator, "status").lower().startswith("f")


def _share_bus(draft: Draft, one: str, other: str) -> bool:
    return draft.engine.get(one, "bus1").lower() == draft.engine.get(other, "bus1").lower()


def _properties(draft: Draft, name: str, given: Given, tables: Tables) -> tuple[tuple[str, str], ...]:
    engine, own, warn = draft.engine, given.get(name.lower(), {}), draft.findings.warn
    is_fixed = _is_fixed(draft, name)
    named = {} if is_fixed else {mode: engine.get(name, mode).lower() for mode in ("Daily", "Yearly", "Duty")}
    shapes = {mode: shape for mode, shape in named.items() if shape and tables.get(shape)}
    followed = [tables[shape] for shape in shapes.values()]

    # A PVSystem stops at its Pmpp and takes any shape as a multiplier, so irradiance scales one to the other.
    in_kw = any(table.actual for table in followed)
    multiplier = 1.0 if is_fixed else float(engine.command("Get GenMult"))
    kw_per_unit = 1.0 if in_kw else engine.number(name, "kW") * multiplier
    pmpp = kw_per_unit * max([0.0 if in_kw else 1.0, *(table.extreme for table in followed)])
    model, pf = int(engine.number(name, "model")), engine.number(name, "pf")
    kva = max(engine.number(name, "kVA"), pmpp)
    if pmpp <= 0:
        draft.findings.problem(
            name, "it gives no power, so it cannot be an inverter. Leave it out of --inverters."
        )
    if not {"kVA", "MVA"} & own.keys():
        warn("Generators with no kVA are taken at OpenDSS's default, 1.2 times their kW; set it", name)
    has_dispatch = engine.number(name, "DispValue") > 0 or engine.flag(name, "UseFuel")
    if has_dispatch or model not in (_CONSTANT_POWER_MODEL, _CURRENT_LIMITED_MODEL, *_FIXED_KVAR_MODELS):
        warn("As inverters, generators give their set power, with no voltage control, dispatch or fuel", name)

    numbers = {"Pmpp": pmpp, "kVA": kva, "Irradiance": kw_per_unit / (pmpp or 1), "%CutIn": 0, "%CutOut": 0}
    numbers |= {"kvar": engine.number(name, "kvar")} if model in _FIXED_KVAR_MODELS or not pf else {"PF": pf}
    for limit, rating in (("Maxkvar", "kvarMax"), ("Minkvar", "kvarMaxAbs")):
        if limit in own:
            numbers[rating] = abs(engine.number(name, limit))
    numbers = {prop: engine.number(name, prop) for prop in _SAME_NUMBERS} | numbers
    properties = {prop: f"{value:.7g}" for prop, value in numbers.items()}
    properties |= {prop: engine.get(name, prop).lower() for prop in ("Bus1", "Conn")}
    flags = {"Balanced": engine.flag(name, "Balanced"), "LimitCurrent": model == _CURRENT_LIMITED_MODEL}
    return tuple((properties | shapes | {prop: "yes" for prop, on in flags.items() if on}).items())
