"""Picks the inverters that get a curve, reads their ratings, and warns of those that mislead."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from dss_voltvar.basics import limits
from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import ascii_spelling, excerpt
from dss_voltvar.grid.curves import DEFAULT_VAR_RATING_PU
from dss_voltvar.grid.devices import Inverter, StandIn
from dss_voltvar.grid.feeder import Script

from ..engine import Engine
from ..invcontrol import CONSTANT_POWER_PU, constant_power, control_command
from ..switches import enabled
from .draft import Draft
from .generators import matching_generators
from .wiring import Terminal

_KV_MISFIT = 0.1
_ORDINARY_PU = (0.92, 1.08)
#: No sun is this strong in kW/m².
_MAX_IRRADIANCE = 2.0
_NO_HEADROOM_PU = 0.99
_ON_PV = re.compile(r"\w+ \W?PVSystem\.")
_TOO_MANY = "that is past the limit of {:,}. Pick fewer with --inverters."


def check_count_early(script: Script) -> None:
    """From the text, since building so many would take long. A model that disables some is counted later."""
    about_pv = [command.text for command in script.commands if _ON_PV.match(command.text)]
    count = sum(text.startswith("New") for text in about_pv)
    if count > limits.MAX_INVERTERS and not any("Enabled=" in t or t.startswith("Disable") for t in about_pv):
        raise InputError(f"{count:,} inverters: {_TOO_MANY.format(limits.MAX_INVERTERS)}")


def _matches(pattern: str, name: str) -> bool:
    pattern, names = ascii_spelling(pattern.strip()), (name.lower(), name.lower().partition(".")[2])
    # `pv*` is about names, and would otherwise match the class of every PVSystem.
    return pattern in names or any(fnmatchcase(each, pattern) for each in names["." not in pattern :])


def choose(
    draft: Draft,
    terminals: Mapping[str, Terminal],
    patterns: Sequence[str],
    stand_ins: Mapping[str, StandIn] = {},
    required: bool = True,
) -> list[Terminal]:
    """Unless they are `required`, there may be none."""
    engine, findings = draft.engine, draft.findings
    usable = [terminal for terminal in terminals.values() if terminal.kind != "Load"]
    picked = {t.name for t in usable if t.kind == "PVSystem" and not patterns}
    replaced = {stand_in.generator: name for name, stand_in in stand_ins.items() if name in terminals}
    for pattern in patterns:
        found = {terminal.name for terminal in usable if _matches(pattern, terminal.name)}
        found |= {replaced[generator] for generator in matching_generators(pattern, list(replaced))}
        picked |= found
        if required and not found:
            some = [f"try a name such as {terminal.name}" for terminal in usable[:1]]
            findings.problem(
                "--inverters",
                f"{excerpt(pattern)} matches no enabled, energised inverter. {_remedies(engine, some)}",
            )
    # If --add-pv was refused, that is the one problem.
    refused = any(problem.startswith("--add-pv") for problem in findings.problems)
    if required and not (picked or patterns or refused):
        fault = (
            "every PVSystem is disabled or cut off" if engine.names("PVSystem") else "there is no PVSystem"
        )
        storage = ['give its batteries curves with --inverters "Storage.*"'] if usable else []
        findings.problem("The model has no PV", f"{fault}. {_remedies(engine, storage)}")
    if len(picked) > limits.MAX_INVERTERS:
        findings.problem(f"{len(picked):,} inverters", _TOO_MANY.format(limits.MAX_INVERTERS))
        return []
    return [terminal for terminal in usable if terminal.name in picked]


def _remedies(engine: Engine, others: list[str]) -> str:
    offers = [*others, "place PV with --add-pv PERCENT"]
    if generators := enabled(engine, "Generator"):
        offers.insert(
            0, f'study generators such as {generators[0]} as inverters with --inverters "Generator.*"'
        )
    text = ", or ".join(offers)
    return f"{text[0].upper()}{text[1:]}."


def as_modelled(draft: Draft, terminal: Terminal) -> Inverter:
    """With its own var limits, which are its kVA until they are set."""
    engine, name = draft.engine, terminal.name
    given = draft.given.get(name.lower(), {})
    kva = engine.number(name, "kVA")
    kw = engine.number(name, "Pmpp" if terminal.kind == "PVSystem" else "kWrated")
    # Until they are set, engines report the kVA, or a stale default.
    inject = abs(engine.number(name, "kvarMax")) if "kvarMax" in given else kva
    absorb = abs(engine.number(name, "kvarMaxAbs")) if "kvarMaxAbs" in given else inject
    first_kw, full_kw = _vars_from_kw(engine, name, kva, kw)
    return Inverter(
        *(name, kva, kw, min(inject, kva), min(absorb, kva), terminal.bus, terminal.legs),
        vars_from_kw=(first_kw, full_kw),
        rated_v=terminal.own_v if "kV" in given else 0.0,
        # The limits at low output are shares of the model's own two, so those must stay.
        ramp_kvar=(inject, absorb) if full_kw > first_kw else None,
    )


def describe(draft: Draft, terminal: Terminal, stand_in: StandIn | None = None) -> Inverter:
    """An inverter that gets a curve."""
    engine, name, own = draft.engine, terminal.name, as_modelled(draft, terminal)
    given, kva, kw = draft.given.get(name.lower(), {}), own.kva, own.kw
    if kva <= 0 or kw < 0:
        draft.findings.problem(name, f"it is rated {kva:g} kVA and {kw:g} kW. Give it positive ratings.")
    inject = own.inject_kvar if "kvarMax" in given else DEFAULT_VAR_RATING_PU * kva
    absorb = own.absorb_kvar if "kvarMaxAbs" in given else inject
    if not (inject or absorb) and kva > 0:
        draft.findings.warn("Inverters with kvarMax=0 can give no vars", name)
    if engine.flag(name, "WattPriority") or engine.flag(name, "PFPriority"):
        draft.findings.warn(
            "The curves give vars priority, as IEEE 1547 does, in place of WattPriority and PFPriority", name
        )
    inverter = replace(own, inject_kvar=inject, absorb_kvar=absorb, stand_in=stand_in)
    try:
        control_command(inverter, 1)  # now, rather than after the training
    except InputError as error:
        draft.findings.problem(name, str(error))
    return inverter


def _vars_from_kw(engine: Engine, name: str, kva: float, kw: float) -> tuple[float, float]:
    first, full = (max(engine.number(name, prop), 0) * kw / 100 for prop in ("%PminNoVars", "%PminkvarMax"))
    if engine.flag(name, "VarFollowInverter"):
        # Output is 0 below the cut-out. Above it, losses and curtailment may take it somewhat lower.
        first = max(first, 0.5 * engine.number(name, "%cutout") * kva / 100)
    return first, max(first, full) if full else first


def check_voltage_rating(draft: Draft, terminal: Terminal, gets_curve: bool) -> None:
    """Outside VminPU and VmaxPU of its own kV, an inverter is an impedance and gives the wrong power."""
    engine, name, nominal_v = draft.engine, terminal.name, terminal.legs[0].base_v
    share = terminal.own_v / nominal_v
    if abs(share - 1) > _KV_MISFIT:
        kv = engine.number(name, "kV")
        draft.findings.warn(
            "Inverters have a kV that does not fit their bus, which misleads their power and their own "
            "controls; kV is line to line on two or three phases, and across the terminals on one",
            f"{name} has kV={kv:g}" + (f" for {kv / share:.4g}" if share > 0 else ""),
        )

    def covers(low_pu: float, high_pu: float) -> bool:
        return low_pu * share <= _ORDINARY_PU[0] and high_pu * share >= _ORDINARY_PU[1]

    own = engine.number(name, "VminPU"), engine.number(name, "VmaxPU")
    if gets_curve and not covers(*own) and covers(*CONSTANT_POWER_PU):
        draft.edit(name, constant_power())
        draft.findings.repair(
            "Widened VminPU and VmaxPU of inverters that would be impedances at ordinary voltages", name
        )


def check_pv(draft: Draft, name: str, shape_peak: float) -> None:
    engine, warn = draft.engine, draft.findings.warn
    kva, kw, irradiance = (engine.number(name, prop) for prop in ("kVA", "Pmpp", "irradiance"))
    if (given := draft.given.get(name.lower())) is not None:
        for prop, value in (("kVA", kva), ("Pmpp", kw)):
            if prop not in given:
                warn(f"PV has its {prop} left at OpenDSS's default of {value:g}; set it", name)
    if irradiance * shape_peak > _MAX_IRRADIANCE:
        warn(
            "Irradiance looks like W/m² or kW, but OpenDSS takes it as per unit and holds the PV at full "
            "output; scale it so that full sun is 1",
            f"{name} has irradiance={irradiance:g} and a shape that peaks at {shape_peak:g}",
        )
    if kw * min(engine.number(name, "%Pmpp") / 100, 1) >= _NO_HEADROOM_PU * kva:
        warn("PV has no var headroom at full sun, so vars there curtail its output", name)
