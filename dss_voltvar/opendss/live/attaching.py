"""Drives the user's engine through our adapter, without changing its settings."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dss_voltvar.basics.errors import EngineError, InputError

from ..engine import Engine


def _adapter(live: Any) -> Engine:
    if hasattr(live, "to_dss_python"):
        from ..capi import CapiEngine

        return CapiEngine(live)
    if hasattr(live, "dssinterface") and hasattr(live, "errorinterface"):
        from ..epri import EpriEngine

        _ = live.errorinterface.error_code  # reading clears it; an earlier error would pass for ours
        return EpriEngine(live)
    raise InputError(
        f"A {type(live).__name__} is not an OpenDSS engine. Give the opendssdirect module, one of its "
        "contexts or a py_dss_interface.DSS; a feeder may also be the path of its master file."
    )


@contextlib.contextmanager
def attach(live: object) -> Iterator[Engine]:
    engine, folder = _adapter(live), Path.cwd()
    try:
        has_circuit = bool(engine.command("Get Mode"))
    except EngineError:
        has_circuit = False
    if not has_circuit:
        raise InputError("That OpenDSS engine holds no circuit. Compile or redirect a model in it first.")
    try:
        if not any("." in name for name in engine.node_names()):
            engine.solve_held()  # until its first solution, EPRI's engine lists no nodes or elements
        yield engine
    finally:
        os.chdir(folder)  # saving a circuit may move it
