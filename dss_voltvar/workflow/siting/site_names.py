"""From the name that a user gives a plant's bus to its site."""

import difflib
from collections.abc import Mapping

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import ascii_spelling, excerpt
from dss_voltvar.grid.sites import Bus, Site

_SUGGESTED = 5


def _bus(name: str, buses: Mapping[str, Bus]) -> Bus:
    if bus := buses.get(ascii_spelling(name)):
        return bus
    nearest = difflib.get_close_matches(ascii_spelling(name), list(buses), _SUGGESTED, cutoff=0)
    raise InputError(f"There is no bus {excerpt(name)}. The nearest names are {', '.join(nearest)}.")


def site_named(text: object, buses: Mapping[str, Bus]) -> Site:
    """`51` takes a bus's three phases or its only one, `51.2` takes one, and `51.1.2` goes across two."""
    name, *given = str(text).strip().split(".")
    bus = _bus(name, buses)
    if bus.is_source:
        raise InputError(
            f"Bus {bus.name} is the source, whose voltage no plant moves. Choose a bus of the feeder."
        )
    if not bus.live:
        raise InputError(
            f"Bus {bus.name} is dead: no source reaches it. Close a switch with --what-if, or choose another."
        )
    nodes = [int(each) for each in given if each.isascii() and each.isdigit() and len(each) < 9]
    phases = [node for node in nodes if node]
    if len(nodes) < len(given) or len(set(phases)) < len(phases) or (nodes and not phases):
        raise InputError(
            f"{excerpt(str(text))} is not a bus with its phases. Write it like {bus.name}.{min(bus.live)}."
        )
    live = sorted(bus.live)
    ways = [f"{bus.name}.{node}" for node in live if bus.grounded] + [
        f"{bus.name}.{live[0]}.{n}" for n in live[1:2]
    ]
    choices = f"Choose {' or '.join([bus.name] * bus.has_three_live_phases + ways)}, or another bus."
    for node in (node for node in phases if node not in live):
        fault = (
            f"Phase {node} of bus {bus.name} is dead"
            if node in bus.nodes and node <= 3
            else f"Bus {bus.name} has no phase {node}"
        )
        raise InputError(f"{fault}. {choices}")
    if not phases and len(live) == 2:
        raise InputError(f"Bus {bus.name} has two live phases, and a plant takes one or three. {choices}")
    phases = phases or live
    if len(phases) == 1 and not bus.grounded:
        raise InputError(
            f"Nothing grounds bus {bus.name}, so a plant there goes across two phases. {choices}"
        )
    return bus.site() if len(phases) == 3 else bus.site((phases[0], [*phases, 0][1]))
