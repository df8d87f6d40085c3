"""A feeder whose inverters give no vars, but hold their power at any voltage as they do under curves."""

from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder

from .circuit import Circuit
from .engine import Engine
from .invcontrol import constant_power, safe_name, unity_script


def without_vars(engine: Engine, feeder: Feeder, timeline: Timeline) -> Circuit:
    """Left as they are, inverters past their VmaxPU would turn into impedances."""
    edits = (f"Edit {safe_name(inverter.name)} {constant_power()}" for inverter in feeder.studied)
    return Circuit(
        engine, feeder, timeline, unity_script(feeder.studied, feeder.controllers) + "\n".join(edits)
    )
