"""A feeder whose inverters give no vars, but hold their power at any voltage as they do under curves."""

from dss_voltvar.values.clock import Timeline
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.invcontrol import constant_power, safe_name, unity_script

from .circuit import Circuit
from .engine import Engine


def without_vars(engine: Engine, feeder: Feeder, timeline: Timeline) -> Circuit:
    """Left as they are, inverters past their VmaxPU would turn into impedances."""
    edits = (f"Edit {safe_name(inverter.name)} {constant_power()}" for inverter in feeder.inverters)
    return Circuit(
        engine, feeder, timeline, unity_script(feeder.inverters, feeder.controllers) + "\n".join(edits)
    )
