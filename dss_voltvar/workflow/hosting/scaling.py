"""A feeder with more or less of its studied PV. Storage and other PV stay as they are."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from dss_voltvar.grid.devices import Inverter
from dss_voltvar.grid.feeder import Command, Feeder, Shape
from dss_voltvar.opendss.invcontrol import safe_name
from dss_voltvar.opendss.script import given_values

_RATINGS = ("Pmpp", "kVA", "kvar", "kvarMax", "kvarMaxAbs")


def is_pv(inverter: Inverter) -> bool:
    """Whether it is scaled."""
    return inverter.is_pv and inverter.studied


def studied_kw(feeder: Feeder) -> float:
    return sum(inverter.kw for inverter in feeder.inverters if is_pv(inverter))


def scaled_inverters(inverters: Sequence[Inverter], scale: float) -> tuple[Inverter, ...]:
    def times(value: float) -> float:
        """With the digits that a script has."""
        return float(f"{scale * value:.7g}")

    def scaled(old: Inverter) -> Inverter:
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

    return tuple(scaled(inverter) if is_pv(inverter) else inverter for inverter in inverters)


def _settings(new: Inverter, given: Mapping[str, str], scale: float) -> Iterator[str]:
    """Var limits that the model leaves unset follow the kVA by themselves."""
    yield f"Pmpp={new.kw:.7g} kVA={new.kva:.7g}"
    if {"kvarMax", "kvarMaxAbs"} & given.keys():
        inject, absorb = new.ramp_kvar or (new.inject_kvar, new.absorb_kvar)
        yield f"kvarMax={inject:.7g} kvarMaxAbs={absorb:.7g}"
    if "kvar" in given and "PF" not in given:
        with contextlib.suppress(ValueError):  # an expression, which only the run "As found" would follow
            yield f"kvar={scale * float(given['kvar']):.7g}"


def _shapes(feeder: Feeder, scale: float) -> tuple[Shape, ...]:
    """What a solar shape's followers come to is unknown, so 0, if some of them keep their size."""
    users = sum(shape.users for shape in feeder.shapes if shape.kind == "solar")
    factor = scale * (users <= sum(map(is_pv, feeder.inverters)))
    return tuple(
        replace(s, peak_kw=factor * s.peak_kw, kwh_per_day=factor * s.kwh_per_day) if s.kind == "solar" else s
        for s in feeder.shapes
    )


class Sizes:
    """Makes the feeder at any scale. Its script then carries the new ratings."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder, self._given = feeder, given_values(feeder.script, "PVSystem")

    def __call__(self, scale: float) -> Feeder:
        feeder, inverters = self._feeder, scaled_inverters(self._feeder.inverters, scale)
        edits = (
            ["Edit", safe_name(i.name), *_settings(i, self._given.get(i.name.lower(), {}), scale)]
            for i in inverters
            if is_pv(i)
        )
        commands = (*feeder.script.commands, *(Command(" ".join(words)) for words in edits))
        note = (
            f"The studied PV has {scale:g} times the model's ratings, {scale * studied_kw(feeder):,.5g} kW "
            "in all. These settings go with study.dss, which has it so, and not with the master."
        )
        return replace(
            feeder,
            script=replace(feeder.script, commands=commands),
            inverters=inverters,
            shapes=_shapes(feeder, scale),
            warnings=(*feeder.warnings, note),
        )
