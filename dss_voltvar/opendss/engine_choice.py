"""Keeps a model away from an engine that is known to solve it wrongly."""

import sys
from dataclasses import replace

from dss_voltvar.values.feeder import Script
from dss_voltvar.values.text import with_places

from .engine import ENGINES
from .script import given_values


def engine_for(script: Script, asked: str) -> tuple[Script, str]:
    """The engine to use, and the script with a warning if that is not the one asked for.

    EPRI's C++ build takes a RegControl's AutoTrans for a Transformer. The taps stay still, and the
    control reads and writes stray memory, so that the process dies at some later moment.
    """
    if asked == ENGINES[0] or sys.platform == "win32":
        return script, asked
    given = given_values(script, "AutoTrans", "RegControl")
    controls = [
        f"RegControl.{name.partition('.')[2]}"
        for name, values in given.items()
        if f"autotrans.{values.get('Transformer', '').lower()}" in given
    ]
    if not controls:
        return script, asked
    warning = (
        f"The study uses {ENGINES[0]}, since EPRI's engine cannot move the taps of an AutoTrans on Linux"
    )
    return replace(script, warnings=(*script.warnings, with_places(warning, controls))), ENGINES[0]
