"""Gives the PV systems of a script other ratings."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from dss_voltvar.grid.devices import Inverter
from dss_voltvar.grid.feeder import Command, Script

from .invcontrol import safe_name
from .script import given_values

_RATINGS = ("Pmpp", "kVA", "kvar", "kvarMax", "kvarMaxAbs")


def scaled_inverter(old: Inverter, scale: float) -> Inverter:
    def times(value: float) -> float:
        """With the digits that a script has."""
        return float(f"{scale * value:.7g}")

    curve, stand_in = old.watt_curve, old.stand_in
    if curve and curve.base_kw is not None:
        curve = replace(curve, base_kw=times(curve.base_kw))
    if stand_in:
        pairs = ((p, f"{times(float(v))}" if p in _RATINGS else v) for p, v in stand_in.properties)
        stand_in = replace(stand_in, properties=tuple(pairs))
    return replace(
        old,
        kva=times(old.kva),
        kw=times(old.kw),
        inject_kvar=times(old.inject_kvar),
        absorb_kvar=times(old.absorb_kvar),
        vars_from_kw=(times(old.vars_from_kw[0]), times(old.vars_from_kw[1])),
        ramp_kvar=old.ramp_kvar and (times(old.ramp_kvar[0]), times(old.ramp_kvar[1])),
        watt_curve=curve,
        stand_in=stand_in,
    )


def _properties(new: Inverter, given: Mapping[str, str], scale: float) -> Iterator[str]:
    """Var limits that the model leaves unset follow the kVA by themselves."""
    yield f"Pmpp={new.kw:.7g} kVA={new.kva:.7g}"
    if {"kvarMax", "kvarMaxAbs"} & given.keys():
        inject, absorb = new.ramp_kvar or (new.inject_kvar, new.absorb_kvar)
        yield f"kvarMax={inject:.7g} kvarMaxAbs={absorb:.7g}"
    if "kvar" in given and "PF" not in given:
        with contextlib.suppress(ValueError):  # an expression, which only the run "As found" would follow
            yield f"kvar={scale * float(given['kvar']):.7g}"


class PvScript:
    """Reads once what a script gives its PV, to make it at many sizes."""

    def __init__(self, script: Script) -> None:
        self._script, self._given = script, given_values(script, "PVSystem")

    def with_ratings(self, scaled: Iterable[Inverter], scale: float) -> Script:
        """`scaled` have that many times the script's ratings already."""
        edits = (
            ["Edit", safe_name(i.name), *_properties(i, self._given.get(i.name.lower(), {}), scale)]
            for i in scaled
        )
        commands = (*self._script.commands, *(Command(" ".join(words)) for words in edits))
        return replace(self._script, commands=commands)
