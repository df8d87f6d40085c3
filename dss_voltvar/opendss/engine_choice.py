"""Keeps a model away from an engine that is known to solve it wrongly."""

import sys
from dataclasses import replace

from dss_voltvar.basics.text import with_places
from dss_voltvar.grid.feeder import Script

from .engine import ENGINES
from .script import given_values

_PROTECTION = ("Fuse", "Recloser")
_STILL_TAPS = f"The study uses {ENGINES[0]}, since EPRI's engine cannot move an AutoTrans's taps on Linux"
_WRONG_TRIPS = (
    f"On Linux, EPRI's engine does not hold fuses and reclosers to their ratings; use {ENGINES[0]} to learn "
    "whether the vars would trip one"
)


def _spelt(kind: str, name: str) -> str:
    return f"{kind}.{name.partition('.')[2]}"


def engine_for(script: Script, asked: str) -> tuple[Script, str]:
    """The script with a warning of what the engine asked for gets wrong, and the engine to use.

    EPRI's C++ build takes a RegControl's AutoTrans for a Transformer. The taps stay still, and the
    control reads and writes stray memory, so that the process dies at some later moment. Its fuses and
    reclosers act at the wrong currents, or never.
    """
    if asked == ENGINES[0] or sys.platform == "win32":
        return script, asked
    given = given_values(script, "AutoTrans", "RegControl", *_PROTECTION)
    on_autos = [
        _spelt("RegControl", name)
        for name, values in given.items()
        if f"autotrans.{values.get('Transformer', '').lower()}" in given
    ]
    protection = [_spelt(k, name) for k in _PROTECTION for name in given if name.startswith(f"{k.lower()}.")]
    if on_autos:
        warning, engine = with_places(_STILL_TAPS, on_autos), ENGINES[0]
    elif protection:
        warning, engine = with_places(_WRONG_TRIPS, protection), asked
    else:
        return script, asked
    return replace(script, warnings=(*script.warnings, warning)), engine
