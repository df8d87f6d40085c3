"""Gives properties their full, present-day names, and leaves out those that reach outside the model."""

from collections.abc import Iterator

from dss_voltvar.basics.text import excerpt

from .findings import Findings, spelling_hint
from .tokens import Param, number
from .vocabulary import TABLES, Words, properties

_OLD_NAMES = {
    "kvarlimit": "kvarMax",
    "kvarlimitneg": "kvarMaxAbs",
    "%pminkvarlimit": "%PMinkvarMax",
}
_DLLS = {"UserModel", "ShaftModel", "DynaDLL"}
#: They go with a DLL, write files, or need data files with lines of one length.
_OUTSIDE = {"UserData", "ShaftData", "DynaData", "DebugTrace", "MemoryMapping"}
_OUTSIDE_SPELLINGS = {name.lower()[:end] for name in _DLLS | _OUTSIDE for end in range(2, len(name) + 1)}
#: First letters of the actions that change the model (normalize, allocate, reduce). The rest write files.
_MODEL_ACTIONS = dict.fromkeys([*TABLES, "Monitor"], "") | {"LoadShape": "n", "EnergyMeter": "ar"}
#: The engines have no name in common for these, and they act only on fault currents.
_RECLOSER_TIMING = {"PhaseInst", "GroundInst", "Delay", "TDGrFast", "Reset"}
_SPECIAL = {*_DLLS, *_OUTSIDE, "Action", "VV_RefReactivePower", "Model", "Mode", "Rneut", "Xneut"}
#: EPRI's engine takes a word for any of these without complaint.
_NUMBERS = {
    *("kW", "kvar", "kV", "kVA", "PF", "Pmpp", "Irradiance", "kvarMax", "kvarMaxAbs", "kWRated", "kWhRated"),
    *("BasekV", "pu", "Length", "R1", "X1", "R0", "X0", "XHL", "Tap", "VReg", "Band", "PTRatio", "Phases"),
}


def full_names(words: Words, params: list[Param]) -> Iterator[tuple[str | None, Param]]:
    """Each parameter with its full name, or None if it has none."""
    name: str | None = ""
    for param in params:
        name = words.find(param.name) if param.name else None if name is None else words.after(name)
        yield name, param


def may_reach_outside(params: list[Param]) -> bool:
    """Whether any of these could load a DLL or write a trace, whatever class they are given to."""
    return any(param.name.lower() in _OUTSIDE_SPELLINGS for param in params)


def clean_properties(kind: str, params: list[Param], origin: str, findings: Findings) -> list[Param]:
    """Names everything in full, because the engines' lists differ and so would their abbreviations."""
    words = properties().get(kind)
    if words is None:
        return [param for param in params if not may_reach_outside([param])]
    cleaned = []
    for name, param in full_names(words, params):
        name = name or _renamed(kind, words, param, origin, findings)
        if name in _NUMBERS and not param.opener and number(param.value) is None:
            findings.problem(origin, f"{name} is {excerpt(param.value)}, which is no number. Correct it.")
        if kind == "Recloser" and name in _RECLOSER_TIMING:
            findings.repair("Left out recloser settings for faults that only one engine takes", origin)
            continue
        if name in _SPECIAL:
            name = _screened(kind, name, param.value, origin, findings)
        if name:
            cleaned.append(Param(name, param.value, param.opener))
    return cleaned


def _renamed(kind: str, words: Words, param: Param, origin: str, findings: Findings) -> str | None:
    old = param.name.lower().replace("pct", "%", 1)
    if name := words.find(_OLD_NAMES.get(old, old)):
        findings.repair(f"Wrote the old property {param.name.lower()} as {name}", origin)
    elif param.name:
        hint = spelling_hint(param.name, words.names)
        findings.problem(origin, f"{kind} has no property {excerpt(param.name)}. {hint}")
    else:
        findings.problem(origin, f"the value {excerpt(param.value)} belongs to no property. Name it.")
    return name


def _screened(kind: str, name: str, value: str, origin: str, findings: Findings) -> str | None:
    """The name to write for a property that needs care, or None to leave it out."""
    if name == "VV_RefReactivePower":
        findings.repair("Wrote the old property VV_RefReactivePower as RefReactivePower", origin)
        return "RefReactivePower"
    if name in _DLLS:
        if value.lower() != "none":
            findings.warn("User-written models (DLLs) are not loaded, so built-in ones stand in", origin)
    elif name in _OUTSIDE or (
        name == "Action" and kind in _MODEL_ACTIONS and value[0].lower() not in _MODEL_ACTIONS[kind]
    ):
        findings.repair("Left out properties that trace, save, map files or feed a DLL", origin)
    elif name == "Model" and kind in ("PVSystem", "Storage") and number(value) not in (None, 1, 2, 3):
        findings.repair(f"Left out Model={value}, which no {kind} has, so it gives constant power", origin)
    elif name in ("Rneut", "Xneut") and kind == "Generator":
        findings.repair("Left out the generators' old Rneut and Xneut, which have no effect", origin)
    elif name == "Mode" and kind == "InvControl" and number(value) is not None:
        findings.problem(origin, f"InvControl Mode={value} is a number. Name the mode, such as VOLTVAR.")
    else:
        return name
    return None
