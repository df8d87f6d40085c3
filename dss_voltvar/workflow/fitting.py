"""Fits stored rules to the feeder that they are validated on, whose fleet may have grown since."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.rules import Rules
from dss_voltvar.grid.devices import Controller, Inverter
from dss_voltvar.grid.events import listed
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.results.notes import Note, Severity

_SAME = 1e-4


def _takes_the_curve(then: Inverter, now: Inverter | None) -> bool:
    """Whether it stands where it stood, is no smaller, and has as large a share of vars."""
    return (
        now is not None
        and now.kva > (1 - _SAME) * then.kva
        and then.inject_kvar / then.kva - now.inject_kvar / now.kva < _SAME
        and then.absorb_kvar / then.kva - now.absorb_kvar / now.kva < _SAME
        and then.bus == now.bus
        and [(leg.nodes, leg.positions) for leg in then.legs]
        == [(leg.nodes, leg.positions) for leg in now.legs]
    )


def _has_grown(then: Inverter, now: Inverter) -> bool:
    return not math.isclose(then.kva, now.kva, rel_tol=_SAME)


def _as_it_is(then: Inverter, now: Inverter) -> Inverter:
    """Its output, and what it can do at low output, are the feeder's to say, since no script sets them."""
    scale, watt = now.kva / then.kva if _has_grown(then, now) else 1.0, then.watt_curve
    if watt and watt.base_kw and then.kw and not math.isclose(then.kw, now.kw, rel_tol=_SAME):
        watt = replace(watt, base_kw=watt.base_kw * now.kw / then.kw)
    now = now.asleep() if then.sleeps else now
    return replace(
        then,
        kva=scale * then.kva,
        kw=now.kw,
        inject_kvar=scale * then.inject_kvar,
        absorb_kvar=scale * then.absorb_kvar,
        watt_curve=watt,
        vars_from_kw=now.vars_from_kw,
        ramp_kvar=now.ramp_kvar,
        own_curve=now.own_curve,
    )


def _by_name(inverters: Sequence[Inverter]) -> dict[str, Inverter]:
    return {inverter.name.lower(): inverter for inverter in inverters}


def _added(feeder: Feeder, ours: Sequence[Inverter]) -> dict[str, Inverter]:
    """The feeder's inverters that are not among these, by their own names."""
    known = _by_name(ours)
    return {inverter.name: inverter for inverter in feeder.inverters if inverter.name.lower() not in known}


def _controllers(feeder: Feeder, added: Mapping[str, Inverter]) -> Iterator[Controller]:
    """The feeder's, but that inverters which the rules do not know stay under their own controls."""
    held = {control.name: control.devices for control in feeder.found_controls}
    for controller in feeder.controllers:
        stay = [name for name in held.get(controller.name, ()) if name in added]
        if controller.holds or not stay:
            yield controller
        elif len(stay) + len(controller.keeps) < len(held[controller.name]):
            # The first device must have the most phases.
            first = [name for name in stay if len(added[name].legs) > 2]
            last = sorted((name for name in stay if name not in first), key=lambda n: -len(added[n].legs))
            yield replace(controller, keeps=(*first, *controller.keeps, *last))


def _refuse(strangers: list[str], feeder: Feeder, rules: Rules) -> None:
    if strangers:
        more = f" and {len(strangers) - 3} more" if len(strangers) > 3 else ""
        raise InputError(
            f"These rules are for another feeder ({rules.feeder}): {', '.join(strangers[:3])}{more} "
            f"{'is' if len(strangers) == 1 else 'are'} missing or different in {feeder.name}. Load the "
            "feeder with the options that it had for the design, or design again."
        )


def named_in(feeder: Feeder, rules: Rules) -> Rules:
    """Rules from bare arrays know only their inverters' names and kVA. The feeder tells the rest."""
    if rules.inverters[0].legs:
        return rules
    present = _by_name(feeder.inverters)
    found = [present.get(inverter.name.lower()) for inverter in rules.inverters]
    _refuse(
        [i.name for i, now in zip(rules.inverters, found, strict=True) if not now or _has_grown(i, now)],
        feeder,
        rules,
    )
    return replace(
        rules,
        inverters=tuple(filter(None, found)),
        controllers=tuple(_controllers(feeder, _added(feeder, rules.inverters))),
        tolerance_pu=feeder.tolerance_pu,
    )


def fitted(feeder: Feeder, rules: Rules) -> Feeder:
    """The feeder as the rules' script sees it. Rules for another feeder could crash the engine."""
    present = _by_name(feeder.inverters)
    controllers = tuple(_controllers(feeder, _added(feeder, rules.inverters)))
    strangers = [i.name for i in rules.inverters if not _takes_the_curve(i, present.get(i.name.lower()))]
    theirs, ours = (
        {c.name.lower(): c for c in each if not c.holds} for each in (rules.controllers, controllers)
    )
    strangers += [(theirs | ours)[key].name for key in sorted(theirs.keys() ^ ours.keys())]
    devices = {r.name.lower() for r in feeder.regulators} | {c.control.lower() for c in feeder.capacitors}
    strangers += dict.fromkeys(p.device for p in rules.set_points if p.device.lower() not in devices)
    _refuse(strangers, feeder, rules)
    return replace(with_only(feeder, rules.inverters), tolerance_pu=rules.tolerance_pu)


def _answering(added: Mapping[str, Inverter]) -> Iterator[Inverter]:
    return (i for i in added.values() if i.watt_curve or (i.own_curve and len(set(i.own_curve.q_pu)) > 1))


def with_only(feeder: Feeder, ours: Sequence[Inverter]) -> Feeder:
    """Of these inverters, those that it has are studied. Any others keep the model's own settings."""
    present, added = _by_name(feeder.inverters), _added(feeder, ours)
    pairs = ((then, present[then.name.lower()]) for then in ours if then.name.lower() in present)
    return replace(
        feeder,
        inverters=tuple(replace(_as_it_is(then, now), bus=now.bus, legs=now.legs) for then, now in pairs),
        others=(*feeder.others, *_answering(added)),
        controllers=tuple(_controllers(feeder, added)),
    )


def with_fewer_vars(feeder: Feeder, ours: Sequence[Inverter]) -> tuple[str, ...]:
    """Those of these inverters whose var ratings are lower in the feeder, and not by a lower kVA alone."""
    present = _by_name(feeder.inverters)

    def has_fewer(then: Inverter, now: Inverter) -> bool:
        least = min(now.kva / then.kva, 1) - _SAME
        return now.inject_kvar < least * then.inject_kvar or now.absorb_kvar < least * then.absorb_kvar

    return tuple(i.name for i in ours if (now := present.get(i.name.lower())) and has_fewer(i, now))


def fleet_notes(feeder: Feeder, rules: Rules) -> Iterator[Note]:
    """How the feeder's inverters, as it was loaded, differ from those that the design knew."""
    then, counted = _by_name(rules.inverters), _by_name(rules.others)
    new = tuple(
        f"{i.name} ({i.kva:g} kVA)"
        for i in (*feeder.inverters, *feeder.others)
        if i.name.lower() not in then and i.name.lower() not in counted
    )
    larger = tuple(
        f"{now.name} ({old.kva:g} to {now.kva:g} kVA)"
        for now in (*feeder.inverters, *feeder.others)
        if (old := then.get(now.name.lower()) or counted.get(now.name.lower()))
        and not math.isclose(old.kva, now.kva, rel_tol=_SAME)
    )
    changes = {
        "The design did not know these inverters, which keep the model's settings": new,
        "These inverters have another rating now, and keep their curves in per unit": larger,
    }
    if said := " ".join(f"{what}: {listed(names)}." for what, names in changes.items() if names):
        yield Note(
            "fleet_changed", Severity.CAUTION, f"{said} The runs and the gains count them as they are."
        )
