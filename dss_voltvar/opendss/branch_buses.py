"""Where a script's lines and transformers stand."""

import re

from dss_voltvar.grid.feeder import Script

from .script import given_values


def first_buses(script: Script) -> dict[str, str]:
    """By the element's name, both in lower case. Empty where the script names no bus."""
    buses = {}
    for name, given in given_values(script, "Line", "Transformer", "AutoTrans").items():
        text = given.get("Bus1") or given.get("Buses") or given.get("Bus") or ""
        first = re.search(r"[^\s,.\[(\"']+", text)
        buses[name] = first[0].lower() if first else ""
    return buses
