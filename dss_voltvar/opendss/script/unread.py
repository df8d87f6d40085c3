"""Leaves out what is broken in the parts of a model that a study never reads."""

from .findings import Findings
from .statements import Statement

#: Classes whose objects only watch the circuit.
WATCHERS = ("Monitor", "EnergyMeter", "Sensor")
LEFT_OUT = "Left out faulty monitors, meters and sensors, which the study does not read"
#: These build the model from its meters and sensors, which are then read after all.
METER_COMMANDS = ("AllocateLoads", "Estimate", "Reduce", "Remove")


def without_broken(
    statements: list[Statement], broken: dict[str, str], findings: Findings
) -> list[Statement]:
    """`broken` has the place of the fault of each such element, by its key."""
    for place in broken.values():
        findings.repair(LEFT_OUT, place)
    kept = []
    for statement in statements:
        if statement.key in broken:
            findings.mark(statement.origin)
        else:
            kept.append(statement)
    return kept
